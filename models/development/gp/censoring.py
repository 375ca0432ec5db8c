"""The likelihood of Gaussian cells, some censored, as one sweep through them, and its gradient.

Given the cells before it, a cell is normal. An observed one adds its density. A censored one adds
the probability of lying below its bound, and takes the value at quantile `Phi(score)` of that
truncated normal (the GHK transform). The scores are then close to independent standard normals
however small the noise is, which is what lets the sampler take long steps.

Several companies are independent in the eigenbasis of their correlation matrix: component `k` has
the Cholesky factor `factors[k].T`. Within a cell, Gram-Schmidt conditions one company on another.
"""

import math

import numpy as np

from lossbench.models.compiling.jit import inner
from lossbench.models.development.gp import vectors
from lossbench.models.development.gp.linalg import span
from lossbench.models.development.gp.native import Integers, signed
from lossbench.models.development.gp.vectors import WIDTH, load, multiply_add, store, vector_start
from lossbench.schemas.triangle import Array

_LOG_ROOT_2PI = math.log(2 * math.pi) / 2
# What the sweep remembers of each cell and company.
_SD, _BOUND, _SHOCK, _D_LOG_DENSITY, _D_SHOCK_BOUND, _D_SHOCK_SCORE = range(6)


@inner
def _log_cdf(x: float) -> float:
    if x > 0:
        return math.log1p(-math.erfc(x / math.sqrt(2)) / 2)
    if x > -35:
        return math.log(math.erfc(-x / math.sqrt(2)) / 2)
    t = 1 / (x * x)
    return -x * x / 2 - _LOG_ROOT_2PI - math.log(-x) + math.log1p(t * (t * (3 - 15 * t) - 1))


@inner
def _hazard(x: float, log_cdf: float) -> float:
    """The derivative of `_log_cdf`."""
    return math.exp(-x * x / 2 - _LOG_ROOT_2PI - log_cdf)


@inner
def _quantile(log_p: float) -> float:
    """The inverse of `_log_cdf`: Halley's method from Abramowitz and Stegun's 26.2.23."""
    upper = log_p > -math.log(2)
    if upper:
        log_p = math.log(-math.expm1(log_p))
    t = math.sqrt(-2 * log_p)
    x = (2.515517 + t * (0.802853 + t * 0.010328)) / (
        1 + t * (1.432788 + t * (0.189269 + t * 0.001308))
    ) - t
    for _ in range(1 if t < 5 else 2):
        log_cdf = _log_cdf(x)
        slope = _hazard(x, log_cdf)
        step = (log_cdf - log_p) / slope
        x -= step / (1 + step * (x + slope) / 2)
    return -x if upper else x


@inner
def sweep(
    factors: Array,
    basis: Array,
    values: Array,
    company: Integers,
    slot: Integers,
    scores: Array,
    size: int,
) -> tuple[float, Array, tuple[Array, Array, Array, Array]]:
    """The log likelihood, the cells with the censored ones filled in, and a tape for `unwind`.

    Entry `[i, a]` of `values`, `company` and `slot` is cell `i` of one company, observed ones
    first. `slot` is a censored cell's place in `scores`, else -1; its value is then its bound.
    """
    count = len(basis)
    means, shocks = np.zeros((count, size)), np.zeros((count, size))
    axes, kept = np.zeros((size, count, count)), np.zeros((size, count, 6))
    completed, ahead = np.zeros((count, size)), np.zeros((count, vectors.tiled_size(size)))
    total = 0.0
    for i in span(0, size):
        for k in span(0, count):
            means[k, i] = ahead[k, i]
        for a in span(0, count):
            c = np.uintp(company[i, a])
            centre = 0.0
            for k in span(0, count):
                axes[i, a, k] = basis[c, k] * factors[k, i, i]
                centre += basis[c, k] * means[k, i] + axes[i, a, k] * shocks[k, i]
            for b in span(0, signed(a)):
                along = 0.0
                for k in span(0, count):
                    along += basis[c, k] * factors[k, i, i] * axes[i, b, k]
                for k in span(0, count):
                    axes[i, a, k] -= along * axes[i, b, k]
            variance = 0.0
            for k in span(0, count):
                variance += axes[i, a, k] * axes[i, a, k]
            sd = math.sqrt(variance)
            shock = bound = (values[i, a] - centre) / sd
            if slot[i, a] < 0:
                total -= bound * bound / 2 + math.log(sd) + _LOG_ROOT_2PI
                kept[i, a, _D_LOG_DENSITY], kept[i, a, _D_SHOCK_BOUND] = -bound, 1.0
            else:
                score = scores[slot[i, a]]
                below, rank = _log_cdf(bound), _log_cdf(score)
                total += below
                shock = _quantile(below + rank)
                stretch, hazard = 1 / _hazard(shock, below + rank), _hazard(bound, below)
                kept[i, a, _D_LOG_DENSITY], kept[i, a, _D_SHOCK_BOUND] = hazard, hazard * stretch
                kept[i, a, _D_SHOCK_SCORE] = _hazard(score, rank) * stretch
            kept[i, a, _SD], kept[i, a, _BOUND], kept[i, a, _SHOCK] = sd, bound, shock
            completed[c, i] = centre + sd * shock
            for k in span(0, count):
                axes[i, a, k] /= sd
                shocks[k, i] += shock * axes[i, a, k]
        for k in span(0, count):
            shock = shocks[k, i]
            for j in range(vector_start(signed(i)), size, WIDTH):
                moved = multiply_add(load(factors, (k, i, j)), shock, load(ahead, (k, j)))
                store(ahead, (k, j), moved)
    return total, completed, (means, shocks, axes, kept)


