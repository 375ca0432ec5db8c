"""The selections in an exhibit's folder: its edited workbook's, or else those it ran with."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from lossbench.reserving.payout import valuation_month
from lossbench.reserving.roll_forward.previous import comparable, read_previous
from lossbench.reserving.roll_forward.snapshot import Snapshot
from lossbench.reserving.selections import layout
from lossbench.reserving.selections.by_age import Chosen
from lossbench.reserving.selections.calculation import Defaults, calculate
from lossbench.reserving.selections.carrying import (
    anchor_of,
    carried_over,
    defaults_of,
    edited_workbooks,
    is_carried_from,
)
from lossbench.reserving.selections.cells import Sheet, read_sheets
from lossbench.reserving.selections.workbook import (
    as_written,
    identity,
    read_overrides,
    require_same_data,
)
from lossbench.schemas.errors import InputError
from lossbench.schemas.notes import WarningNote
from lossbench.schemas.selections import ON_PATTERN, Override, as_stated, effective
from lossbench.schemas.triangle import Triangle


class EarlierExhibit:
    """`is_earlier` says that its valuation is before that of these triangles."""

    def __init__(self, folder: Path, triangles: Sequence[Triangle]) -> None:
        self.folder, self._snapshots = folder, read_previous(folder, triangles, "--selections")
        if not all(old.whole for old in self._snapshots.values()):
            raise InputError(f"{folder} is of release 0.1.0, which had no selections to carry.")
        self.is_earlier = any(
            valuation_month(old.triangle, measure) < valuation_month(new, measure)
            for new in triangles
            if (old := self._snapshots.get((new.line, new.company))) and not old.failed
            if new.has(measure := old.loss_definition)
        )
        self._sheets = [sheet for path in edited_workbooks(folder) for sheet in read_sheets(path)]

    def chosen_for(self, defaults: Defaults) -> Chosen:
        """The earlier selections for this triangle, at its own ages."""
        new = defaults.triangle
        old = self._snapshots.get((new.line, new.company))
        if old is None or old.failed:
            return Chosen((), [WarningNote(f"{self.folder} has no selections for this triangle.")])
        old, notes = self._as_edited(old)
        old = comparable(old, new, defaults.measure)
        overrides = carried_over(old, defaults)
        sources = {override.source for override in overrides}
        if lost := [
            o for o in effective(old.overrides) if o.source not in sources and _stays(o, new)
        ]:
            notes.append(
                WarningNote(
                    f"{len(lost):,} of the earlier selections cannot be used on this triangle, and "
                    f"are dropped. The first is from {lost[0].source}."
                )
            )
        if not notes and old.triangle == new:
            notes += _against_the_exhibit(old, calculate(defaults, overrides).reserve.sum())
        anchor = anchor_of(old)
        is_moved = anchor.triangle.first_age_years != new.first_age_years
        return Chosen(overrides, notes, anchor if anchor.overrides and is_moved else None)

    def _as_edited(self, old: Snapshot) -> tuple[Snapshot, list[str]]:
        """The snapshot with its workbook's selections, if those were changed after its run."""
        if (sheet := self._sheet_of(old)) is None:
            return old, []
        defaults = as_written(sheet, defaults_of(old))
        overrides, _ = read_overrides(sheet, defaults)
        if as_stated(overrides) == as_stated(old.overrides):
            return old, []
        anchor = (
            old.anchor if old.anchor and is_carried_from(old.anchor, overrides, defaults) else None
        )
        said = f"The selections are those of {sheet.where}, edited after its exhibit was run."
        effect = " The roll-forward starts from that run's reserve, so the edits show as a change."
        note = WarningNote(said + effect) if self.is_earlier else said
        return replace(old, overrides=tuple(overrides), anchor=anchor), [note]

    def _sheet_of(self, old: Snapshot) -> Sheet | None:
        """The latest saved sheet for this data. A workbook left from other data is passed over."""
        name = [old.triangle.line.strip(), old.triangle.company.strip()]
        for sheet in self._sheets:
            if [identity(sheet, label).text for label in (layout.LINE, layout.COMPANY)] == name:
                try:
                    require_same_data(sheet, old.triangle, old.loss_definition)
                except InputError:
                    continue
                return sheet
        return None


def _stays(override: Override, new: Triangle) -> bool:
    """Whether a selection still has a subject. Factors merge and split as their ages move."""
    return override.item not in ON_PATTERN and override.origin in (None, *new.origins)


def _against_the_exhibit(old: Snapshot, reserve: float) -> list[str]:
    if np.isclose(old.reserve.sum(), reserve, rtol=1e-6):
        return []
    return [
        WarningNote(
            f"On the same data, that exhibit's selected reserve was {old.reserve.sum():,.10g}. "
            "This one differs, as it has another model, priors, tail, seed or expected loss ratio."
        )
    ]
