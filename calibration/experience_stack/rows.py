"""Training rows for the weighting: the evidence on a past book, and what then happened."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from lossbench.calibration.experience_stack.lessons import Lesson
from lossbench.calibration.paid_incurred.learner import NEW_YEAR_WIDENING
from lossbench.calibration.paid_incurred.rows import MOST_UNITS, book_weights
from lossbench.models.development.experience_stack.evidence import Evidence, Readings, median
from lossbench.models.development.experience_stack.record import IS_OWN, Record
from lossbench.models.development.experience_stack.weighting import OWN_SHAPE, TAIL_SHAPE
from lossbench.models.development.paid_incurred.blend import reference_scale
from lossbench.models.development.paid_incurred.priors import Priors
from lossbench.schemas.triangle import Array, Mask

# The weight of a year end one year older, for an outcome without the tail and for one with it.
RECENCY_DECAY, TAIL_RECENCY_DECAY = 0.8, 0.9
# A fully sparse book errs so wildly that it counts for this many times less.
SPARSE_DISCOUNT = 4.0
# A simulated book's error is judged against its best standard error, with these shares of its
# development and of its tail.
SIMULATED_ERRORS = np.array([[0.02], [0.15]])


@dataclass(frozen=True, eq=False)
class Rows:
    """Past books' `readings` and `actual` outcomes, with the book as each array's last axis.

    `tailed` marks an outcome that reaches past the last lag. `shape` has the upper and lower tails
    of its distribution, and `unit` is the scale on which its error is judged. `start` is added to
    the log weights: it holds those of the version that is being updated, if any.
    """

    readings: Readings
    actual: Array
    tailed: Mask
    shape: Array
    unit: Array
    weight: Array
    start: Array

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Those of the parts' rows that have any weight."""
        kept = np.concatenate([part.weight for part in parts]) > 0
        tables = [[*vars(p.readings).values(), *list(vars(p).values())[1:]] for p in parts]
        columns = [
            np.concatenate(one, axis=-1)[..., kept].copy() for one in zip(*tables, strict=True)
        ]
        count = len(vars(parts[0].readings))
        return cls(Readings(*columns[:count]), *columns[count:])


@dataclass(frozen=True, eq=False)
class Replay:
    """The methods and their own records on a lesson's books, under priors as of `year`.

    `lines` marks the lesson's line among all. The rows have them as further traits.
    """

    lesson: Lesson
    priors: Priors
    year: int
    lines: Mask

    @cached_property
    def evidence(self) -> Evidence:
        return Evidence(Record.of(self.lesson.known, self.priors, self.lesson.measure, self.year))

    def rows(self) -> Iterator[Rows]:
        """For what has emerged up to the last lag, for that with later lags, and for ultimates."""
        now, lesson = self.evidence.record.now, self.lesson
        emerged, within = np.diff(lesson.later), now.books.within[:, None]
        due = np.isfinite(emerged) & now.books.future
        emerged = np.where(due, emerged, 0.0)
        development, later = ((now.steps * (due & side)).sum(axis=3) for side in (within, ~within))
        seen, unseen = ((due & side).any(axis=(1, 2)) for side in (within, ~within))
        yield self._rows(development, None, (emerged * within).sum(axis=(1, 2)), seen)
        if unseen.any():
            yield self._rows(development, later, emerged.sum(axis=(1, 2)), unseen)
        known = np.isfinite(lesson.ultimates) & now.books.present
        actual = np.where(known, lesson.ultimates - now.latest, 0.0).sum(axis=1)
        weight = np.where(known.any(axis=1), lesson.ultimate_weight, 0.0)
        yield self._rows(now.development * known, now.tails * known, actual, weight)

    def _rows(
        self, development: Array, tails: Array | None, actual: Array, weight: Array | Mask
    ) -> Rows:
        evidence, now, years = self.evidence, self.evidence.record.now, self.lesson.years
        tailed = tails is not None
        tails = np.zeros_like(development) if tails is None else tails
        readings, shares = (
            evidence.readings(development, tails),
            evidence.shares(development, tails),
        )
        sizes = shares * [evidence.size, evidence.tail_size * tailed]
        weight = weight * self.lesson.weight
        if years is None:
            own = now.errors.min(axis=0, where=now.available & IS_OWN[:, None], initial=np.inf)
            unit = np.hypot(own, (SIMULATED_ERRORS * sizes).sum(axis=0))
            shape = OWN_SHAPE[:, None]
        else:
            analysis, unit = now.industry.analysis, reference_scale(sizes.sum(axis=0))
            weight *= book_weights(analysis, unit * analysis.inputs.factor, np.log(shares[0]))
            weight *= (TAIL_RECENCY_DECAY if tailed else RECENCY_DECAY) ** (self.year - years)
            weight /= 1 + (SPARSE_DISCOUNT - 1) * analysis.traits["sparse"]
            shape = now.industry.seen[1].tails
            # New years stray further than those fitted, so these see a narrower spread than users.
            readings = replace(readings, log_sizes=readings.log_sizes - np.log(NEW_YEAR_WIDENING))
        shape = shape + (TAIL_SHAPE[:, None] - shape) * sizes[1] / sizes.sum(axis=0)
        middle = median(readings.amounts.sum(axis=0), now.available)
        actual = np.clip(actual, middle - MOST_UNITS * unit, middle + MOST_UNITS * unit)
        lines = np.outer(self.lines, np.ones(len(unit)))
        readings = replace(readings, traits=np.vstack([readings.traits, lines]))
        start = np.zeros((1, 1, len(unit)))
        return Rows(readings, actual, np.full(len(unit), tailed), shape, unit, weight, start)
