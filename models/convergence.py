"""Rank-normalised R-hat and bulk ESS (Vehtari et al. 2021), for all parameters at once.

ArviZ loops over parameters in Python, which takes as long as sampling a small model does. The
tests hold these functions to ArviZ's values. Draws are (parameter, chain, draw).
"""

from functools import lru_cache

import numpy as np
from scipy import fft, special

from lossbench.schemas.triangle import Array


def rhat_and_ess(draws: Array) -> tuple[Array, Array]:
    """Each parameter's R-hat and bulk effective sample size."""
    half = draws.shape[2] // 2
    split = np.concatenate([draws[:, :, :half], draws[:, :, -half:]], axis=1)
    scores = _normal_scores(split)
    folded = _normal_scores(np.abs(split - np.median(split, axis=(1, 2), keepdims=True)))
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.maximum(_rhat(scores), _rhat(folded)), _ess(scores)


def _normal_scores(draws: Array) -> Array:
    flat = draws.reshape(len(draws), -1)
    count = flat.shape[1]
    order = np.argsort(flat, axis=1)
    ordered = np.take_along_axis(flat, order, axis=1)
    # A rejected proposal repeats a value; ties share the mean of their ranks.
    starts = np.diff(ordered, axis=1, prepend=-np.inf) > 0
    ends = np.diff(ordered, axis=1, append=np.inf) > 0
    position = np.arange(count)
    first = np.maximum.accumulate(np.where(starts, position, 0), axis=1)
    last = np.minimum.accumulate(np.where(ends, position, count - 1)[:, ::-1], axis=1)[:, ::-1]
    scores = np.empty_like(flat)
    np.put_along_axis(scores, order, _half_rank_scores(count)[first + last], axis=1)
    return scores.reshape(draws.shape)


@lru_cache(maxsize=16)
def _half_rank_scores(count: int) -> Array:
    ranks = 1 + np.arange(2 * count - 1) / 2
    return np.asarray(special.ndtri((ranks - 3 / 8) / (count + 1 / 4)))


def _rhat(draws: Array) -> Array:
    length = draws.shape[2]
    within = draws.var(axis=2, ddof=1).mean(axis=1)
    between = draws.mean(axis=2).var(axis=1, ddof=1)
    return np.asarray(np.sqrt((length - 1) / length + between / within))


def _ess(draws: Array) -> Array:
    _, chains, length = draws.shape
    padded = fft.next_fast_len(2 * length, real=True)
    spectrum = fft.rfft(draws - draws.mean(axis=2, keepdims=True), padded)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1)
    autocovariance = fft.irfft(power, padded)[:, :length] / length
    within = autocovariance[:, :1] * length / (length - 1)
    pooled = autocovariance[:, :1] + draws.mean(axis=2).var(axis=1, ddof=1, keepdims=True)
    rho = 1 - (within - autocovariance) / pooled
    rho[:, 0] = 1
    # Geyer's rule: sum pairs of autocorrelations while they are positive, forced to decrease.
    even = rho[:, 0 : length - 3 : 2]
    pairs = even + rho[:, 1 : length - 2 : 2]
    positive = np.logical_and.accumulate(pairs > 0, axis=1)
    total = (np.minimum.accumulate(pairs, axis=1) * positive).sum(axis=1)
    stop = np.minimum(positive.sum(axis=1), even.shape[1] - 1)
    time = -1 + 2 * total + np.maximum(even[np.arange(len(rho)), stop], 0)
    size = chains * length
    return np.asarray(np.where(np.isnan(rho[:, 1]), 0, size / np.maximum(time, 1 / np.log10(size))))
