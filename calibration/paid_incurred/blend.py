"""Fit a blend of `paid_incurred`: the weights, bias, spread and tails that would have given the
best CRPS on the industry's past, shrunk toward all lines and then toward the defaults."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from lossbench.calibration.paid_incurred.rows import TrainingRows
from lossbench.calibration.paid_incurred.training_data import YEARS
from lossbench.models.development.paid_incurred.blend import (
    HEAVIEST_TAIL,
    SCALE_POWER,
    Blend,
    Coefficients,
)
from lossbench.models.development.paid_incurred.priors import (
    AGES,
    BIAS,
    SHAPE,
    SPREAD,
    TAILS,
    WEIGHTS,
)
from lossbench.models.development.paid_incurred.traits import SPARSE_TRAITS, TRAIT_NAMES
from lossbench.schemas.errors import FitError
from lossbench.schemas.triangle import Array

LEVELS = np.array([0.02, 0.06, 0.15, 0.3, 0.5, 0.7, 0.85, 0.94, 0.98, 0.995])
LEVEL_WEIGHTS = np.array([0.16, 0.15, 0.12, 0.13, 0.14, 0.13, 0.12, 0.15, 0.16, 0.1])

# Prior standard deviations of departures from the defaults: of a weight, bias, spread and tail.
Spreads = tuple[float, float, float, float]
COMMON_SD: Spreads = (0.6, 0.06, 0.3, 0.3)
AGE_SD: Spreads = (0.6, 0.05, 0.0, 0.0)
LINE_SD: Spreads = (0.45, 0.045, 0.2, 0.15)
TRAIT_SD: Spreads = (0.11, 0.012, 0.07, 0.1)
MISSING_DATA_SD: Spreads = (0.6, 0.1, 0.3, 0.2)
MISSING_DATA = (
    "no_reported",
    "no_incurred",
    "paid_only",
    "no_premium",
    "paid_alone",
    "from_reported",
    "from_incurred",
    "unseen",
)
SPECIAL_TRAIT_SD = {
    # Long horizons are seen only from old years, so an effect on the centre would be the cycle's.
    "horizon": (0.0, 0.0, 0.1, 0.15),
    **dict.fromkeys((*MISSING_DATA, *SPARSE_TRAITS), MISSING_DATA_SD),
}
ERROR_EFFECT_SD = 1.0
# The reserving cycle is a random walk in the bias: one for all lines, plus one for each.
CYCLE_STEP_SD, LINE_CYCLE_STEP_SD = 0.03, 0.015
MOST_STEPS, TOLERANCE = 150, 1e-7


@dataclass(frozen=True, eq=False)
class FittedBlend:
    """`shared` holds what all lines share, `lines` each one's departures as (output, line), and
    `cycle` the bias by (line, years ago). The last line stands for any that was not seen."""

    shared: Coefficients
    lines: Array
    cycle: Array

    def outputs(self, rows: TrainingRows) -> Array:
        """(output, age, row)."""
        outputs = self.shared.outputs(rows.traits, rows.errors) + self.lines[:, None, rows.line]
        outputs[BIAS] += self.cycle[rows.line, rows.years_ago]
        return np.asarray(outputs + rows.start)

    def predict(self, rows: TrainingRows) -> Blend:
        return Blend.of(rows.by_age, rows.available, rows.floor, self.outputs(rows))

    def intercepts(self, line: int, years: int, widening: float) -> dict[str, Array]:
        """One line's, by their prior keys. The bias includes the cycle's mean over these years."""
        centre = self.shared.intercepts + self.lines[:, line, None]
        return {
            "weight_loc": centre[WEIGHTS],
            "bias_loc": centre[BIAS] + self.cycle[line, :years].mean(),
            "spread_loc": centre[SPREAD, 0] + np.log(widening),
            "tail_loc": centre[TAILS, 0],
        }


def fit_blend(
    rows: TrainingRows,
    lines: int,
    defaults: Coefficients,
    looseness: float = 1.0,
    biased_by: Sequence[str] = TRAIT_NAMES,
) -> FittedBlend:
    """The blend with the least penalised quantile loss. `looseness` multiplies the prior standard
    deviations, and only the traits in `biased_by` may move the bias.

    Sparse books err so wildly that they would spoil the fit for the rest. So the rest are fitted
    first, and the sparse ones then move only the effects of their own traits.
    """
    methods = len(defaults.intercepts) - len(SHAPE)

    def by_output(spreads: list[Spreads]) -> Array:
        return np.repeat(np.array(spreads).T, [methods, 1, 1, 2], axis=0)

    traits = [SPECIAL_TRAIT_SD.get(name, TRAIT_SD) for name in TRAIT_NAMES]
    sd = looseness * by_output([*traits, *[LINE_SD] * lines, COMMON_SD, *[AGE_SD] * len(AGES)])
    sd[BIAS, : len(TRAIT_NAMES)] *= np.isin(TRAIT_NAMES, biased_by)
    of_sparse = np.isin(np.arange(sd.shape[1]), [TRAIT_NAMES.index(name) for name in SPARSE_TRAITS])
    sparse, counted = rows.traits[TRAIT_NAMES.index("sparse")] > 0, rows.weight > 0
    start = FittedBlend(defaults, np.zeros((len(sd), lines)), np.zeros((lines, YEARS)))
    usual = _minimise(rows.where(counted & ~sparse), start, sd * ~of_sparse, 1.0)
    return _minimise(rows.where(counted & sparse), usual, sd * of_sparse, 0.0)


def _minimise(rows: TrainingRows, centre: FittedBlend, sd: Array, others: float) -> FittedBlend:
    """Minimise the quantile loss plus the priors' penalty, over standardised departures from
    `centre`. `sd` is (output, column of the design), and `others` multiplies the prior standard
    deviations of the cycle and of the held-out errors' effect."""
    if not len(rows):
        return centre
    lines = len(centre.cycle)
    design = np.vstack([rows.traits, np.arange(lines)[:, None] == rows.line, np.ones(len(rows))])
    designs, error_sd = {1: design, 2: design**2}, others * ERROR_EFFECT_SD
    walks = np.column_stack([np.full(lines, CYCLE_STEP_SD), LINE_CYCLE_STEP_SD * np.eye(lines)])
    walks *= others
    steps_taken = np.tri(YEARS)
    line_year = rows.line * YEARS + rows.years_ago

    def unpack(departures: Array) -> FittedBlend:
        values, steps, error_effect = np.split(departures, [sd.size, -1])
        edges = np.cumsum([len(TRAIT_NAMES), lines, 1])
        effects, by_line, common, by_age = np.split(sd * values.reshape(sd.shape), edges, axis=1)
        shared = Coefficients(
            centre.shared.intercepts + common + by_age,
            centre.shared.effects + effects,
            centre.shared.error_effect + error_sd * float(error_effect[0]),
        )
        cycle = walks @ steps.reshape(-1, YEARS) @ steps_taken
        return FittedBlend(shared, centre.lines + by_line, centre.cycle + cycle)

    def by_departure(slope: Array, power: int) -> Array:
        """Carry a figure for each output and row back to the departures, by the chain rule."""
        by_output = slope.sum(axis=1)
        by_value = np.hstack([by_output @ designs[power].T, slope.sum(axis=2)]) * sd**power
        by_cycle = np.bincount(line_year, by_output[BIAS], lines * YEARS).reshape(lines, YEARS)
        by_step = walks.T**power @ by_cycle @ steps_taken.T
        by_error = (by_output[WEIGHTS] * (error_sd * rows.errors) ** power).sum()
        return np.concatenate([by_value.ravel(), by_step.ravel(), [by_error]])

    # The search is far quicker in steps that suit each departure's curvature.
    start = np.zeros(sd.size + (lines + 1) * YEARS + 1)
    slope = quantile_loss(rows, unpack(start).outputs(rows))[1]
    step = 1 / np.sqrt(1 + by_departure(slope**2 / rows.weight, 2))

    def objective(steps: Array) -> tuple[float, Array]:
        departures = step * steps
        loss, slope = quantile_loss(rows, unpack(departures).outputs(rows))
        penalty = float(departures @ departures) / 2
        return loss + penalty, step * (by_departure(slope, 1) + departures)

    options = {"maxiter": MOST_STEPS, "ftol": TOLERANCE, "maxcor": 25}
    best = optimize.minimize(objective, start, jac=True, method="L-BFGS-B", options=options)
    if not np.isfinite(best.fun):
        raise FitError(
            "The priors of paid_incurred cannot be learned, because its past errors on this data "
            "are not finite. Check the data for extreme amounts with `lossbench validate`."
        )
    return unpack(step * best.x)


