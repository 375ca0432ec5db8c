"""The selected reserve. `selections.xlsx` holds the same arithmetic as formulas."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lossbench.models.development.traditional import averages, ultimates
from lossbench.models.forecast.on_level import OnLevel
from lossbench.reserving.exhibit import Exhibit
from lossbench.schemas.selections import Override, effective
from lossbench.schemas.triangle import Array, Mask, Measure, Triangle

VOLUME, INDUSTRY, MODEL, EXPECTED, WEIGHTS = "volume", "industry", "model", "expected", "weights"


@dataclass(frozen=True)
class Average:
    """One of the usual averages of link ratios."""

    kind: averages.Average
    periods: int | None = None
    dropped: int = 0

    def links(self, losses: Array, excluded: Mask | None = None) -> Mask:
        return averages.used_links(losses, self.periods, self.dropped, self.dropped, excluded)

    def factors(self, losses: Array, excluded: Mask | None = None) -> Array:
        return averages.average_factors(losses, self.kind, self.links(losses, excluded))


def usual_averages(triangle: Triangle) -> dict[str, Average]:
    """By name. The recent ones span five and three years, or three and one at a finer grain."""
    a_year = round(1 / triangle.period_years)
    long, short = (5, 3) if a_year == 1 else (3 * a_year, a_year)
    return {
        VOLUME: Average("volume"),
        f"volume last {long}": Average("volume", long),
        f"volume last {short}": Average("volume", short),
        "simple": Average("simple"),
        f"simple last {long}": Average("simple", long),
        "simple ex high low": Average("simple", dropped=1),
        "median": Average("median"),
    }


def chain_ladder(measure: Measure) -> str:
    return f"{measure}_chain_ladder"


def bornhuetter_ferguson(measure: Measure) -> str:
    return f"{measure}_bf"


@dataclass(frozen=True, eq=False)
class Defaults:
    """What there is to select from, and what holds where nothing is selected.

    `factors` has the modelled losses first. Each of its arrays ends with a tail, NaN if it has
    none. `loss_ratio` replaces the Cape Cod estimate.
    """

    triangle: Triangle
    factors: Mapping[Measure, Mapping[str, Array]]
    model_ultimates: Array
    loss_ratio: float | None = None

    @classmethod
    def of(cls, exhibit: Exhibit, loss_ratio: float | None) -> "Defaults":
        own, model = exhibit.basis.loss_definition, exhibit.workings["factors"]["model"].to_numpy()
        industry = exhibit.basis.details.get("industry_factors", ())
        ultimate = exhibit.by_origin("ultimate")
        return cls.beside(exhibit.triangle, own, model, ultimate, industry, loss_ratio)

    @classmethod
    def beside(
        cls,
        triangle: Triangle,
        own: Measure,
        model: Array,
        ultimate: Array,
        industry: Sequence[float],
        loss_ratio: float | None,
    ) -> "Defaults":
        """From a model's factors and ultimates on the `own` losses, and any industry factors."""
        factors = {own: _averages(triangle, own)}
        if 0 < len(industry) == len(model) - 1:
            factors[own][INDUSTRY] = np.append(industry, np.nan)
        factors[own][MODEL] = model
        other: Measure = "reported" if own == "paid" else "paid"
        if (triangle.latest_lag(other) == triangle.latest_lag(own)).all():
            # Its tail takes the origins at the last lag to the model's ultimates.
            done = triangle.latest_lag(own) == triangle.shape[1]
            last = triangle.latest(other)[done].sum()
            tail = max(ultimate[done].sum() / last, 1.0) if last > 0 else 1.0
            only_tail = np.append(np.full(len(model) - 1, np.nan), tail)
            factors[other] = _averages(triangle, other) | {MODEL: only_tail}
        return cls(triangle, factors, ultimate, loss_ratio)

    @property
    def measure(self) -> Measure:
        return next(iter(self.factors))

    @property
    def priced(self) -> bool:
        return bool((self.triangle.premium > 0).any())

    @property
    def methods(self) -> list[str]:
        with_premium = [*map(bornhuetter_ferguson, self.factors), EXPECTED] if self.priced else []
        return [MODEL, *map(chain_ladder, self.factors), *with_premium]

    def excluding(self, overrides: Sequence[Override]) -> "Defaults":
        """With averages that leave out the excluded link ratios."""
        if not any(override.item == "exclusion" for override in overrides):
            return self
        factors = {
            measure: {**named, **_averages(self.triangle, measure, overrides)}
            for measure, named in self.factors.items()
        }
        return replace(self, factors=factors)

    def pattern(self, measure: Measure) -> Array:
        """The volume-weighted factors, then the model's tail."""
        named = self.factors[measure]
        factors = np.append(named[VOLUME][:-1], named[MODEL][-1])
        return np.where(np.isnan(factors), 1.0, factors)


