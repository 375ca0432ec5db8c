"""How losses emerge between the ages at which a triangle knows them. Ages are in months."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lossbench.schemas.triangle import Array

# The curve is fitted where development is fastest: up to this many lags of a whole origin.
_FITTED_LAGS = 3
_ACCIDENT_DATES = 48
# How far the curve's share of a step may be from the book's, as a part of that share.
CURVE_ERROR = 0.25


@dataclass(frozen=True, eq=False)
class EmergenceCurve:
    """A Weibull delay from accident to payment, for origins of `span` months whose accidents come
    evenly. It says only how each step between two `ages` is shared out over its months.

    >>> curve = EmergenceCurve.fitted([12, 24, 36], [37, 77, 91], span=12)
    >>> curve.amounts_at(np.array([37.0, 77.0, 91.0]), [6, 12, 18, 48]).round().tolist()
    [11.0, 37.0, 62.0, 91.0]
    """

    ages: Array
    span: float
    scale: float
    shape: float

    @classmethod
    def fitted(cls, ages: ArrayLike, pattern: ArrayLike, span: float) -> Self:
        """The curve nearest to the first cumulative amounts of a `pattern`."""
        from scipy.optimize import least_squares

        ages = np.asarray(ages, float)
        seen = np.asarray(pattern, float)[: _FITTED_LAGS + (ages < span).sum()]
        seen = np.maximum(np.nan_to_num(seen), 0)

        def misfit(logs: Array) -> Array:
            curve = cls(ages, span, *np.exp(logs)).emerged(ages[: len(seen)])
            errors = np.sqrt(curve / curve[-1]) - np.sqrt(seen / (seen[-1] or 1))
            # A slight pull towards an exponential delay settles what few lags leave open.
            return np.append(errors, 1e-3 * (logs - [np.log(span), 0]))

        bounds = np.log([[0.1, 0.3], [600.0, 5.0]])
        return cls(ages, span, *np.exp(least_squares(misfit, [np.log(span), 0], bounds=bounds).x))

    def emerged(self, ages: Array) -> Array:
        """The share of an origin's losses seen by each age."""
        begun = np.minimum(ages, self.span)[..., None]
        waits = ages[..., None] - begun * (np.arange(_ACCIDENT_DATES) + 0.5) / _ACCIDENT_DATES
        seen = -np.expm1(-((waits / self.scale) ** self.shape))
        return np.asarray((seen * begun / self.span).mean(axis=-1))

    def place(self, wanted: ArrayLike) -> tuple[NDArray[np.int64], Array]:
        """The lag, from 0, whose step holds each wanted age, and the share of that step's movement
        which has taken place by then. Past the last age, that is all of the last step."""
        ages = np.clip(np.array(wanted, float, ndmin=1), 0, self.ages[-1])
        lags = np.asarray(np.searchsorted(self.ages, ages - 1e-6), np.int64)
        begins, ends = np.append(0, self.ages)[lags], self.ages[lags]
        distinct, index = np.unique([begins, ages, ends], return_inverse=True)
        start, middle, end = self.emerged(distinct)[index].reshape(3, *ages.shape)
        # Where the curve has run its course, what still moves does so evenly.
        shares, is_rising = (ages - begins) / (ends - begins), end - start > 0.01 * end
        return lags, np.divide(middle - start, end - start, out=shares, where=is_rising)

    def amounts_at(self, amounts: Array, wanted: ArrayLike) -> Array:
        """Cumulative amounts, whose last axis is the lag, at other ages. `wanted` is a list of
        ages, or has a row of them for each origin."""
        lags, shares = self.place(wanted)
        lags = np.broadcast_to(lags, (*amounts.shape[:-1], lags.shape[-1]))
        from_nil = np.concatenate([np.zeros_like(amounts[..., :1]), amounts], axis=-1)
        before, after = (np.take_along_axis(from_nil, lags + n, axis=-1) for n in (0, 1))
        return np.where(shares > 1 - 1e-9, after, before + shares * (after - before))


def chain_ladder_pattern(losses: Array) -> Array:
    """The chain ladder's amounts at each lag that it reaches, as shares of the largest."""
    both = np.isfinite(losses[:, 1:] + losses[:, :-1])
    earlier, later = (np.where(both, x, 0).sum(axis=0) for x in (losses[:, :-1], losses[:, 1:]))
    back = np.divide(earlier, later, out=np.ones(len(later)), where=(later > 0) & (earlier >= 0))
    levels = np.append(np.cumprod(back[::-1])[::-1], 1.0)[: both.any(axis=0).sum() + 1]
    return np.asarray(levels / (levels.max() or 1))


def credible_share(curve: float, seen: float, variance: float) -> float:
    """A step's share between the curve's and one that was `seen` with this error variance."""
    doubt = (CURVE_ERROR * min(curve, 1 - curve)) ** 2
    if not doubt or not np.isfinite(seen + variance):
        return curve
    return float(np.clip(curve + (seen - curve) * doubt / (doubt + variance), 0, 1))
