"""Ultimate losses by the traditional formulas. Arguments and results have one entry per origin."""

import numpy as np
from numpy.typing import ArrayLike

from lossbench.schemas.triangle import Array

# An origin this far developed, as a share of the most developed one, counts as mature.
MATURE = 0.75


def to_ultimate(factors: Array, tail: float = 1.0) -> Array:
    """The cumulative factor from each lag to ultimate. Index it with `latest_lag - 1`.

    >>> to_ultimate(np.array([2.0, 1.5]), tail=1.25).tolist()
    [3.75, 1.875, 1.25]
    """
    return np.cumprod(np.append(factors, tail)[::-1])[::-1]


def bornhuetter_ferguson(
    latest: Array, cdf: Array, premium: Array, loss_ratios: Array | float, iterations: int = 1
) -> Array:
    """The latest losses plus the undeveloped share of premium times the loss ratio.

    An origin with no positive premium is developed by its `cdf` alone. Each further iteration takes
    the result as the expected ultimate, which is Benktander's method. With none, the result is the
    expected ultimate itself.

    >>> latest, cdf, premium = np.array([50.0, 50.0]), np.array([2.0, 2.0]), np.array([200, 0])
    >>> bornhuetter_ferguson(latest, cdf, premium, 0.6).tolist()
    [110.0, 100.0]
    """
    cdf = np.where(cdf > 0, cdf, np.nan)
    ultimates = np.where(premium > 0, premium * loss_ratios, latest * cdf)
    for _ in range(iterations):
        ultimates = latest + (1 - 1 / cdf) * ultimates
    return ultimates


def cape_cod_loss_ratios(
    latest: Array, cdf: Array, premium: Array, trend: float = 0.0, decay: float = 1.0
) -> Array:
    """Losses over the premium used up so far, at each origin's own cost level.

    This is the loss ratio of Bornhuetter-Ferguson wherever none is given. `trend` is its growth
    from one origin to the next. An origin's weight is multiplied by `decay` for each origin that it
    lies away. One with no positive premium or `cdf` has no weight.
    """
    index = np.arange(len(latest))
    used = premium / np.where(cdf > 0, cdf, np.nan)
    return _pooled(latest, used, trend, decay ** np.abs(index[:, None] - index))


def mature_loss_ratios(latest: Array, cdf: Array, premium: Array, trend: float = 0.0) -> Array:
    """The mature origins' chain ladder ultimates over their premium, trended to each origin."""
    mature = cdf * MATURE <= cdf[premium > 0].min()
    return _pooled(latest * cdf, premium, trend, mature)


def _pooled(losses: Array, exposure: Array, trend: float, weights: ArrayLike) -> Array:
    level, priced = (1 + trend) ** np.arange(len(losses)), exposure > 0
    amounts = np.where(priced, losses / level, 0), np.where(priced, exposure, 0)
    above, below = (np.dot(weights, amount) for amount in amounts)
    return np.asarray(level * above / np.where(below > 0, below, np.nan))
