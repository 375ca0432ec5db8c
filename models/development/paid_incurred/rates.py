"""A book's own rates of development: the industry's, moved toward its experience by credibility."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lossbench.models.development.paid_incurred.grain import SIGNED_RATES, industry_rate
from lossbench.models.development.paid_incurred.priors import LAGS, Priors
from lossbench.models.development.paid_incurred.triangles import TriangleBatch
from lossbench.schemas.triangle import Array

# The weight of experience a year older.
YEAR_DECAY = 0.7

# For a rate that is shifted: the weight of the next lag's experience.
LAG_DECAY = 0.3

# For the others, a heavy-tailed prior on log(own / industry). Its spread grows with the lag, as a
# multiple of `rate_scale`, and neighbouring lags are correlated.
SPREAD_GROWTH = 0.2
LAG_CORRELATION = 0.8
DEGREES_OF_FREEDOM = 3.0
# Sums that favour recent years vary less than plain ones, and even a vast book's rates move from
# year to year.
SCATTER_MULTIPLE = 0.5
RATE_DRIFT = 0.05
# What the scatter of a typical book of the same size is worth against the book's own, in cells.
TYPICAL_SCATTER_CELLS = 6.0
NEWTON_STEPS = 5


@dataclass(frozen=True, eq=False)
class OwnRate:
    """The rate and the weight that the book's own experience has in it, each as (book, step)."""

    value: Array
    credibility: Array


RateRule = Callable[[str, Priors, TriangleBatch], OwnRate]


@dataclass(frozen=True, eq=False)
class RateHistory:
    """A rate's numerator and denominator as (book, origin, step), zero where unknown."""

    amount: Array
    base: Array

    @classmethod
    def of(cls, name: str, books: TriangleBatch) -> "RateHistory":
        amount, base = books.experience(name)
        known = np.isfinite(amount + base)
        return cls(np.where(known, amount, 0.0), np.where(known, base, 0.0))

    @property
    def average(self) -> Array:
        """The volume-weighted rate, as (book, step); NaN where the book has no experience."""
        base = self.base.sum(axis=1)
        return np.asarray(self.amount.sum(axis=1) / np.where(base > 0, base, np.nan))

    def recent_sums(self, books: TriangleBatch) -> tuple[Array, Array]:
        """The amount and the base summed over origins, with recent years counting most."""
        weight = YEAR_DECAY ** np.maximum(books.years_ago[..., 1:], 0)
        return (self.amount * weight).sum(axis=1), (self.base * weight).sum(axis=1)

    def scatter(self, expected_rate: Array) -> tuple[Array, Array]:
        """Each book's ratio of variance to mean around its average rates, and the degrees of
        freedom behind it. The mean is `expected_rate` times the base."""
        squares = ((self.amount - np.nan_to_num(self.average)[:, None] * self.base) ** 2).sum(1)
        count = (self.base > 0).sum(axis=1)
        mean = expected_rate * self.base.sum(axis=1) / np.maximum(count, 1)
        freedom = np.where(mean > 0, np.maximum(count - 1, 0), 0)
        pearson = np.divide(squares, mean, out=np.zeros_like(mean), where=freedom > 0)
        return pearson.sum(axis=1) / np.maximum(freedom.sum(axis=1), 1), freedom.sum(axis=1)


def own_rate(name: str, priors: Priors, books: TriangleBatch) -> OwnRate:
    """The industry's rate, moved toward each book's own. A steady book earns more credibility."""
    history = RateHistory.of(name, books)
    if name in SIGNED_RATES:
        noisiness = _noisiness(history, _shift_unit(priors, books), books)
        return shifted_rate(name, priors, books, history, noisiness[:, None])
    industry = industry_rate(name, priors, books.grain, books.lags)
    amount, base = history.recent_sums(books)
    noisiness = _noisiness(history, np.abs(np.nan_to_num(history.average)), books)
    scatter = SCATTER_MULTIPLE * _typical_scatter(books) * noisiness
    lags = books.grain.yearly_lags(books.lags)[:-1]
    spread = priors["rate_scale"] * (1 + SPREAD_GROWTH * (np.minimum(lags, 2 * LAGS) - 1))
    covariance = np.outer(spread, spread) * LAG_CORRELATION ** np.abs(lags[:, None] - lags)
    log_ratio, credibility = _posterior_mode(amount, industry * base, scatter, covariance)
    return OwnRate(industry * np.exp(log_ratio), credibility)