@dataclass(frozen=True, eq=False)
class Calculation:
    """Every step from the selections to the reserve. Arrays are by origin, but for `factors`.

    `method` names each origin's method, or `weights`. `weighted` is the ultimate that it gives,
    and `ultimate` that or a typed one. `on_level` and `trended` take an origin's premium and losses
    to the level of the latest origin, at which the `default_loss_ratio` stands.
    """

    factors: Mapping[Measure, Array]
    default_loss_ratio: float
    loss_ratios: Array
    ultimates: Mapping[str, Array]
    method: Sequence[str]
    weighted: Array
    ultimate: Array
    reserve: Array
    on_level: Array
    trended: Array
    model_weight: Array


def calculate(defaults: Defaults, overrides: Sequence[Override]) -> Calculation:
    """An origin without weights follows what was typed: Bornhuetter-Ferguson if it has a loss
    ratio, else the chain ladder if any factor, tail or exclusion was selected, else the model."""
    triangle, own, given = defaults.triangle, defaults.measure, effective(overrides)
    defaults = defaults.excluding(given)
    factors = {measure: _factors(defaults, measure, given) for measure in defaults.factors}
    cdf = {m: to_ultimate(f)[triangle.latest_lag(m) - 1] for m, f in factors.items()}
    premium = np.where(triangle.premium > 0, triangle.premium, np.nan)
    on_level, trended = _levels(triangle, given)
    default_ratio = defaults.loss_ratio or float(
        ultimates.cape_cod_loss_ratios(
            triangle.latest(own) * trended, cdf[own], premium * on_level
        )[0]
    )
    ratios = {o.origin: o.value for o in given if o.item == "loss_ratio"}
    for_all = float(ratios.get(None, default_ratio) or 0) * on_level / trended
    loss_ratios = np.array(
        [ratios.get(*pair) for pair in zip(triangle.origins, for_all, strict=True)], float
    )
    typed_ratios = _by_origin(triangle, given, "loss_ratio")
    by_method = {MODEL: defaults.model_ultimates, EXPECTED: premium * loss_ratios}
    for measure in factors:
        latest = triangle.latest(measure)
        by_method[chain_ladder(measure)] = latest * cdf[measure]
        by_method[bornhuetter_ferguson(measure)] = ultimates.bornhuetter_ferguson(
            latest, cdf[measure], premium, loss_ratios
        )
    developed = [measure for measure in factors if any(o.losses == measure for o in given)]
    with_ratio = bornhuetter_ferguson([*developed, own][0])
    methods, weighted, on_model = [], [], []
    for row, origin in enumerate(triangle.origins):
        method = chain_ladder(developed[0]) if developed else MODEL
        if np.isfinite(typed_ratios[row] + by_method[with_ratio][row]):
            method = with_ratio
        chosen = {str(o.method): float(o.value or 0) for o in weights_of(origin, given)}
        weights = {name: weight for name, weight in (chosen or {method: 1.0}).items() if weight}
        methods.append(WEIGHTS if chosen else method)
        values = [by_method[name][row] for name in weights]
        weighted.append(np.average(values, weights=list(weights.values())))
        on_model.append(weights.get(MODEL, 0.0) / sum(weights.values()))
    typed = _by_origin(triangle, given, "ultimate")
    ultimate = np.where(np.isnan(typed), weighted, typed)
    shown = {name: by_method[name] for name in defaults.methods}
    return Calculation(
        factors=factors,
        default_loss_ratio=default_ratio,
        loss_ratios=loss_ratios,
        ultimates=shown,
        method=methods,
        weighted=np.array(weighted),
        ultimate=ultimate,
        reserve=ultimate - triangle.latest(own),
        on_level=on_level,
        trended=trended,
        model_weight=np.array(on_model),
    )


