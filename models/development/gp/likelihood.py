"""The marginal likelihood with its gradient, and the surface given the cells.

The cells of all companies have covariance `correlation (x) K + I (x) diag(noise)`. Rotating by the
correlation's eigenvectors leaves one problem `eigenvalue * K + diag(noise)` for each company, so
the cost is linear in their number.

`theta` joins the kernel's parameters, the noise variances by lag, the correlation matrix row by
row, and the censored cells' scores. The other arguments come from `Design`, and may be padded.
"""

import numpy as np

from lossbench.models.compiling.jit import inner
from lossbench.models.development.gp import censoring, kernels, linalg
from lossbench.models.development.gp.linalg import span
from lossbench.models.development.gp.native import (
    Integers,
    borrowing,
    entry_point,
    floats,
    integers,
    signed,
)
from lossbench.models.development.gp.vectors import (
    WIDTH,
    empty_matrices,
    filled,
    load,
    multiply_add,
    store,
    tiled_size,
    total,
    vector_start,
)
from lossbench.schemas.triangle import Array

_GEOMETRY = (integers(1), floats(2), integers(2), floats(2), floats(2), integers(1), floats(1))
_IDENTITY = np.eye(WIDTH)
# An entry above the diagonal stands for its mirror image too, and one on it does not.
_UPPER = np.triu(np.ones((WIDTH, WIDTH))) - _IDENTITY / 2


@borrowing
def _covariance_gradient(
    factor: Array, product: Array, shocks: Array, d_means: Array, d_shocks: Array, d_pivots: Array
) -> None:
    """In `factor = [L' | inv(L)]`, replace `L'` by twice the gradient by `K = L L'`.

    It is `inv(L)' S inv(L)`, where `S[i, j] = g[i] * shocks[j]` below the diagonal and
    `g = L' d_means`. Running sums therefore give `product = S inv(L)` in quadratic time.
    """
    size = len(shocks)
    split = tiled_size(size)
    for j in range(0, size, WIDTH):
        earlier, later = filled(0.0), load(d_means, (j,))
        for i in span(j, size):
            pivot, shock = factor[i, i], shocks[i]
            g = d_shocks[i] + pivot * d_means[i]
            diagonal = shock * d_shocks[i] + pivot * d_pivots[i]
            inverse = load(factor, (i, split + j))
            later = multiply_add(-g, inverse, later)
            store(product, (i, j), g * earlier + shock * later + diagonal * inverse)
            earlier = multiply_add(shock, inverse, earlier)
    linalg.multiply_by_inverse(factor, product, size)


@borrowing
def _add_component(
    d_covariance: Array, gradient: Array, covariance: Array, size: int, scale: float, first: bool
) -> float:
    """Add one eigenvalue's `_covariance_gradient` to the kernel's, and return that by `scale`."""
    d_scale = filled(0.0)
    for i in range(size):
        left = vector_start(i)
        for j in range(left, size, WIDTH):
            weights = load(gradient, (i, j))
            if j == left:
                weights = weights * load(_UPPER, (i - left, 0))
            d_scale = multiply_add(weights, load(covariance, (i, j)), d_scale)
            so_far = filled(0.0) if first else load(d_covariance, (i, j))
            store(d_covariance, (i, j), multiply_add(weights, scale, so_far))
    return total(d_scale)  # type: ignore[no-any-return]


@inner
def _unpack(theta: Array, lags: int, count: int) -> tuple[Array, Array, Array, Array]:
    noise, links = kernels.PARAMETERS, kernels.PARAMETERS + lags
    scores = links + count * count
    return theta[:noise], theta[noise:links], theta[links:scores], theta[scores:]


@inner
def _covariance(
    size: int, kernel: Array, table: Array, pair: Integers, trend: Array, fixed: Array
) -> Array:
    """The upper triangle of the kernel between the cells, filled to whole vectors with zeros."""
    split = tiled_size(size)
    covariance: Array = empty_matrices(1, split, split)[0]
    for i in range(split):
        store(covariance, (i, vector_start(i)), 0.0)
        store(covariance, (i, split - WIDTH), 0.0)
        if i < size:
            kernels.fill_row(covariance[i], i, i, size, 0, kernel, table, pair, trend, fixed)
    return covariance


@inner
def _factorise(
    size: int,
    scales: Array,
    covariance: Array,
    noise: Array,
    noise_lag: Integers,
    noise_floor: Array,
    invert: bool,
) -> Array:
    """`L'` for each eigenvalue or, to `invert` it too, `[L' | inv(L)]`."""
    split = tiled_size(size)
    # The spare columns keep the rows from all falling on the same few lines of the CPU's cache.
    factors = empty_matrices(len(scales), split, 2 * split + WIDTH if invert else split)
    for k in range(len(scales)):
        scale = scales[k]
        for i in range(split):
            left = vector_start(i)
            for j in range(left, split, WIDTH):
                store(factors, (k, i, j), scale * load(covariance, (i, j)))
            if invert:
                for j in range(0, left, WIDTH):
                    store(factors, (k, i, split + j), 0.0)
                store(factors, (k, i, split + left), load(_IDENTITY, (i - left, 0)))
        for i in span(0, size):
            factors[k, i, i] += noise[noise_lag[i]] + noise_floor[i]
        linalg.eliminate(factors[k], size, invert)
    return factors


