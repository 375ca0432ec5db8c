"""Training rows for the blends: what the methods said of a past book, and what then happened."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from lossbench.calibration.paid_incurred.training_data import YEARS, Examples
from lossbench.models.development.paid_incurred.analysis import Analysis
from lossbench.models.development.paid_incurred.blend import Estimates, reference_scale
from lossbench.models.development.paid_incurred.inputs import with_paid_from
from lossbench.models.development.paid_incurred.priors import LAGS, Priors
from lossbench.models.development.tails.lag10_reserve import held_estimates
from lossbench.schemas.triangle import Array, Mask

# The weight of a year end one year older. Only old ones have reached lag 10, so for the reserves
# held then it falls more slowly.
RECENCY_DECAY, HELD_RECENCY_DECAY = 0.7, 0.9
HORIZON_POWER = 0.25
# At 0 every company counts alike; at 1 as in the mean CRPS of loss ratios, which few dominate.
VOLATILITY_POWER = 0.5
USUAL_VOLATILITY, HIGHEST_VOLATILITY = 0.03, 0.2
# An error counts as at most this many typical ones, or a few wild books would set the spread.
MOST_UNITS = 25.0
# A book with yearly losses of this many thousands counts half as much as a large one.
HALF_WEIGHT_LEVEL = 30.0


@dataclass(frozen=True, eq=False)
class TrainingRows:
    """Past books' estimates, traits and outcomes, with the book as each array's last axis.
    `unit` is the scale on which a book's error is judged. `start` is added to the blend's outputs:
    it holds those of the version that is being updated, if any."""

    by_age: Array
    available: Mask
    floor: Array
    errors: Array
    traits: Array
    actual: Array
    unit: Array
    weight: Array
    line: NDArray[np.int64]
    years_ago: NDArray[np.int64]
    start: Array

    def __len__(self) -> int:
        return len(self.actual)

    @classmethod
    def joined(cls, parts: Sequence["TrainingRows"]) -> "TrainingRows":
        names = [field.name for field in fields(cls)]
        return cls(*(np.concatenate([getattr(p, name) for p in parts], axis=-1) for name in names))

    def where(self, kept: Mask) -> "TrainingRows":
        return replace(self, **{f.name: getattr(self, f.name)[..., kept] for f in fields(self)})


@dataclass(frozen=True, eq=False)
class Replay:
    """The methods, run on past books under the priors of the line numbered `line`."""

    examples: Examples
    priors: Priors
    line: int
    last_year: int
    weight: float = 1.0

    @cached_property
    def analysis(self) -> Analysis:
        return Analysis.of(self.examples.known, self.priors, self.examples.measure)

    @cached_property
    def payments(self) -> Array:
        """What was later paid, as (book, origin, step); NaN where that is past or still unknown."""
        later = with_paid_from(self.examples.measure, self.examples.later, self.priors)
        payments = np.diff(later.paid) * self.analysis.inputs.factor[:, None, None]
        return np.where(self.analysis.books.future, payments, np.nan)

    def payment_estimates(self, unseen: bool = False) -> tuple[Estimates, Mask]:
        """Estimates of the payments since known, to the last lag or, if `unseen`, after it."""
        side = (np.arange(1, LAGS) >= self.examples.last_lag) == unseen
        wanted = np.isfinite(self.payments) & side
        return self.analysis.estimates(wanted), wanted

    def payment_rows(self, unseen: bool = False) -> TrainingRows:
        estimates, wanted = self.payment_estimates(unseen)
        actual = np.where(wanted, self.payments, 0.0).sum(axis=(1, 2))
        return self._rows(estimates, actual, wanted.any(axis=(1, 2)), RECENCY_DECAY)

    def held_rows(self) -> TrainingRows:
        """Rows for the reserves held at lag 10, on the origins that have reached it."""
        later = self.examples.later
        paid = with_paid_from(self.examples.measure, later, self.priors).paid
        held = (later.incurred - paid)[..., -1] * self.analysis.inputs.factor[:, None]
        wanted = np.isfinite(held) & self.analysis.books.present
        actual = np.where(wanted, held, 0.0).sum(axis=1)
        estimates = held_estimates(self.analysis, wanted)
        return self._rows(estimates, actual, wanted.any(axis=1), HELD_RECENCY_DECAY)

    def held_rows_from(self, held: Array) -> TrainingRows:
        """The same from a later view of those reserves, as (book, origin) in thousands."""
        wanted = np.isfinite(held) & self.analysis.books.present
        actual = np.where(wanted, held, 0.0).sum(axis=1) * self.analysis.inputs.factor
        estimates = held_estimates(self.analysis, wanted)
        return self._rows(estimates, actual, wanted.any(axis=1), RECENCY_DECAY)

    def rows_of(self, estimates: Estimates) -> TrainingRows:
        """Rows to predict from, with no outcome."""
        nothing = np.zeros(len(self.examples))
        return self._rows(estimates, nothing, nothing > 0, RECENCY_DECAY)

    @cached_property
    def _movements(self) -> Array:
        return self.analysis.movements.posterior_mode(self.priors)[0]

    def _rows(self, estimates: Estimates, actual: Array, known: Mask, decay: float) -> TrainingRows:
        middle = np.median(estimates.by_age, axis=0).sum(axis=0)
        unit = reference_scale(middle + estimates.floor)
        actual = np.clip(actual, middle - MOST_UNITS * unit, middle + MOST_UNITS * unit)
        years_ago = np.minimum(self.last_year - self.examples.year, YEARS - 1)
        weight = self.weight * known * decay**years_ago * self.examples.count
        weight *= book_weights(self.analysis, unit, estimates.traits["horizon"])
        return TrainingRows(
            estimates.by_age,
            estimates.available,
            estimates.floor,
            estimates.errors,
            estimates.trait_rows(*self._movements),
            actual,
            unit,
            weight,
            np.full(len(unit), self.line),
            years_ago,
            np.zeros((1, 1, len(unit))),
        )


def book_weights(analysis: Analysis, unit: Array, log_horizon: Array) -> Array:
    """How much each past book's error counts, if it is judged on the scale `unit` and this log
    share of its reserve has since come due."""
    premium = np.maximum(analysis.books.premium.sum(axis=1), 1e-9)
    volatility = np.minimum(unit / premium, HIGHEST_VOLATILITY) / USUAL_VOLATILITY
    level = analysis.books.level / analysis.inputs.factor
    span = np.exp(HORIZON_POWER * log_horizon + analysis.traits["history"] / 2)
    return np.asarray(span * volatility**VOLATILITY_POWER * level / (level + HALF_WEIGHT_LEVEL))
