"""The pattern of development that a book itself shows, carried on to ultimate by a curve."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from lossbench.models.development.tails.bondy import MAX_TAIL_FACTOR, MAX_YEARLY_DECAY
from lossbench.schemas.triangle import Array, Mask

LOWEST_FACTOR, HIGHEST_FACTOR = 0.1, 1000.0
LOWEST_TAIL_FACTOR = 0.7
# The curve is Bondy's: each log factor is a fixed share of the one before. Its fade is the log of
# how far it falls from the first known step to the last, and has a lognormal prior.
FADES = np.geomspace(0.5, 40.0, 40)
USUAL_FADE, FADE_SD = 4.5, 0.7
# How far a log factor may lie from the curve, as a share of it: at the last step, and at the first.
LAST_MISFIT, FIRST_MISFIT = 0.15, 3.0


@dataclass(frozen=True, eq=False)
class Pattern:
    """Stacked books' volume-weighted factors as (book, step), with the curve's where a book has no
    link ratio, and the `tail` factor that follows the last step.

    `variance` is Mack's sigma squared, and `volume` the losses behind each factor. `tail_doubt` is
    the standard deviation of the log of all the development that the curve gives past the data.
    `scatters` says whether any step has two link ratios, without which no scatter can be seen.
    """

    factors: Array
    tail: Array
    linked: Mask
    variance: Array
    volume: Array
    tail_doubt: Array
    scatters: Mask

    @classmethod
    def of(cls, losses: Array, step_years: float) -> Self:
        """From cumulative losses as (book, origin, lag)."""
        pairs = np.isfinite(np.diff(losses))
        before, after = (np.where(pairs, part, 0.0) for part in (losses[..., :-1], losses[..., 1:]))
        volume, linked = np.maximum(before.sum(axis=1), 0.0), pairs.any(axis=1)
        factors = np.divide(after.sum(axis=1), volume, out=np.ones_like(volume), where=volume > 0)
        factors = np.clip(factors, LOWEST_FACTOR, HIGHEST_FACTOR)
        variance = _variances(before, after, factors)
        noise = np.divide(variance, volume, out=np.full_like(volume, np.inf), where=volume > 0)
        curve, tail, doubt = _curve(np.log(factors), noise / factors**2, linked, step_years)
        factors, scatters = np.where(linked, factors, curve), (pairs.sum(axis=1) > 1).any(axis=1)
        return cls(factors, tail, linked, variance, volume, doubt, scatters)

    @property
    def emerged(self) -> Array:
        """The share of the ultimate that has emerged at each lag, as (book, lag)."""
        to_come = np.column_stack([self.factors, self.tail])
        return np.asarray(1 / np.cumprod(to_come[:, ::-1], axis=1)[:, ::-1])

    def standard_error(self, square: Array, wanted: Mask) -> Array:
        """Mack's, of the total development in the `wanted` steps of the projected `square`.
        Where no scatter can be seen, it is as large as that development."""
        opening = (np.abs(square[..., :-1]) * wanted).sum(axis=1)
        later = np.where(wanted.any(axis=1), self.factors, 1.0)
        carried = np.cumprod(later[:, ::-1], axis=1)[:, ::-1] / later
        leverage = np.divide(opening, self.volume, out=np.ones_like(opening), where=self.volume > 0)
        mack = np.sqrt((carried**2 * self.variance * opening * (1 + leverage)).sum(axis=1))
        return np.where(self.scatters, mack, np.abs(np.diff(square) * wanted).sum(axis=(1, 2)))


def _variances(before: Array, after: Array, factors: Array) -> Array:
    """Each step's own scatter, with one more degree of freedom at the book's usual ratio of
    variance to development. That serves the last steps, which have too few link ratios."""
    count, volume = (before != 0).sum(axis=1), np.abs(before).sum(axis=1)
    volume, freedom = np.where(volume > 0, volume, np.inf), np.maximum(count - 1, 0)
    squares = ((after - factors[:, None] * before) ** 2).sum(axis=1)
    own = squares * (freedom > 0) * count / volume
    moved = _smoothed(np.abs(after - before).sum(axis=1) / volume)
    ratios = np.divide(own, moved, out=np.zeros_like(own), where=moved > 0)
    dispersion = ratios.sum(axis=1) / np.maximum((freedom * (moved > 0)).sum(axis=1), 1)
    return np.asarray((own + dispersion[:, None] * moved) / (freedom + 1))


def _curve(
    log_factors: Array, noise: Array, linked: Mask, step_years: float
) -> tuple[Array, Array, Array]:
    """The curve's mean factor at each step, its tail factor, and the doubt of `Pattern`.

    At each fade the curve's level is a weighted least squares fit, whose errors weigh the fades.
    """
    steps = np.arange(log_factors.shape[1])
    last = (linked * steps).max(axis=1, keepdims=True)
    back = (last - steps) / (last + 1)
    misfit = LAST_MISFIT + (FIRST_MISFIT - LAST_MISFIT) * np.abs(back) ** 3
    weight = 1 / (noise + (misfit * _smoothed(np.abs(log_factors))) ** 2 + 1e-14)
    decay = np.minimum(np.exp(-FADES / (last + 1)), MAX_YEARLY_DECAY**step_years)
    shape = decay[..., None] ** (steps - last)[:, None]
    precision = np.einsum("bfs,bs->bf", shape**2, weight) + 1e-300
    level = np.einsum("bfs,bs->bf", shape, weight * log_factors) / precision
    errors = np.einsum("bfs,bs->bf", (log_factors[:, None] - level[..., None] * shape) ** 2, weight)
    log_chance = -(errors + (np.log(FADES / USUAL_FADE) / FADE_SD) ** 2) / 2
    chance = np.exp(log_chance - log_chance.max(axis=1, keepdims=True))
    chance /= chance.sum(axis=1, keepdims=True)

    run_on = decay / (1 - decay)
    whole = (chance * level * run_on).sum(axis=1)
    squares = (level * run_on - whole[:, None]) ** 2 + run_on**2 / np.maximum(precision, 1.0)
    held = np.clip(whole, np.log(LOWEST_TAIL_FACTOR), np.log(MAX_TAIL_FACTOR))
    level *= chance * np.divide(held, whole, out=np.ones_like(held), where=whole != 0)[:, None]
    curve = np.einsum("bf,bfs->bs", level, shape).clip(*np.log([LOWEST_FACTOR, HIGHEST_FACTOR]))
    tail = (level * shape[..., -1] * run_on).sum(axis=1)
    return np.exp(curve), np.exp(tail), np.sqrt((chance * squares).sum(axis=1))


def _smoothed(values: Array) -> Array:
    """Each step's value, averaged with its two neighbours'."""
    padded = np.pad(values, [(0, 0), (1, 1)], mode="edge")
    return np.asarray((padded[:, :-2] + 2 * values + padded[:, 2:]) / 4)
