"""Fit the weighting of `experience_stack`: the effects that would have given the best CRPS on past
books, shrunk toward the defaults."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy import optimize, special

from lossbench.calibration.experience_stack.rows import Rows
from lossbench.calibration.paid_incurred.blend import LEVEL_WEIGHTS, LEVELS
from lossbench.models.development.experience_stack.evidence import Readings
from lossbench.models.development.experience_stack.record import BOOKED, INDUSTRY, IS_OWN
from lossbench.models.development.experience_stack.weighting import Weighting, deviations
from lossbench.models.development.paid_incurred.priors import Priors
from lossbench.schemas.errors import FitError
from lossbench.schemas.triangle import Array

# The priors that are learned, and the standard deviation of each one's departure from its default.
PRIOR_SD = {
    "weight_loc": 1.0,
    "mark_effects": 0.5,
    "industry_effects": 0.6,
    "booked_effects": 0.3,
    "spread_loc": 0.3,
    "mark_spread_effects": 0.25,
    "trait_spread_effects": 0.2,
}
# Roughly how sharply a row's loss curves in a log weight or log scale. It only scales the steps.
CURVATURE = 0.02
MOST_STEPS, TOLERANCE = 150, 1e-7
# The quantile loss is rounded off within this many units of no error.
SMOOTHING = 0.1


def fit_weighting(
    rows: Rows, defaults: Priors, prior_sd: Mapping[str, Array | float] = PRIOR_SD
) -> dict[str, Array]:
    """The priors with the least penalised quantile loss."""
    readings = rows.readings
    squared = replace(readings, marks=readings.marks**2, traits=readings.traits**2)
    curvature = CURVATURE * rows.weight * readings.available
    by_prior = _by_prior(
        squared, curvature * np.ones((len(readings.amounts), 1, 1)), curvature * np.ones((2, 1, 1))
    )
    sd = _flat({key: np.full(defaults[key].shape, one) for key, one in prior_sd.items()})
    # The search is far quicker in steps that suit each departure's curvature.
    step = 1 / np.sqrt(1 + sd**2 * _flat(by_prior))

    def priors_at(steps: Array) -> dict[str, Array]:
        ends = np.cumsum([defaults[key].size for key in PRIOR_SD])[:-1]
        moves = zip(PRIOR_SD, np.split(sd * step * steps, ends), strict=True)
        return {**defaults, **{k: defaults[k] + v.reshape(defaults[k].shape) for k, v in moves}}

    def objective(steps: Array) -> tuple[float, Array]:
        loss, slopes = quantile_loss(rows, priors_at(steps))
        departures = step * steps
        return loss + float(departures @ departures) / 2, step * (sd * _flat(slopes) + departures)

    options = {"maxiter": MOST_STEPS, "ftol": TOLERANCE, "maxcor": 25}
    best = optimize.minimize(objective, 0 * sd, jac=True, method="L-BFGS-B", options=options)
    if not np.isfinite(best.fun):
        raise FitError(
            "The priors of experience_stack cannot be learned, because its past errors on this "
            "data are not finite. Check the data for extreme amounts with `lossbench validate`."
        )
    return priors_at(best.x)


def quantile_loss(rows: Rows, priors: Priors) -> tuple[float, dict[str, Array]]:
    """A smoothed, tail-weighted CRPS of the outcomes, and its gradient in each learned prior."""
    readings, weighting = rows.readings, Weighting.of(rows.readings, priors, rows.start)
    weights, scales = weighting.weights, weighting.scales * [np.ones_like(rows.unit), rows.tailed]
    # Each side's part of the total's variance.
    variances = scales * (scales + priors["tail_correlation"] * scales[::-1])
    scale = np.sqrt(variances.sum(axis=0))
    shape, lean = deviations(special.ndtri(LEVELS)[:, None], rows.shape), LEVELS[:, None] - 0.5
    mean = (weights * readings.amounts).sum(axis=(0, 1))
    error = (rows.actual - mean - scale * shape) / rows.unit
    size = np.hypot(error, SMOOTHING)
    loss = LEVEL_WEIGHTS @ (size / 2 + lean * error) @ rows.weight

    by_quantile = -(error / size / 2 + lean) * LEVEL_WEIGHTS[:, None] * (rows.weight / rows.unit)
    by_log_scale = ((by_quantile * shape).sum(axis=0) * variances / scale)[:, None]
    within, tail = by_log_scale * weighting.log_scales
    by_weight = by_quantile.sum(axis=0) * readings.amounts
    by_weight[:-1] += readings.age_shares[:, None] * within
    by_weight[-1] += tail
    by_log_weight = weights * (by_weight - (weights * by_weight).sum(axis=1, keepdims=True))
    return float(loss), _by_prior(readings, by_log_weight, by_log_scale * weighting.by_side)


def _by_prior(readings: Readings, log_weights: Array, log_scales: Array) -> dict[str, Array]:
    """Carry a figure for each log weight and log scale back to the priors, by the chain rule."""
    by_side = np.stack([log_weights[:-1].sum(axis=0), log_weights[-1]])
    spreads, traits, both = log_scales * IS_OWN[:, None], readings.traits.T, ([1, 2], [1, 2])
    return {
        "weight_loc": log_weights.sum(axis=2).T,
        "mark_effects": np.tensordot(by_side, readings.marks, both),
        "industry_effects": by_side[:, INDUSTRY] @ traits,
        "booked_effects": by_side[:, BOOKED] @ traits,
        "spread_loc": spreads.sum(axis=(1, 2)),
        "mark_spread_effects": np.tensordot(spreads, readings.marks, both),
        "trait_spread_effects": spreads.sum(axis=1) @ traits,
    }


def _flat(priors: Priors) -> Array:
    return np.concatenate([priors[key].ravel() for key in PRIOR_SD])
