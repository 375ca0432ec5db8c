"""Open an earlier exhibit, and pair its triangles with today's."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import polars as pl

from lossbench.ingest.messages import join_names
from lossbench.reserving.outlook import Expectation
from lossbench.reserving.payout import latest_ages
from lossbench.reserving.roll_forward.experience import shared_origins
from lossbench.reserving.roll_forward.first_format import placed, read_first_format
from lossbench.reserving.roll_forward.snapshot import SNAPSHOT, Snapshot, read_snapshot
from lossbench.schemas.errors import InputError
from lossbench.schemas.triangle import MEASURES, Measure, Triangle

Previous = dict[tuple[str, str], Snapshot]
"""By line and company."""


def read_previous(
    folder: Path, triangles: Sequence[Triangle], flag: str = "--previous"
) -> Previous:
    """The exhibit in a folder. It must share a triangle with these."""
    if not any((folder / name).is_file() for name in (SNAPSHOT, "reserves.csv")):
        raise InputError(
            f"{folder} holds no earlier reserves. Give {flag} the folder that `lossbench "
            "reserve` wrote."
        )
    try:
        whole = (folder / SNAPSHOT).is_file()
        found = read_snapshot(folder / SNAPSHOT) if whole else read_first_format(folder)
    except InputError:
        raise
    except (OSError, LookupError, TypeError, ValueError, pl.exceptions.PolarsError) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(
            f"The files in {folder} are not as lossbench wrote them: {cause}"
        ) from None
    previous = {(old.triangle.line, old.triangle.company): old for old in found}
    if not any((triangle.line, triangle.company) in previous for triangle in triangles):
        raise InputError(
            f"The exhibit in {folder} is of {join_names([old.triangle.label for old in found])}, "
            f"and this data is of {join_names([triangle.label for triangle in triangles])}. Give "
            "the same line and company names, with --line if the file has none."
        )
    return previous


def comparable(old: Snapshot, new: Triangle, measure: Measure) -> Snapshot:
    """The snapshot in the new data's unit. Raises if no bridge can join the two."""
    if old.failed:
        raise InputError("It had no reserve in the previous exhibit, where its fit failed.")
    if old.loss_definition != measure:
        raise InputError(
            f"The previous reserve is on {old.loss_definition} losses, and this one on {measure}. "
            f"Give --loss-definition {old.loss_definition}."
        )
    old_rows, new_rows = shared_origins(old.triangle, new)
    if not old_rows.size:
        raise InputError(
            f"The previous origins, {old.triangle.origins[0]} to {old.triangle.origins[-1]}, are "
            "not in this data. Give data of the same grain."
        )
    old = _in_units(old, new.units)
    old = old if old.whole else placed(old, new)
    was, now = latest_ages(old.triangle, measure)[old_rows], latest_ages(new, measure)[new_rows]
    if old.triangle.origins[-1] not in new.origins or ((now < was).any() and (now <= was).all()):
        raise InputError(
            "The previous exhibit has later data than this. Give the earlier of the two."
        )
    return old


def _in_units(old: Snapshot, units: float) -> Snapshot:
    if (scale := old.triangle.units / units) == 1:
        return old
    amounts = {name: getattr(old.triangle, name) * scale for name in (*MEASURES, "premium")}
    outlook = old.outlook
    if outlook is not None and outlook.draws is not None:
        outlook = Expectation(outlook.expected * scale, outlook.draws * scale)
    overrides = tuple(
        o.model_copy(update={"value": o.value * scale})
        if o.item == "ultimate" and isinstance(o.value, float)
        else o
        for o in old.overrides
    )
    return replace(
        old,
        triangle=replace(old.triangle, units=units, **amounts),
        model_reserve=old.model_reserve * scale,
        reserve=old.reserve * scale,
        outlook=outlook,
        overrides=overrides,
        selected=None if old.selected is None else old.selected * scale,
    )
