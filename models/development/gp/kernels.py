"""The compound kernel and its gradient, compiled.

`kernel` holds, in the order of `priors.KERNEL`: the length scales of origin and lag, the
amplitude, the two trend variances, and the calendar kernel's amplitude and length scale.
The stationary part depends only on the offset between two cells, so it is evaluated once for each
distinct offset, and `pair` says which offset each pair of cells has. The rows of `trend` are
the two trends and the envelope that scales the stationary part; `fixed` is added as it is.
"""

import math

import numpy as np

from lossbench.models.compiling.jit import inner
from lossbench.models.development.gp.linalg import span
from lossbench.models.development.gp.native import Integers, borrowing, signed
from lossbench.models.development.gp.vectors import (
    WIDTH,
    filled,
    load,
    multiply_add,
    store,
    tiled_size,
    total,
    vector_start,
)
from lossbench.schemas.triangle import Array

PARAMETERS = 7


@inner
def _profile(square: float, smoothness: int) -> tuple[float, float]:
    """The correlation at a squared distance, and its derivative by that square.

    `smoothness` is twice Matern's nu, or 0 for the squared exponential.
    """
    if smoothness == 0:
        value = math.exp(-square / 2)
        return value, -value / 2
    r = math.sqrt(smoothness * square)
    decay = math.exp(-r)
    if smoothness == 3:
        return (1 + r) * decay, -1.5 * decay
    return (1 + r + r * r / 3) * decay, -5 / 6 * (1 + r) * decay


@inner
def stationary(kernel: Array, offsets: Array, count: int, smoothness: int) -> Array:
    """Tabulate the stationary part of the kernel.

    Row 0: the covariance at each offset. Row `1 + p`: its derivative by `kernel[p]`.
    """
    table = np.zeros((1 + len(kernel), count))
    amplitude, calendar = kernel[2], kernel[5]
    for t in range(count):
        origin, lag = offsets[t, 0] / kernel[0], offsets[t, 1] / kernel[1]
        value, slope = _profile(origin * origin + lag * lag, smoothness)
        table[0, t] = amplitude * amplitude * value
        table[1, t] = -2 * amplitude * amplitude * slope * origin * origin / kernel[0]
        table[2, t] = -2 * amplitude * amplitude * slope * lag * lag / kernel[1]
        table[3, t] = 2 * amplitude * value
        if calendar > 0:
            years = offsets[t, 2] / kernel[6]
            value, slope = _profile(years * years, smoothness)
            table[0, t] += calendar * calendar * value
            table[6, t] = 2 * calendar * value
            table[7, t] = -2 * calendar * calendar * slope * years * years / kernel[6]
    return table


@borrowing
def fill_row(
    out: Array,
    i: int,
    start: int,
    stop: int,
    shift: int,
    kernel: Array,
    table: Array,
    pair: Integers,
    trend: Array,
    fixed: Array,
) -> None:
    """Write the covariance of cell `i` with cells `start` to `stop` into the row `out`, `shift`
    places to the right."""
    origin, lag, envelope = kernel[3] * trend[0, i], kernel[4] * trend[1, i], trend[2, i]
    for j in span(start, stop):
        linear = origin * trend[0, j] + lag * trend[1, j]
        smooth = envelope * trend[2, j] * table[0, np.uintp(pair[i, j])]
        out[j + np.uintp(shift)] = smooth + linear + fixed[i, j]


@inner
def add_gradient(
    d_kernel: Array, d_covariance: Array, size: int, table: Array, pair: Integers, trend: Array
) -> None:
    """Add to `d_kernel` what a gradient by the covariance implies. `d_covariance` is overwritten.

    It is an upper triangle, filled to whole vectors with zeros, in which each entry stands for its
    mirror image too.
    """
    by_offset, rows = np.zeros(table.shape[1]), np.zeros((3, tiled_size(size)))
    for i in span(0, size):
        rows[0, i], rows[1, i], rows[2, i] = trend[0, i], trend[1, i], trend[2, i]
    origin = lag = filled(0.0)
    for i in range(size):
        for j in range(vector_start(i), size, WIDTH):
            weights = load(d_covariance, (i, j))
            origin = multiply_add(weights * rows[0, i], load(rows, (0, j)), origin)
            lag = multiply_add(weights * rows[1, i], load(rows, (1, j)), lag)
            store(d_covariance, (i, j), weights * rows[2, i] * load(rows, (2, j)))
    for i in span(0, size):
        for j in span(signed(i), size):
            by_offset[np.uint32(pair[i, j])] += d_covariance[i, j]
    d_kernel[3] += total(origin)
    d_kernel[4] += total(lag)
    for t in span(0, len(by_offset)):
        for p in span(0, PARAMETERS):
            d_kernel[p] += by_offset[t] * table[signed(p) + 1, t]
