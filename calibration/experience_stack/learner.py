"""The informed priors of `experience_stack`, learned from real books and simulated ones.

They say how evidence turns into weights, which is the same in every line.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from lossbench.calibration.experience_stack.fit import fit_weighting
from lossbench.calibration.experience_stack.lessons import Lesson, real_lessons, simulated_lessons
from lossbench.calibration.experience_stack.rows import Replay, Rows
from lossbench.calibration.paid_incurred.training_data import Examples, markets_of
from lossbench.models.development.experience_stack.priors import as_arrays
from lossbench.models.development.paid_incurred import priors as industry_priors
from lossbench.schemas.prior_set import PriorValues
from lossbench.schemas.triangle import Triangle

# The mean weight of a row. One real book gives many rows, which are far from independent.
REAL_WEIGHT, SIMULATED_WEIGHT = 0.45, 2.0
# Simulated books of each shape: one for so many real triangles, within limits, so that they neither
# swamp a small panel nor are swamped by a large one.
REAL_PER_SIMULATED, FEWEST_SIMULATED, MOST_SIMULATED = 8, 5, 80


def learn_stack(
    triangles: Sequence[Triangle], industry: Mapping[str, PriorValues], as_of: int
) -> PriorValues:
    """Learn from triangles that are cut at `as_of`, and `paid_incurred`'s priors as of then."""
    learned = fit_weighting(training_rows(triangles, industry, as_of), as_arrays({}))
    return {key: (np.round(value, 5) + 0.0).tolist() for key, value in learned.items()}


def training_rows(
    triangles: Sequence[Triangle], industry: Mapping[str, PriorValues], as_of: int
) -> Rows:
    """The rows of the real books, if any have a past, and then those of simulated ones."""
    priors = {line: industry_priors.as_arrays(values) for line, values in industry.items()}
    lines = sorted(priors)

    def rows_of(lessons: Iterable[Lesson], mean_weight: float) -> list[Rows]:
        replays = (Replay(one, priors[one.line], as_of) for one in lessons if len(one.known))
        parts = [rows for replay in replays for rows in replay.rows() if rows.weight.any()]
        if not parts:
            return []
        rows = Rows.joined(parts)
        return [replace(rows, weight=rows.weight * mean_weight / rows.weight.mean())]

    past = {line: Examples.of(market) for line, market in markets_of(triangles).items()}
    real = (one for line, books in past.items() for one in real_lessons(books, line, lines))
    count = min(max(len(triangles) // REAL_PER_SIMULATED, FEWEST_SIMULATED), MOST_SIMULATED)
    simulated = simulated_lessons(count, lines)
    return Rows.joined([*rows_of(real, REAL_WEIGHT), *rows_of(simulated, SIMULATED_WEIGHT)])
