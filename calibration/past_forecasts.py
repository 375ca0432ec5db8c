"""What forecasts are learned from: each company's position at past year ends, and how its next
origins had turned out by the as-of year."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from lossbench.models.development.factors import development_factors, project
from lossbench.models.forecast.credibility.features import DIP, ROBUST, Traits, to_scale
from lossbench.models.forecast.history import History
from lossbench.schemas.lines import ALL_LINES
from lossbench.schemas.predictions import DevelopmentPrediction
from lossbench.schemas.triangle import Array, Mask, Measure, Triangle
from lossbench.scoring.cases import PANEL_YEARS, standard_panel

# The weight left to a past year end after each year.
RECENCY = 0.9


@dataclass(frozen=True, eq=False)
class Position:
    """The standard panel at one year end. It holds nothing later, so every later year can use it.

    `traits` are read with reported and booked losses (key True), and without. `growth` is the log
    change of premium into the last origin; NaN if that origin's is unknown.
    """

    year: int
    lines: NDArray[np.str_]
    companies: list[str]
    last_origins: list[int]
    traits: Mapping[bool, Traits]
    growth: Array

    @classmethod
    def at(cls, book: Sequence[Triangle], year: int, measure: Measure) -> "Position | None":
        """None if no company has premium and a place on the panel."""
        cases = [case.triangle for case in standard_panel(book, year, measure).cases]
        cases = [triangle for triangle in cases if (triangle.filled_premium > 0).all()]
        if not cases:
            return None
        histories = [_chain_ladder_history(triangle, measure) for triangle in cases]
        return cls(
            year=year,
            lines=np.array([triangle.line for triangle in cases]),
            companies=[triangle.company for triangle in cases],
            last_origins=[int(triangle.origins[-1]) for triangle in cases],
            traits={
                booked: Traits.stacked([Traits.of(one, booked, ROBUST) for one in histories])
                for booked in (True, False)
            },
            growth=np.array([np.log(one.premium[-1] / one.filled_premium[-2]) for one in cases]),
        )

    def members(self) -> dict[str, Mask]:
        """The companies of each line, and of all lines."""
        own = {line: self.lines == line for line in sorted(set(self.lines.tolist()))}
        return {**own, ALL_LINES: np.ones(len(self.lines), dtype=bool)}

    def market_levels(self, booked: bool = True) -> dict[str, float]:
        """The median company's level in each line, on the model's scale."""
        level = self.traits[booked].level
        return {line: float(np.median(level[rows])) for line, rows in self.members().items()}


@dataclass(frozen=True, eq=False)
class PastForecasts:
    """A row for each forecast that could have been made. `error` is its outcome less its `level`,
    on the model's scale, and `location` and `spread` are its rows of `Traits.design`."""

    year: NDArray[np.int64]
    line: NDArray[np.str_]
    level: Array
    size: Array
    location: Array
    spread: Array
    error: Array
    weight: Array


class Outcomes:
    """Each origin's premium, and its loss ratio at lag 10 as well as the book can tell it.

    `seen` has the last year of each (line, company) that has been learned from already.
    """

    def __init__(
        self, book: Sequence[Triangle], measure: Measure, seen: Mapping[tuple[str, str], int] = {}
    ) -> None:
        self._seen = seen
        shares = _settled_shares(book, measure)
        self._known = {
            (one.line, one.company, int(origin)): (premium * one.to_thousands, loss / premium, age)
            for one in book
            for origin, premium, loss, age, dip in zip(
                one.origins,
                one.premium.tolist(),
                _ultimates(one, measure, shares.get(one.line, 1.0)).tolist(),
                one.latest_lag(measure).tolist(),
                _dips(one.filled_premium).tolist(),
                strict=True,
            )
            if premium > 0 and age and np.isfinite(loss) and not dip
        }

    def forecasts(
        self, positions: Iterable[Position], ahead: int, booked: bool
    ) -> PastForecasts | None:
        """Those of the origin so many years ahead. Old years and young outcomes weigh less, and an
        outcome counts only for the years by which it has aged since it was seen."""
        parts = []
        for position in positions:
            keys = zip(
                position.lines.tolist(), position.companies, position.last_origins, strict=True
            )
            found = [self._known.get((*key, last + ahead), (1, np.nan, 0)) for *key, last in keys]
            premium, ratio, age = np.array(found).T
            names = zip(position.lines.tolist(), position.companies, strict=True)
            seen = np.array([self._seen.get(name, 0) for name in names])
            age_seen = np.maximum(seen + 1 - ahead - np.array(position.last_origins), 0)
            weight = np.minimum(age / PANEL_YEARS, 1) - np.minimum(age_seen / PANEL_YEARS, 1)
            traits, markets = position.traits[booked], position.market_levels(booked)
            above = traits.level - [markets[line] for line in position.lines.tolist()]
            columns = (
                np.full(len(found), position.year),
                position.lines,
                traits.level,
                traits.size,
                *traits.design(premium, above),
                to_scale(ratio) - traits.level,
                weight,
            )
            parts.append([column[(weight > 0) & (traits.booked == booked)] for column in columns])
        if not any(len(part[0]) for part in parts):
            return None
        past = PastForecasts(*(np.concatenate(column) for column in zip(*parts, strict=True)))
        return replace(past, weight=past.weight * RECENCY ** (past.year.max() - past.year))


def _dips(premium: Array) -> Mask:
    """Where premium fell far for one year alone, so that the loss ratio tells of the accounts."""
    beside = np.pad(premium, 1, constant_values=np.nan)
    return np.asarray(premium < DIP * np.minimum(beside[:-2], beside[2:]))


def _chain_ladder_history(triangle: Triangle, measure: Measure) -> History:
    losses = triangle.losses(measure)
    square = project(losses, development_factors(losses))
    return History.of(DevelopmentPrediction(triangle, measure, square[None]), measure)


def _settled_shares(book: Sequence[Triangle], measure: Measure) -> dict[str, float]:
    """By line, the losses over the booked ones at lag 10, or else at the oldest lag known."""
    lag = min(max(triangle.shape[1] for triangle in book), PANEL_YEARS) - 1
    shares: dict[str, list[float]] = {}
    for one in book:
        if one.shape[1] > lag:
            losses, booked = one.losses(measure)[:, lag], one.incurred[:, lag]
            both = (losses > 0) & (booked > 0)
            shares.setdefault(one.line, []).extend(losses[both] / booked[both])
    return {line: float(np.clip(own, 0.5, 1).mean()) for line, own in shares.items() if own}


def _ultimates(triangle: Triangle, measure: Measure, share: float) -> Array:
    """The figure at lag 10; failing that the settled share of the booked one, and failing that the
    chain ladder's."""
    losses, booked = triangle.losses(measure)[:, :PANEL_YEARS], triangle.latest("incurred")
    developed = project(losses, development_factors(losses))[:, -1]
    expected = np.maximum(booked * share, np.fmin(triangle.latest(measure), booked))
    settled = triangle.latest_lag(measure) >= PANEL_YEARS
    return np.where(settled | np.isnan(booked), developed, expected)
