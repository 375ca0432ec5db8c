"""The reserving methods that need only the book, each carried to ultimate by its own tail."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lossbench.models.development.experience_stack.pattern import Pattern
from lossbench.models.development.paid_incurred.rates import neighbours
from lossbench.models.development.paid_incurred.triangles import TriangleBatch
from lossbench.schemas.triangle import MEASURES, Array, Mask, Measure

# Each method, and the losses that it develops.
OWN_METHODS: dict[str, Measure] = {
    "paid_chain_ladder": "paid",
    "paid_cape_cod": "paid",
    "reported_chain_ladder": "reported",
    "reported_cape_cod": "reported",
    "incurred_chain_ladder": "incurred",
    "booked_with_drift": "incurred",
}
# The weight of an origin a year away in Cape Cod's loss ratio.
ORIGIN_DECAY = 0.8
# The weight of a year older in the drift of booked reserves, and the most that it adds or removes.
DRIFT_DECAY, MOST_DRIFT = 0.6, 0.2
# The drift still to come, in years of the recent one. Schedule P's larger books give 1.5 to 2.
DRIFT_YEARS = 1.75
# The origins that show how much is still open at the last lag: the weight halves over this share
# of the lags.
OLDEST_SHARE = 0.1
MOST_IN_TAIL = 0.9


@dataclass(frozen=True, eq=False)
class Projected:
    """One method's view of stacked books: the modelled losses as (book, origin, lag) with every
    future cell filled in, the ultimates, and whether each book has the data that it needs.

    `error` is its own standard error up to the last lag, and `tail_error` that of its tail.
    """

    square: Array
    ultimates: Array
    available: Mask
    error: Array
    tail_error: Array


@dataclass(frozen=True, eq=False)
class OwnMethods:
    """The methods on `books`, whose `paid` holds the modelled losses, those of `measure`.

    `sizes` are the origins' premiums or exposures; 0 throughout a book that has none.
    """

    books: TriangleBatch
    measure: Measure
    sizes: Array

    def projected(self, name: str) -> Projected:
        books, basis = self.books, OWN_METHODS[name]
        pattern, latest = self.patterns[basis], books.latest(getattr(books, basis))
        known = np.isfinite(latest) & books.present
        latest, emerged = np.where(known, latest, 0.0), books.latest(pattern.emerged[:, None])
        available = 2 * known.sum(axis=1) >= books.present.sum(axis=1)
        available &= MEASURES.index(basis) >= MEASURES.index(self.measure)
        expected = latest / emerged
        chain_ladder = self._square(latest, expected, pattern)
        if name == "booked_with_drift":
            ultimates = self._booked(latest)
        else:
            # Where other losses are developed, booked reserves serve better with their drift.
            available &= basis != "incurred" or basis == self.measure
            available &= (pattern.linked | ~self._ahead.any(axis=1)).all(axis=1)
            if name.endswith("cape_cod"):
                available &= self.sizes.any(axis=1)
                expected = self._cape_cod(latest, emerged * known)
            ultimates = latest + expected * (1 - emerged)
        if basis == self.measure and name != "booked_with_drift":
            square = self._square(latest, expected, pattern)
        else:
            # An origin that lacks these losses takes the chain ladder of the modelled ones.
            ultimates = np.where(known, ultimates, self._modelled.ultimates)
            square = self._run_off(ultimates)
        error = pattern.standard_error(chain_ladder, self._ahead)
        tail_error = pattern.tail_doubt * np.abs(ultimates).sum(axis=1)
        return Projected(square, ultimates, available, error, tail_error)

    @cached_property
    def patterns(self) -> dict[Measure, Pattern]:
        return {m: Pattern.of(getattr(self.books, m), self.books.grain.step) for m in MEASURES}

    @cached_property
    def drift(self) -> Array:
        """The recent yearly change in prior origins' incurred losses, over the opening reserve."""
        books = self.books
        whole = books.incurred / books.grain.earned(books.lags)
        change, reserve = np.diff(whole), np.maximum(whole - books.paid, 0.0)[..., :-1]
        weight = DRIFT_DECAY ** np.maximum(books.years_ago[..., 1:], 0)
        weight = weight * np.isfinite(change + reserve)
        moved, held = (np.nansum(weight * part, axis=(1, 2)) for part in (change, reserve))
        yearly = moved / np.where(held > 0, held, np.inf) / books.grain.step
        return np.asarray(np.clip(yearly, -MOST_DRIFT, MOST_DRIFT))

    @cached_property
    def _ahead(self) -> Mask:
        """The steps still to come, up to each book's last lag."""
        return np.asarray(self.books.future & self.books.within[:, None])

    @cached_property
    def _modelled(self) -> Projected:
        return self.projected(f"{self.measure}_chain_ladder")

    def _booked(self, incurred: Array) -> Array:
        books = self.books
        whole = incurred / books.latest(books.grain.earned(books.lags))
        reserve = np.maximum(whole - np.nan_to_num(books.latest(books.paid)), 0.0)
        return np.asarray(whole + DRIFT_YEARS * self.drift[:, None] * reserve)

    def _cape_cod(self, latest: Array, emerged: Array) -> Array:
        """Each origin's expected ultimate, at the loss ratio of the origins near it."""
        near = neighbours(ORIGIN_DECAY**self.books.grain.period, latest.shape[1])
        used = (self.sizes * emerged) @ near
        return np.asarray(self.sizes * np.maximum(latest @ near, 0.0) / np.maximum(used, 1e-300))

    def _square(self, latest: Array, expected: Array, pattern: Pattern) -> Array:
        """The losses at every lag, if `expected` ultimates emerge on this pattern."""
        emerged = pattern.emerged[:, None]
        to_come = emerged - self.books.latest(emerged)[..., None]
        return np.asarray(latest[..., None] + expected[..., None] * to_come)

    def _run_off(self, ultimates: Array) -> Array:
        """The modelled losses at every lag, on their way to ultimates that were found elsewhere.

        They move on their own pattern. The share that the oldest origins still have open at the
        last lag falls after it.
        """
        books, pattern = self.books, self.patterns[self.measure]
        last_lag = books.last_lag[:, None]
        oldest = 0.5 ** ((last_lag - books.latest_lag) / (OLDEST_SHARE * last_lag)) * books.present
        latest = np.nan_to_num(books.latest(books.paid))
        at_last_lag = books.at_last_lag(
            self._square(latest, latest / books.latest(pattern.emerged[:, None]), pattern)
        )
        whole = np.maximum((oldest * ultimates).sum(axis=1), 1e-300)
        in_tail = np.abs((oldest * (ultimates - at_last_lag)).sum(axis=1))
        in_tail = np.minimum(in_tail, MOST_IN_TAIL * whole) / whole
        moves = np.abs(np.diff(pattern.emerged, prepend=0.0, append=1.0)) + 1e-9
        seen = np.arange(books.lags + 1) < last_lag
        shares = np.where(
            seen,
            (1 - in_tail[:, None]) * moves / (moves * seen).sum(axis=1, keepdims=True),
            (in_tail[:, None] + 1e-9) * moves / (moves * ~seen).sum(axis=1, keepdims=True),
        )
        still_open = np.cumsum(shares[:, ::-1], axis=1)[:, -2::-1][:, None]
        left = still_open / books.latest(still_open)[..., None]
        return np.asarray(ultimates[..., None] - (ultimates - latest)[..., None] * left)
