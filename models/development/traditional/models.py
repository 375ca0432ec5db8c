"""The traditional methods as models: an exact mean, with Mack's errors drawn around it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import ConfigDict, Field

from lossbench.models.base import Estimate, Parameters
from lossbench.models.development.base import DevelopmentModel
from lossbench.models.development.factors import linked, project
from lossbench.models.development.mack import MackErrors, sigma_squared
from lossbench.models.development.run_off import run_off
from lossbench.models.development.tails import OwnTailPrediction, Tail, TailConstant
from lossbench.models.development.tails.curves import RELATIVE_ERROR, CurveShape, tail_factor
from lossbench.models.development.traditional import averages, ultimates
from lossbench.schemas.errors import InputError, UnsupportedDataError
from lossbench.schemas.notes import WarningNote
from lossbench.schemas.predictions import DevelopmentPrediction
from lossbench.schemas.triangle import Array, Mask, Measure, Triangle

Lag = Annotated[int, Field(ge=1)]
Factor = Annotated[float, Field(gt=0)]
LossRatio = Annotated[float, Field(ge=0, le=10)]
LossRatios = LossRatio | tuple[LossRatio, ...] | dict[str, LossRatio]


class LinkRatios(DevelopmentModel):
    """The chain ladder on your own averages, exclusions and typed factors.

    Attributes:
        average: `volume` (the default), `simple`, `regression` or `median`.
        periods: Use only the latest this many link ratios of each step.
        drop_high: Drop this many of the highest among those.
        drop_low: Drop this many of the lowest.
        exclude: Links to leave out, as (origin, lag developed from).
        factors: Factors in place of the averages, as a list from lag 1 or by lag.
        basis: Other losses to develop than those the reserve is of.
        tail: A factor, or the curve `exponential` or `inverse_power`.
        tail_standard_error: The tail factor's; half its excess over 1 if not given.
        tail_sigma: The tail's process noise, as Mack's sigma.

    Examples:
        >>> triangle = Triangle.of(paid=[[100, 150, 165], [300, 390], [120]])
        >>> LinkRatios(average="simple").fit(triangle).predict().mean_ultimates.round(1).tolist()
        [165.0, 429.0, 184.8]
    """

    model_config = ConfigDict(coerce_numbers_to_str=True)

    name: ClassVar[str] = "link_ratios"
    has_posterior: ClassVar[bool] = False

    average: averages.Average = "volume"
    periods: int | None = Field(default=None, ge=1)
    drop_high: int = Field(default=0, ge=0)
    drop_low: int = Field(default=0, ge=0)
    exclude: tuple[tuple[str, Lag], ...] = ()
    factors: tuple[Factor | None, ...] | dict[Lag, Factor] = ()
    basis: Literal["reported", "incurred"] | None = None
    tail: CurveShape | TailConstant | None = None
    tail_standard_error: float | None = Field(default=None, ge=0)
    tail_sigma: float = Field(default=0.0, ge=0)

    def estimate(self, triangle: Triangle, rng: np.random.Generator) -> Estimate:
        found = self._select(triangle)
        base = self._paths(triangle, found.parameters)[1]
        each, total = self._errors(found.parameters).standard_errors(base, self._future(triangle))
        errors = {"standard_error": each, "total_standard_error": total}
        return Estimate({**found.parameters, **errors}, notes=found.notes)

    def _select(self, triangle: Triangle) -> Estimate:
        """The rule's factors, their variances and its tail."""
        losses = self._losses(triangle)
        excluded, notes = self._excluded(triangle, losses)
        used = averages.used_links(losses, self.periods, self.drop_high, self.drop_low, excluded)
        factors = averages.average_factors(losses, self.average, used)
        notes += self._type_over(factors)
        if (idle := np.flatnonzero(np.isnan(factors)) + 1).size:
            lags = ", ".join(map(str, idle))
            notes.append(f"No link ratio is left from lag {lags}, so the factor there is 1.")
        factors = np.nan_to_num(factors, nan=1.0)

        # A rule that passes over old or extreme links does not make the book any less variable.
        kept = linked(losses) & ~excluded
        centre = np.nan_to_num(averages.average_factors(losses, "volume", kept), nan=1.0)
        sigma2 = sigma_squared(losses, centre, np.where(kept, np.abs(losses[:, :-1]), 0))
        if not sigma2.any():
            notes.append("No link ratios differ, so the standard error is unknown, not zero.")
        parameters = {
            "factors": factors,
            "sigma_squared": sigma2,
            "factor_variance": sigma2 * averages.variance_per_sigma(losses, self.average, used),
            "tail_factor": np.array(1.0),
        }
        if self.tail is not None:
            found = tail_factor(self.tail, factors, triangle)
            parameters |= {"tail_factor": np.array(found.factor), "tail_timing": found.timing}
        return Estimate(parameters, notes=tuple(notes))

    def simulate(
        self, triangle: Triangle, parameters: Parameters, rng: np.random.Generator
    ) -> DevelopmentPrediction:
        developed = self._developed(triangle, parameters, rng)
        return _RulePrediction(**vars(self._restated(developed)), rule=self, developed=developed)

    def details(self, triangle: Triangle, parameters: Parameters) -> dict[str, Any]:
        shown = ("factors", "tail_factor", "loss_ratios")
        return {
            name: np.where(np.isfinite(values), values.astype(object), np.array(None)).tolist()
            for name, values in parameters.items()
            if name in shown
        }

    @property
    def _measure(self) -> Measure:
        return self.basis or self.loss_definition

    def _losses(self, triangle: Triangle) -> Array:
        lags = triangle.latest_lag(self._measure)
        if (lags != triangle.latest_lag(self.loss_definition)).any():
            raise UnsupportedDataError(
                f"{triangle.label}: {self.name} is asked to develop {self.basis} losses, which "
                f"are not known as far as the {self.loss_definition} ones. Leave out `basis`."
            )
        return triangle.losses(self._measure)

    def _excluded(self, triangle: Triangle, losses: Array) -> tuple[Mask, list[str]]:
        """A link that the triangle lacks is no error, as a backtest's earlier cuts lack many."""
        known = linked(losses)
        notes: list[str] = []
        excluded = np.zeros_like(known)
        for origin, lag in self.exclude:
            row = triangle.origins.index(origin) if origin in triangle.origins else None
            if row is not None and lag <= known.shape[1] and known[row, lag - 1]:
                excluded[row, lag - 1] = True
            else:
                notes.append(WarningNote(f"Origin {origin} has no link from lag {lag} to exclude."))
        return excluded, notes

    def _type_over(self, factors: Array) -> list[str]:
        """Put the typed factors in place of the averages, and return a note of any left over."""
        by_lag = self.factors.items() if isinstance(self.factors, dict) else None
        beyond = []
        for lag, factor in by_lag or enumerate(self.factors, 1):
            if factor is not None and lag > len(factors):
                beyond.append(str(lag))
            elif factor is not None:
                factors[lag - 1] = factor
        note = WarningNote(
            f"The triangle ends at lag {len(factors) + 1}, so the factor typed from lag "
            f"{', '.join(beyond)} is not used. Development past the last lag goes in the tail."
        )
        return [note] if beyond else []

    def _future(self, triangle: Triangle) -> Mask:
        return np.pad(triangle.future(self._measure), ((0, 0), (0, 1)), constant_values=True)

    def _errors(self, parameters: Parameters) -> MackErrors:
        """With the tail as one more step, as Mack (1999) has it."""
        tail, error = float(parameters["tail_factor"]), self.tail_standard_error
        error = RELATIVE_ERROR * abs(tail - 1) if error is None else error
        tailed = self.tail is not None
        return MackErrors(
            np.append(parameters["factors"], tail),
            np.append(parameters["sigma_squared"], tailed * self.tail_sigma**2),
            np.append(parameters["factor_variance"], tailed * error**2),
        )

    def _paths(self, triangle: Triangle, parameters: Parameters) -> tuple[Array, Array]:
        """The mean amounts, and those that each factor multiplies. A last column is ultimate."""
        losses = np.pad(triangle.losses(self._measure), ((0, 0), (0, 1)), constant_values=np.nan)
        square = project(losses, np.append(parameters["factors"], parameters["tail_factor"]))
        return square, square

    def _developed(
        self, triangle: Triangle, parameters: Parameters, rng: np.random.Generator
    ) -> DevelopmentPrediction:
        """The prediction of the losses that the rule develops."""
        errors, future = self._errors(parameters), self._future(triangle)
        mean, base = self._paths(triangle, parameters)
        drawn = errors.draw(base, future, mean[:, -1].sum(), self.draws, rng)
        cells = mean + drawn - drawn.mean(axis=0)
        return DevelopmentPrediction(
            triangle,
            self._measure,
            np.where(future, cells, mean)[:, :, :-1],
            tail=cells[:, :, -1] - cells[:, :, -2] if self.tail is not None else None,
            expected=mean[:, :-1],
            tail_timing=parameters.get("tail_timing"),
        )

    def _restated(self, developed: DevelopmentPrediction) -> DevelopmentPrediction:
        if self._measure == self.loss_definition:
            return developed
        return run_off(developed.triangle, self.loss_definition, developed.ultimates)