@inner
def unwind(
    factors: Array,
    basis: Array,
    company: Integers,
    slot: Integers,
    d_scores: Array,
    tape: tuple[Array, Array, Array, Array],
) -> tuple[Array, Array, Array, Array]:
    """`sweep` in reverse. Fills `d_scores`, and returns the gradients by each component's
    conditional means, shocks (through later cells) and pivots, and by the basis."""
    means, shocks, axes, kept = tape
    count, size = means.shape
    d_means, d_shocks = np.zeros((count, vectors.tiled_size(size))), np.zeros((count, size))
    d_pivots, d_basis = np.zeros((count, size)), np.zeros((count, count))
    d_axes = np.zeros((size, count, count))
    so_far, d_so_far, d_loading = np.zeros(count), np.zeros(count), np.zeros(count)
    for remaining in range(size):
        i = np.uintp(size - 1 - remaining)
        for k in span(0, count):
            # `d_means` is still zero up to this cell.
            later = vectors.filled(0.0)
            for j in range(vector_start(signed(i)), size, WIDTH):
                later = multiply_add(load(factors, (k, i, j)), load(d_means, (k, j)), later)
            d_shocks[k, i] = d_so_far[k] = vectors.total(later)
            so_far[k] = shocks[k, i]
        for position in range(count - 1, -1, -1):
            a, c = np.uintp(position), np.uintp(company[i, position])
            sd, shock = kept[i, a, _SD], kept[i, a, _SHOCK]
            d_shock = d_length = 0.0
            for k in span(0, count):
                so_far[k] -= shock * axes[i, a, k]
                d_shock += d_so_far[k] * axes[i, a, k]
                d_axes[i, a, k] += shock * d_so_far[k]
                d_length += d_axes[i, a, k] * axes[i, a, k]
            d_centre = -(kept[i, a, _D_LOG_DENSITY] + d_shock * kept[i, a, _D_SHOCK_BOUND]) / sd
            if slot[i, a] < 0:
                d_length += 1
            else:
                d_scores[slot[i, a]] = d_shock * kept[i, a, _D_SHOCK_SCORE]
            d_sd = d_centre * kept[i, a, _BOUND] - d_length / sd
            for k in span(0, count):
                d_axes[i, a, k] = d_axes[i, a, k] / sd + d_sd * axes[i, a, k]
                d_loading[k] = d_axes[i, a, k] + d_centre * so_far[k]
            for b in span(0, position):
                along = d_along = 0.0
                for k in span(0, count):
                    along += basis[c, k] * factors[k, i, i] * axes[i, b, k]
                    d_along -= d_axes[i, a, k] * axes[i, b, k]
                for k in span(0, count):
                    d_loading[k] += d_along * axes[i, b, k]
                    loading = basis[c, k] * factors[k, i, i]
                    d_axes[i, b, k] += d_along * loading - along * d_axes[i, a, k]
            for k in span(0, count):
                d_means[k, i] += d_centre * basis[c, k]
                d_so_far[k] += d_centre * basis[c, k] * factors[k, i, i]
                d_pivots[k, i] += d_loading[k] * basis[c, k]
                d_basis[c, k] += d_centre * means[k, i] + d_loading[k] * factors[k, i, i]
    return d_means, d_shocks, d_pivots, d_basis
