"""Scores of predictive draws against one outcome, and of many PITs against the uniform."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from lossbench.schemas.triangle import Array

# Without a floor, a model that is certain and wrong has an infinite NLPD.
LEAST_SD = 1e-4
TIE = 1e-12


@dataclass(frozen=True)
class Score:
    actual: float
    mean: float
    sd: float
    crps: float
    pit: float
    nlpd: float


def score(draws: Array, actual: float, rng: np.random.Generator) -> Score:
    """NLPD is `z^2 + log(sd^2)`. The PIT is uniform over any draws that tie with the outcome."""
    mean, sd = float(draws.mean()), float(draws.std(ddof=1))
    below, within = (draws < actual - TIE).mean(), (np.abs(draws - actual) <= TIE).mean()
    spread = max(sd, LEAST_SD)
    return Score(
        actual=actual,
        mean=mean,
        sd=sd,
        crps=crps(draws, actual),
        pit=float(below + within * rng.random()),
        nlpd=float(((actual - mean) / spread) ** 2 + 2 * np.log(spread)),
    )


def crps(draws: Array, actual: float) -> float:
    """`E|X - y| - E|X - X'| / 2` under the draws' empirical distribution."""
    errors, count = np.sort(draws) - actual, len(draws)
    return float(np.abs(errors).mean() - errors @ (2 * np.arange(count) + 1 - count) / count**2)


def coverage(pit: Array, level: float) -> float:
    """The share of outcomes inside the central interval."""
    return float((np.abs(pit - 0.5) <= level / 2 + TIE).mean())


def ks_distance(pit: Array) -> float:
    """The Kolmogorov-Smirnov distance from the uniform distribution."""
    gaps = np.arange(1, len(pit) + 1) / len(pit) - np.sort(pit)
    return float(max(gaps.max(), 1 / len(pit) - gaps.min()))


@cache
def ks_critical(count: int) -> float:
    """The distance that `count` independent uniform PITs pass one time in twenty."""
    from scipy import stats

    return float(stats.kstwo.ppf(0.95, count))