class _ExpectedLosses(LinkRatios):
    """Methods that develop premium times a loss ratio, where the chain ladder develops losses."""

    needs_columns = ("premium",)

    trend: float = Field(default=0.0, gt=-1, le=1)

    def _select(self, triangle: Triangle) -> Estimate:
        pattern = super()._select(triangle)
        parameters, premium = pattern.parameters, triangle.premium
        if not (premium > 0).any():
            raise UnsupportedDataError(
                f"{triangle.label}: {self.name} needs premium. link_ratios and mack need none."
            )
        if (falling := np.flatnonzero(parameters["factors"] <= 0)).size:
            raise UnsupportedDataError(
                f"{triangle.label}: the factor from lag {falling[0] + 1} is not positive, so "
                f"{self.name} has no share developed. Exclude a link, or type that factor."
            )
        latest, cdf = triangle.latest(self._measure), self._cdf(triangle, parameters)
        trend = (1 + self.trend) ** triangle.period_years - 1
        ratios, notes = self._loss_ratios(triangle, latest, cdf, trend)
        if (unpriced := np.array(triangle.origins)[~(premium > 0)]).size:
            notes.append(
                WarningNote(
                    f"Origin {', '.join(unpriced)} has no positive premium, so it is "
                    "developed by its link ratios alone."
                )
            )
        # The last iteration is the projection itself, in `_paths`.
        expected = ultimates.bornhuetter_ferguson(
            latest, cdf, premium, ratios, self._iterations - 1
        )
        return Estimate(
            {**parameters, "loss_ratios": ratios, "expected_ultimates": expected},
            notes=(*pattern.notes, *notes),
        )

    @property
    def _iterations(self) -> int:
        return 1

    def _loss_ratios(
        self, triangle: Triangle, latest: Array, cdf: Array, trend: float
    ) -> tuple[Array, list[str]]:
        """Each origin's expected loss ratio, and notes. `trend` is from one origin to the next."""
        raise NotImplementedError

    def _cdf(self, triangle: Triangle, parameters: Parameters) -> Array:
        by_lag = ultimates.to_ultimate(parameters["factors"], float(parameters["tail_factor"]))
        return by_lag[triangle.latest_lag(self._measure) - 1]

    def _paths(self, triangle: Triangle, parameters: Parameters) -> tuple[Array, Array]:
        by_lag = ultimates.to_ultimate(parameters["factors"], float(parameters["tail_factor"]))
        expected = parameters["expected_ultimates"]
        base = expected[:, None] / np.append(by_lag, 1)
        surprise = triangle.latest(self._measure) - expected / self._cdf(triangle, parameters)
        known = super()._paths(triangle, parameters)[0]
        return np.where(self._future(triangle), base + surprise[:, None], known), base


