"""The SSM's log density and its hand-derived gradient, in the coordinates of `standardise`.

A name ending in `_bar` is the derivative of the log density with respect to that quantity.
"""

import math

import numpy as np

from lossbench.models.compiling.jit import compiled, inner
from lossbench.models.forecast.ssm.reparameterisation import LEAST_GUIDE, standardise
from lossbench.schemas.triangle import Array

_standardise = inner(standardise)
_LOG_TWO_PI = math.log(2 * math.pi)


@inner
def _digamma(x: float) -> float:
    shifted = 0.0
    while x < 10:
        shifted -= 1 / x
        x += 1
    r = 1 / (x * x)
    return shifted + math.log(x) - 0.5 / x - r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r / 240)))


@inner
def _observe(family: int, y: float, eta: float, v: float) -> tuple[float, float, float, float]:
    """A loss ratio's log density, and its derivatives in eta, the variance and the ratio.

    `family` is the position in `families.FAMILIES`.
    """
    mean = math.exp(eta)
    if family == 0:
        shape, rate = mean * mean / v, mean / v
        scaled, log_scaled = rate * y, math.log(rate * y)
        pull = shape * (log_scaled - _digamma(shape))
        density = shape * log_scaled - scaled - math.lgamma(shape) - math.log(y)
        return (
            density,
            2 * pull + shape - scaled,
            (scaled - pull - shape) / v,
            (shape - 1) / y - rate,
        )
    if family == 1:
        spread = math.log1p(v / (mean * mean))
        z = math.log(y) - eta + spread / 2
        v_bar = (z * z / spread - z - 1) / (2 * spread * (mean * mean + v))
        density = -(_LOG_TWO_PI + math.log(spread) + z * z / spread) / 2 - math.log(y)
        return density, z / spread - 2 * v * v_bar, v_bar, -(1 + z / spread) / y
    miss = (y - mean) / v
    density = -(_LOG_TWO_PI + math.log(v) + miss * miss * v) / 2
    return density, miss * mean, (miss * miss - 1 / v) / 2, -miss


@compiled
def log_density(point: Array, weight: Array, layout: Array) -> tuple[Array, Array]:
    """The log density and its gradient.

    `point` is target, phi, momentum, shock variance, then each period's variance, loss ratio and
    `u`. `layout` is the number of real periods and the family; padded `u` are idle normals.
    """
    size, count, family = len(weight), layout[0], layout[1]
    target, phi, momentum, shock = point[0], point[1], point[2], point[3]
    variance, ratio, u = point[4:], point[4 + size :], point[4 + 2 * size :]
    gradient = np.zeros(len(point))
    variance_bar, ratio_bar, u_bar = gradient[4:], gradient[4 + size :], gradient[4 + 2 * size :]
    work = _standardise(target, phi, momentum, shock, variance, ratio, u[:count], weight)
    precision, reading, diagonal, first, second = work[0], work[1], work[2], work[3], work[4]
    centre, offset = work[5], work[6]
    bars = np.zeros((4, count + 2))
    offset_bar, centre_bar, diagonal_bar, first_bar = bars[0], bars[1], bars[2], bars[3]
    p, q = phi + momentum, phi * momentum

    total = -count * (_LOG_TWO_PI + math.log(shock)) / 2
    target_bar, p_bar, q_bar, shock_bar = 0.0, 0.0, 0.0, -count / (2 * shock)
    for i in range(count):
        pull = (offset[i] - p * offset[i - 1] + q * offset[i - 2]) / shock
        total -= pull * pull * shock / 2 + math.log(diagonal[i])
        shock_bar += pull * pull / 2
        p_bar += pull * offset[i - 1]
        q_bar -= pull * offset[i - 2]
        offset_bar[i] -= pull
        offset_bar[i - 1] += p * pull
        offset_bar[i - 2] -= q * pull
        if weight[i] > 0:
            density, d_eta, d_variance, d_ratio = _observe(
                family, ratio[i], target + offset[i], variance[i]
            )
            total += weight[i] * density
            offset_bar[i] += weight[i] * d_eta
            target_bar += weight[i] * d_eta
            variance_bar[i], ratio_bar[i] = weight[i] * d_variance, weight[i] * d_ratio
    for i in range(count, size):
        total -= (_LOG_TWO_PI + u[i] * u[i]) / 2
        u_bar[i] = -u[i]

    # Back through the solve for the offsets, then through the factorisation.
    for i in range(count):
        u_bar[i] = centre_bar[i] = offset_bar[i] / diagonal[i]
        diagonal_bar[i] = -u_bar[i] * offset[i] - 1 / diagonal[i]
        first_bar[i + 1] = -u_bar[i] * offset[i + 1]
        offset_bar[i + 1] -= u_bar[i] * first[i + 1]
        offset_bar[i + 2] -= u_bar[i] * second[i + 2]
    for i in range(count - 1, -1, -1):
        one_more, two_more = i + 1 < count, i + 2 < count
        pull = centre_bar[i] / diagonal[i]
        centre_bar[i - 1] -= pull * first[i]
        centre_bar[i - 2] -= pull * second[i]
        own_bar = (diagonal_bar[i] - pull * centre[i]) / (2 * diagonal[i])
        p_bar += own_bar * 2 * p * one_more / shock
        q_bar += own_bar * 2 * q * two_more / shock
        shock_bar -= own_bar * (1 + p * p * one_more + q * q * two_more) / shock**2
        if i > 0:
            beside_bar = (first_bar[i] - pull * centre[i - 1] - 2 * own_bar * first[i]) / diagonal[
                i - 1
            ]
            diagonal_bar[i - 1] -= beside_bar * first[i]
            first_bar[i - 1] -= beside_bar * second[i]
            p_bar -= beside_bar * (1 + q * one_more) / shock
            q_bar -= beside_bar * p * one_more / shock
            shock_bar += beside_bar * (p + p * q * one_more) / shock**2
            if i > 1:
                second_bar = -u_bar[i - 2] * offset[i] - pull * centre[i - 2]
                second_bar -= 2 * own_bar * second[i] + beside_bar * first[i - 1]
                diagonal_bar[i - 2] -= second_bar * second[i] / diagonal[i - 2]
                q_bar += second_bar / (shock * diagonal[i - 2])
                shock_bar -= second_bar * second[i] / shock
        log_precision_bar = (own_bar + pull * reading[i]) * precision[i]
        target_bar -= pull * precision[i]
        variance_bar[i] -= log_precision_bar / variance[i]
        if ratio[i] > LEAST_GUIDE:
            ratio_bar[i] += (2 * log_precision_bar + pull * precision[i]) / ratio[i]

    gradient[0], gradient[3] = target_bar, shock_bar
    gradient[1], gradient[2] = p_bar + q_bar * momentum, p_bar + q_bar * phi
    return np.array(total), gradient
