"""Update the priors of `experience_stack`: how far each method is trusted, and the spread.

How a book's own record turns into weights stays as it was: that took simulated books to learn.
"""

from dataclasses import replace

import numpy as np

from lossbench.calibration.experience_stack.fit import PRIOR_SD, fit_weighting
from lossbench.calibration.experience_stack.learner import by_line, with_lines
from lossbench.calibration.experience_stack.rows import Replay, Rows
from lossbench.calibration.paid_incurred.blend import MISSING_DATA
from lossbench.calibration.updating.experience import ByLine, Experience
from lossbench.models.development.experience_stack.evidence import TRAITS
from lossbench.models.development.experience_stack.priors import as_arrays
from lossbench.models.development.experience_stack.weighting import Weighting
from lossbench.models.development.paid_incurred.priors import Priors
from lossbench.schemas.lines import ALL_LINES
from lossbench.schemas.triangle import Array

# The weight of a past book against the parent, and what multiplies it for the book's ultimate.
ROW_WEIGHT, ULTIMATE_WEIGHT = 2.0, 4.0
# The standard deviations of a log weight's departure from the parent: in all books, in one line,
# and in books that lack one column. What only such books show then goes mostly to their like.
COMMON_SD, LINE_SD, COLUMN_SD = 0.3, 0.6, 0.9
# A log spread departs by this share of those. Young ultimates have strayed less than they will.
SPREAD_SHARE = 0.15


def update_weights(priors: ByLine, industry: ByLine, new: Experience) -> ByLine:
    """The priors of each line that moves, under its updated `industry` priors."""
    priors, parts = {line: priors[line] for line in new.credibility}, []
    for line, books in new.taught():
        lesson = replace(books.lesson(line, ROW_WEIGHT), ultimate_weight=ULTIMATE_WEIGHT)
        marked = np.equal(new.columns, line) & (line != ALL_LINES)
        every = Replay(lesson, industry[line], new.year, marked).rows()
        parts += [_from_parent(rows, priors[line]) for rows in every if rows.weight.any()]
    if not parts:
        return priors
    none = {key: value * (key not in PRIOR_SD) for key, value in as_arrays({}).items()}
    none["tail_correlation"] = priors[line]["tail_correlation"]
    found = fit_weighting(Rows.joined(parts), with_lines(none, new.columns), _prior_sd(new))
    moves = list(by_line(found, new.columns).values())
    return new.moved(priors, {n: {k: moves[new.column(n)][k] for k in PRIOR_SD} for n in priors})


def _prior_sd(new: Experience) -> dict[str, Array | float]:
    by_trait = COLUMN_SD * np.isin(list(TRAITS), MISSING_DATA)
    by_kind = np.tile(np.append(by_trait, [LINE_SD] * len(new.columns)), (2, 1))
    return {
        **dict.fromkeys(PRIOR_SD, 0.0),
        "weight_loc": COMMON_SD,
        "industry_effects": by_kind,
        "booked_effects": by_kind,
        "spread_loc": SPREAD_SHARE * COMMON_SD,
        "trait_spread_effects": SPREAD_SHARE * by_kind,
    }


def _from_parent(rows: Rows, priors: Priors) -> Rows:
    """The rows with the weights and spreads of these priors as their start."""
    readings = rows.readings
    parent = Weighting.of(replace(readings, traits=readings.traits[: len(TRAITS)]), priors)
    readings = replace(readings, log_sizes=parent.log_scales)
    return replace(rows, readings=readings, start=np.log(np.maximum(parent.weights, 1e-300)))
