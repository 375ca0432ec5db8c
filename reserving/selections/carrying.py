"""Carry an earlier exhibit's selections to this valuation: factors by age, the rest by origin."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from lossbench.reserving.exhibit import LastTime
from lossbench.reserving.roll_forward.snapshot import Snapshot
from lossbench.reserving.selections.ages import at_ages_of, factors_at
from lossbench.reserving.selections.calculation import MODEL, Defaults, calculate
from lossbench.reserving.selections.checks import usable
from lossbench.reserving.selections.layout import WORKBOOK
from lossbench.reserving.selections.seal import is_as_written
from lossbench.schemas.origins import origin_start
from lossbench.schemas.selections import ON_PATTERN, Anchor, Override, effective
from lossbench.schemas.triangle import Triangle


def carried_over(old: Snapshot, defaults: Defaults) -> list[Override]:
    """Those of the earlier selections that still apply. A new origin takes the loss ratio and the
    weights of the newest old one, and a loss ratio for all origins moves on with its trend."""
    triangle, newest = defaults.triangle, old.triangle.origins[-1]
    by_origin = [o for o in old.overrides if o.item not in ON_PATTERN]
    trend = next((o.value for o in by_origin if o.item == "trend" and o.value), 0.0)
    moved = (1 + float(trend)) ** (origin_start(triangle.origins[-1]) - origin_start(newest))
    kept = [
        o.model_copy(update={"value": o.value * moved})
        if o.item == "loss_ratio" and o.origin is None and isinstance(o.value, float)
        else o
        for o in by_origin
    ]
    kept += [
        o.model_copy(update={"origin": origin, "reason": f"As {newest}. {o.reason}".strip()})
        for origin in triangle.origins
        if origin_start(origin) > origin_start(newest)
        for o in effective(by_origin)
        if o.origin == newest and o.item in ("loss_ratio", "weight")
    ]
    return usable([*at_ages_of(triangle, anchor_of(old)), *kept], defaults)


def anchor_of(old: Snapshot) -> Anchor:
    """Where the exhibit's factors were selected: on its own triangle, unless they were carried."""
    own = tuple(o for o in old.overrides if o.item in ON_PATTERN)
    return old.anchor or Anchor(old.triangle, own)


def is_carried_from(anchor: Anchor, overrides: Sequence[Override], defaults: Defaults) -> bool:
    """Whether these factors are still just what the anchor gives."""
    carried = usable(at_ages_of(defaults.triangle, anchor), defaults)
    theirs, ours = (
        {o.key: o.value for o in effective(own) if o.item in ON_PATTERN}
        for own in (carried, overrides)
    )
    return (
        bool(ours)
        and ours.keys() == theirs.keys()
        and all(_is_same(value, theirs[key]) for key, value in ours.items())
    )


def defaults_of(old: Snapshot) -> Defaults:
    """What there was to select from at the earlier valuation."""
    triangle, measure = old.triangle, old.loss_definition
    ultimates = triangle.latest(measure) + old.model_reserve
    ratio = old.settings.get("expected_loss_ratio")
    return Defaults.beside(triangle, measure, old.payout.factors, ultimates, old.industry, ratio)


def last_time(old: Snapshot, new: Triangle) -> LastTime:
    """The factors and ultimates that were booked then, for this triangle's ages and origins."""
    measure, defaults = old.loss_definition, defaults_of(old)
    factors = {measure: np.nan_to_num(defaults.factors[measure][MODEL], nan=1.0)}
    if effective(old.overrides):
        factors = dict(calculate(defaults, usable(old.overrides, defaults)).factors)
    then = dict(zip(old.triangle.origins, old.triangle.latest(measure) + old.reserve, strict=True))
    return LastTime(
        {m: factors_at(new, old.triangle, m, own) for m, own in factors.items() if new.has(m)},
        np.array([then.get(origin, np.nan) for origin in new.origins]),
    )


def edited_workbooks(folder: Path) -> list[Path]:
    """The folder's workbooks of selections that were saved since lossbench wrote them."""
    found = [folder / WORKBOOK, *folder.glob("selections-[0-9]*.xlsx")]
    edited = [path for path in found if path.is_file() and not is_as_written(path)]
    return sorted(edited, key=lambda path: path.stat().st_mtime, reverse=True)


def _is_same(one: float | str | None, other: float | str | None) -> bool:
    if isinstance(one, float) and isinstance(other, float):
        return bool(np.isclose(one, other, rtol=1e-9))
    return one == other