def data_factors(triangle: Triangle, measure: Measure, overrides: Sequence[Override]) -> Array:
    """The selected factors and tail as far as they need no model: the volume-weighted average
    stands in for the model's and the industry's, and 1 for their tail."""
    named = _averages(triangle, measure, overrides) | {MODEL: np.full(triangle.shape[1], np.nan)}
    own = [o for o in overrides if isinstance(o.value, float) or o.value in named.keys() - {MODEL}]
    factors = _factors(Defaults(triangle, {measure: named}, np.empty(0)), measure, own)
    return np.nan_to_num(factors, nan=1.0)


def excluded_links(triangle: Triangle, measure: Measure, overrides: Sequence[Override]) -> Mask:
    """The link ratios that are left out, as (origin, step)."""
    marked = {(o.origin, o.lag) for o in overrides if (o.item, o.losses) == ("exclusion", measure)}
    lags = range(1, triangle.shape[1])
    return np.array(
        [[(origin, lag) in marked for lag in lags] for origin in triangle.origins], bool
    )


def to_ultimate(factors: Array) -> Array:
    """From each lag, given factors that end with the tail."""
    return ultimates.to_ultimate(factors[:-1], factors[-1])


def weights_of(origin: str | None, overrides: Sequence[Override]) -> list[Override]:
    """An origin's own weights, else those for all origins."""
    weights = [o for o in overrides if o.item == "weight" and o.value is not None]
    return [o for o in weights if o.origin == origin] or [o for o in weights if o.origin is None]


def position(override: Override) -> int:
    """Where a factor or a tail stands in an array of factors."""
    return -1 if override.lag is None else override.lag - 1


def _averages(
    triangle: Triangle, measure: Measure, overrides: Sequence[Override] = ()
) -> dict[str, Array]:
    losses, excluded = triangle.losses(measure), excluded_links(triangle, measure, overrides)
    return {
        name: np.append(average.factors(losses, excluded), np.nan)
        for name, average in usual_averages(triangle).items()
    }


def _levels(triangle: Triangle, overrides: Sequence[Override]) -> tuple[Array, Array]:
    """What each origin's premium, and its losses, are multiplied by to stand at the latest's."""
    origins, changes = triangle.origins, _by_origin(triangle, overrides, "rate_change")
    rates = OnLevel(rate_changes=dict(zip(origins, np.nan_to_num(changes), strict=True)))
    trend = OnLevel(trend=np.nan_to_num(_by_origin(triangle, overrides, "trend")[0]))
    return 1 / rates.to_level_of(origins[-1], origins), trend.to_level_of(origins[-1], origins)


def _factors(defaults: Defaults, measure: Measure, overrides: Sequence[Override]) -> Array:
    factors = defaults.pattern(measure)
    for override in (o for o in overrides if o.losses == measure and o.item != "exclusion"):
        value: Any = override.value
        at = position(override)
        factors[at] = defaults.factors[measure][value][at] if isinstance(value, str) else value
    return factors


def _by_origin(triangle: Triangle, overrides: Sequence[Override], item: str) -> Array:
    values = {o.origin: o.value for o in overrides if o.item == item}
    return np.array([values.get(o, values.get(None, np.nan)) for o in triangle.origins], float)
