"""The tail of `paid_incurred`, for any model's prediction. It is the learned tail of a prior
version that has no `experience_stack`, and its mean is the industry's tail in that model.

It has two parts. From the triangle's last lag to ten years, `paid_incurred` predicts payments as it
does any others. What is still unpaid then is a blend of `lag10_reserve.py`'s estimates.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from lossbench.models.base import Parameters, resample
from lossbench.models.development.paid_incurred.blend import Coefficients
from lossbench.models.development.paid_incurred.model import POSTERIOR_DRAWS, PaidIncurred
from lossbench.models.development.paid_incurred.projection import BlendedCells, Projection
from lossbench.models.development.tails.lag10_reserve import held_estimates, yearly_run_off
from lossbench.schemas.predictions import DevelopmentPrediction
from lossbench.schemas.prior_set import PriorValues
from lossbench.schemas.triangle import Array

# The last step of the cash flow takes all that is left after this long, or once that is this small.
LONGEST_YEARS, LEAST_LEFT = 40, 0.005
# A tail errs mostly for all origins alike, so each one's own shock is milder than a payment's.
HELD_SHOCKS = {"origin_spread": 0.25, "origin_power": 0.5, "lumpiness": 0.2}


def with_learned_tail(
    prediction: DevelopmentPrediction, values: PriorValues, rng: np.random.Generator
) -> DevelopmentPrediction:
    """The prediction with draws of the development past its last lag, in place of any it had."""
    triangle, lags = prediction.triangle, prediction.triangle.shape[1]
    model = PaidIncurred(priors=values, loss_definition=prediction.loss_definition)
    projection = model.projection(triangle)
    priors = projection.priors
    posterior = projection.analysis.movements.sample(priors, POSTERIOR_DRAWS, rng)
    draws = resample(posterior, len(prediction.cells))

    so_far = prediction.cells[:, :, -1].sum(axis=1)
    unseen = projection.draw(projection.payments(draws, unseen=True), rng)[..., lags - 1 :]
    unseen = correlated(unseen, so_far, priors["unseen_correlation"], rng)
    held = np.maximum(projection.draw(_held_reserves(projection, draws), rng), 0.0)
    held = correlated(held, so_far + unseen.sum(axis=(1, 2)), priors["held_correlation"], rng)

    # Other losses than paid are developed through the share of them that is taken as paid.
    last, share = prediction.cells[:, :, -1:], projection.paid_share[lags - 1 :]
    paid = last * share[0] + np.pad(unseen, [(0, 0), (0, 0), (1, 0)]).cumsum(axis=2)
    return replace(
        prediction,
        tail=(paid[..., -1:] + held - last)[..., 0],
        tail_steps=np.diff(paid / share),
        tail_timing=run_off_shares(yearly_run_off(priors), triangle.lag_years),
    )


def _held_reserves(projection: Projection, draws: Parameters) -> BlendedCells:
    """What is still unpaid at ten years, or at the triangle's last lag if that is later."""
    present = projection.analysis.books.present
    estimates = held_estimates(projection.analysis, present)
    blend = Coefficients.of_held_reserves(projection.priors).blend(estimates, draws)
    # The bias was learned on totals, so it is not trusted to tell old origins from young.
    unbiased = (blend.weights * estimates.by_age).sum(axis=(0, 1))
    bias = np.broadcast_to(blend.median / (unbiased + 1e-12), blend.bias.shape)
    return BlendedCells(estimates, replace(blend, bias=bias), present.T, HELD_SHOCKS)


def correlated(draws: Array, totals: Array, correlation: Array, rng: np.random.Generator) -> Array:
    """Reorder (draw, origin, step) so that its sums have this normal-score correlation with
    `totals`."""
    count = len(totals)
    ranks = np.lexsort((rng.random(count), totals)).argsort()
    scores = correlation * special.ndtri((ranks + 0.5) / count)
    scores += np.sqrt(1 - correlation**2) * rng.standard_normal(count)
    return np.asarray(draws[draws.sum(axis=(1, 2)).argsort()[scores.argsort().argsort()]])


def run_off_shares(yearly_left: float, step_years: float) -> Array:
    """The share of a reserve that is paid in each step, if this much is left after a year."""
    left = yearly_left ** (step_years * np.arange(round(LONGEST_YEARS / step_years)))
    return np.asarray(-np.diff(left[left >= LEAST_LEFT], append=0))
