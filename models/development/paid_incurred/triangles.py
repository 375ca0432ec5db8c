"""Triangles as `paid_incurred` reads them: stacked, so that one or thousands cost one pass."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lossbench.models.amounts import without_last_bits
from lossbench.models.development.paid_incurred.grain import Grain
from lossbench.models.development.paid_incurred.priors import LAGS
from lossbench.schemas.triangle import MEASURES, Array, Mask, Measure, Triangle

# The share of the bulk reserves that counts as open. Companies set them less alike than case.
BULK_WEIGHT = 0.5
# A book's size is never taken to be less than this share of its premium.
LEAST_LOSS_RATIO = 0.02
_AMOUNTS = (*MEASURES, "premium")


@dataclass(frozen=True, eq=False)
class TriangleBatch:
    """Cumulative amounts in thousands as (book, origin, lag), and premium as (book, origin).

    An origin that a book lacks has no known cell. `paid_from` names the measure from which the
    paid losses were derived, if they are not real ones. With `is_exposure`, `premium` is no money.
    """

    paid: Array
    reported: Array
    incurred: Array
    premium: Array
    grain: Grain = Grain()  # noqa: RUF009
    paid_from: Measure = "paid"
    is_exposure: bool = False

    @classmethod
    def of(cls, triangle: Triangle) -> "TriangleBatch":
        """One book, with lags up to ten years at least."""
        origins, lags = triangle.shape
        grain = Grain.of(triangle)
        grids = np.full((len(MEASURES), 1, origins, max(lags, grain.lags_to_ten_years)), np.nan)
        for grid, measure in zip(grids, MEASURES, strict=True):
            grid[0, :, :lags] = triangle.losses(measure)
        paid, reported, incurred = without_last_bits(grids * triangle.to_thousands)
        if triangle.exposure is not None and not (triangle.premium > 0).any():
            return cls(paid, reported, incurred, triangle.exposure[None], grain, is_exposure=True)
        premium = without_last_bits(triangle.premium[None] * triangle.to_thousands)
        return cls(paid, reported, incurred, premium, grain)

    @classmethod
    def joined(cls, parts: Sequence["TriangleBatch"]) -> "TriangleBatch":
        amounts: dict[str, Any] = {
            name: np.concatenate([getattr(part, name) for part in parts]) for name in _AMOUNTS
        }
        return replace(parts[0], **amounts)

    def __len__(self) -> int:
        return len(self.paid)

    @property
    def lags(self) -> int:
        return int(self.paid.shape[2])

    def take(self, books: Any, origins: slice = slice(None)) -> "TriangleBatch":
        amounts: dict[str, Any] = {name: getattr(self, name)[books, origins] for name in _AMOUNTS}
        return replace(self, **amounts)

    def only(self, cells: Mask, measures: Sequence[Measure] = MEASURES) -> "TriangleBatch":
        """With these measures unknown outside these cells."""
        kept: dict[str, Any] = {m: np.where(cells, getattr(self, m), np.nan) for m in measures}
        return replace(self, **kept)

    def scaled(self, factor: Array) -> "TriangleBatch":
        grids: dict[str, Any] = {m: getattr(self, m) * factor[:, None, None] for m in MEASURES}
        return replace(self, **grids, premium=self.premium * factor[:, None])

    def shifted(self, origins: NDArray[np.int64]) -> "TriangleBatch":
        """With each book's rows moved down by this many, and its last ones brought to the top."""
        books = np.arange(len(self))[:, None]
        rows = np.arange(self.paid.shape[1]) - origins[:, None]
        amounts: dict[str, Any] = {name: getattr(self, name)[books, rows] for name in _AMOUNTS}
        return replace(self, **amounts)

    def has(self, measure: Measure) -> Mask:
        return np.asarray(np.isfinite(getattr(self, measure)).any(axis=(1, 2)))

    @cached_property
    def latest_lag(self) -> NDArray[np.int64]:
        """Each origin's last lag with a paid amount, counted from 1; 0 if it has none."""
        return np.asarray((np.isfinite(self.paid) * np.arange(1, self.lags + 1)).max(axis=2))

    @property
    def present(self) -> Mask:
        return self.latest_lag > 0

    @property
    def last_lag(self) -> NDArray[np.int64]:
        """The last lag that any of each book's origins has reached."""
        return np.asarray(self.latest_lag.max(axis=1))

    @property
    def within(self) -> Mask:
        """The steps up to each book's last lag, as (book, step)."""
        return np.asarray(np.arange(1, self.lags) < self.last_lag[:, None])

    def at_last_lag(self, grid: Array) -> Array:
        """A grid whose last axes are (book, origin, lag), at each book's last lag."""
        lags = np.broadcast_to(self.last_lag[:, None, None] - 1, (*grid.shape[:-1], 1))
        return np.take_along_axis(grid, lags, axis=-1)[..., 0]

    @cached_property
    def future(self) -> Mask:
        """The steps still to come, as (book, origin, step). Step 0 leads from lag 1 to lag 2."""
        steps = np.arange(1, self.lags)
        return (steps >= self.latest_lag[..., None]) & self.present[..., None]

    @cached_property
    def years_ago(self) -> Array:
        """Years from each cell to the book's latest diagonal; negative beyond it."""
        starts = self.grain.period * np.arange(self.paid.shape[1])
        dates = starts[:, None] + self.grain.step * np.arange(self.lags)
        newest = np.where(self.present, self.latest(dates), 0).max(axis=1)
        return np.asarray(newest[:, None, None] - dates).round(6)

    def latest(self, grid: Array) -> Array:
        """Each origin's value at its latest paid lag."""
        grid = np.broadcast_to(grid, self.paid.shape)
        return np.take_along_axis(grid, self.latest_lag[..., None] - 1, axis=2)[..., 0]

    @cached_property
    def highest(self) -> Array:
        """The highest of each origin's latest amounts: a rough ultimate, to judge scale by."""
        highest = np.fmax(self.paid, np.fmax(self.reported, self.incurred))
        return np.asarray(np.fmax(self.latest(highest), 0.0))

    @cached_property
    def level(self) -> Array:
        """A typical year's losses, over the ten latest years."""
        recent = slice(-self.grain.origins_in(LAGS), None)
        premium = np.fmax(self.premium[:, recent], 0.0).sum(axis=1)
        total = np.maximum(self.highest[:, recent].sum(axis=1), LEAST_LOSS_RATIO * premium)
        years = np.maximum(self.present[:, recent].sum(axis=1), 1) * self.grain.period
        return np.asarray(total / years)

    @cached_property
    def case(self) -> Array:
        return np.asarray(np.maximum(self.reported - self.paid, 0.0))

    @cached_property
    def open(self) -> Array:
        """Case reserves and part of the bulk reserves."""
        bulk = np.maximum(self.incurred - self.paid - self.case, 0.0)
        return self.case + BULK_WEIGHT * bulk

    def experience(self, rate: str) -> tuple[Array, Array]:
        """A rate's numerator and denominator at every step; NaN where either is unknown."""
        measure, _, kind = rate.partition("_")
        if rate == "case_left":
            return self.case[..., 1:], self.case[..., :-1]
        if rate == "payout":
            spent = np.maximum(np.diff(self.paid), 0.0)
            return spent, spent + self.open[..., 1:]
        losses = getattr(self, measure)
        if kind == "growth":
            base = np.maximum(losses, 0.0)
        elif kind == "per_premium":
            base = np.broadcast_to(self.premium[..., None], losses.shape)
        else:
            base = self.case if kind == "per_case" else self.open
        return np.diff(losses), base[..., :-1]
