"""Write `selections.xlsx`, under a name that replaces no edited one."""

import re
from itertools import count
from pathlib import Path

import numpy as np
import xlsxwriter

from lossbench.reports.exhibit.selections_sheet import write_sheet
from lossbench.reports.exhibit.sheet_blocks import Pen
from lossbench.reports.exhibit.text import amounts_in, as_at
from lossbench.reports.exhibit.workbook import subject
from lossbench.reserving.exhibit import BookExhibit, Exhibit
from lossbench.reserving.selections.calculation import Defaults
from lossbench.reserving.selections.layout import WORKBOOK
from lossbench.reserving.selections.seal import is_as_written, seal

# A sheet takes longer to write than most models take to fit.
MOST_SHEETS = 25
_LONGEST_NAME = 26


def write_selections(book: BookExhibit, path: Path) -> None:
    """Write a sheet for each of the largest triangles, filled with any selections in force."""
    chosen, names = with_sheets(book), set[str]()
    with xlsxwriter.Workbook(path, {"in_memory": True}) as workbook:
        for exhibit in chosen:
            size = max(np.abs(exhibit.by_origin(name)).sum() for name in ("ultimate", "latest"))
            pen = Pen(workbook, _sheet_name(exhibit, names), size)
            defaults = Defaults.of(exhibit, book.settings.get("expected_loss_ratio"))
            units = f". {amounts_in(exhibit)}" if amounts_in(exhibit) else ""
            write_sheet(
                pen, exhibit, defaults, f"Selections{as_at(book)}: {subject(exhibit)}{units}"
            )
    seal(path)


def with_sheets(book: BookExhibit) -> list[Exhibit]:
    """Every triangle that has selections, and the largest of the rest."""
    ranked = sorted(book.fitted, key=lambda e: (not e.overrides, -e.total["ultimate"]))
    chosen = set(ranked[:MOST_SHEETS])
    return [exhibit for exhibit in book.fitted if exhibit.overrides or exhibit in chosen]


def free_name(folder: Path, in_use: Path | None) -> str | None:
    """The name for a fresh workbook that replaces no edited one.

    None if the edited one is `in_use`: it is already the workbook of this data and its selections.
    """
    for number in count(1):
        path = folder / (WORKBOOK if number == 1 else f"selections-{number}.xlsx")
        if not path.exists() or is_as_written(path):
            break
        if in_use is not None and in_use.exists() and path.samefile(in_use):
            return None
    return path.name


def _sheet_name(exhibit: Exhibit, taken: set[str]) -> str:
    label = exhibit.triangle.label.removeprefix("The triangle")
    # Excel measures a name in UTF-16 units of two bytes, and a rare character takes two of them.
    units = re.sub(r"[^\w&.,()-]", " ", label).encode("utf-16-le")[: 2 * _LONGEST_NAME]
    stem = " ".join(units.decode("utf-16-le", errors="ignore").split()) or "Selections"
    names = (stem if number == 1 else f"{stem} {number}" for number in count(1))
    name = next(name for name in names if name.casefold() not in {*taken, "history"})
    taken.add(name.casefold())
    return name
