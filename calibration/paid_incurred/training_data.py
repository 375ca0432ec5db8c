"""The industry's past as training data for `paid_incurred`: each company as it stood at each
earlier year end, beside what became known since."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lossbench.models.development.paid_incurred.priors import LAGS
from lossbench.models.development.paid_incurred.triangles import TriangleBatch
from lossbench.schemas.triangle import MEASURES, Array, Mask, Measure, Triangle

YEARS = 15
POORER_EVERY = 9
FEWEST_ORIGINS = 2
# A book is regular if this share of its paid cells is positive. The others count for less.
REGULAR_SHARE = 0.7
_KNOWN = np.add.outer(np.arange(LAGS), np.arange(LAGS)) < LAGS


@dataclass(frozen=True, eq=False)
class Market:
    """One line's companies over the same origins, of which the last is `year`.

    Premium is 0 in an origin that a company lacks, and NaN where it is unknown, as in a fit.
    """

    companies: TriangleBatch
    year: int

    @classmethod
    def of(cls, triangles: Sequence[Triangle]) -> "Market":
        """The latest origins, to lag 10. Each triangle must be annual, with paid losses."""
        year = max(_last_origin(triangle) for triangle in triangles)
        origins = YEARS + LAGS - 1
        grids = np.full((len(MEASURES), len(triangles), origins, LAGS), np.nan)
        premium = np.zeros((len(triangles), origins))
        for company, triangle in enumerate(triangles):
            own = TriangleBatch.of(triangle.select(lags=LAGS))
            own = own.only(np.isfinite(own.paid))
            rows = triangle.calendar_years[:, 0] - year + origins - 1
            inside = (rows >= 0) & (rows < origins)
            for grid, measure in zip(grids, MEASURES, strict=True):
                grid[company, rows[inside]] = getattr(own, measure)[0, inside]
            earned = np.where(own.present, own.premium, np.nan_to_num(own.premium))
            premium[company, rows[inside]] = earned[0, inside]
        return cls(TriangleBatch(grids[0], grids[1], grids[2], premium), year)

    def as_at(
        self, years_ago: int, count: Array | float = 1.0, outcomes: "Market | None" = None
    ) -> "Examples":
        """The companies that then had losses, as ten-year triangles. Each stands for `count`.
        What became known later is taken from `outcomes`, if they are given."""
        end = self.companies.premium.shape[1] - years_ago
        origins = slice(end - LAGS, end)
        known = self.companies.take(slice(None), origins).only(_KNOWN)
        later = (outcomes or self).companies.take(slice(None), origins)
        active = (known.present.sum(axis=1) >= FEWEST_ORIGINS) & known.highest.any(axis=1)
        year = np.full(len(known), self.year - years_ago)
        return Examples(known, later, year, count * np.ones(len(year))).take(active)


@dataclass(frozen=True, eq=False)
class Examples:
    """Books as `known` in a `year`, and the same origins as they were known `later`. Each stands
    for `count` companies.

    `measure` is the one to develop, and `last_lag` the last that the known books show.
    """

    known: TriangleBatch
    later: TriangleBatch
    year: NDArray[np.int64]
    count: Array
    measure: Measure = "paid"
    last_lag: int = LAGS

    @classmethod
    def of(cls, market: Market) -> "Examples":
        """Every year's books of which something more became known."""
        parts = [
            market.as_at(years_ago, stride(years_ago)).take(
                slice(years_ago % stride(years_ago), None, stride(years_ago))
            )
            for years_ago in range(YEARS)
        ]
        return cls.joined(parts)

    @classmethod
    def joined(cls, parts: Sequence["Examples"]) -> "Examples":
        """Those of the parts' books of which something more became known."""
        known = TriangleBatch.joined([part.known for part in parts])
        later = TriangleBatch.joined([part.later for part in parts])
        year = np.concatenate([part.year for part in parts])
        joined = cls(known, later, year, np.concatenate([part.count for part in parts]))
        return joined.take((np.isfinite(later.paid) & ~_KNOWN).any(axis=(1, 2)))

    def __len__(self) -> int:
        return len(self.year)

    def take(self, rows: Any) -> "Examples":
        known, later = self.known.take(rows), self.later.take(rows)
        return replace(self, known=known, later=later, year=self.year[rows], count=self.count[rows])

    @property
    def regular(self) -> Mask:
        paid = self.known.paid
        paying = (paid > 0).sum(axis=(1, 2)) >= REGULAR_SHARE * np.isfinite(paid).sum(axis=(1, 2))
        before, last = self.known.premium[:, -2:].T
        return np.asarray(paying & (np.where(np.isnan(last), before, last) > 0))

    def poorer(self) -> Iterator["Examples"]:
        """The books as poorer files would show them, each kind of file on its own share of them."""
        reserves: tuple[Measure, ...] = ("reported", "incurred")
        kinds = [
            self.without(["reported"]),
            self.without(["incurred"]),
            self.without(reserves),
            self.without(reserves).unpriced(),
            self.unpriced(),
            self.without(["incurred"]).unpriced(),
            replace(self.without(["incurred"]), measure="reported"),
            replace(self.without(["incurred"]).unpriced(), measure="reported"),
            replace(self, measure="incurred"),
            self.to_lag(3, origins=3),
            self.to_lag(5),
            self.without(reserves).to_lag(4),
            self.without(["incurred"]).to_lag(7, origins=7),
        ]
        for turn, kind in enumerate(kinds):
            yield kind.take(slice(turn % POORER_EVERY, None, POORER_EVERY))

    def without(self, measures: Sequence[Measure]) -> "Examples":
        return replace(self, known=self.known.only(np.asarray(False), measures))

    def unpriced(self) -> "Examples":
        premium = np.full_like(self.known.premium, np.nan)
        return replace(self, known=replace(self.known, premium=premium))

    def to_lag(self, lag: int, origins: int = LAGS) -> "Examples":
        shown = (np.arange(LAGS) < lag) & (np.arange(LAGS)[:, None] >= LAGS - origins)
        shorter = replace(self, known=self.known.only(shown), last_lag=lag)
        return shorter.take(shorter.known.highest.any(axis=1))


def markets_of(triangles: Sequence[Triangle]) -> dict[str, Market]:
    """The market of each line that has an `eligible` triangle."""
    useful = sorted(filter(eligible, triangles), key=lambda one: (one.line, one.company))
    return {
        line: Market.of([triangle for triangle in useful if triangle.line == line])
        for line in dict.fromkeys(triangle.line for triangle in useful)
    }


def stride(years_ago: int) -> int:
    """Old year ends count for little, so only every so many of their companies are taken."""
    return 1 + years_ago // 5


def eligible(triangle: Triangle) -> bool:
    """Whether it can be learned from: annual, with an origin that has paid losses and premium."""
    return triangle.is_annual and bool(_priced(triangle).any())


def _priced(triangle: Triangle) -> Mask:
    return np.asarray(
        np.isfinite(triangle.paid[:, :LAGS]).any(axis=1) & (triangle.filled_premium > 0)
    )


def _last_origin(triangle: Triangle) -> int:
    """Its last origin with premium or, if none has any, with losses."""
    rows = _priced(triangle) if _priced(triangle).any() else triangle.latest_lag("paid") > 0
    return int(triangle.calendar_years[rows, 0].max())
