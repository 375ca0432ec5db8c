"""The interface of forecast models: `fit(developed)`, then `predict(target_triangle=...)`."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, Self

import numpy as np

from lossbench.models import posterior
from lossbench.models.base import Diagnostics, Estimate, Model, Parameters, Task
from lossbench.models.forecast.history import History
from lossbench.models.forecast.market import expected_move, market_shocks
from lossbench.models.forecast.on_level import OnLevel
from lossbench.schemas.errors import FitError, InputError
from lossbench.schemas.market import MarketFactor
from lossbench.schemas.origins import periods_between
from lossbench.schemas.predictions import DevelopmentPrediction, ForecastPrediction
from lossbench.schemas.prior_set import PriorSet
from lossbench.schemas.triangle import Array, Measure, Triangle

Developed = Triangle | DevelopmentPrediction
MAX_HORIZON = 200


@dataclass(frozen=True, eq=False)
class Outlook:
    """What to simulate: one period for each premium (in thousands), following `history`.

    `refitted` is False when `history` is not the one that the parameters were estimated on.
    """

    history: History
    premium: Array
    process_noise: bool = True
    refitted: bool = True


class ForecastModel(Model):
    """A model of coming loss ratios. Subclasses give a `name`, `estimate` and `simulate`.

    Attributes:
        on_level: Rate changes and trend, as an `OnLevel` or its fields. They replace the market
            factor's expected move, and leave its uncertainty.
        market_factor: The move that the line's companies share. Informed priors bring their own,
            unless this is False.
    """

    task: ClassVar[Task] = "forecast"

    loss_definition: Measure = "reported"
    on_level: OnLevel | None = None
    market_factor: MarketFactor | Literal[False] | None = None

    @abstractmethod
    def estimate(self, history: History, rng: np.random.Generator) -> Estimate:
        """Learn the parameters from past ultimate loss ratios."""

    @abstractmethod
    def simulate(self, outlook: Outlook, parameters: Parameters, rng: np.random.Generator) -> Array:
        """`self.draws` joint draws of the coming loss ratios, as (draw, period)."""

    def options_from(self, priors: PriorSet, triangle: Triangle, line: str) -> dict[str, Any]:
        market = priors.market(line)
        return {} if market is None else {"market_factor": market}

    def for_history(self, history: History) -> Self:
        """A copy with any priors that depend on the history written in: what the fit holds."""
        return self

    def fit(self, triangle: Developed | History) -> "ForecastFit":
        """Fit to a developed triangle. Unless `loss_definition` was given, it follows the data:
        a prediction's own, or the only measure that a triangle has."""
        model = self
        if "loss_definition" not in self.model_fields_set:
            model = self.with_options(loss_definition=_measure_of(triangle, self.loss_definition))
        history = _history(triangle, model.loss_definition)
        model = model.resolved(history.triangle)
        seen = _at_level(model, history, history)
        model = model.for_history(seen)
        return ForecastFit(model, history, model.estimate(seen, model.generator("fit")))


