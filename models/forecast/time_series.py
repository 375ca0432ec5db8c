"""What the AR1 and SSM models share: options, the grain of their priors, prior simulation."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import Field

from lossbench.models.amounts import without_last_bits
from lossbench.models.base import Parameters
from lossbench.models.forecast.base import ForecastModel
from lossbench.models.forecast.families import ZERO_LOSS_RATIO, Family, within_support
from lossbench.models.forecast.history import History
from lossbench.models.forecast.market import MARKET_MEMORY, years_since
from lossbench.models.priors import InformedModel
from lossbench.schemas.errors import InputError
from lossbench.schemas.predictions import ForecastPrediction
from lossbench.schemas.prior_set import PriorSet, PriorValues, Setting
from lossbench.schemas.triangle import Array, Triangle

# The standard deviation of a market's log loss ratio, long after it was last seen.
MARKET_DRIFT = 0.15


class TimeSeriesModel(InformedModel, ForecastModel):
    """A Bayesian model of a loss ratio series whose parameters all have normal priors.

    Parameters and priors always describe years. `period_years` converts them inside the model.

    Attributes:
        own_level_weight: How far the prior of the long-run loss ratio moves from the industry's to
            the book's own mean, and widens. Informed priors set it by their age.
    """

    # The name of the log of the long-run loss ratio, among the `pooled` parameters.
    level: ClassVar[str | None] = None

    tunable: ClassVar[Mapping[str, tuple[Setting, ...]]] = {
        "loss_family": ("gamma", "lognormal"),
        "recency_decay": (1.0, 0.9),
    }

    loss_family: Family = "gamma"
    recency_decay: float = Field(default=1.0, gt=0, le=1)
    period_years: float = Field(default=1.0, gt=0, le=1)
    own_level_weight: float = Field(default=0.0, ge=0, le=1)

    def options_from(self, priors: PriorSet, triangle: Triangle, line: str) -> dict[str, Any]:
        options, market = super().options_from(priors, triangle, line), priors.market(line)
        own = {key for p in self.pooled if p.name == self.level for key in (p.loc, p.scale)}
        if market is not None and not own & (self.priors or {}).keys():
            if triangle.has(self.loss_definition):
                triangle = triangle.with_losses(self.loss_definition)
            age = abs(years_since(market.year, triangle))
            options["own_level_weight"] = 1 - MARKET_MEMORY**age
        return options

    def for_history(self, history: History) -> Self:
        if not self.own_level_weight:
            return self
        priors = self.priors_for(self.usable(history)[0])
        return self.with_options(priors=priors, own_level_weight=0.0)

    def priors_for(self, history: History) -> PriorValues:
        """The priors in force, with the long-run level moved as `own_level_weight` asks.

        A history of few developed years moves it less, as even an old market then says more.
        """
        values, weight = self.prior_values(history.triangle), self.own_level_weight
        level = next((p for p in self.pooled if p.name == self.level), None)
        if level is None or not weight:
            return values
        loc, scale = (self._number(values, key) for key in (level.loc, level.scale))
        known = history.known
        own = np.average(history.loss_ratio[known], weights=history.used_premium[known])
        years = history.developed_share[known].sum() * self.period(history.triangle)
        move = weight * years / (years + 0.5) * (np.log(max(own, ZERO_LOSS_RATIO)) - loc)
        return values | {
            level.loc: float(without_last_bits(loc + move)),
            level.scale: float(np.sqrt(scale**2 + weight * MARKET_DRIFT**2)),
        }

    def period(self, triangle: Triangle) -> float:
        """`period_years` if it was given, else the length of the triangle's origins."""
        if "period_years" not in self.model_fields_set:
            return triangle.period_years
        if triangle.period_years not in (1.0, self.period_years):
            raise InputError(
                f"period_years is {self.period_years}, but {triangle.label} has shorter origins."
            )
        return self.period_years

    def usable(self, history: History) -> tuple[History, tuple[str, ...]]:
        """The history as the likelihood takes it, and notes on what was changed."""
        history, left_out = history.without_strays()
        ratio, floored = within_support(self.loss_family, history.loss_ratio)
        return replace(history, loss_ratio=ratio), left_out + floored

    def data(self, history: History) -> dict[str, Any]:
        """The arrays that the sampler takes, with a row for each origin."""
        raise NotImplementedError

    def known_rows(self, history: History, names: tuple[str, ...]) -> dict[str, Any]:
        """The priors, which origins are `known`, and their rows of the named arrays of `data`."""
        history = self.usable(history)[0]
        data, rows = self.data(history), np.flatnonzero(history.known)
        arrays = {name: data[name][rows] for name in names}
        return {**self.priors_for(history), "known": history.known, **arrays}

    def prior_arrays(self, triangle: Triangle | History) -> dict[str, Array]:
        """Locations and scales, in the order of `pooled`."""
        values = (
            self.priors_for(triangle)
            if isinstance(triangle, History)
            else self.prior_values(triangle)
        )
        return {
            "loc": np.array([self._number(values, parameter.loc) for parameter in self.pooled]),
            "scale": np.array([self._number(values, parameter.scale) for parameter in self.pooled]),
        }

    def _number(self, values: PriorValues, key: str) -> float:
        if not isinstance(value := values[key], float):
            raise InputError(f"Prior {key} of {self.name} must be a single number, not a list.")
        return value

    def prior_predictive(self, target_triangle: Triangle) -> ForecastPrediction:
        """Loss ratios of the target's origins, simulated from the priors alone."""
        if not (target_triangle.premium > 0).all():
            raise InputError("Prior simulation needs a positive premium for every origin.")
        model, rng = self.resolved(target_triangle), self.generator("predict")
        prior = model.prior_arrays(target_triangle)
        draws = rng.normal(prior["loc"], prior["scale"], (model.draws, len(model.pooled)))
        ratios = model.simulate_from_start(target_triangle, model.named(draws), rng)
        return ForecastPrediction(target_triangle, model.loss_definition, ratios)

    def simulate_from_start(
        self, triangle: Triangle, parameters: Parameters, rng: np.random.Generator
    ) -> Array:
        """A series over the triangle's origins for each draw of the parameters."""
        raise NotImplementedError

    def named(self, columns: Array) -> dict[str, Array]:
        return {parameter.name: columns[:, i] for i, parameter in enumerate(self.pooled)}


def reversion_per_period(logit: Any, period: float, xp: Any = np) -> Any:
    """The yearly coefficient in (-1, 1), as one period's. `xp` is NumPy or `pytensor.tensor`.

    No coefficient of a shorter period compounds to a negative yearly one: those fade to zero,
    smoothly, and the conversion is exact to within 1% above a yearly 0.1.
    """
    yearly = xp.tanh(logit / 2)
    if period == 1:
        return yearly
    return (xp.logaddexp(0.0, 30 * yearly) / np.logaddexp(0.0, 30.0)) ** period


def padded_series(values: Array, filler: float) -> Array:
    """Pad to a multiple of ten periods, so that series of many lengths share a compiled model."""
    return np.pad(without_last_bits(values), (0, -len(values) % 10), constant_values=filler)
