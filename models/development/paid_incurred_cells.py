"""Joint draws of every future payment, whose total follows the blend's distribution."""

import numpy as np
from scipy import special

from lossbench.models.development.paid_incurred_blend import Blend
from lossbench.schemas.triangle import Array, Mask

# Variances, as shares of the total's squared scale.
ORIGIN_VARIANCE = 0.6
CELL_VARIANCE = 0.5
RECOVERY_VARIANCE = 0.02
# Standard deviations, as multiples of the total's scale over its median.
SHARED_SHOCK = 0.7
CALENDAR_SHOCK = 0.3


def draw_payments(expected: Array, future: Mask, blend: Blend, rng: np.random.Generator) -> Array:
    """Payments as (draw, cell), for the `future` cells of an (origin, step) grid.

    Shocks to cells, origins and calendar years decide where a draw's payments fall and how its
    total ranks among the draws. The total then takes the blend's quantile of that rank.
    """
    draws = len(expected)
    origin, step = np.nonzero(future)
    origin, year = (np.unique(index, return_inverse=True)[1] for index in (origin, origin + step))
    share = expected + 1e-5 * blend.scale[:, None]
    reserve = share.sum(axis=1, keepdims=True)
    share /= reserve
    relative = np.minimum(blend.scale[:, None] / reserve, 1.5)

    def gamma(shape: Array) -> Array:
        return np.asarray(rng.standard_gamma(shape) / shape + 1e-9)

    origin_share = np.add.reduceat(share, np.flatnonzero(np.diff(origin, prepend=-1)), axis=1)
    calendar = rng.standard_normal((draws, year.max() + 1)).cumsum(axis=1)
    outlay = share * gamma(origin_share / (ORIGIN_VARIANCE * relative**2))[:, origin]
    outlay *= gamma(share / (CELL_VARIANCE * relative**2))
    outlay *= np.exp(CALENDAR_SHOCK * np.minimum(relative, 0.3) * calendar)[:, year]

    total = outlay.sum(axis=1, keepdims=True)
    standing = np.log(total) / relative + SHARED_SHOCK * rng.standard_normal((draws, 1))
    rank = standing[:, 0].argsort().argsort()
    # Evenly spaced ranks keep the mean and sd of a heavy tail steady from seed to seed.
    target = blend.quantiles(special.ndtri((rank + 0.5) / draws))[:, None]

    # Salvage and subrogation make some payments negative, which no gamma variable can be.
    recoveries = rng.laplace(size=share.shape) * np.sqrt(RECOVERY_VARIANCE * share / 2)
    recoveries *= blend.scale[:, None]
    rest = target - recoveries.sum(axis=1, keepdims=True)
    return np.asarray(recoveries + rest * np.where(rest > 0, outlay / total, share))
