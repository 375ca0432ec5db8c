"""The AR1 model as its equations read. `model.py` samples the same density on padded arrays.

    LR_i      ~ Gamma(mean eta_i, variance sigma_i^2)          or lognormal, or normal
    eta_i     = (1 - phi) target + phi LR_(i-1)
    sigma_i^2 = exp(base_sigma) + exp(obs_sigma) / premium_i   premium in thousands
    phi       = 2 logistic(reversion) - 1,    target = exp(target_lr)

It is the `AR1` forecasting model of Ledger Investing's `ledger-analytics` documentation.
"""

from collections.abc import Mapping
from typing import Any

import pymc as pm
import pytensor.tensor as pt

from lossbench.models.forecast import families
from lossbench.models.forecast.ar1.dynamics import GUARD_WIDTH, NAMES
from lossbench.models.forecast.time_series import reversion_per_period
from lossbench.models.pymc_parts import as_data, weight_by_recency


def pymc_model(
    data: Mapping[str, Any], family: families.Family = "gamma", period: float = 1.0
) -> Any:
    """The model of the series and priors that `AR1.equation_data` gives."""
    with pm.Model() as model:
        ratio, previous, premium = as_data(data, "ratio", "previous", "premium")
        reversion, target_lr, base_sigma, obs_sigma = (
            pm.Normal(name, data[f"{name}__loc"], data[f"{name}__scale"]) for name in NAMES
        )
        phi, target = 2 * pt.sigmoid(reversion) - 1, pt.exp(target_lr)
        variance = pt.exp(base_sigma) + pt.exp(obs_sigma) * period / premium
        if period != 1:
            # A year of shorter periods reverts as far, and gathers the same variance.
            phi = reversion_per_period(reversion, period, pt)
            variance *= (1 - phi**2) / (1 - phi ** (2 / period))

        # `follows` is 0 where no known origin comes just before, and under 1 after a green one.
        eta = target + phi * data["follows"] * (previous - target)
        # A negative phi could take the mean below zero.
        width = GUARD_WIDTH * target
        mean = width * (pt.softplus(eta / width) + 1e-6)
        distribution, arguments = families.in_pymc(family, mean, variance)
        observed = distribution("loss_ratio", *arguments, observed=ratio)
        weight_by_recency(observed, ratio, data["weight"])
    return model
