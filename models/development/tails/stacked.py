"""The tail of `experience_stack`, for any model's prediction: its methods' tails, weighted."""

from dataclasses import replace

import numpy as np

from lossbench.models.development.experience_stack.draws import joint_draws, total_errors
from lossbench.models.development.experience_stack.projection import StackProjection
from lossbench.models.development.experience_stack.weighting import TAIL_SHAPE
from lossbench.models.development.paid_incurred.shocks import SHOCKS, Layout
from lossbench.models.development.tails.lag10_reserve import yearly_run_off
from lossbench.models.development.tails.learned import (
    HELD_SHOCKS,
    LEAST_LEFT,
    correlated,
    run_off_shares,
)
from lossbench.schemas.predictions import DevelopmentPrediction
from lossbench.schemas.triangle import Array


def with_stacked_tail(
    prediction: DevelopmentPrediction, projection: StackProjection, rng: np.random.Generator
) -> DevelopmentPrediction:
    """The prediction with draws of the development past its last lag, in place of any it had."""
    expected, last = projection.tail_weights @ projection.method_tails, prediction.cells[:, :, -1]
    if not expected.any():
        return replace(prediction, tail=np.zeros_like(last), tail_steps=None, tail_timing=None)
    errors = total_errors(projection.tail_scale, TAIL_SHAPE, len(last))
    layout = Layout.of(np.ones((len(expected), 1), bool))
    shocks = dict(zip(SHOCKS, projection.industry_priors["shocks"], strict=True)) | HELD_SHOCKS
    if projection.measure == "paid":
        # Late payments, or late recoveries, may come to nothing but do not turn into the other.
        sizes = np.maximum(joint_draws(np.abs(expected), errors, layout, shocks, rng), 0.0)
        tail = sizes * expected / (sizes.mean(axis=0) + 1e-300)
    else:
        tail = joint_draws(expected, errors, layout, shocks, rng)
    correlation = projection.priors["tail_correlation"]
    tail = correlated(tail[..., None], last.sum(axis=1), correlation, rng)[..., 0]
    return replace(prediction, tail=tail, tail_steps=None, tail_timing=_timing(projection))


def _timing(projection: StackProjection) -> Array:
    """The share of the tail in each step: as the methods say up to ten years, and from there at
    the industry's rate of run-off."""
    triangle, weights = projection.triangle, projection.tail_weights
    steps = weights @ projection.method_steps[..., triangle.shape[1] - 1 :].sum(axis=1)
    rest = weights @ projection.method_tails.sum(axis=1) - steps.sum()
    later = run_off_shares(yearly_run_off(projection.industry_priors), triangle.lag_years)
    left = np.abs(np.append(steps, rest * later))[::-1].cumsum()[::-1] + 1e-300
    return np.asarray(-np.diff(left[left >= LEAST_LEFT * left[0]] / left[0], append=0))