def quantile_loss(rows: TrainingRows, outputs: Array) -> tuple[float, Array]:
    """A smoothed, tail-weighted CRPS of the totals, and its gradient in `outputs`."""
    blend = Blend.of(rows.by_age, rows.available, rows.floor, outputs)
    z, lean = special.ndtri(LEVELS)[:, None], LEVELS[:, None] - 0.5
    arms = np.exp(np.array([1.0, -1.0])[:, None, None] * blend.tails[:, None] * z)
    both = blend.tails.sum(axis=0)
    above = (arms[0] - arms[1]) * (blend.scale / both)
    error = (rows.actual - blend.median - above) / rows.unit
    size = np.sqrt(error**2 + 0.01)
    loss = LEVEL_WEIGHTS @ (size / 2 + lean * error) @ rows.weight

    by_quantile = -(error / size / 2 + lean) * LEVEL_WEIGHTS[:, None] * (rows.weight / rows.unit)
    by_log_scale = (by_quantile * above).sum(axis=0)
    by_median = by_quantile.sum(axis=0) + by_log_scale * SCALE_POWER / (blend.median + rows.floor)
    mean = (blend.weights * rows.by_age).sum(axis=0)
    slope = np.zeros_like(outputs)
    slope[WEIGHTS] = by_median * blend.bias * blend.weights * (rows.by_age - mean)
    slope[BIAS] = by_median * blend.bias * mean
    slope[SPREAD, 0] = by_log_scale
    by_tail = (blend.scale * (by_quantile * z * arms).sum(axis=1) - by_log_scale) / both
    slope[TAILS, 0] = by_tail * blend.tails * (1 - blend.tails / HEAVIEST_TAIL)
    return float(loss), slope


def normal_scores(blend: Blend, actual: Array) -> Array:
    """Where each outcome lies in its row's distribution, as a standard normal score up to 3."""
    grid = np.linspace(-3, 3, 121)
    return np.asarray(grid[(blend.quantiles(grid[1:, None]) < actual).sum(axis=0)])
