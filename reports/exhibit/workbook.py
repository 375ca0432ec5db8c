"""The exhibit as an Excel workbook. Text is written as text, so none of it can be a formula."""

import io
import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import polars as pl
import xlsxwriter

from lossbench.reports.exhibit import brief, text
from lossbench.reports.exhibit.booked_tables import BY_ORIGIN, earned_table, expected_payments
from lossbench.reports.exhibit.own_record import OWN_RECORD, PAST_SELECTIONS, WEIGHTS
from lossbench.reports.exhibit.review_tables import MOVEMENT_SPECS, SELECTION_SPECS, bridge
from lossbench.reports.exhibit.risk import risk_tables
from lossbench.reports.exhibit.summary import reserve_summary
from lossbench.reports.exhibit.tables import (
    COMPANY,
    LINE,
    TABLE_SPECS,
    Column,
    TableSpec,
    amount_decimals,
    by_triangle,
)
from lossbench.reserving.disclosures import Disclosures
from lossbench.reserving.exhibit import BookExhibit, Exhibit
from lossbench.schemas.exhibits import TOTAL
from lossbench.schemas.notes import WarningNote

# A little under Excel's limit, past which cells would be dropped without a word.
MOST_ROWS = 1_000_000

_NUMBER_FORMATS = {"text": "@", "count": "General", "percent": "0.0%", "factor": "0.000"}
_NUMBER_FORMATS["number"] = "#,##0.000"
HEADING = {"bold": True, "font_color": "white", "bg_color": "#1465ad", "text_wrap": True}
_FIGURE_ROWS = 19
_LINE_POINTS = 15
_NOTE_WIDTHS = (26, 110)


def write_workbook(book: BookExhibit, figures: Mapping[Exhibit, bytes], path: Path) -> None:
    """Write the workbook. Its sheets have fixed names, and a filter to pick a triangle."""
    several = len(book.exhibits) > 1
    with xlsxwriter.Workbook(path, {"in_memory": True, "nan_inf_to_errors": True}) as workbook:
        if book.task == "development":
            _booked_sheets(workbook, book)
        said = text.book_statements(book) if several else text.statements(book.exhibits[0])
        about = [*map(WarningNote, book.warnings), *said]
        _sheet(workbook, *by_triangle(book), text.headline(book), about)
        further = (WEIGHTS, OWN_RECORD, *SELECTION_SPECS, PAST_SELECTIONS, *MOVEMENT_SPECS)
        review = [one for one in further if book.task == "development" and book.having(one.source)]
        for spec in (*TABLE_SPECS[book.task], *review):
            rows = spec.rows_of_all(book)
            if spec not in review or len(rows):
                _sheet_of_all(workbook, book, spec, rows)
        _risk_sheets(workbook, book.booked)
        _figures(workbook, figures)
        _notes(workbook, book)


def _booked_sheets(workbook: Any, book: BookExhibit) -> None:
    """The report's first screen, and the other tables of the reserve that is booked."""
    spec, rows = reserve_summary(book)
    about = [text.headline(book), *brief.lead(book), *brief.first_warnings(book), spec.caption]
    _sheet(workbook, spec, rows, f"Reserves{text.as_at(book)}", about)
    booked = book.booked.fitted
    _sheet_of_all(
        workbook,
        book,
        BY_ORIGIN,
        pl.concat([e.labelled(earned_table(e)) for e in booked], how="diagonal"),
    )
    tables = [bridge(moved)] if (moved := book.having("movement")) else []
    for spec, rows in (*tables, expected_payments(book, booked)):
        _sheet(workbook, spec, rows, spec.title, [spec.caption])


def _sheet_of_all(workbook: Any, book: BookExhibit, spec: TableSpec, rows: pl.DataFrame) -> None:
    if len(book.exhibits) > 1:
        named = TableSpec(spec.title, [LINE, COMPANY, *spec.columns])
        _sheet(workbook, named, rows, spec.title, [spec.caption])
    else:
        _sheet(workbook, spec, rows, f"{spec.title}: {subject(book.exhibits[0])}", [spec.caption])


def subject(exhibit: Exhibit) -> str:
    """Name the triangle, its model and its losses."""
    name, basis = exhibit.triangle.label.removeprefix("The triangle"), exhibit.basis
    return f"{name}{', ' if name else ''}{basis.model} on {basis.loss_definition} losses"