@dataclass(frozen=True, eq=False)
class ForecastFit:
    """A fitted forecast model: what `ForecastModel.fit` returns.

    Attributes:
        model: The model, with any informed priors written in.
        history: The past loss ratios that it was fitted to.
        parameters: Its estimates or posterior draws, by name.
        diagnostics: Whether it converged.
    """

    model: ForecastModel
    history: History
    estimate: Estimate

    @property
    def parameters(self) -> Parameters:
        return self.estimate.parameters

    @property
    def diagnostics(self) -> Diagnostics:
        return self.estimate.diagnostics

    @property
    def history_on_level(self) -> History:
        """The history as the model saw it: restated, if it was given rate changes or trend."""
        return _at_level(self.model, self.history, self.history)

    def pymc_model(self, member: str | None = None) -> Any:
        """The equations as a `pm.Model`, with the fit's data and priors. A stack needs `member`."""
        model, parameters = self.model.part(member, self.parameters)
        return model.resolved(self.history.triangle).pymc_model(self.history_on_level, parameters)

    def to_arviz(self, member: str | None = None) -> Any:
        """The posterior draws as an ArviZ object. A stack needs the name of a `member`."""
        return posterior.to_arviz(self.model, self.estimate, member)

    def predict(
        self,
        triangle: Developed | None = None,
        target_triangle: Triangle | None = None,
        include_process_noise: bool = True,
    ) -> ForecastPrediction:
        """Forecast the origins of `target_triangle` that follow those of `triangle`.

        `triangle` defaults to the fitted one, and the target to the next origin at the latest
        premium. Without process noise the draws are of the expected loss ratio.
        """
        model = self.model
        history = self.history if triangle is None else _history(triangle, model.loss_definition)
        if history.triangle.period_years != self.history.triangle.period_years:
            raise InputError("The triangle to predict from has another grain than the fitted one.")
        target, premium = future_premiums(history, target_triangle)
        same = np.array_equal(history.loss_ratio, self.history.loss_ratio, equal_nan=True)
        seen = _at_level(model, history, self.history)
        outlook = Outlook(seen, premium, include_process_noise, refitted=same)
        ratios = model.simulate(outlook, self.parameters, model.generator("predict"))
        if model.market_factor:
            shocks = market_shocks(model.market_factor, history.triangle, len(premium), len(ratios))
            ratios = ratios * shocks
        ratios = ratios[:, -target.shape[0] :] * self.expected_moves(target, history)
        if not np.isfinite(ratios).all():
            raise FitError(f"{target.label}: {model.name} drew loss ratios that are not finite.")
        return ForecastPrediction(target, model.loss_definition, ratios)

    def expected_moves(self, target: Triangle, history: History | None = None) -> Array:
        """The factor on the model's own forecast of each target origin: from the user's rate
        changes and trend, else from the market factor, else 1."""
        model, history = self.model, history or self.history
        if model.on_level is not None:
            return 1 / model.on_level.to_level_of(self.history.triangle.origins[-1], target.origins)
        if not model.market_factor:
            return np.ones(target.shape[0])
        periods = periods_between(history.triangle.origins[-1], target.origins[-1])
        return expected_move(model.market_factor, history, periods)[-target.shape[0] :]


def future_premiums(history: History, target: Triangle | None) -> tuple[Triangle, Array]:
    """The origins to forecast, and the premium in thousands of every period up to the last.

    Periods between the history and the target take the target's first premium.
    """
    past = history.triangle
    target = target or past.upcoming([past.premium[history.known][-1]])
    assert target is not None
    gap = periods_between(past.origins[-1], target.origins[0]) - 1
    if gap + target.shape[0] <= 0:
        raise InputError(f"The target triangle has no origin after {past.origins[-1]}.")
    if gap + target.shape[0] > MAX_HORIZON:
        raise InputError(
            f"Origin {target.origins[-1]} lies over {MAX_HORIZON} periods after "
            f"{past.origins[-1]}. Check the target's origins."
        )
    target = target.select(slice(max(-gap, 0), None))
    unpriced = np.array(target.origins)[~(target.premium > 0)]
    if unpriced.size:
        raise InputError(f"{past.label}: origin {', '.join(unpriced)} needs a positive premium.")
    premium = target.premium * target.to_thousands
    return target, np.concatenate([np.full(max(gap, 0), premium[0]), premium])


def _at_level(model: ForecastModel, history: History, fitted: History) -> History:
    """The history at the rates and costs of the last origin of the one fitted."""
    on_level = model.on_level
    return history if on_level is None else on_level.restated(history, fitted.triangle.origins[-1])


def _measure_of(developed: Developed | History, default: Measure) -> Measure:
    if isinstance(developed, DevelopmentPrediction):
        return developed.loss_definition
    triangle = developed.triangle if isinstance(developed, History) else developed
    order: tuple[Measure, ...] = (default, "paid", "incurred")
    return next((measure for measure in order if triangle.has(measure)), default)


def _history(developed: Developed | History, measure: Measure) -> History:
    if isinstance(developed, History):
        return developed
    if isinstance(developed, DevelopmentPrediction) and developed.loss_definition != measure:
        raise InputError(
            f"The model's loss_definition is {measure}, but the triangle was developed on "
            f"{developed.loss_definition} losses. Give both models the same loss_definition."
        )
    return History.of(developed, measure)
