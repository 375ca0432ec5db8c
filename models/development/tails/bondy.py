"""A generalised Bondy tail past the last lag, `log f_j = omega beta^j`, for any model's prediction.

The curve is fitted to the later factors of the developed triangle. Its posterior is computed on a
grid, so it needs no sampler.
"""

from dataclasses import dataclass, replace

import numpy as np

from lossbench.models.amounts import Amounts
from lossbench.models.development.factors import development_factors, linked
from lossbench.schemas.errors import UnsupportedDataError
from lossbench.schemas.predictions import DevelopmentPrediction
from lossbench.schemas.triangle import Array

# The sum of the curve has no mean if beta may approach 1.
MAX_YEARLY_DECAY = 0.9
# How far real log factors lie from the curve, as a share of it.
MISFITS = np.array([0.1, 0.2, 0.4])
MAX_TAIL_FACTOR = 10
PATTERN_YEARS = 50


@dataclass(frozen=True, eq=False)
class _Posterior:
    """Each grid point's probability, decay per lag, log tail factor and misfit.

    `dispersion` is the ratio of variance to mean among the later increments.
    """

    probability: Array
    decay: Array
    log_tail: Array
    misfit: Array
    dispersion: float


def with_bondy_tail(
    prediction: DevelopmentPrediction, rng: np.random.Generator
) -> DevelopmentPrediction:
    """The prediction with draws of the development past its last lag, in place of any it had.

    The curve `log f_j = omega beta^j` is fitted to the later factors of the completed triangle.
    It is refused under three lags, and where the tail factor may well exceed 10.
    """
    posterior, last = _posterior(prediction), prediction.cells[:, :, -1]
    point = rng.choice(len(posterior.probability), len(last), p=posterior.probability)
    misfit = posterior.misfit[point]
    factor_less_one = np.expm1(posterior.log_tail[point]) * rng.gamma(misfit**-2, misfit**2)
    mean = np.maximum(last, 0) * factor_less_one[:, None]
    tail = posterior.dispersion * rng.standard_gamma(mean / posterior.dispersion)
    timing = _pattern(posterior, prediction.triangle.lag_years)
    return replace(prediction, tail=tail, tail_steps=None, tail_timing=timing)


def tail_pattern(prediction: DevelopmentPrediction) -> Array:
    """The expected share of the tail that is paid in each step after the last lag.

    Steps are `triangle.lag_years` long. The last takes all that is left after fifty years, or once
    that is under 0.1%. The payments are `prediction.tail[..., None] * tail_pattern(prediction)`.
    """
    return _pattern(_posterior(prediction), prediction.triangle.lag_years)


def _pattern(posterior: _Posterior, lag_years: float) -> Array:
    steps = np.arange(round(PATTERN_YEARS / lag_years))
    ultimate = np.exp(posterior.log_tail)
    unpaid = np.array(
        [
            posterior.probability @ (-ultimate * np.expm1(-posterior.log_tail * posterior.decay**k))
            for k in steps
        ]
    )
    return np.asarray(-np.diff(unpaid[unpaid >= 1e-3 * unpaid[0]] / unpaid[0], append=0))


def _posterior(prediction: DevelopmentPrediction) -> _Posterior:
    log_factors, variances, dispersion = _later_factors(prediction)
    yearly = (np.arange(45) + 0.5) / 45 * MAX_YEARLY_DECAY
    highest = 2 * (np.maximum(log_factors, 0) + np.sqrt(variances)).max()
    grid = np.meshgrid(yearly, np.geomspace(highest / 1000, highest, 140), MISFITS)
    yearly, first, misfit = (axis.ravel() for axis in grid)
    decay = yearly**prediction.triangle.lag_years
    # The prior is a parabola in the decay, and flat in the level, whose grid is geometric.
    log_density = np.log(yearly * (MAX_YEARLY_DECAY - yearly) * first)
    for step, (log_factor, variance) in enumerate(zip(log_factors, variances, strict=True)):
        curve = first * decay**step
        spread = variance + (misfit * curve) ** 2
        log_density -= 0.5 * (np.log(spread) + (max(log_factor, 0) - curve) ** 2 / spread)
        # Misfit scales the curve and cannot turn it negative: only sampling error explains a fall.
        log_density += min(log_factor, 0) * curve / variance
    log_tail = first * decay ** len(log_factors) / (1 - decay)
    probability = np.exp(log_density - log_density.max())
    probability /= probability.sum()
    if probability @ (log_tail > np.log(MAX_TAIL_FACTOR)) > 0.05:
        raise UnsupportedDataError(
            f"{prediction.triangle.label}: development has not faded by the last lag, so a Bondy "
            f"tail factor could exceed {MAX_TAIL_FACTOR}. Give more lags, or use no tail."
        )
    probability *= log_tail <= np.log(MAX_TAIL_FACTOR)
    log_tail = np.minimum(log_tail, np.log(MAX_TAIL_FACTOR))
    return _Posterior(probability / probability.sum(), decay, log_tail, misfit, dispersion)


def _later_factors(prediction: DevelopmentPrediction) -> tuple[Array, Array, float]:
    """The later half of the log factors (at least three), their variances, and the dispersion."""
    triangle, measure = prediction.triangle, prediction.loss_definition
    steps = triangle.shape[1] - 1
    first = max(min(steps // 2, steps - 3), 0)
    losses = triangle.losses(measure)[:, first:]
    square = np.where(triangle.future(measure)[:, first:], prediction.mean_cells[:, first:], losses)
    factors, pairs = development_factors(square), linked(losses)
    volume = np.where(pairs, np.abs(losses[:, :-1]), 0).sum(axis=0)
    if steps < 2 or (factors <= 0).any() or (volume > 0).sum() < 2:
        raise UnsupportedDataError(
            f"{triangle.label}: a Bondy tail extends the later development factors, and needs "
            f"positive {measure} losses at three or more of the later lags. Use no tail."
        )
    increments = np.where(pairs, np.diff(losses), 0)
    expected = np.where(pairs, losses[:, :-1], 0) * (development_factors(losses) - 1)
    amounts = Amounts.of(triangle, measure)
    rounding = amounts.rounding * amounts.size
    count = pairs.sum(axis=0)
    freedom = np.maximum(count - 1, 0) / np.maximum(count, 1)
    # One rounding step counts as a further observation, so that exact data keep some doubt.
    squares = ((increments - expected) ** 2).sum() + rounding**2
    dispersion = float(squares / (np.abs(expected).sum(axis=0) @ freedom + rounding))
    # A lag at which nothing happened to be paid could still have seen a payment of typical size.
    variance = dispersion * (np.abs(expected).sum(axis=0) + dispersion)
    return np.log(factors), variance / np.maximum(volume, rounding) ** 2, dispersion
