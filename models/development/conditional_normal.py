"""Recover parameters that are normal given the sampled ones, for all posterior draws at once."""

from collections.abc import Callable

import numpy as np

from lossbench.schemas.triangle import Array

BLOCK_ENTRIES = 2_000_000


def from_standard(precision: Array, pull: Array, standard: Array) -> Array:
    """Turn standard normal vectors into normal ones whose mean solves `precision x = pull`.

    With `precision = L L'` the result is the mean plus `inverse(L)' standard`.
    """
    noise = np.linalg.cholesky(precision) @ standard[..., None]
    return np.asarray(np.linalg.solve(precision, pull[..., None] + noise)[..., 0], dtype=float)


def in_blocks(function: Callable[[Array], Array], draws: Array, entries: int) -> Array:
    """Apply a function that needs this many entries per draw, in bounded memory."""
    blocks = np.array_split(draws, 1 + len(draws) * entries // BLOCK_ENTRIES)
    return np.concatenate([function(block) for block in blocks])
