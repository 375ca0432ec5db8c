"""Factorisations of small matrices, for use inside compiled code.

The cubic work goes through one tile of 4 x 8 sums that stays in vector registers. Each sum keeps
its order, so the results do not depend on how the code is optimised.
"""

import math
from typing import Any

import numpy as np

from lossbench.models.compiling.jit import inner
from lossbench.models.development.gp.native import borrowing
from lossbench.models.development.gp.vectors import (
    WIDTH,
    filled,
    load,
    multiply_add,
    store,
    tiled_size,
    vector_start,
)
from lossbench.schemas.triangle import Array

HEIGHT = 4


@inner
def span(start: int, stop: int) -> Any:
    """A range that numba knows is not negative, so that its indices need no wrapping."""
    return range(np.uintp(start), np.uintp(stop))


@borrowing
def _tile(left: Array, right: Array, i: int, j: int, start: int, stop: int) -> tuple[Any, ...]:
    """The rows of `left[start:stop, i:i+HEIGHT].T @ right[start:stop, j:j+WIDTH]`."""
    a = b = c = d = filled(0.0)
    for row in span(start, stop):
        vector = load(right, (row, j))
        a = multiply_add(left[row, np.uintp(i)], vector, a)
        b = multiply_add(left[row, np.uintp(i + 1)], vector, b)
        c = multiply_add(left[row, np.uintp(i + 2)], vector, c)
        d = multiply_add(left[row, np.uintp(i + 3)], vector, d)
    return a, b, c, d


@borrowing
def _less_tile(matrix: Array, i: int, j: int, tile: tuple[Any, ...]) -> tuple[Any, ...]:
    return (
        load(matrix, (i, j)) - tile[0],
        load(matrix, (i + 1, j)) - tile[1],
        load(matrix, (i + 2, j)) - tile[2],
        load(matrix, (i + 3, j)) - tile[3],
    )


@borrowing
def _store_tile(matrix: Array, i: int, j: int, tile: tuple[Any, ...]) -> None:
    store(matrix, (i, j), tile[0])
    store(matrix, (i + 1, j), tile[1])
    store(matrix, (i + 2, j), tile[2])
    store(matrix, (i + 3, j), tile[3])


@borrowing
def _factorise_corner(work: Array, top: int, size: int) -> tuple[float, ...]:
    """The Cholesky factor of the 4 x 4 block at `work[top, top]`, row by row, with the reciprocals
    of its diagonal. Rows from `size` on get zero."""
    a, b, c, d = np.uintp(top), np.uintp(top + 1), np.uintp(top + 2), np.uintp(top + 3)
    aa = 1 / math.sqrt(work[a, a])
    ba, ca, da = work[a, b] * aa, work[a, c] * aa, work[a, d] * aa
    bb = 1 / math.sqrt(work[b, b] - ba * ba) if top + 1 < size else 0.0
    cb, db = (work[b, c] - ba * ca) * bb, (work[b, d] - ba * da) * bb
    cc = 1 / math.sqrt(work[c, c] - ca * ca - cb * cb) if top + 2 < size else 0.0
    dc = (work[c, d] - ca * da - cb * db) * cc
    dd = 1 / math.sqrt(work[d, d] - da * da - db * db - dc * dc) if top + 3 < size else 0.0
    return aa, ba, bb, ca, cb, cc, da, db, dc, dd


@inner
def eliminate(work: Array, size: int, triangular: bool) -> None:
    """Turn `[K | B]` into `[L' | inv(L) B]` in place, where `K = L L'`.

    Only the upper triangle of `K` counts. `B` starts at column `tiled_size(size)`, and `triangular`
    says that it is lower triangular. Vectors that lie wholly outside the triangles are not read.
    """
    split = tiled_size(size)
    for top in range(0, size, HEIGHT):
        left = vector_start(top)
        right = split + top + HEIGHT if triangular else work.shape[1]
        rows = _less_tile(work, top, left, _tile(work, work, top, left, 0, top))
        _store_tile(work, top, left, rows)
        aa, ba, bb, ca, cb, cc, da, db, dc, dd = _factorise_corner(work, top, size)
        for j in range(left, right, WIDTH):
            if j > left:
                start = max(j - split, 0) if triangular else 0
                rows = _less_tile(work, top, j, _tile(work, work, top, j, start, top))
            a = rows[0] * aa
            b = (rows[1] - ba * a) * bb
            c = (rows[2] - ca * a - cb * b) * cc
            d = (rows[3] - da * a - db * b - dc * c) * dd
            _store_tile(work, top, j, (a, b, c, d))


