"""From the evidence to each method's weight, and to the spread of their blend."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import special

from lossbench.models.development.experience_stack.evidence import TRAITS, Readings
from lossbench.models.development.experience_stack.industry import skew
from lossbench.models.development.experience_stack.record import BOOKED, INDUSTRY, IS_OWN
from lossbench.models.development.paid_incurred.priors import AGES, Priors
from lossbench.schemas.triangle import Array

# Effects and spreads have a row for each side of the last lag. This is each part's side.
WITHIN, TAIL = 0, 1
SIDE_OF_PART = [WITHIN] * len(AGES) + [TAIL]
# The upper and lower tails, as in `paid_incurred`, of an own method's errors and of any tail's.
OWN_SHAPE, TAIL_SHAPE = np.array([0.55, 0.3]), np.array([0.7, 0.3])
# A weight under this would only carry a wild method, or noise, into the answer.
LEAST_WEIGHT = 0.02


@dataclass(frozen=True, eq=False)
class Weighting:
    """`weights` (part, method, book) sum to 1 over the methods. `log_scales` (side, method, book)
    are the spreads that each method would have alone."""

    readings: Readings
    weights: Array
    log_scales: Array

    @classmethod
    def of(cls, readings: Readings, priors: Priors, start: Array | float = 0.0) -> Self:
        """`start` is added to the log weights."""
        marks, traits = readings.marks, readings.traits
        effects = np.tensordot(priors["mark_effects"], marks, 1)
        effects[:, INDUSTRY] += priors["industry_effects"] @ traits
        effects[:, BOOKED] += priors["booked_effects"] @ traits
        log_weights = priors["weight_loc"].T[..., None] + effects[SIDE_OF_PART] + start
        weights = special.softmax(np.where(readings.available, log_weights, -np.inf), axis=1)
        of_book = priors["spread_loc"][:, None] + priors["trait_spread_effects"] @ traits
        spreads = np.tensordot(priors["mark_spread_effects"], marks, 1) + of_book[:, None]
        return cls(readings, weights, readings.log_sizes + spreads * IS_OWN[:, None])

    def wary_of_zeros(self) -> Self:
        """With the own methods' weight passed to the industry, as far as the book is sparse.

        A chain ladder of zeros never errs, so its record is perfect and says nothing. Such books
        count for too little in the learning for the effects to allow for that.
        """
        sparse = self.readings.traits[list(TRAITS).index("sparse")]
        return replace(self, weights=self.weights * (1 - sparse) + sparse * ~IS_OWN[:, None])

    def trimmed(self) -> Self:
        """With `LEAST_WEIGHT` off every weight, so that the smallest are nil and none jumps."""
        weights = np.maximum(self.weights - LEAST_WEIGHT, 0.0)
        return replace(self, weights=weights / weights.sum(axis=1, keepdims=True))

    @cached_property
    def by_side(self) -> Array:
        """Each method's weight over all ages, and in the tail, as (side, method, book)."""
        within = (self.weights[:-1] * self.readings.age_shares[:, None]).sum(axis=0)
        return np.stack([within, self.weights[-1]])

    @cached_property
    def scales(self) -> Array:
        """The weighted geometric mean of the methods' spreads, as (side, book)."""
        return np.asarray(np.exp((self.by_side * self.log_scales).sum(axis=1)))


def deviations(z: Array, shape: Array) -> Array:
    """Errors at standard normal scores, in scales: the curve of `paid_incurred`, with mean 0."""
    upper, lower = shape
    return np.asarray((np.exp(upper * z) - np.exp(-lower * z)) / (upper + lower) - skew(shape))