def _sheet(
    workbook: Any, spec: TableSpec, rows: pl.DataFrame, title: str, lines: Sequence[str]
) -> None:
    sheet, columns = workbook.add_worksheet(spec.title), spec.known_in(rows) or list(spec.columns)
    if len(rows) > MOST_ROWS:
        lines = [*lines, f"Only the first {MOST_ROWS:,} rows fit. Run one --line at a time."]
        rows = rows.head(MOST_ROWS)
    decimals = amount_decimals(rows, columns)
    widths = [_width(column, rows[column.name], decimals) for column in columns]
    sheet.write_string(0, 0, title, workbook.add_format({"bold": True, "font_size": 13}))
    prose = workbook.add_format({"text_wrap": True, "valign": "top", "font_color": "#5c6773"})
    span = max(len(columns), 7)
    room = sum(widths) + 8 * (span - len(columns))
    for row, line in enumerate(lines, start=1):
        sheet.merge_range(row, 0, row, span - 1, "", prose)
        sheet.write_string(row, 0, line, prose)
        sheet.set_row(row, _height(line, room))
    top = len(lines) + 2
    labels = rows.get_column("origin", default=rows.get_column("row", default=None))
    totals = [False] * len(rows) if labels is None else labels.eq_missing(TOTAL).to_list()
    for index, (column, width) in enumerate(zip(columns, widths, strict=True)):
        side: dict[str, Any] = {"align": "right"}
        if column.kind == "text":
            side = {"align": "left", "indent": min(index, 1)}
        sheet.set_column(index, index, width)
        sheet.write_string(top, index, column.heading, workbook.add_format(HEADING | side))
        look = side | {"num_format": _NUMBER_FORMATS.get(column.kind, f"#,##{0:.{decimals}f}")}
        plain = workbook.add_format(look)
        strong = plain if all(totals) else workbook.add_format(look | {"bold": True, "top": 1})
        write = sheet.write_string if column.kind == "text" else sheet.write_number
        for row, (value, total) in enumerate(zip(rows[column.name], totals, strict=True), top + 1):
            if value is not None:
                shown = column.labels.get(value, value)
                write(row, index, shown, strong if total else plain)
    if len(rows) > 25:
        sheet.freeze_panes(top + 1, 0)
    if columns[0] in (LINE, COMPANY) and len(rows) > 1:
        sheet.autofilter(top, 0, top + len(rows), len(columns) - 1)
    sheet.repeat_rows(top)
    print_wide(sheet)


def _width(column: Column, values: pl.Series, decimals: int) -> int:
    """A column's width: enough that no number shows as ####."""
    if column.kind == "text":
        longest: Any = values.str.len_chars().max()
        return max(min(int(longest or 0), 40), len(column.heading)) + 4
    largest: Any = values.abs().max()
    return max(len(f"{largest or 0:,.{max(decimals, 1)}f}") + 3, len(column.heading) + 2, 13)


def _height(line: str, width: int) -> int:
    """The row height for wrapped text, which not every spreadsheet sets by itself."""
    return _LINE_POINTS * max(len(textwrap.wrap(line, width)), 1)


def _risk_sheets(workbook: Any, book: BookExhibit) -> None:
    for table in risk_tables(book):
        lines = [table.spec.caption, *table.lines]
        _sheet(workbook, table.spec, table.rows, table.spec.title, lines)


def _figures(workbook: Any, figures: Mapping[Exhibit, bytes]) -> None:
    sheet, bold = workbook.add_worksheet("Charts"), workbook.add_format({"bold": True})
    for index, (exhibit, png) in enumerate(figures.items()):
        sheet.write_string(index * _FIGURE_ROWS, 0, subject(exhibit), bold)
        image = {"image_data": io.BytesIO(png), "description": "Fan charts"}
        sheet.insert_image(index * _FIGURE_ROWS + 1, 0, "fans.png", image)
    print_wide(sheet)


def _notes(workbook: Any, book: BookExhibit) -> None:
    rows = [("Warning", warning) for warning in book.warnings]
    rows += [("Data", note) for note in book.notes]
    rows += [(e.triangle.label, line) for e in book.exhibits for line in text.statements(e)]
    stated = Disclosures(**book.settings.get("disclosures", {})).by_topic()
    rows += [*((topic, said) for topic, said in stated.items() if said), *text.audit_rows(book)]
    sheet = workbook.add_worksheet("Notes")
    prose = workbook.add_format({"text_wrap": True, "valign": "top"})
    for index, width in enumerate(_NOTE_WIDTHS):
        sheet.set_column(index, index, width)
    for row, cells in enumerate([("About", "Note"), *rows]):
        sheet.set_row(row, max(map(_height, cells, _NOTE_WIDTHS)))
        for index, cell in enumerate(cells):
            sheet.write_string(row, index, cell, prose if row else workbook.add_format(HEADING))
    print_wide(sheet)


def print_wide(sheet: Any) -> None:
    """Print in landscape, one page across."""
    sheet.hide_gridlines(2)
    sheet.set_landscape()
    sheet.fit_to_pages(1, 0)
