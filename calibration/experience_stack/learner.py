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
from lossbench.models.development.paid_incurred.priors import Priors
from lossbench.schemas.prior_set import PriorValues
from lossbench.schemas.triangle import Array, Triangle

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
    """The priors of each line that suit these rows."""
    found = fit_weighting(rows, with_lines(as_arrays({}), lines))
    return {line: stored(own) for line, own in by_line(found, lines).items()}


def with_lines(priors: Priors, lines: Sequence[str], effect: float = 0.0) -> dict[str, Array]:
    """The priors with each line as a further trait, which is how a line is fitted."""
    padding = [(0, 0), (0, len(lines))]
    return {**priors, **{k: np.pad(priors[k], padding, constant_values=effect) for k in _BY_TRAIT}}


def by_line(found: Priors, lines: Sequence[str]) -> dict[str, dict[str, Array]]:
    """The reverse of `with_lines`: each line's effects go into its own intercepts."""
    learned = {}
    for column, line in enumerate(lines, start=len(TRAITS)):
        own = {**found, **{key: found[key][:, : len(TRAITS)] for key in _BY_TRAIT}}
        industry, booked, spread = (found[key][:, column] for key in _BY_TRAIT)
        own["weight_loc"] = found["weight_loc"].copy()
        own["weight_loc"][[INDUSTRY, BOOKED]] += np.stack([industry, booked])[:, SIDE_OF_PART]
        own["spread_loc"] = found["spread_loc"] + spread
        learned[line] = own
    return learned


def stored(priors: Priors) -> PriorValues:
    """The priors as a version holds them."""
    return {key: (np.round(value, 5) + 0.0).tolist() for key, value in priors.items()}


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
