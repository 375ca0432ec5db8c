"""The informed priors of `experience_stack`, learned from real books and simulated ones.

They say how evidence turns into weights, which is the same in every line. Only the weights
and the spread of a typical book differ by line.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from lossbench.calibration.experience_stack.fit import fit_weighting
from lossbench.calibration.experience_stack.lessons import Lesson, real_lessons, simulated_lessons
from lossbench.calibration.experience_stack.rows import Replay, Rows
from lossbench.calibration.paid_incurred.training_data import Examples, markets_of
from lossbench.models.development.experience_stack.evidence import TRAITS
from lossbench.models.development.experience_stack.priors import as_arrays
from lossbench.models.development.experience_stack.record import BOOKED, INDUSTRY
from lossbench.models.development.experience_stack.weighting import SIDE_OF_PART
from lossbench.models.development.paid_incurred import priors as industry_priors
from lossbench.schemas.prior_set import PriorValues
from lossbench.schemas.triangle import Triangle

# The mean weight of a row. One real book gives many rows, which are far from independent.
REAL_WEIGHT, SIMULATED_WEIGHT = 0.45, 2.0
# Simulated books of each shape: one for so many real triangles, within limits, so that they neither
# swamp a small panel nor are swamped by a large one.
REAL_PER_SIMULATED, FEWEST_SIMULATED, MOST_SIMULATED = 8, 5, 80
# The priors that hold the effects of traits, and so of lines.
_BY_TRAIT = ("industry_effects", "booked_effects", "trait_spread_effects")


def learn_stack(
    triangles: Sequence[Triangle], industry: Mapping[str, PriorValues], as_of: int
) -> dict[str, PriorValues]:
    """Priors for each line of `industry`, which holds those of `paid_incurred` as of `as_of`. The
    triangles are already cut at that year."""
    return fitted(training_rows(triangles, industry, as_of), sorted(industry))


def fitted(rows: Rows, lines: Sequence[str]) -> dict[str, PriorValues]:
    """Each line is fitted as a trait, whose effects then go into that line's own intercepts."""
    defaults = as_arrays({})
    defaults |= {key: np.pad(defaults[key], [(0, 0), (0, len(lines))]) for key in _BY_TRAIT}
    found, learned = fit_weighting(rows, defaults), {}
    for column, line in enumerate(lines, start=len(TRAITS)):
        own = found | {key: found[key][:, : len(TRAITS)] for key in _BY_TRAIT}
        industry, booked, spread = (found[key][:, column] for key in _BY_TRAIT)
        own["weight_loc"] = found["weight_loc"].copy()
        own["weight_loc"][[INDUSTRY, BOOKED]] += np.stack([industry, booked])[:, SIDE_OF_PART]
        own["spread_loc"] = found["spread_loc"] + spread
        learned[line] = {key: (np.round(value, 5) + 0.0).tolist() for key, value in own.items()}
    return learned


def training_rows(
    triangles: Sequence[Triangle], industry: Mapping[str, PriorValues], as_of: int
) -> Rows:
    """The rows of the real books, if any have a past, and then those of simulated ones."""
    priors = {line: industry_priors.as_arrays(values) for line, values in industry.items()}
    lines = sorted(priors)

    def rows_of(lessons: Iterable[Lesson], mean_weight: float) -> list[Rows]:
        replays = (
            Replay(one, priors[one.line], as_of, np.equal(lines, one.line))
            for one in lessons
            if len(one.known)
        )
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
