"""One line's new cells as training data: its books at past year ends, and what followed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lossbench.calibration.experience_stack.lessons import Lesson
from lossbench.calibration.paid_incurred.training_data import YEARS, Examples, Market
from lossbench.calibration.updating.news import YEARLY_DECAY, News, independent_shares
from lossbench.models.development.experience_stack.pattern import Pattern
from lossbench.models.development.paid_incurred.priors import LAGS
from lossbench.models.development.paid_incurred.triangles import TriangleBatch
from lossbench.schemas.triangle import MEASURES, Array, Measure, Triangle

# The share of a past valuation's error that is still to show after each year.
STILL_TO_SHOW = 0.6
# The weight of a triangle that ends a year before the version does. It tells of another market.
STALE_DECAY = 0.4
# A past valuation that counts for less than this is not worth the time to replay.
LEAST_SHARE = 0.03
# Losses at this lag or later are near enough to their ultimate to teach the tail.
LATE_LAG = 13


@dataclass(frozen=True, eq=False)
class Books:
    """The triangles of one line that develop one `measure`, for a version as of `year`."""

    news: Sequence[News]
    measure: Measure
    year: int

    @classmethod
    def by_measure(cls, news: Sequence[News], year: int) -> list["Books"]:
        groups = {m: [one for one in news if one.measure == m] for m in MEASURES}
        return [cls(own, measure, year) for measure, own in groups.items() if own]

    @cached_property
    def examples(self) -> Examples:
        """The books at each past year end. Each counts for the share of its error that the new
        cells have shown, so that over the years it counts once."""
        last = np.array([one.last_year for one in self.news])
        fresh, independent = STALE_DECAY ** (self.year - last), independent_shares(self.news)
        market, parts = self._market, []
        for years_ago in range(YEARS):
            years = (np.maximum(until - market.year + years_ago, 0) for until in (last, self._seen))
            shown, shown_before = (1 - STILL_TO_SHOW**since for since in years)
            share = fresh * (1 - shown_before / np.maximum(shown, 1e-9))
            share *= share * YEARLY_DECAY**years_ago >= LEAST_SHARE
            part = market.as_at(years_ago, share * independent, self._outcomes)
            parts.append(part.take(part.count > 0))
        return replace(Examples.joined(parts), measure=self.measure)

    def lesson(self, line: str, weight: float = 1.0) -> Lesson:
        """The examples with their ultimates. Even a year's move in those counts: an update has few
        years, and the newest show the market that reserves will now be set in."""
        return Lesson.of(self.examples, line, weight, least_years=1)

    def new_steps(self) -> TriangleBatch:
        """The books with only their new cells, and those from which these developed."""
        return self._after(self._market, self._seen - 1)

    def new_levels(self) -> TriangleBatch:
        """The books with only their new cells, and today's ultimates at lag 10."""
        return self._after(self._outcomes, self._seen)

    def _after(self, market: Market, years: Array) -> TriangleBatch:
        origins = market.year - np.arange(market.companies.premium.shape[1])[::-1]
        books = market.companies.only(origins[:, None] + np.arange(LAGS) > years[:, None, None])
        return books if self.measure == "paid" else books.only(np.asarray(False), ["paid"])

    @property
    def _seen(self) -> Array:
        return np.array([one.seen for one in self.news], float)

    @cached_property
    def _market(self) -> Market:
        return Market.of([_as_paid(one.triangle, self.measure) for one in self.news])

    @cached_property
    def _outcomes(self) -> Market:
        triangles = (_as_paid(one.triangle, self.measure) for one in self.news)
        return Market.of([_with_ultimates(triangle, self.measure) for triangle in triangles])


def _as_paid(triangle: Triangle, measure: Measure) -> Triangle:
    """With the developed losses in the place of paid ones, which mark the cells that exist."""
    return replace(triangle, paid=triangle.losses(measure), exposure=None)


def _with_ultimates(triangle: Triangle, measure: Measure) -> Triangle:
    """The triangle with today's view of each ultimate as its incurred losses at lag 10.

    An origin that has gone on for some years more shows it, even with no incurred losses.
    """
    if triangle.shape[1] <= LAGS or measure == "incurred":
        return triangle
    lags = triangle.latest_lag(measure)
    emerged = Pattern.of(triangle.losses(measure)[None], 1.0).emerged[0, lags - 1]
    run_off = np.where(lags >= LATE_LAG, triangle.latest(measure) / emerged, np.nan)
    booked = np.where(triangle.latest_lag("incurred") >= LAGS, triangle.latest("incurred"), np.nan)
    incurred = triangle.incurred.copy()
    incurred[:, LAGS - 1] = np.where(np.isnan(booked), run_off, booked)
    return replace(triangle, incurred=incurred)
