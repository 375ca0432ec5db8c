"""A triangle's link ratios, their residuals about the chain ladder, and paid over reported."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lossbench.models.base import Parameters
from lossbench.models.development.factors import linked, project
from lossbench.models.development.mack import Mack
from lossbench.reserving.summaries import ratio
from lossbench.schemas.triangle import Array, Measure, Triangle

# A relative difference below this comes from floating point, not from the data.
ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Links:
    """The moves of one measure from each lag to the next. NaN is unknown.

    >>> links = Links(Triangle.of(paid=[[100, 150, 165], [100, 170], [120]]), "paid")
    >>> links.ratios[:2, 0].tolist(), links.residuals[:2, 0].round(2).tolist()
    ([1.5, 1.7], [-0.71, 0.71])
    """

    triangle: Triangle
    measure: Measure

    @property
    def losses(self) -> Array:
        return self.triangle.losses(self.measure)

    @property
    def ages(self) -> Array:
        """The age at each lag, in months."""
        lags = np.arange(self.triangle.shape[1])
        years = self.triangle.first_age_years + lags * self.triangle.lag_years
        return np.asarray(12 * years, dtype=float).round(2)

    @property
    def dates(self) -> Array:
        """When each step ends, in months from the start of the first origin, as (origin, step)."""
        starts = 12 * self.triangle.period_years * np.arange(self.triangle.shape[0])
        return np.asarray(starts[:, None] + self.ages[1:]).round(1)

    @cached_property
    def ratios(self) -> Array:
        """Link ratios, as (origin, step). Only a positive amount has one."""
        return ratio(self.losses[:, 1:], self.losses[:, :-1])

    @property
    def factors(self) -> Array:
        """The volume-weighted factor of each step; NaN where nothing was seen to develop."""
        volume = np.where(linked(self.losses), self.losses[:, :-1], 0).sum(axis=0)
        return np.where(volume != 0, self._mack["factors"], np.nan)

    @cached_property
    def residuals(self) -> Array:
        """Mack's standardised residuals, as (origin, step).

        A step has none unless it has two link ratios that differ.
        """
        before, after = self.losses[:, :-1], self.losses[:, 1:]
        sd = np.sqrt(self._mack["sigma_squared"] * np.abs(before))
        known = np.isfinite(self.ratios)
        usable = known & (known.sum(axis=0) > 1) & (sd > ROUNDING * np.abs(before))
        return np.asarray((after - self._mack["factors"] * before) / np.where(usable, sd, np.nan))

    def pattern(self, lag: int) -> Array:
        """The chain ladder's amount at each lag, over that at the lag of this index."""
        amounts = np.cumprod(np.append(1.0, self._mack["factors"]))
        return ratio(amounts, amounts[lag])

    def origin_patterns(self, lag: int) -> Array:
        """Each known amount over its origin's, known or projected, at the lag of this index."""
        return ratio(self.losses, project(self.losses, self._mack["factors"])[:, [lag]])

    @cached_property
    def _mack(self) -> Parameters:
        model = Mack(loss_definition=self.measure)
        return model.estimate(self.triangle, np.random.default_rng(0)).parameters


def paid_over_reported(triangle: Triangle) -> Array:
    """Paid over reported losses, as (origin, lag); NaN unless reported is positive."""
    return ratio(triangle.paid, triangle.reported)


def less_lag_median(values: Array) -> Array:
    """Each value of an (origin, lag) grid, less the median of the known ones at its lag."""
    known = (column[np.isfinite(column)] for column in values.T)
    return np.asarray(values - [np.median(column) if column.size else np.nan for column in known])
