"""Write the output files of `reserve` and `forecast`."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from pydantic_core import to_jsonable_python

from lossbench.reports.exhibit.page import draw_figures, write_exhibit_page
from lossbench.reports.exhibit.selections_workbook import free_name, write_selections
from lossbench.reports.exhibit.workbook import write_workbook
from lossbench.reserving.diagnostics.mack_tests import mack_test_details
from lossbench.reserving.diagnostics.ratios import Links
from lossbench.reserving.exhibit import BookExhibit, Exhibit
from lossbench.reserving.roll_forward.snapshot import SNAPSHOT, write_snapshot
from lossbench.reserving.selections.figures import selected_draws
from lossbench.schemas import exhibits, selections
from lossbench.schemas.spreadsheet import write_csv

TABLES = {"development": "reserves.csv", "forecast": "forecast.csv"}
REPORT, WORKBOOK, DRAWS, DETAILS = "report.html", "exhibit.xlsx", "draws.parquet", "details.json"
SELECTED_DRAWS = "selected_draws.parquet"
TOTALS, ALLOCATION, RISK = "totals.csv", "allocation.csv", "risk.csv"
PAYMENTS = "payments.csv"
SELECTED = "selected_"
# Format 2 adds `run` and `valuation_date`.
DETAILS_FORMAT_VERSION = 2

# The workings that are written as NAME.csv when there are any, with their formats' versions.
_WORKINGS = {
    **dict.fromkeys(("selected", "overrides"), selections.FORMAT_VERSION),
    "movement": exhibits.MOVEMENT_FORMAT_VERSION,
    "restated": exhibits.RESTATED_FORMAT_VERSION,
    **dict.fromkeys(("history", "weights", "past_selections"), exhibits.HISTORY_FORMAT_VERSION),
}


def file_names(task: str) -> list[str]:
    """The names of the files that every exhibit of a task has."""
    return [TABLES[task], REPORT, WORKBOOK, DRAWS, DETAILS]


def further_names(task: str) -> list[str]:
    """The further files that a reserve may write, but for the selections workbook."""
    names = [
        prefix + name for prefix in ("", SELECTED) for name in (TOTALS, ALLOCATION, RISK, PAYMENTS)
    ]
    names += [SNAPSHOT, SELECTED_DRAWS]
    names += [f"{name}.csv" for name in _WORKINGS]
    return names if task == "development" else []


def outdated_names(task: str, folder: Path) -> list[str]:
    """Those that an earlier run left, which would mislead. A user's own CSV is not among them."""

    def is_ours(path: Path) -> bool:
        with path.open("rb") as file:
            return path.suffix != ".csv" or b",format_version" in file.readline(4096)

    return [n for n in further_names(task) if (folder / n).is_file() and is_ours(folder / n)]


def write_exhibits(book: BookExhibit, folder: Path, destination: Path | None = None) -> list[str]:
    """Write the files into a folder that exists, and return their names, `file_names` first.

    If they will be moved to a `destination`, none is named as a workbook that was edited there.
    """
    figures = draw_figures(book)
    write_csv(book.table, folder / TABLES[book.task])
    (folder / DETAILS).write_text(_details(book), encoding="utf-8")
    exhibits.write_draws(book.scan_draws(), folder / DRAWS)
    write_exhibit_page(book, figures, folder / REPORT)
    write_workbook(book, figures, folder / WORKBOOK)
    extra = _write_review(book, folder, destination or folder) if book.task == "development" else []
    totals = _write_totals(book, folder)
    totals += _write_totals(book.selected, folder, SELECTED) if book.selected else []
    return [*file_names(book.task), *totals, *extra]


def _write_totals(book: BookExhibit, folder: Path, prefix: str = "") -> list[str]:
    if (found := book.aggregate) is None:
        return []
    tables = {TOTALS: found.totals, ALLOCATION: found.allocation}
    tables |= {} if found.table is None else {RISK: found.table}
    version = pl.lit(exhibits.PAYMENTS_FORMAT_VERSION)
    tables[PAYMENTS] = book.working("payments").with_columns(format_version=version)
    for name, table in tables.items():
        write_csv(table, folder / (prefix + name))
    return [prefix + name for name in tables]


def _write_review(book: BookExhibit, folder: Path, destination: Path) -> list[str]:
    names, in_use = [SNAPSHOT], book.settings.get("selections")
    write_snapshot(book, folder / SNAPSHOT)
    if name := free_name(destination, Path(in_use) if isinstance(in_use, str) else None):
        write_selections(book, folder / name)
        names.append(name)
    for name, version in _WORKINGS.items():
        if book.having(name):
            names.append(f"{name}.csv")
            rows = book.working(name).with_columns(format_version=pl.lit(version))
            write_csv(rows, folder / names[-1])
    if book.having("selected"):
        exhibits.write_draws(book.scan_draws(selected_draws), folder / SELECTED_DRAWS)
        names.append(SELECTED_DRAWS)
    return names


def _details(book: BookExhibit) -> str:
    record = {
        "format_version": DETAILS_FORMAT_VERSION,
        "task": book.task,
        "run": book.run,
        "valuation_date": book.valuation_date if book.task == "development" else None,
        "settings": book.settings,
        "notes": book.notes,
        "warnings": book.warnings,
        "triangles": [_triangle_details(exhibit, book.task) for exhibit in book.exhibits],
    }
    if book.aggregate is not None:
        record["assumptions"] = book.aggregate.assumptions
    plain = to_jsonable_python(
        record, inf_nan_mode="null", fallback=lambda value: np.asarray(value).tolist()
    )
    return json.dumps(plain, indent=1, ensure_ascii=False) + "\n"


def _triangle_details(exhibit: Exhibit, task: str) -> dict[str, Any]:
    basis = asdict(exhibit.basis)
    del basis["weights"], basis["track_record"], basis["record_source"], basis["record"]
    triangle = exhibit.triangle
    if task == "development" and not exhibit.failed:
        basis["mack_tests"] = mack_test_details(Links(triangle, exhibit.basis.loss_definition))
    names = {"line": triangle.line, "company": triangle.company}
    return {**names, "data_hash": triangle.fingerprint(), **basis}