class BornhuetterFerguson(_ExpectedLosses):
    """The losses so far, plus the undeveloped share of premium times an expected loss ratio.

    `loss_ratio` is one for the latest origin, which `trend` carries back, or one for each origin,
    as a list or by origin. Without it, Cape Cod's is used; `mature` takes that of the mature
    origins by the chain ladder.

    It needs premium, and takes the options of `LinkRatios` for its pattern.

    Examples:
        >>> triangle = Triangle.of(paid=[[50, 100], [80]], premium=[200, 200])
        >>> BornhuetterFerguson(loss_ratio=0.6).fit(triangle).predict().mean_ultimates.tolist()
        [100.0, 140.0]
    """

    name: ClassVar[str] = "bornhuetter_ferguson"
    version: ClassVar[int] = 2

    loss_ratio: LossRatios | Literal["mature"] | None = None

    def as_saved_by(self, versions: Mapping[str, int]) -> Self:
        """Version 1 took the mature origins' loss ratio where none was given."""
        return self.with_options(loss_ratio="mature") if self.loss_ratio is None else self

    def _loss_ratios(
        self, triangle: Triangle, latest: Array, cdf: Array, trend: float
    ) -> tuple[Array, list[str]]:
        given, origins = self.loss_ratio, triangle.origins
        if given is None:
            ratios = ultimates.cape_cod_loss_ratios(latest, cdf, triangle.premium, trend)
            return ratios, [
                f"No loss_ratio was given, so it is Cape Cod's: {ratios[-1]:.1%} for the latest "
                "origin."
            ]
        if given == "mature":
            ratios = ultimates.mature_loss_ratios(latest, cdf, triangle.premium, trend)
            return ratios, [
                "The loss ratio is that of the mature origins by the chain ladder: "
                f"{ratios[-1]:.1%} for the latest origin."
            ]
        if isinstance(given, dict):
            if missing := [origin for origin in origins if origin not in given]:
                raise InputError(f"{triangle.label}: loss_ratio lacks origin {', '.join(missing)}.")
            return np.array([given[origin] for origin in origins]), []
        if not isinstance(given, tuple):
            return given * (1 + trend) ** np.arange(1.0 - len(origins), 1), []
        if len(given) != len(origins):
            raise InputError(
                f"{triangle.label}: loss_ratio lists {len(given)} values for {len(origins)} "
                f"origins, {origins[0]} to {origins[-1]}. Give one each, or name the origins."
            )
        return np.array(given), []


