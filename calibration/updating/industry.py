"""Update the priors of `paid_incurred`, the industry's model: its rates, then the blend of its
payments, then that of its tail. Each step builds on the one before."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lossbench.calibration.paid_incurred import rates
from lossbench.calibration.paid_incurred.blend import MISSING_DATA, FittedBlend, fit_blend
from lossbench.calibration.paid_incurred.learner import BIASED_BY, HELD_BIASED_BY, NEW_YEAR_WIDENING
from lossbench.calibration.paid_incurred.rows import Replay, TrainingRows
from lossbench.calibration.updating.books import Books
from lossbench.calibration.updating.experience import ByLine, Experience
from lossbench.models.development.experience_stack.industry import Industry
from lossbench.models.development.paid_incurred.blend import CYCLE_DECAY, Coefficients, era_left
from lossbench.models.development.paid_incurred.grain import LEAST_RATE
from lossbench.models.development.paid_incurred.priors import SPREAD, Priors
from lossbench.schemas.triangle import Array

# The weights of a past book and of a cell against the parent, before credibility is allowed for.
ROW_WEIGHT = CELL_WEIGHT = 4.0
# A few insurers' bias in a few years is mostly chance, so only this much of it lasts. Half of the
# rest does with this many insurers, who show the industry's reserving cycle.
LASTING_BIAS, CYCLE_INSURERS = 0.3, 100
# The bias over this many years goes into the era's, and the rest into the reserving cycle's.
ERA_YEARS = 5


def update_industry(priors: ByLine, new: Experience) -> ByLine:
    """The priors of each line that moves."""
    priors = {line: _as_of(priors[line], new.year) for line in new.credibility}
    priors = new.moved(priors, {line: _rates(new.books[line], priors[line]) for line in new.books})
    if new.taught():
        priors = new.moved(priors, _payments(priors, new))
        priors = new.moved(priors, _tail(priors, new))
    return priors


def _as_of(priors: Priors, year: int) -> dict[str, Array]:
    """The priors as they stand in this year, by when their bias has faded."""
    year = max(year, int(priors["cycle_year"]))
    return {
        **priors,
        "bias_loc": priors["bias_loc"] * era_left(priors, year),
        "cycle_bias": priors["cycle_bias"] * CYCLE_DECAY ** (year - priors["cycle_year"]),
        "cycle_year": np.array(year, float),
    }


def _rates(books: Sequence[Books], priors: Priors) -> dict[str, Array]:
    """How far one line's new cells move each rate. One that they do not show stays."""
    sums = CELL_WEIGHT * np.sum([rates.rate_sums(own.new_steps()) for own in books], axis=0)
    growth = rates.pooled_rates(sums, priors)["paid_growth"]
    # Even with no premium, the pattern shows when the line's loss ratio is paid.
    timing = _paid_in_each_step(growth) / _paid_in_each_step(priors["paid_growth"])
    found = rates.pooled_rates(
        sums, {**priors, "paid_per_premium": priors["paid_per_premium"] * timing}
    )
    found |= rates.pooled_shares([own.new_levels() for own in books], priors)
    return {key: value - priors[key] for key, value in found.items()}


def _paid_in_each_step(growth: Array) -> Array:
    """As shares of the losses paid by lag 10."""
    paid = np.cumprod(np.append(1.0, 1 + np.maximum(growth, LEAST_RATE)))
    return np.asarray(np.diff(paid) / paid[-1])


def _payments(priors: ByLine, new: Experience) -> ByLine:
    parts = [
        (
            _replay(line, books, priors, new).payment_rows(),
            Coefficients.of_payments(priors[line], new.year),
        )
        for line, books in new.taught()
    ]
    blend, moves = _departures(parts, new, BIASED_BY), {}
    lasting = 1 - (1 - LASTING_BIAS) * CYCLE_INSURERS / (CYCLE_INSURERS + new.insurers)
    for line in priors:
        cycle = blend.cycle[new.column(line)]
        moves[line] = blend.intercepts(new.column(line), ERA_YEARS, widening=1.0) | {
            "effects": blend.shared.effects,
            "error_effect": np.array(blend.shared.error_effect),
            "cycle_bias": lasting * (cycle[0] - cycle[:ERA_YEARS].mean()),
        }
        moves[line]["bias_loc"] *= lasting
    return moves


def _tail(priors: ByLine, new: Experience) -> ByLine:
    """Few new origins have reached lag 10. So the reserve held then is judged on every origin, as
    its latest ultimate less the payments expected by that lag. That holds those payments' error
    too, so it moves the weights and the bias, and not the spread."""
    parts = []
    for line, books in new.taught():
        replay = _replay(line, books, priors, new)
        industry = Industry(replay.analysis, priors[line], books.measure, new.year)
        by_lag_10 = industry.projected().square[..., -1] * industry.paid_share[-1]
        rows = replay.held_rows_from(books.lesson(line).ultimates - by_lag_10)
        parts.append((rows, Coefficients.of_held_reserves(priors[line])))
    # A bias that only short books or those without some column show should stay with their like.
    blend, moves = _departures(parts, new, (*HELD_BIASED_BY, *MISSING_DATA)), {}
    for line in priors:
        found = blend.intercepts(new.column(line), ERA_YEARS, widening=1.0)
        moves[line] = {f"held_{key}": found[key] for key in ("weight_loc", "bias_loc")}
        moves[line]["held_effects"] = np.pad(blend.shared.effects[:SPREAD], [(0, -SPREAD), (0, 0)])
    return moves


def _replay(line: str, books: Books, priors: ByLine, new: Experience) -> Replay:
    last_valuation = max(new.year - 1, int(books.examples.year.max()))
    return Replay(books.examples, priors[line], new.column(line), last_valuation, ROW_WEIGHT)


def _departures(
    parts: Sequence[tuple[TrainingRows, Coefficients]], new: Experience, biased_by: Sequence[str]
) -> FittedBlend:
    """How far the rows would move a blend from the coefficients that come with them."""
    rows = []
    for own, parent in parts:
        start = parent.outputs(own.traits, own.errors)
        start[SPREAD] -= np.log(NEW_YEAR_WIDENING)
        rows.append(replace(own, start=start))
    none = Coefficients(0 * parent.intercepts, 0 * parent.effects)
    return fit_blend(TrainingRows.joined(rows), len(new.columns), none, biased_by=biased_by)
