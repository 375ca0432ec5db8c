"""Volume-weighted development factors, and the chain ladder projection that they give."""

import numpy as np

from lossbench.schemas.triangle import Array, Mask


def linked(losses: Array) -> Mask:
    """Where an origin is known at a lag and at the next, as (origin, step)."""
    return np.asarray(np.isfinite(losses[:, :-1]) & np.isfinite(losses[:, 1:]))


def development_factors(losses: Array) -> Array:
    """One factor per step; 1 where there is no volume to develop from."""
    pairs = linked(losses)
    before = np.where(pairs, losses[:, :-1], 0).sum(axis=0)
    after = np.where(pairs, losses[:, 1:], 0).sum(axis=0)
    return np.asarray(np.divide(after, before, out=np.ones_like(before), where=before != 0))


def project(losses: Array, factors: Array) -> Array:
    """The square: each unknown cell is the one before it times the factor."""
    square = losses.copy()
    lags, unknown = list(square.T), np.isnan(losses).T
    for step, factor in enumerate(factors.tolist()):
        np.multiply(lags[step], factor, out=lags[step + 1], where=unknown[step + 1])
    return square