def shifted_rate(
    name: str, priors: Priors, books: TriangleBatch, history: RateHistory, noisiness: Array | float
) -> OwnRate:
    """The own rate where the industry's may be zero or negative, and so cannot be multiplied."""
    industry = industry_rate(name, priors, books.grain, books.lags)
    unit, (amount, base) = _shift_unit(priors, books), history.recent_sums(books)
    volume = with_nearby_lags(unit * base, books)
    total = volume + 3 * (credibility_constant(priors, books) * noisiness)
    shift = np.clip(with_nearby_lags(amount - industry * base, books) / total, -1.0, 3.0)
    return OwnRate(np.maximum(industry + unit * shift, -0.3), volume / total)


def credibility_constant(priors: Priors, books: TriangleBatch) -> Array:
    """The `k` of a credibility `volume / (volume + k)`, in thousands, as (book, 1)."""
    level = books.level[:, None]
    return np.asarray(priors["credibility"] * np.sqrt(level / 1000) + 0.01 * level + 1e-12)


def with_nearby_lags(amounts: Array, books: TriangleBatch) -> Array:
    """Each step's amount, plus a share of its neighbours'."""
    return np.asarray(amounts @ neighbours(LAG_DECAY**books.grain.step, books.lags - 1))


def neighbours(decay: float, size: int) -> Array:
    """A matrix of weights that fall by `decay` with each place of distance."""
    places = np.arange(size)
    return np.asarray(decay ** np.abs(places[:, None] - places))


def _shift_unit(priors: Priors, books: TriangleBatch) -> Array:
    """The size of a shift at each step. It shrinks by lag, as paid growth does."""
    return np.asarray(industry_rate("paid_growth", priors, books.grain, books.lags) ** 0.7 + 1e-3)


def _typical_scatter(books: TriangleBatch) -> Array:
    """Variance over mean of a cell's payments, in thousands, for a book of each one's size."""
    return np.asarray(30 * np.sqrt(books.level / 1000) + 1e-9)


def _noisiness(history: RateHistory, expected_rate: Array, books: TriangleBatch) -> Array:
    """Each book's scatter over that of a typical book of its size, by credibility."""
    scatter, freedom = history.scatter(expected_rate)
    trust = freedom / (freedom + TYPICAL_SCATTER_CELLS)
    return np.asarray(np.maximum(scatter / _typical_scatter(books), 1e-4) ** trust)


def _posterior_mode(
    actual: Array, expected: Array, scatter: Array, covariance: Array
) -> tuple[Array, Array]:
    """The log of actual over expected at each step, and its credibility.

    The likelihood is an overdispersed Poisson one, and the prior a multivariate Student-t: the
    further a book's data lie from the industry, the wider the prior becomes.
    """
    # Only the steps that some book has reached are solved for. The later ones follow from them.
    seen = max(int(((expected > 0).any(axis=0) * np.arange(1, len(covariance) + 1)).max()), 1)
    actual, expected = np.maximum(actual[:, :seen], 0.0), expected[:, :seen]
    log_ratio, own = np.zeros_like(expected), covariance[:seen, :seen]
    width, identity = np.ones((len(actual), 1, 1)), np.eye(seen)
    for _ in range(NEWTON_STEPS):
        mean = expected * np.exp(log_ratio)
        ratio = np.divide(actual, mean, out=np.ones_like(mean), where=mean > 0)
        target = log_ratio + np.where(ratio > 1, np.log(np.maximum(ratio, 1)), ratio - 1)
        precision = mean / (scatter[:, None] + RATE_DRIFT**2 * mean)
        gain, weight = width * own * precision[:, None], width[:, 0] * precision
        log_ratio = np.linalg.solve(identity + gain, gain @ target[..., None])[..., 0]
        distance = width[:, 0, 0] * (log_ratio * precision * (target - log_ratio)).sum(axis=1)
        width = np.maximum((DEGREES_OF_FREEDOM + distance) / (DEGREES_OF_FREEDOM + 3), 1.0)
        width = width[:, None, None]
    later = (weight * (target - log_ratio)) @ covariance[:seen, seen:]
    evidence = weight @ covariance[:seen]
    return np.hstack([log_ratio, later]), evidence / (1 + evidence)
