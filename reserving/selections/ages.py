"""Move selected factors to the ages of another valuation, as from 12-24 months to 3-15.

The share of the ultimate that has emerged at each of the old ages is kept. Between them, each step
is shared out as the book's own amounts were, as far as the two triangles show that.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from lossbench.ingest.grain.emergence import chain_ladder_pattern, credible_share
from lossbench.reserving.payout import ages_in_months, emergence_curve
from lossbench.reserving.selections.calculation import data_factors
from lossbench.schemas.selections import Anchor, Override, effective
from lossbench.schemas.triangle import MEASURES, Array, Measure, Triangle


def at_ages_of(new: Triangle, anchor: Anchor) -> list[Override]:
    """The anchor's selections, at the new triangle's lags.

    A typed factor fixes every step that it overlaps, and an exclusion leaves each of those out. A
    named average, or a reason alone, goes to the steps that lie most within its own.
    """
    old, found = anchor.triangle, []
    overlaps = _overlaps(ages_in_months(new), ages_in_months(old))
    for measure in dict.fromkeys(o.losses for o in anchor.overrides if o.losses):
        own = [o for o in anchor.overrides if o.losses == measure]
        factors = factors_at(new, old, measure, data_factors(old, measure, effective(own)))
        by_step = {o.lag - 1: o for o in own if o.item == "factor" and o.lag}
        for step, months in enumerate(overlaps):
            near = [
                by_step[k] for k in np.argsort(-months, kind="stable") if months[k] and k in by_step
            ]
            if typed := [o for o in near if isinstance(o.value, float)]:
                found.append(_moved(typed[0], step + 1, factors[step]))
            elif near and months.argmax() in by_step:
                found.append(_moved(near[0], step + 1, factors[step]))
        found += [_moved(o, None, factors[-1]) for o in own if o.item == "tail"]
        excluded = {
            (o.origin, step): o.model_copy(update={"lag": step + 1})
            for o in own
            if o.item == "exclusion" and o.lag
            for step in np.flatnonzero(overlaps[:, o.lag - 1]).tolist()
        }
        found += excluded.values()
    return found


def factors_at(new: Triangle, old: Triangle, measure: Measure, factors: Array) -> Array:
    """The old triangle's factors, which end with a tail, at the new one's ages.

    Past the old last lag they are the new triangle's own, and the tail gives those up.
    """
    ages, known = ages_in_months(new), ages_in_months(old)
    levels = np.cumprod(np.append(1.0, factors))
    lags, shares = _shares(new, old, measure)
    before = np.append(0.0, levels)[lags]
    moved = (before + shares * (levels[lags] - before)) * growth(new, measure, known[-1], ages)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(np.append(moved[1:], levels[-1]) / moved)


def growth(triangle: Triangle, measure: Measure, start: float, ages: Array) -> Array:
    """The chain ladder's development from the age `start` to each later age; 1 at earlier ones."""
    losses = triangle.losses(measure)
    pattern = chain_ladder_pattern(losses)
    pattern = np.pad(pattern, (0, losses.shape[1] - len(pattern)), mode="edge")
    first, *later = emergence_curve(triangle, losses).amounts_at(pattern, np.append(start, ages))
    return np.where((ages > start) & (first > 0), np.array(later) / (first or 1), 1.0)


def interpolated(triangle: Triangle, first_age: float) -> Triangle:
    """The triangle as a curve says that it stood at the ages that begin with this one."""
    own, step = ages_in_months(triangle), 12 * triangle.lag_years
    ages = np.arange(first_age, max(own[-1], first_age) + 1e-6, step)
    grids = {}
    for measure in MEASURES:
        losses = triangle.losses(measure)
        grids[str(measure)] = emergence_curve(triangle, losses).amounts_at(losses, ages)
    bare = Triangle.of(**grids, first_origin=triangle.origins[0], units=triangle.units)  # type: ignore[arg-type]
    return replace(bare, lag_years=triangle.lag_years, first_age_years=first_age / 12)


def _shares(new: Triangle, old: Triangle, measure: Measure) -> tuple[NDArray[np.int64], Array]:
    """The old lag whose step holds each new age, and the share of that step before it."""
    lags, shares = emergence_curve(old, old.losses(measure)).place(ages_in_months(new))
    shared = [origin for origin in old.origins if origin in new.origins]
    then, now = (
        t.losses(measure)[[t.origins.index(origin) for origin in shared]] * t.units
        for t in (old, new)
    )
    before = np.pad(then, [(0, 0), (1, 0)])[:, lags]
    wholes, parts = then[:, lags] - before, now - before
    for age, (whole, part) in enumerate(zip(wholes.T, parts.T, strict=True)):
        seen = np.isfinite(whole + part)
        whole, part, count = whole[seen], part[seen], seen.sum()
        if count > 1 and whole.sum():
            share = part.sum() / whole.sum()
            variance = ((part - share * whole) ** 2).sum() / whole.sum() ** 2 * count / (count - 1)
            shares[age] = credible_share(shares[age], share, variance)
    return lags, shares


def _overlaps(new: Array, old: Array) -> Array:
    """The months that each new step shares with each old one."""
    ends = np.minimum(new[1:, None], old[1:]) - np.maximum(new[:-1, None], old[:-1])
    return np.asarray(np.maximum(ends, 0).round(3))


def _moved(override: Override, lag: int | None, factor: float) -> Override:
    value = override.value
    if isinstance(value, float) and not np.isclose(value, factor, rtol=1e-12, atol=0):
        value = float(factor)
    return override.model_copy(update={"lag": lag, "value": value})
