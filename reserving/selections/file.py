"""Open a file, a folder or an object of selections, and find each triangle's in it."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from lossbench.ingest.messages import join_names
from lossbench.reserving.selections import layout
from lossbench.reserving.selections.by_age import Chosen, placed
from lossbench.reserving.selections.calculation import Defaults
from lossbench.reserving.selections.carrying import is_carried_from
from lossbench.reserving.selections.cells import Sheet, read_sheets
from lossbench.reserving.selections.checks import problems_with, refuse
from lossbench.reserving.selections.folder import EarlierExhibit
from lossbench.reserving.selections.toml import Entry, Selections, entries_of, read_entries
from lossbench.reserving.selections.workbook import identity, read_overrides, require_same_data
from lossbench.schemas.errors import InputError
from lossbench.schemas.selections import Anchor
from lossbench.schemas.triangle import Triangle


class SelectionsFile:
    """Building one checks that it is for these triangles. Lines outside `lines` are passed over."""

    def __init__(
        self, source: Path | Selections, triangles: Sequence[Triangle], lines: Sequence[str]
    ) -> None:
        self.exhibit: EarlierExhibit | None = None
        self._entries: list[Entry] = []
        self._sheets: dict[tuple[str, str], Sheet] = {}
        self._names = {_name(triangle): triangle.label for triangle in triangles}
        self._lines = {triangle.line for triangle in triangles} if lines else None
        if isinstance(source, Selections):
            self._entries = entries_of(source, "selections")
        elif source.is_dir():
            self.exhibit = EarlierExhibit(source, triangles)
        elif not source.is_file():
            raise InputError(f"There is no selections file {source}.")
        elif source.suffix.lower() == ".toml":
            self._entries = read_entries(source)
        else:
            self._open_workbook(source)
        refuse([problem for entry in self._entries for problem in self._unmatched(entry)])

    def chosen_for(self, defaults: Defaults, earlier: Anchor | None) -> Chosen:
        """A triangle's selections, checked. `earlier` is the previous exhibit's anchor, which holds
        on if these factors are still those that it gives."""
        triangle = defaults.triangle
        if self.exhibit is not None:
            chosen = self.exhibit.chosen_for(defaults)
        elif (sheet := self._sheets.get(_name(triangle))) is not None:
            require_same_data(sheet, triangle, defaults.measure)
            chosen = Chosen(*read_overrides(sheet, defaults))
        else:
            chosen = placed(
                self._entries_for(triangle), defaults, earlier.triangle if earlier else None
            )
            refuse(problems_with(chosen.overrides, defaults))
        if earlier and not chosen.anchor and is_carried_from(earlier, chosen.overrides, defaults):
            return replace(chosen, anchor=earlier)
        return chosen

    def _open_workbook(self, path: Path) -> None:
        sheets = read_sheets(path)
        for sheet in sheets:
            self._add(sheet)
        if not self._sheets:
            first = identity(sheets[0], layout.LINE).where if sheets else path
            raise InputError(
                f"{first}: there is no sheet of selections for {join_names(self._names.values())}. "
                "Give the selections.xlsx that `lossbench reserve` wrote for this data."
            )

    def _entries_for(self, triangle: Triangle) -> list[Entry]:
        entries = [entry for entry in self._entries if entry.covers(*_name(triangle))]
        if entries and (latest := entries[0].latest_origin) not in (None, triangle.origins[-1]):
            file = entries[0].override.source.rpartition(", ")[0]
            raise InputError(
                f"{file}, latest_origin: it is {latest}, and that of {triangle.label} is "
                f"{triangle.origins[-1]}, so these selections were made for other data."
            )
        return entries

    def _left_out(self, line: str | None) -> bool:
        return self._lines is not None and line is not None and line not in self._lines

    def _unmatched(self, entry: Entry) -> list[str]:
        if self._left_out(entry.line) or any(entry.covers(*name) for name in self._names):
            return []
        wanted = " ".join(part for part in (entry.line, entry.company) if part)
        return [self._no_such_triangle(entry.override.source, wanted)]

    def _add(self, sheet: Sheet) -> None:
        line, company = identity(sheet, layout.LINE), identity(sheet, layout.COMPANY)
        name = line.text, company.text
        if name in self._sheets:
            other = self._sheets[name].where
            raise InputError(f"{company.where}: {other} is for the same triangle. Delete one.")
        if name in self._names:
            self._sheets[name] = sheet
        elif not self._left_out(line.text):
            wrong = company if any(own == line.text for own, _ in self._names) else line
            raise InputError(self._no_such_triangle(wrong.where, " ".join(name).strip()))

    def _no_such_triangle(self, where: str, name: str) -> str:
        return (
            f"{where}: these selections were made for other data. They are for "
            f"{name or 'an unnamed triangle'}, and the data has "
            f"{join_names(self._names.values())}."
        )


def _name(triangle: Triangle) -> tuple[str, str]:
    return triangle.line.strip(), triangle.company.strip()