@borrowing
def subtract_square(out: Array, work: Array, depth: int, first: int, last: int) -> None:
    """`out -= work[:depth].T @ work[:depth]`, on the lower triangle of rows and columns `first`
    to `last`."""
    for i in range(first, last, HEIGHT):
        for j in range(first, i + HEIGHT, WIDTH):
            _store_tile(out, i, j, _less_tile(out, i, j, _tile(work, work, i, j, 0, depth)))


@borrowing
def multiply_by_inverse(factor: Array, lower: Array, size: int) -> None:
    """In `factor = [L' | inv(L)]`, replace `L'` by the upper triangle of `lower.T @ inv(L)`."""
    split = tiled_size(size)
    for j in range(0, size, WIDTH):
        for i in range(0, min(j + WIDTH, size), HEIGHT):
            _store_tile(factor, i, j, _tile(lower, factor, i, split + j, j, size))


@inner
def eigen(flat: Array, size: int) -> tuple[Array, Array]:
    """Eigenvalues and eigenvectors (columns) of a correlation matrix, by Jacobi's rotations."""
    rotated, vectors = np.zeros((size, size)), np.zeros((size, size))
    for p in range(size):
        vectors[p, p] = 1.0
        for q in range(size):
            rotated[p, q] = flat[p * size + q]
    for _ in range(30):
        settled = True
        for p in range(size):
            for q in range(p):
                if abs(rotated[p, q]) > 1e-15:
                    settled = False
                    gap = (rotated[q, q] - rotated[p, p]) / (2 * rotated[p, q])
                    tangent = math.copysign(1.0, gap) / (abs(gap) + math.sqrt(1 + gap * gap))
                    _rotate(rotated, vectors, p, q, tangent)
        if settled:
            break
    values = np.zeros(size)
    for p in range(size):
        values[p] = max(rotated[p, p], 0.0)
    return values, vectors


@inner
def _rotate(matrix: Array, vectors: Array, p: int, q: int, tangent: float) -> None:
    cos = 1 / math.sqrt(1 + tangent * tangent)
    sin = tangent * cos
    for k in range(len(matrix)):
        a, b = vectors[k, p], vectors[k, q]
        vectors[k, p], vectors[k, q] = cos * a - sin * b, sin * a + cos * b
        if k != p and k != q:
            a, b = matrix[k, p], matrix[k, q]
            matrix[k, p] = matrix[p, k] = cos * a - sin * b
            matrix[k, q] = matrix[q, k] = sin * a + cos * b
    matrix[p, p] -= tangent * matrix[p, q]
    matrix[q, q] += tangent * matrix[p, q]
    matrix[p, q] = matrix[q, p] = 0.0


@inner
def add_eigen_gradient(
    d_flat: Array, values: Array, vectors: Array, d_values: Array, d_vectors: Array
) -> None:
    """Add the gradient by the matrix, given those by its eigenvalues and eigenvectors."""
    size = len(values)
    for p in range(size):
        for q in range(size):
            weight = d_values[p] if p == q else 0.0
            # Eigenvalues coincide under a single correlation, which never turns their vectors.
            if abs(values[q] - values[p]) > 1e-11:
                for k in range(size):
                    turn = vectors[k, p] * d_vectors[k, q] - vectors[k, q] * d_vectors[k, p]
                    weight += turn / (2 * (values[q] - values[p]))
            for a in range(size):
                for b in range(size):
                    d_flat[a * size + b] += weight * vectors[a, p] * vectors[b, q]