class Benktander(BornhuetterFerguson):
    """Bornhuetter-Ferguson applied to its own ultimates: a step towards the chain ladder.

    It takes the options of `BornhuetterFerguson`, which is the case of `iterations=1`.
    """

    name: ClassVar[str] = "benktander"

    iterations: int = Field(default=2, ge=1, le=100)

    @property
    def _iterations(self) -> int:
        return self.iterations


class CapeCodReserve(_ExpectedLosses):
    """Bornhuetter-Ferguson with the loss ratio of the book's own used-up premium.

    `trend` is the loss ratio's growth a year. `decay` is the weight of an origin a year away.

    It needs premium, and takes the options of `LinkRatios` for its pattern.
    """

    name: ClassVar[str] = "cape_cod_reserve"

    decay: float = Field(default=1.0, ge=0, le=1)

    def _loss_ratios(
        self, triangle: Triangle, latest: Array, cdf: Array, trend: float
    ) -> tuple[Array, list[str]]:
        decay = self.decay**triangle.period_years
        return ultimates.cape_cod_loss_ratios(latest, cdf, triangle.premium, trend, decay), []


@dataclass(frozen=True, eq=False)
class _RulePrediction(OwnTailPrediction):
    """`developed` is the prediction of the losses that the rule develops."""

    rule: LinkRatios = field(kw_only=True)
    developed: DevelopmentPrediction = field(kw_only=True)

    def with_tail(self, tail: Tail, seed: int | None) -> DevelopmentPrediction:
        """A factor joins the pattern, since it changes the share of each origin that is known."""
        if tail.method in ("auto", "bondy"):
            return self.rule._restated(tail.add_to(self.developed, seed))
        return self.rule.with_options(tail=tail.method).fit(self.triangle).predict()
