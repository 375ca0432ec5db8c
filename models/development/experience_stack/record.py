"""A book's own record: what each method said at earlier valuations, beside what is known now."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from lossbench.models.development.experience_stack.industry import Industry
from lossbench.models.development.experience_stack.methods import OWN_METHODS, OwnMethods, Projected
from lossbench.models.development.paid_incurred.analysis import Analysis
from lossbench.models.development.paid_incurred.priors import Priors
from lossbench.models.development.paid_incurred.triangles import TriangleBatch
from lossbench.schemas.triangle import MEASURES, Array, Mask, Measure

METHODS = ("industry", *OWN_METHODS)
INDUSTRY, BOOKED = METHODS.index("industry"), METHODS.index("booked_with_drift")
IS_OWN = np.arange(len(METHODS)) != INDUSTRY
EARLIER_VALUATIONS = 4
# They are this share of the lags apart, but at least a lag and at most a year.
SPACING = 0.1
# Cape Cod needs the premium of at least this share of the book.
LEAST_PRICED = 0.5
# A tail under this share of the ultimate is rounding.
LEAST_TAIL = 1e-6


@dataclass(frozen=True, eq=False)
class Valuation:
    """Every method's view of stacked books at one date. Each array's first axis is the method."""

    books: TriangleBatch
    squares: Array
    ultimates: Array
    available: Mask
    errors: Array
    tail_errors: Array
    industry: Industry

    @classmethod
    def of(cls, books: TriangleBatch, priors: Priors, measure: Measure, year: int) -> Self:
        analysis = Analysis.of(books, priors, measure)
        industry, priced = Industry(analysis, priors, measure, year), analysis.inputs.unpriced
        own = OwnMethods(books, measure, analysis.books.premium * (priced < LEAST_PRICED)[:, None])
        views: list[Projected] = [industry.projected(), *map(own.projected, OWN_METHODS)]
        parts: Any = zip(*(vars(view).values() for view in views), strict=True)
        squares, ultimates, available, errors, tail_errors = map(np.stack, parts)
        present = books.present
        squares, ultimates = squares * present[..., None], ultimates * present
        return cls(books, squares, ultimates, available, errors, tail_errors, industry)

    @cached_property
    def latest(self) -> Array:
        """The modelled losses so far, as (book, origin)."""
        return np.nan_to_num(self.books.latest(self.books.paid))

    @cached_property
    def steps(self) -> Array:
        """The development in each future step, as (method, book, origin, step)."""
        return np.asarray(np.diff(self.squares) * self.books.future)

    @cached_property
    def development(self) -> Array:
        """The development up to each book's last lag, as (method, book, origin)."""
        return np.asarray((self.steps * self.books.within[:, None]).sum(axis=3))

    @cached_property
    def tails(self) -> Array:
        """The development past each book's last lag, as (method, book, origin)."""
        tails = self.ultimates - self.books.at_last_lag(self.squares)
        return np.where(np.abs(tails) > LEAST_TAIL * np.abs(self.ultimates), tails, 0.0)


@dataclass(frozen=True, eq=False)
class Record:
    """What the methods say `now`, what they said `years_ago` (valuation, book), and how that has
    turned out. Amounts are (method, valuation, book, origin), but `emerged` has no method. They
    are 0 for an origin that did not yet exist.

    Attributes:
        counted: Whether the method could be run then and now, as (method, valuation, book).
        reserve: The development that it then expected, to ultimate.
        tail: The part of that past the last lag then known.
        expected: The part that it expected by now.
        emerged: What has emerged instead.
        move: The change since in its estimate of the losses at that last lag.
        tail_move: The change since in its estimate of what follows that lag.
    """

    now: Valuation
    years_ago: Array
    counted: Mask
    reserve: Array
    tail: Array
    expected: Array
    emerged: Array
    move: Array
    tail_move: Array

    @classmethod
    def of(cls, books: TriangleBatch, priors: Priors, measure: Measure, year: int) -> Self:
        """`priors` are those of `paid_incurred`, and `year` that of the latest diagonal."""
        now = Valuation.of(usable(books, measure), priors, measure, year)
        years_ago = _earlier_dates(now.books)
        # All the earlier valuations are one batch, in which each book stands once for each.
        rows = np.tile(np.arange(len(books)), EARLIER_VALUATIONS)
        later = now.books.take(rows)
        known = later.years_ago >= years_ago.reshape(-1, 1, 1) - 1e-6
        possible = (np.isfinite(later.paid) & known).any(axis=1).sum(axis=1) > 1
        earlier = later.only(known | ~possible[:, None, None])
        # The industry's model takes a book's last rows for its newest origins.
        shift = (np.cumsum(earlier.present[:, ::-1], axis=1) == 0).sum(axis=1)
        then = Valuation.of(earlier.shifted(shift), priors, measure, year)
        in_place = np.arange(len(rows))[:, None], _rotation(shift, later.paid.shape[1])
        latest, existed = then.latest[in_place], earlier.present
        steps, tail, ultimates = (
            part[:, *in_place] for part in (then.steps, then.tails, then.ultimates)
        )
        due = np.arange(1, later.lags) < later.latest_lag[..., None]
        squares = np.where(np.isfinite(later.paid), later.paid, now.squares[:, rows])
        at_last_lag = earlier.at_last_lag(squares) * existed

        def by_valuation(values: Any, axis: int = 1) -> Any:
            return np.stack(np.split(values, EARLIER_VALUATIONS, axis), axis)

        return cls(
            now=now,
            years_ago=years_ago,
            counted=by_valuation(possible & then.available & now.available[:, rows]),
            reserve=by_valuation(ultimates - latest),
            tail=by_valuation(tail),
            expected=by_valuation((steps * due).sum(axis=3)),
            emerged=by_valuation(now.latest[rows] * existed - latest, axis=0),
            move=by_valuation(at_last_lag - (ultimates - tail)),
            tail_move=by_valuation(now.ultimates[:, rows] * existed - at_last_lag - tail),
        )


def _earlier_dates(books: TriangleBatch) -> Array:
    """The years back to each earlier valuation, as (valuation, book)."""
    step = books.grain.step
    lags = np.clip(np.round(SPACING * books.last_lag), 1, max(round(1 / step), 1))
    return np.outer(np.arange(1, EARLIER_VALUATIONS + 1), lags * step)


def _rotation(shift: NDArray[np.int64], origins: int) -> NDArray[np.int64]:
    """The row to which `TriangleBatch.shifted` moved each origin, as (book, origin)."""
    return np.asarray((np.arange(origins) + shift[:, None]) % origins)


def usable(books: TriangleBatch, measure: Measure) -> TriangleBatch:
    """The books with the modelled losses as `paid`, and without any measure that tells nothing:
    one that never differs from the one before it, as reported losses with no case reserves."""
    books = replace(books, paid=getattr(books, measure))
    for later in MEASURES[: MEASURES.index(measure) : -1]:
        tells = np.ones(len(books), bool)
        for earlier in MEASURES[: MEASURES.index(later)]:
            gap = getattr(books, later) - getattr(books, earlier)
            tells &= np.isnan(gap).all(axis=(1, 2)) | (np.abs(gap) > 0).any(axis=(1, 2))
        books = books.only(tells[:, None, None], [later])
    return books
