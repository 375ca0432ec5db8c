"""Stacking weights: the mixture of models with the least CRPS on held-out cases."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import optimize

from lossbench.schemas.lines import ALL_LINES
from lossbench.schemas.triangle import Array
from lossbench.scoring.results import FitResult

# How many cases the other lines count for in a line's own weights.
CREDIBILITY = 60.0
# Similar models leave the CRPS nearly flat in their weights; this settles them near the defaults.
RIDGE = 0.02
LEAST_WEIGHT = 0.05
# No case counts for more than this many of its line's median case: a loss ratio on almost no
# premium would otherwise set the line's scale, and silence its other cases.
LARGEST_CASE = 10.0


def stacking_weights(
    results: Mapping[str, Sequence[FitResult]], defaults: Mapping[str, float]
) -> dict[str, dict[str, float]]:
    """Weights by line and for `ALL`, from each member's results on the same cases in one order.

    A mixture's CRPS is `w'a - w'Bw / 2`, with `a` the members' mean distances from the outcome
    and `B` their mean distances from each other. That is convex in weights that sum to one.
    """
    names = [name for name in defaults if any(fit.score for fit in results[name])]
    start = np.array([defaults[name] for name in names])
    start /= start.sum()
    costs: dict[str, list[Array]] = {}
    for fits in zip(*(results[name] for name in names), strict=True):
        if all(fit.score for fit in fits):
            costs.setdefault(fits[0].line, []).append(_cost(fits))
    if not costs:
        return {ALL_LINES: dict(zip(names, start.tolist(), strict=True))}

    costs = {line: _capped(own, start) for line, own in costs.items()}
    # Each line on the scale of its own CRPS, or the most volatile would decide for all.
    totals = {
        line: np.sum(own, axis=0) / max(start @ np.mean(own, axis=0) @ start, 1e-12)
        for line, own in costs.items()
    }
    overall = np.sum(list(totals.values()), axis=0) / sum(map(len, costs.values()))
    blended = {
        line: (total + CREDIBILITY * overall) / (len(costs[line]) + CREDIBILITY)
        for line, total in totals.items()
    }
    return {
        line: dict(zip(names, _minimise(cost, start).tolist(), strict=True))
        for line, cost in {**blended, ALL_LINES: overall}.items()
    }


def _cost(fits: Sequence[FitResult]) -> Array:
    """The matrix whose quadratic form in the weights is one case's CRPS."""
    assert fits[0].score is not None
    points = np.array([fit.quantiles for fit in fits])
    miss = np.abs(points - fits[0].score.actual).mean(axis=1)
    apart = np.abs(points[:, None, :, None] - points[None, :, None, :]).mean(axis=(2, 3))
    return np.asarray((miss[:, None] + miss - apart) / 2)


def _capped(costs: Sequence[Array], weights: Array) -> list[Array]:
    sizes = np.array([weights @ cost @ weights for cost in costs])
    limit = LARGEST_CASE * np.median(sizes)
    return [
        c * limit / size if size > limit > 0 else c for c, size in zip(costs, sizes, strict=True)
    ]


def _minimise(cost: Array, start: Array) -> Array:
    solution = optimize.minimize(
        lambda w: w @ cost @ w + RIDGE * (w - start) @ (w - start),
        start,
        jac=lambda w: 2 * cost @ w + 2 * RIDGE * (w - start),
        method="SLSQP",
        bounds=[(0, 1)] * len(start),
        constraints={"type": "eq", "fun": lambda w: w.sum() - 1},
        options={"ftol": 1e-12},
    )
    # A member with a trace of weight would cost a whole fit and change nothing.
    weights = np.where(solution.x >= LEAST_WEIGHT, solution.x, 0)
    return np.asarray((weights / weights.sum()).round(4))
