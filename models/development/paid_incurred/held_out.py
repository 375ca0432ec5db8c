"""Each method's errors on a book's own latest diagonals, had it been run before they were known."""

from dataclasses import dataclass, replace

import numpy as np

from lossbench.models.development.paid_incurred.methods import Methods
from lossbench.schemas.triangle import Array, Mask

HELD_OUT_YEARS = 2
# Errors smaller than this share of the payments are not told apart.
LEAST_ERROR = 0.02


@dataclass(frozen=True, eq=False)
class HeldOutErrors:
    """`by_method` is the log of each method's error less the methods' mean, as (method, book).
    `size` is the log error of their mean estimate, and `bias` its log of actual over expected.
    A book too short to hold anything out is not `tested`."""

    by_method: Array
    size: Array
    bias: Array
    tested: Mask

    @classmethod
    def of(cls, methods: Methods, floor: Array) -> "HeldOutErrors":
        books = methods.books
        earlier = replace(methods, books=books.only(books.years_ago >= HELD_OUT_YEARS))
        paid = np.diff(books.paid)
        tested = earlier.books.future & np.isfinite(paid)
        actual = np.where(tested, paid, 0.0).sum(axis=2)
        expected = (filled(earlier.payments) * tested).sum(axis=3)
        mean = expected.mean(axis=0)
        volume = (np.abs(actual) + mean).sum(axis=1) / 2 + floor

        def log_error(estimate: Array) -> Array:
            # By origin and in total, so that a steady bias counts for more than scatter.
            error = np.abs(estimate - actual).sum(axis=-1) + np.abs(
                (estimate - actual).sum(axis=-1)
            )
            return np.asarray(np.log((error + floor) / volume + LEAST_ERROR))

        errors = log_error(expected)
        ratio = (np.maximum(actual.sum(axis=1), 0) + floor) / (mean.sum(axis=1) + floor)
        by_method = errors - errors.mean(axis=0)
        return cls(by_method, log_error(mean), np.log(ratio), tested.any(axis=(1, 2)))


def filled(estimates: Array) -> Array:
    """Where a method lacks its data, the mean of the others, which are on the first axis."""
    known = np.isfinite(estimates)
    mean = np.where(known, estimates, 0.0).sum(axis=0) / np.maximum(known.sum(axis=0), 1)
    return np.where(known, estimates, mean)