@entry_point(floats(1), *_GEOMETRY, floats(2), integers(2), integers(2))
def complete(
    theta: Array,
    sizes: Integers,
    offsets: Array,
    pair: Integers,
    trend: Array,
    fixed: Array,
    noise_lag: Integers,
    noise_floor: Array,
    values: Array,
    company: Integers,
    slot: Integers,
) -> tuple[float, Array]:
    """The log likelihood, and the cells as (company, cell), with the censored ones at the values
    that their scores give them."""
    size, count = signed(sizes[0]), values.shape[1]
    kernel, noise, correlation, scores = _unpack(theta, sizes[3], count)
    scales, basis = linalg.eigen(correlation, count)
    table = kernels.stationary(kernel, offsets, sizes[1], sizes[2])
    covariance = _covariance(size, kernel, table, pair, trend, fixed)
    factors = _factorise(size, scales, covariance, noise, noise_lag, noise_floor, False)
    return censoring.sweep(factors, basis, values, company, slot, scores, size)[:2]


@entry_point(floats(1), *_GEOMETRY, floats(2), integers(2), integers(2))
def log_likelihood(
    theta: Array,
    sizes: Integers,
    offsets: Array,
    pair: Integers,
    trend: Array,
    fixed: Array,
    noise_lag: Integers,
    noise_floor: Array,
    values: Array,
    company: Integers,
    slot: Integers,
) -> tuple[Array, Array]:
    """The log likelihood and its gradient."""
    size, count = signed(sizes[0]), values.shape[1]
    kernel, noise, correlation, scores = _unpack(theta, sizes[3], count)
    scales, basis = linalg.eigen(correlation, count)
    table = kernels.stationary(kernel, offsets, sizes[1], sizes[2])
    covariance = _covariance(size, kernel, table, pair, trend, fixed)
    factors = _factorise(size, scales, covariance, noise, noise_lag, noise_floor, True)
    value, _, tape = censoring.sweep(factors, basis, values, company, slot, scores, size)

    gradient, d_scales = np.zeros(len(theta)), np.zeros(count)
    d_kernel, d_noise, d_correlation, d_scores = _unpack(gradient, sizes[3], count)
    d_means, d_shocks, d_pivots, d_basis = censoring.unwind(
        factors, basis, company, slot, d_scores, tape
    )
    spare = empty_matrices(2, len(covariance), len(covariance))
    product, d_covariance = spare[0], spare[1]
    for k in range(count):
        factor = factors[k]
        _covariance_gradient(factor, product, tape[1][k], d_means[k], d_shocks[k], d_pivots[k])
        d_scales[k] = _add_component(d_covariance, factor, covariance, size, scales[k], k == 0)
        for i in span(0, size):
            d_noise[noise_lag[i]] += factor[i, i] / 2
    kernels.add_gradient(d_kernel, d_covariance, size, table, pair, trend)
    linalg.add_eigen_gradient(d_correlation, scales, basis, d_scales, d_basis)
    return np.asarray(value), gradient


@entry_point(floats(1), floats(2), *_GEOMETRY)
def condition(
    theta: Array,
    completed: Array,
    sizes: Integers,
    offsets: Array,
    pair: Integers,
    trend: Array,
    fixed: Array,
    noise_lag: Integers,
    noise_floor: Array,
) -> tuple[Array, Array]:
    """Mean and covariance of the first company's surface, given every company's completed cells,
    at the points that follow the cells in `pair`."""
    size, points = signed(sizes[0]), len(pair)
    split = tiled_size(size)
    wanted, count = points - size, len(completed)
    last = split + wanted
    kernel, noise, correlation, _ = _unpack(theta, sizes[3], count)
    scales, basis = linalg.eigen(correlation, count)
    table = kernels.stationary(kernel, offsets, sizes[1], sizes[2])
    width = tiled_size(last + 1)
    joint, work = empty_matrices(1, width, width)[0], empty_matrices(1, split, width)[0]
    for i in range(width):
        for j in range(0, width, WIDTH):
            store(joint, (i, j), 0.0)
    for i in range(points):
        row, stop = (joint[i], points) if i < size else (joint[i + split - size], i + 1)
        kernels.fill_row(row, i, size, stop, split - size, kernel, table, pair, trend, fixed)
        if i < size:
            kernels.fill_row(row, i, i, size, 0, kernel, table, pair, trend, fixed)
    for k in range(count):
        for i in range(split):
            for j in range(vector_start(i), width, WIDTH):
                scale = scales[k] if j < split else scales[k] * basis[0, k]
                store(work, (i, j), scale * load(joint, (i, j)))
        # The cells ride along as one more column, whose Schur complement is minus the mean.
        for i in span(0, size):
            work[i, i] += noise[noise_lag[i]] + noise_floor[i]
            for c in span(0, count):
                work[i, last] += basis[c, k] * completed[c, i]
        linalg.eliminate(work, size, False)
        linalg.subtract_square(joint, work, size, split, last + 1)
    mean, covariance = np.empty(wanted), np.empty((wanted, wanted))
    for i in range(wanted):
        mean[i] = -joint[last, split + i]
        for j in span(0, i + 1):
            covariance[i, j] = covariance[j, i] = joint[split + i, np.uintp(split) + j]
    return mean, covariance
