"""The state space model's equations, and the form in which they are sampled."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lossbench.models import sampler
from lossbench.models.forecast import families
from lossbench.models.forecast.time_series import reversion_per_period

NAMES = (
    "target_log_lr",
    "reversion_logit",
    "latent_log_noise",
    "obs_log_noise",
    "base_log_noise",
    "momentum_logit",
)


@dataclass(frozen=True)
class Dynamics:
    """One period's coefficients, as NumPy arrays or PyTensor expressions."""

    target: Any
    phi: Any
    momentum: Any
    shock_variance: Any
    obs_variance: Any
    base_variance: Any

    @classmethod
    def of(cls, theta: Any, with_momentum: Any, period: float, xp: Any = np) -> "Dynamics":
        """From the yearly parameters, in the order of `NAMES`."""
        phi = reversion_per_period(theta[1], period, xp)
        yearly_momentum = 1 / (1 + xp.exp(-theta[5]))
        momentum = with_momentum * yearly_momentum**period
        shock_variance = xp.exp(theta[2])
        if period != 1:
            # Short periods settle at the same spread around the target as years do.
            yearly = _stationary_variance(xp.tanh(theta[1] / 2), with_momentum * yearly_momentum)
            shock_variance = shock_variance * yearly / _stationary_variance(phi, momentum)
        # The mean of a year's periods is then as noisy as the year is with all their premium.
        obs_variance = xp.exp(2 * theta[3]) / period**0.5
        base_variance = xp.exp(2 * theta[4]) / period
        return cls(theta[0], phi, momentum, shock_variance, obs_variance, base_variance)

    def variance(self, used_premium: Any) -> Any:
        return self.base_variance + self.obs_variance / used_premium**0.5

    def step(self, offset: Any, zeta: Any, z: Any) -> tuple[Any, Any]:
        """The next `eta - target` and `zeta`."""
        push = zeta + z * self.shock_variance**0.5
        return self.phi * offset + push, self.momentum * push


def _stationary_variance(phi: Any, momentum: Any) -> Any:
    """Per unit of shock variance. The latent series is an AR(2) with these two roots."""
    return (1 + phi * momentum) / ((1 - phi * momentum) * (1 - phi**2) * (1 - momentum**2))


def build(
    data: sampler.Data, family: families.Family, period: float, measurement_error: bool
) -> Any:
    """Samples `u`, the latent series standardised by an approximation to its posterior.

    The shocks themselves cannot be sampled where the noise is small, as it is in large books. The
    density is the same model's, by a change of variables. In the padding, `u` is an idle normal.
    """
    import pymc as pm
    import pytensor.tensor as pt

    def lagged(series: Any) -> Any:
        return pt.concatenate([pt.zeros(1), series[:-1]])

    count = len(data["ratio"])
    with pm.Model() as model:
        d = sampler.shared(data)
        theta = pm.Normal("theta", d["loc"], d["scale"], shape=len(NAMES))
        dynamics = Dynamics.of(theta, d["momentum"], period, pt)
        variance = dynamics.variance(d["premium"])

        u = pm.Flat("u", shape=count)
        seen_variance = variance + d["error"] ** 2 if measurement_error else variance
        reading = d["weight"] * d["guide"] ** 2 / seen_variance
        precision = reading + 1 / dynamics.shock_variance
        centre = (reading * pt.log(d["guide"]) + d["level"] / dynamics.shock_variance) / precision
        eta = pm.Deterministic("eta", centre + u / pt.sqrt(precision))

        offset = eta - dynamics.target
        push = offset - dynamics.phi * lagged(offset)
        shock = push - dynamics.momentum * lagged(push)
        shocks = pm.logp(pm.Normal.dist(0, pt.sqrt(dynamics.shock_variance)), shock)
        latent = d["real"] * (shocks - pt.log(precision) / 2) - (1 - d["real"]) * u**2 / 2
        pm.Potential("latent", latent.sum())

        ratio = _true_ratio(d, family, eta, variance, count) if measurement_error else d["ratio"]
        density = families.log_density(family, ratio, pt.exp(eta), variance)
        pm.Potential("likelihood", (d["weight"] * density).sum())
    return model


def _true_ratio(
    d: sampler.Data, family: families.Family, eta: Any, variance: Any, count: int
) -> Any:
    """The latent ultimate, of which the developed mean is a normal reading with the developed sd.

    It is standardised like `eta`. Where the reading is exact, `v` is an idle standard normal.
    """
    import pymc as pm
    import pytensor.tensor as pt

    v = pm.Flat("v", shape=count)
    uncertain = d["error"] > 0
    error = pt.switch(uncertain, d["error"], d["guide"])
    trust = variance / (variance + d["weight"] * error**2)
    if family == "normal":
        width = error * pt.sqrt(trust)
        true = trust * d["ratio"] + (1 - trust) * pt.exp(eta) + width * v
        jacobian = pt.log(width)
    else:
        centre = trust * pt.log(d["guide"]) + (1 - trust) * eta
        width = pt.sqrt(pt.log1p(trust * error**2 * pt.exp(-2 * centre)))
        true = pt.exp(centre + width * v)
        jacobian = pt.log(width) + centre + width * v
    reading = pm.logp(pm.Normal.dist(true, error), d["ratio"]) + jacobian
    pm.Potential("reading", pt.switch(uncertain, reading, pm.logp(pm.Normal.dist(), v)).sum())
    return pt.switch(uncertain, true, d["ratio"])
