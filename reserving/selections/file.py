"""Open a selections file, and find each triangle's selections in it."""

from collections.abc import Sequence
from pathlib import Path

from lossbench.ingest.messages import join_names
from lossbench.reserving.selections import layout
from lossbench.reserving.selections.calculation import Defaults
from lossbench.reserving.selections.cells import Sheet, read_sheets
from lossbench.reserving.selections.checks import problems_with, refuse
from lossbench.reserving.selections.toml import Entry, read_entries
from lossbench.reserving.selections.workbook import identity, read_overrides, require_same_data
from lossbench.schemas.errors import InputError
from lossbench.schemas.selections import Override
from lossbench.schemas.triangle import Triangle


class SelectionsFile:
    """Building one checks that it is for these triangles. Lines outside `lines` are passed over."""

    def __init__(self, path: Path, triangles: Sequence[Triangle], lines: Sequence[str]) -> None:
        if not path.is_file():
            raise InputError(f"There is no selections file {path}.")
        self._entries: list[Entry] = []
        self._sheets: dict[tuple[str, str], Sheet] = {}
        self._names = {_name(triangle): triangle.label for triangle in triangles}
        self._lines = {triangle.line for triangle in triangles} if lines else None
        if path.suffix.lower() == ".toml":
            self._entries = read_entries(path)
            refuse([problem for entry in self._entries for problem in self._unmatched(entry)])
            return
        sheets = read_sheets(path)
        for sheet in sheets:
            self._add(sheet)
        if not self._sheets:
            first = identity(sheets[0], layout.LINE).where if sheets else path
            raise InputError(
                f"{first}: there is no sheet of selections for {join_names(self._names.values())}. "
                "Give the selections.xlsx that `lossbench reserve` wrote for this data."
            )

    def overrides_for(self, defaults: Defaults) -> tuple[list[Override], list[str]]:
        """A triangle's selections, checked, and any warnings about them."""
        triangle = defaults.triangle
        if (sheet := self._sheets.get(_name(triangle))) is not None:
            require_same_data(sheet, triangle, defaults.measure)
            return read_overrides(sheet, defaults)
        entries = [entry for entry in self._entries if entry.covers(*_name(triangle))]
        if entries and (latest := entries[0].latest_origin) not in (None, triangle.origins[-1]):
            file = entries[0].override.source.rpartition(", ")[0]
            raise InputError(
                f"{file}, latest_origin: it is {latest}, and that of {triangle.label} is "
                f"{triangle.origins[-1]}, so these selections were made for other data."
            )
        overrides = _most_specific(entries, defaults)
        refuse(problems_with(overrides, defaults))
        return overrides, []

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


def _most_specific(entries: Sequence[Entry], defaults: Defaults) -> list[Override]:
    """Of the entries for the same thing, those with the highest precedence."""
    ranked = []
    for entry in entries:
        override = entry.override
        if override.item in ("factor", "tail") and override.losses is None:
            override = override.model_copy(update={"losses": defaults.measure})
        # An origin's weights are replaced together, whichever methods they name.
        ranked.append((override, override.key[:-1], entry.precedence))
    highest = {key: rank for _, key, rank in sorted(ranked, key=lambda each: each[2])}
    return [override for override, key, rank in ranked if rank == highest[key]]
