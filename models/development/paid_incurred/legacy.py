"""The steps that only earlier releases take, and the translation of the priors that need them.

They are release 0.1.0's credibility and simulator, and release 0.2.0's pull toward the book's own
chain ladder. Those releases' prior versions and saved fits predict through this file, so its
results must not change.
"""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from scipy import special

from lossbench.models.base import Parameters
from lossbench.models.development.paid_incurred.blend import Blend
from lossbench.models.development.paid_incurred.grain import SIGNED_RATES, industry_rate
from lossbench.models.development.paid_incurred.priors import METHODS, Priors
from lossbench.models.development.paid_incurred.projection import BlendedCells, Projection
from lossbench.models.development.paid_incurred.rates import (
    OwnRate,
    RateHistory,
    RateRule,
    credibility_constant,
    shifted_rate,
    with_nearby_lags,
)
from lossbench.models.development.paid_incurred.triangles import TriangleBatch
from lossbench.schemas.prior_set import PriorValues
from lossbench.schemas.triangle import Array, Mask

LegacyStep = Literal["fixed_credibility", "gamma_shocks"]

# The defaults up to `LAST_FORMER_VERSION` of the model. They fill in what a prior version, or a fit
# that was saved then, leaves out.
FORMER_DEFAULTS: PriorValues = {"rate_scale": 0.0, "regular_scatter": 0.0, "shocks": [0.0] * 14}
LAST_FORMER_VERSION = 2
# The default of release 0.2.0, which had `PULLING_VERSION` of the model.
PULLING_DEFAULTS: PriorValues = {"regular_scatter": 0.09}
PULLING_VERSION = 3
# The share of the scale that the pull leaves to a book whose chain ladder has been exact, and the
# power that keeps that from any real book.
EXACT_SCALE, EXACT_POWER = 0.3, 8
# The step that stored priors ask for by zeros under each key.
_STEPS: dict[str, LegacyStep] = {"rate_scale": "fixed_credibility", "shocks": "gamma_shocks"}

# The limits of a book's own rate over the industry's.
LOWEST_RATIO, HIGHEST_RATIO = 0.1, 8.0
# Variances, as shares of the total's squared scale.
ORIGIN_VARIANCE = 0.45
CELL_VARIANCE = 0.65
RECOVERY_VARIANCE = 0.03
# Standard deviations, as multiples of the total's scale over its median.
SHARED_SHOCK = 0.7
CALENDAR_SHOCK = 0.3


def marked(options: dict[str, Any]) -> dict[str, Any]:
    """A model's options, with zeros among its priors replaced by the `legacy` steps they mean."""
    priors = options.get("priors")
    if not isinstance(priors, dict):
        return options
    zeros = [key for key in _STEPS if np.array_equal(priors.get(key, ()), FORMER_DEFAULTS[key])]
    if not zeros:
        return options
    steps = sorted({*options.get("legacy", ()), *(_STEPS[key] for key in zeros)})
    kept = {key: value for key, value in priors.items() if key not in zeros}
    return options | {"priors": kept, "legacy": steps}


@dataclass(frozen=True, eq=False)
class LegacyProjection(Projection):
    """A projection that takes these `steps` as release 0.1.0 did, and pulls toward the book's own
    chain ladder if `regular_scatter` is above 0."""

    steps: tuple[LegacyStep, ...] = ()

    @property
    def rate_rule(self) -> RateRule:
        return _fixed_credibility if "fixed_credibility" in self.steps else super().rate_rule

    def payments(self, draws: Parameters, unseen: bool = False) -> BlendedCells:
        part, half = super().payments(draws, unseen), self.priors["regular_scatter"] ** 2
        if unseen or half == 0:
            return part
        pull = np.asarray(float(half / (half + self.analysis.scatter[0] ** 2 + 1e-300)))
        return replace(part, blend=_toward_chain_ladder(part.blend, pull, part.estimates.by_age))

    def draw_cells(self, part: BlendedCells, rng: np.random.Generator) -> Array:
        if "gamma_shocks" not in self.steps:
            return super().draw_cells(part, rng)
        expected = part.blend.expected(part.estimates)[:, part.cells]
        return _gamma_shocks(expected, part.cells, part.blend, rng)


def _toward_chain_ladder(blend: Blend, pull: Array, by_age: Array) -> Blend:
    """Give the chain ladder this share of the answer outright, with no bias."""
    weights = (1 - pull) * blend.weights
    weights[METHODS.index("paid_chain_ladder")] += pull
    bias = blend.bias ** (1 - pull)
    median = (bias * (weights * by_age).sum(axis=0)).sum(axis=0)
    scale = blend.scale * (1 - (1 - EXACT_SCALE) * pull**EXACT_POWER)
    return replace(blend, weights=weights, bias=bias, median=median, scale=scale)


def _fixed_credibility(name: str, priors: Priors, books: TriangleBatch) -> OwnRate:
    """A book's own rate, with a credibility that depends on its size and not on its scatter."""
    history = RateHistory.of(name, books)
    if name in SIGNED_RATES:
        return shifted_rate(name, priors, books, history, noisiness=1.0)
    industry = industry_rate(name, priors, books.grain, books.lags)
    amount, base = history.recent_sums(books)
    volume = with_nearby_lags(industry * base, books)
    total = volume + credibility_constant(priors, books)
    ratio = 1 + with_nearby_lags(amount - industry * base, books) / total
    return OwnRate(industry * np.clip(ratio, LOWEST_RATIO, HIGHEST_RATIO), volume / total)


def _gamma_shocks(expected: Array, future: Mask, blend: Blend, rng: np.random.Generator) -> Array:
    """Payments as (draw, cell), for the `future` cells of an (origin, step) grid.

    A shock to each origin and one that all share decide how a draw's total ranks among the draws,
    and the total takes the blend's quantile of that rank. Shocks to cells and calendar years
    decide when each origin pays.
    """
    draws = len(expected)
    origin, step = np.nonzero(future)
    origin, year = (np.unique(index, return_inverse=True)[1] for index in (origin, origin + step))
    share = expected + 1e-5 * blend.scale[:, None]
    reserve = share.sum(axis=1, keepdims=True)
    share /= reserve
    relative = np.minimum(blend.scale[:, None] / reserve, 1.5)

    def shock(shares: Array, variance: float) -> Array:
        shape = shares / (variance * relative**2)
        return np.asarray(rng.standard_gamma(shape) / shape + 1e-9)

    def by_origin(values: Array) -> Array:
        return np.add.reduceat(values, np.flatnonzero(np.diff(origin, prepend=-1)), axis=1)

    calendar = rng.standard_normal((draws, year.max() + 1)).cumsum(axis=1)
    timing = share * shock(share, CELL_VARIANCE)
    timing *= np.exp(CALENDAR_SHOCK * np.minimum(relative, 0.3) * calendar)[:, year]
    cost = by_origin(share) * shock(by_origin(share), ORIGIN_VARIANCE)
    outlay = timing * (cost / by_origin(timing))[:, origin]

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
