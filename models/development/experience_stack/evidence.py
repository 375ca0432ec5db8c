"""The evidence by which methods are weighted: marks for each method, and traits of the book.

The numbers here put each measurement on a scale where a typical book has about 0. They are
judgements; the effects of the marks and traits are learned.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lossbench.models.development.experience_stack.record import INDUSTRY, IS_OWN, Record
from lossbench.models.development.paid_incurred.blend import SCALE_POWER
from lossbench.models.development.paid_incurred.rates import RateHistory
from lossbench.schemas.triangle import Array, Mask

# Each mark is the log of a relative error. Stored priors have a column for each, in this order.
MARKS = {
    "move": "how far its estimate at the last lag has moved since the earlier valuations",
    "miss": "how far each origin's emergence since then was from what it expected",
    "ultimate_move": "as `move`, with the tail",
    "error": "its own standard error, up to the last lag",
    "tail_error": "its own standard error in the tail",
    "gap": "its distance from the methods' median",
    "steady_move": "`move`, as far as the book is steady",
    "steady_error": "`error`, as far as the book is steady",
}
# The best own method is the one with the least `move` and `error`. The traits from `scatter` on
# are those of `paid_incurred`.
TRAITS = {
    "own_move": "the `move` of the best own method",
    "own_error": "its `error`",
    "industry_error": "the industry's `error`",
    "industry_gap": "the industry's distance from the best own method, in that method's errors",
    "industry_tail_gap": "the industry's tail over the most that any own method allows",
    "late_match": "how well the industry's pattern fits the later half of the book's lags",
    "tail_share": "the tail's share of the reserve",
    "tested": "the share of the earlier valuations that the book is old enough to have had",
    "lags": "the number of lags",
    "scatter": "how far payments lie from the chain ladder's",
    "size": "yearly losses",
    "sparse": "the share of cells with nothing paid, in which no method can have erred",
    "conflict": "how far the book's pattern is from the industry's",
    "paid_only": "there are neither reported nor incurred losses",
    "no_reported": "there are paid and incurred losses, but no reported",
    "no_premium": "most of the premium had to be implied from losses",
    "from_reported": "reported losses are developed",
    "from_incurred": "incurred losses are developed",
}

# An amount too small to matter, as a share of a year's losses. It keeps small ratios finite.
FLOOR_SHARE = 0.001
LEAST_ERROR, USUAL_ERROR, MOST_ERROR = 0.01, 0.15, 3.0
# A part of the reserve is never taken to be under this share of the whole, when it is a divisor.
LEAST_SHARE = 0.1
# Two methods this close, as a share of the reserve, are as good as equal.
LEAST_GAP = 0.04
# The most that the two gaps of the industry count for.
MOST_GAP, MOST_TAIL_GAP = 30, 300
# The scatter at which a book counts as half steady.
STEADY_SCATTER = 0.15
USUAL_LAGS, MOST_LAGS = 10, 20
# A book no longer matches the industry's late growth well at this log gap from it.
MATCHING_GAP = 0.6
# In the tail, the floor counts for this share of itself.
TAIL_FLOOR = 0.2


@dataclass(frozen=True, eq=False)
class Readings:
    """What the weighting reads of stacked books. The book is each array's last axis.

    Attributes:
        available: Whether each method has its data, as (method, book).
        marks: As (mark, method, book).
        traits: As (trait, book).
        amounts: The development to the last lag of the origins of each age, and then the tail, as
            (part, method, book).
        age_shares: Each age's share of that development, as (age, book).
        log_sizes: The log of the amount that a method's spread is a multiple of, up to the last lag
            and in the tail, as (2, method, book). For the industry it is the spread itself.
    """

    available: Mask
    marks: Array
    traits: Array
    amounts: Array
    age_shares: Array
    log_sizes: Array


@dataclass(frozen=True, eq=False)
class Evidence:
    record: Record

    def readings(self, development: Array, tails: Array) -> Readings:
        """For some or all of the methods' development and tails, each (method, book, origin)."""
        now, floor = self.record.now, self.floor
        by_age = np.einsum("mbo,boa->amb", development, now.industry.analysis.age_of_origin)
        shares = np.stack([median(np.abs(age), now.available) for age in by_age]) + 1e-9 * floor
        own = [
            np.abs(now.development).sum(axis=2) + now.errors + floor,
            np.abs(now.tails).sum(axis=2) + now.tail_errors + TAIL_FLOOR * floor,
        ]
        sizes = np.where(IS_OWN[:, None], own, [now.errors, now.tail_errors])
        sizes *= self.shares(development, tails)[:, None] ** SCALE_POWER
        return Readings(
            available=now.available,
            marks=np.stack([self._marks[name] for name in MARKS]) * now.available,
            traits=np.stack([self._traits[name] for name in TRAITS]),
            amounts=np.concatenate([by_age, tails.sum(axis=2)[None]]) * now.available,
            age_shares=shares / shares.sum(axis=0),
            log_sizes=np.log(sizes + 1e-12) * now.available,
        )

    def shares(self, development: Array, tails: Array) -> Array:
        """Their shares of all the development and of the whole tail, as (2, book)."""
        now = self.record.now
        pairs = ((development, now.development), (tails, now.tails))
        return np.minimum([self._middle(part) / self._middle(whole) for part, whole in pairs], 1.0)

    @cached_property
    def floor(self) -> Array:
        return np.asarray(FLOOR_SHARE * self.record.now.books.level + 1e-9)

    @cached_property
    def size(self) -> Array:
        """The methods' median development to the last lag. It takes in their standard errors, since
        reported losses can move a lot and add up to nothing."""
        now = self.record.now
        return median(np.abs(now.development).sum(axis=2) + now.errors, now.available) + self.floor

    @cached_property
    def tail_size(self) -> Array:
        return self._middle(self.record.now.tails)

    def _middle(self, amounts: Array, known: Mask | None = None) -> Array:
        """The methods' median total, without signs, plus the floor."""
        known = self.record.now.available if known is None else known
        return median(np.abs(amounts).sum(axis=-1), known) + self.floor

    @cached_property
    def _tested(self) -> Array:
        return np.asarray(self.record.counted.any(axis=0).mean(axis=0))

    def _past(self, errors: Array, sizes: Array) -> Array:
        """The mark of errors (method, valuation, book) over sizes. A method that could not be run
        earlier takes the worst of the others'."""
        counted = self.record.counted
        squares, over = ((counted * part**2).sum(axis=1) for part in (errors, sizes))
        marks, tried = _mark(np.sqrt(squares / (over + 1e-300))), counted.any(axis=1)
        return np.asarray(np.where(tried, marks, marks.max(axis=0)) * self._tested)

    @cached_property
    def _marks(self) -> dict[str, Array]:
        record, now, counted = self.record, self.record.now, self.record.counted
        then = self._middle(record.reserve - record.tail, counted)
        then += median(now.errors, now.available)
        due = (self._middle(record.expected, counted) + np.abs(record.emerged).sum(axis=2)) / 2
        # An estimate can have moved only as far as its reserve has since run off.
        run_off = np.clip(due / then, LEAST_SHARE, 1.0)
        whole = then + self._middle(record.tail, counted)
        totals = now.development.sum(axis=2)
        gaps = np.abs(totals - median(totals, now.available))
        marks = {
            "move": self._past(record.move.sum(axis=3), then * run_off),
            "miss": self._past(np.abs(record.emerged - record.expected).sum(axis=3), due),
            "ultimate_move": self._past((record.move + record.tail_move).sum(3), whole * run_off),
            "error": _mark(now.errors / self.size),
            "tail_error": _mark(now.tail_errors / (self.tail_size + LEAST_SHARE * self.size)),
            "gap": _mark(gaps / self.size + LEAST_GAP),
        }
        steady = 1 / (1 + (now.industry.analysis.scatter / STEADY_SCATTER) ** 2)
        return marks | {f"steady_{name}": steady * marks[name] for name in ("move", "error")}

    @cached_property
    def _traits(self) -> dict[str, Array]:
        now, marks = self.record.now, self._marks
        own = now.available & IS_OWN[:, None]
        scores = (marks["move"] + marks["error"]) / 2
        best = np.where(own, scores, np.inf).argmin(axis=0), np.arange(len(now.books))
        totals, tails = now.development.sum(axis=2), np.abs(now.tails.sum(axis=2))
        error = USUAL_ERROR * np.exp(scores[best]) * self.size
        gap = np.abs(totals[INDUSTRY] - totals[best]) / error
        allowed = np.where(own, tails + now.tail_errors, 0.0).max(axis=0) + TAIL_FLOOR * self.floor
        measured = {
            "own_move": marks["move"][best],
            "own_error": marks["error"][best],
            "industry_error": marks["error"][INDUSTRY],
            "industry_gap": np.log1p(np.minimum(gap, MOST_GAP)),
            "industry_tail_gap": np.log1p(np.minimum(tails[INDUSTRY] / allowed, MOST_TAIL_GAP)),
            "late_match": np.exp(-((self._late_gap / MATCHING_GAP) ** 2)),
            "tail_share": _mark(self.tail_size / (self.size + self.tail_size)),
            "tested": self._tested - 1,
            "lags": np.log(np.minimum(now.books.last_lag, MOST_LAGS) / USUAL_LAGS),
        }
        return now.industry.analysis.traits | measured

    @property
    def _late_gap(self) -> Array:
        """The log of the book's growth in the later half of its lags, over the industry's."""
        analysis = self.record.now.industry.analysis
        books, industry = analysis.books, analysis.methods.industry("paid_growth")
        own = np.nan_to_num(RateHistory.of("paid_growth", books).average)
        last = books.last_lag[:, None] - 1
        late = np.diff(np.clip(np.arange(books.lags), last / 2, last))
        growth = np.maximum([(late * rates).sum(axis=1) for rates in (own, industry)], 1e-6)
        return np.asarray(np.log(growth[0] / growth[1]))


def median(values: Array, known: Mask) -> Array:
    """The median over the first axis of the known values; 0 where there are none."""
    ordered = np.sort(np.where(known, values, np.inf), axis=0)
    count = np.maximum(known.sum(axis=0), 1)[None]
    low, high = (np.take_along_axis(ordered, i, axis=0)[0] for i in ((count - 1) // 2, count // 2))
    return np.where(known.any(axis=0), (low + high) / 2, 0.0)


def _mark(error: Array) -> Array:
    return np.asarray(np.log((np.minimum(error, MOST_ERROR) + LEAST_ERROR) / USUAL_ERROR))
