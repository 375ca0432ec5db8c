"""When a reserve is expected to be paid, and how much of it is for accidents that have happened."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from lossbench.ingest.grain.emergence import EmergenceCurve, chain_ladder_pattern
from lossbench.models.development.cash_flows import valuation_age
from lossbench.reserving.summaries import frame, ratio
from lossbench.schemas.origins import origin_start
from lossbench.schemas.triangle import Array, Measure, Triangle

QUARTERS = (3, 6, 9)


def ages_in_months(triangle: Triangle, lags: int | None = None) -> Array:
    """The age at each lag."""
    steps = np.arange(lags or triangle.shape[1])
    return np.asarray(12 * (triangle.first_age_years + steps * triangle.lag_years)).round(6)


def latest_ages(triangle: Triangle, measure: Measure) -> Array:
    """Each origin's age, in months, at its latest amount."""
    return np.asarray(ages_in_months(triangle)[triangle.latest_lag(measure) - 1])


def valuation_month(triangle: Triangle, measure: Measure) -> int:
    """When the latest cell was evaluated, in months from year 0."""
    return round(12 * (origin_start(triangle.origins[0]) + valuation_age(triangle, measure)))


def earned_shares(triangle: Triangle, measure: Measure) -> Array:
    """The share of each origin's period that has passed at the valuation."""
    period = round(12 * triangle.period_years)
    ages = 12 * valuation_age(triangle, measure) - period * np.arange(triangle.shape[0])
    return np.asarray(np.clip(ages.round(6) / period, 0, 1))


def emergence_curve(triangle: Triangle, amounts: Array) -> EmergenceCurve:
    """The curve between the triangle's ages, fitted to these cumulative amounts."""
    ages = ages_in_months(triangle, amounts.shape[1])
    return EmergenceCurve.fitted(ages, chain_ladder_pattern(amounts), 12 * triangle.period_years)


@dataclass(frozen=True, eq=False)
class Payout:
    """`expected` holds cumulative amounts as (origin, lag), with lags on through the tail, for each
    origin's whole period. One that `is_earned` leaves out the accidents still to come."""

    triangle: Triangle
    measure: Measure
    expected: Array
    is_earned: bool = False

    def earned(self) -> Self:
        return replace(self, is_earned=True)

    @cached_property
    def shares(self) -> Array:
        """The share of each origin's accidents that it covers."""
        earned = earned_shares(self.triangle, self.measure)
        return earned if self.is_earned else np.ones_like(earned)

    @cached_property
    def steps(self) -> Array:
        """The development to come in each step between lags, as (origin, step)."""
        lags = np.arange(self.expected.shape[1])
        steps = np.diff(self._amounts) * (lags[1:] >= self._latest_lag[:, None])
        if (self.shares < 1).any():
            ages = np.maximum(self._curve.ages, self._ages[:, None])
            earned = np.diff(self._amounts_at(ages))
            steps = np.where(self.shares[:, None] < 1, earned, steps)
        return np.asarray(steps)

    @property
    def factors(self) -> Array:
        """The factor from each lag, over the origins that have that step ahead, and the tail."""
        ahead, cells = (
            self.triangle.future(self.measure)[:, 1:],
            self.expected[:, : self.triangle.shape[1]],
        )
        after, before = (np.where(ahead, x, 0).sum(axis=0) for x in (cells[:, 1:], cells[:, :-1]))
        last = cells[:, -1].sum()
        return np.append(ratio(after, before), self.expected[:, -1].sum() / last if last > 0 else 1)

    def within(self, months: ArrayLike) -> Array:
        """The development in the first so many months after the valuation, as (origin, months)."""
        amounts = self._amounts_at(self._ages[:, None] + np.append(0, months))
        return np.asarray(amounts[:, 1:] - amounts[:, :1])

    def table(self) -> pl.DataFrame:
        """The payments in each of the next four quarters and in each later year, which end so many
        `months` after the valuation, and what is then `left`."""
        years = np.arange(12, max(self._curve.ages[-1] - self._ages.min(), 12) + 12, 12)
        months = np.append(QUARTERS, years).astype(np.int64)
        paid = self.within(months).sum(axis=0)
        whole = (self.shares * self.expected[:, -1] - self.triangle.latest(self.measure)).sum()
        paid[-1] = whole
        return frame({"months": months, "payments": np.diff(paid, prepend=0), "left": whole - paid})

    @cached_property
    def _latest_lag(self) -> Array:
        return self.triangle.latest_lag(self.measure).astype(float)

    @cached_property
    def _ages(self) -> Array:
        return latest_ages(self.triangle, self.measure)

    @cached_property
    def _amounts(self) -> Array:
        """`expected`, with the latest amount for any earlier one that is unknown."""
        latest = self.triangle.latest(self.measure)[:, None]
        return np.where(np.isnan(self.expected), latest, self.expected)

    @cached_property
    def _curve(self) -> EmergenceCurve:
        return emergence_curve(self.triangle, self.expected)

    def _amounts_at(self, ages: Array) -> Array:
        """The accidents of a part-earned origin develop as those of the whole period do when they
        are, on average, as old. The curve allows for their lying closer together."""
        period, shares = 12 * self.triangle.period_years, self.shares[:, None]
        since_accident = ages - shares * period / 2
        as_old = np.minimum(2 * since_accident, since_accident + period / 2)
        amounts = self._curve.amounts_at(self._amounts, np.where(shares < 1, as_old, ages))
        for row in np.flatnonzero(shares < 1):
            so_far = replace(self._curve, span=shares[row, 0] * period).emerged(ages[row])
            amounts[row] *= shares[row] * so_far / self._curve.emerged(as_old[row])
        return amounts


def ending_at(payout: Payout, ultimates: Array) -> Payout:
    """The payout with these ultimates. Each origin's difference is shared among its steps by their
    size, or falls in its next step if it has none."""
    triangle, measure = payout.triangle, payout.measure
    padded = replace(payout, expected=np.pad(payout.expected, [(0, 0), (0, 1)], mode="edge"))
    steps = padded.steps
    is_next = np.arange(1, steps.shape[1] + 1) == triangle.latest_lag(measure)[:, None]
    sizes = np.where(np.abs(steps).sum(axis=1, keepdims=True) > 0, np.abs(steps), is_next)
    gap = ultimates - padded.expected[:, -1]
    added = (gap / sizes.sum(axis=1))[:, None] * sizes.cumsum(axis=1)
    return replace(payout, expected=padded.expected + np.pad(added, [(0, 0), (1, 0)]))
