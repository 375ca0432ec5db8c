"""A forecast from the recent developed, reported and booked loss ratios, adjusted and spread as
the industry's past forecast errors suggest."""

from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import model_validator

from lossbench.models.base import Estimate, Parameters
from lossbench.models.forecast.base import ForecastModel, Outlook
from lossbench.models.forecast.credibility.features import (
    LARGEST_MULTIPLE,
    LOCATION,
    OFFSET,
    PLAIN,
    ROBUST,
    SPREAD,
    Traits,
    mean_over_median,
    shape,
    to_scale,
)
from lossbench.models.forecast.history import History
from lossbench.models.forecast.market import MARKET_MEMORY, years_since
from lossbench.models.priors import InformedModel
from lossbench.schemas.errors import InputError, UnsupportedDataError
from lossbench.schemas.prior_set import PriorValues
from lossbench.schemas.triangle import Array

# The share of a year's error that is a lasting change of level, and what each further year adds.
LASTING = 0.5
DRIFT = 0.25
# The priors that may have a row for each year ahead, and the most effects in a row.
EFFECTS = {"location": len(LOCATION), "spread": len(SPREAD), "tails": 2}
# Prior versions and saved fits keep two options among the priors, as 0 or 1: by key, the option and
# what those mean.
_STORED_OPTIONS = {
    "robust_reading": ("reading", "plain", "robust"),
    "locates_mean": ("locates", "median", "mean"),
}


class Credibility(InformedModel, ForecastModel):
    """Recent developed and booked loss ratios, given the credibility that backtests support.

    It takes accident years only, and needs no sampler. It leans on booked reserves where the
    triangle has them, so it is no independent check of those.

    Effects hold only under the `reading` and `locates` that they were set for, so a prior version
    brings its own. The defaults are those of the default priors.

    Attributes:
        reading: `robust` weighs booked and recent ratios more, tames outliers, and passes over a
            one-year dip in premium.
        locates: Whether the `location` effects give the forecast's median or its mean.
    """

    name: ClassVar[str] = "credibility"
    has_posterior: ClassVar[bool] = False
    default_priors: ClassVar[PriorValues] = {
        "market_loss_ratio": 0.7,
        "market_year": 0.0,
        "location": [0.0, 0.0, 0.25, 0.0, 0.0, 0.0, 0.0],
        "spread": [-1.4, -0.25, 0.5, 0.5],
        "tails": [0.3, 0.3],
        "unbooked_location": [0.0, 0.0, 0.25, 0.0, 0.0, 0.0, 0.0],
        "unbooked_spread": [-1.3, -0.25, 0.5, 0.5],
        "unbooked_tails": [0.3, 0.3],
    }

    reading: Literal["plain", "robust"] = "plain"
    locates: Literal["median", "mean"] = "median"

    @model_validator(mode="before")
    @classmethod
    def _take_stored_options(cls, options: Any) -> Any:
        """Take the options that are stored among the priors out of them. One that is given wins."""
        if not isinstance(options, dict) or not isinstance(options.get("priors"), dict):
            return options
        priors, stored = dict(options["priors"]), {}
        for key, (option, off, on) in _STORED_OPTIONS.items():
            if isinstance(priors.get(key), int | float):
                stored[option] = on if priors.pop(key) else off
        return stored | options | {"priors": priors}

    def estimate(self, history: History, rng: np.random.Generator) -> Estimate:
        if history.triangle.period_years != 1:
            raise UnsupportedDataError(
                f"{history.triangle.label}: credibility describes accident years. "
                "ssm, ar1 and gas take quarters."
            )
        values = {key: np.asarray(v) for key, v in self.prior_values(history.triangle).items()}
        for key, default in self.default_priors.items():
            _check_shape(key, values[key], np.size(default))
        booked = Traits.of(history).booked
        note = "The latest origin has no incurred losses, so credibility is less accurate."
        return Estimate(values, notes=() if booked else (note,))

    def simulate(self, outlook: Outlook, parameters: Parameters, rng: np.random.Generator) -> Array:
        history, periods = outlook.history, len(outlook.premium)
        traits = Traits.of(history, how=ROBUST if self.reading == "robust" else PLAIN)
        prefix = "" if traits.booked else "unbooked_"
        age = abs(years_since(float(parameters["market_year"]), history.triangle))
        above = (traits.level - to_scale(parameters["market_loss_ratio"])) * MARKET_MEMORY**age
        location, spread, tails = (
            by_year(parameters[prefix + key], periods, count) for key, count in EFFECTS.items()
        )
        on_location, on_spread = traits.design(outlook.premium, above)
        median = traits.level + (on_location * location).sum(axis=1)

        steps = np.where(np.arange(periods), DRIFT, LASTING)
        lasting = (rng.standard_normal((self.draws, periods)) * np.sqrt(steps)).cumsum(axis=1)
        total_sd = np.sqrt(steps.cumsum() + 1 - LASTING)
        # Past the years whose spread was learned, it grows as the drift does.
        learned = total_sd[: len(np.atleast_2d(parameters[f"{prefix}spread"]))][-1]
        terms = np.column_stack([on_spread * spread, np.log(np.maximum(total_sd / learned, 1))])
        scale = np.exp(terms.sum(axis=1))
        if self.locates == "mean":
            median = median - mean_over_median(terms, tails.T)

        def ratios(noise: Array | float) -> Array:
            z = (lasting + np.sqrt(1 - LASTING) * noise) / total_sd
            error = scale * shape(z, tails.T)
            drawn = np.exp(median + np.minimum(error, np.log(LARGEST_MULTIPLE))) - OFFSET
            return np.asarray(np.maximum(drawn, 0))

        if outlook.process_noise:
            return ratios(rng.standard_normal(lasting.shape))
        nodes, weights = np.polynomial.hermite_e.hermegauss(15)
        return np.asarray(np.average([ratios(node) for node in nodes], axis=0, weights=weights))


def by_year(effects: Array, periods: int, count: int) -> Array:
    """A row of effects for each coming year. The last row goes on, and absent effects are 0."""
    rows = np.atleast_2d(effects)
    rows = rows[np.minimum(np.arange(periods), len(rows) - 1)]
    return np.pad(rows, ((0, 0), (0, count - rows.shape[1])))


def _check_shape(key: str, value: Array, least: int) -> None:
    most = EFFECTS.get(key.removeprefix("unbooked_"))
    if most is None and value.ndim:
        raise InputError(f"Prior {key} of credibility must be a number.")
    if most is not None and not (value.ndim and least <= value.shape[-1] <= most):
        count = f"{least} to {most}" if least < most else least
        raise InputError(
            f"Prior {key} of credibility must be a list of {count} numbers, or one such list for "
            "each year ahead."
        )
