"""Titled blocks of cells on a worksheet, and how their figures and input cells look."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Any

from xlsxwriter.utility import xl_range, xl_rowcol_to_cell

from lossbench.reports.exhibit.workbook import HEADING, print_wide
from lossbench.reports.formatting import decimals_for
from lossbench.reserving.selections.layout import REASON

Position = tuple[int, int]

_INPUT = {"bg_color": "#fff6cc", "font_color": "#0000c0", "locked": False}
_INPUT |= {"border": 1, "border_color": "#d9cf9c"}
_NOTE = {"font_color": "#5c6773"}
_REASON_COLUMNS = 4
_ROWS_A_PAGE = 62


@dataclass(frozen=True)
class Block:
    """A title row, a row of headings, then a row for each label. The labels are in column A."""

    title: str
    top: int
    labels: Sequence[str]
    headings: Sequence[str]

    @property
    def end(self) -> int:
        """The first row after the block."""
        return self.top + 2 + len(self.labels)

    @cached_property
    def _rows(self) -> dict[str | None, int]:
        return {label: row for row, label in enumerate([None, *self.labels], self.top + 1)}

    def at(self, label: str | None, heading: str) -> Position:
        """Where a cell is. The label None gives the heading's own."""
        return self._rows[label], self.headings.index(heading)

    def ref(self, label: str, heading: str) -> str:
        return str(xl_rowcol_to_cell(*self.at(label, heading)))

    @property
    def body(self) -> str:
        """Every cell beside the labels."""
        return str(xl_range(self.top + 2, 1, self.end - 1, len(self.headings) - 1))

    def across(self, label: str | None, headings: Sequence[str]) -> str:
        return str(xl_range(*self.at(label, headings[0]), *self.at(label, headings[-1])))

    def down(self, heading: str, labels: Sequence[str]) -> str:
        """These rows of a column, as one range for each unbroken run of them."""
        column, rows = self.headings.index(heading), [self._rows[label] for label in labels]
        runs = [list(run) for _, run in groupby(enumerate(rows), lambda pair: pair[1] - pair[0])]
        return ",".join(xl_range(run[0][1], column, run[-1][1], column) for run in runs)


class Pen:
    """Writes to one sheet, whose largest amount is `size`. Text is always written as text."""

    def __init__(self, workbook: Any, name: str, size: float) -> None:
        self.workbook, self.sheet = workbook, workbook.add_worksheet(name)
        decimals = decimals_for(size)
        amount = {"num_format": f"#,##{0:.{decimals}f}"}
        self.width = max(len(f"{size:,.{decimals}f}") + 4, 12)
        self.looks: dict[str, dict[str, Any]] = {
            "amount": amount,
            "total": amount | {"bold": True, "top": 1},
            "headline": amount | {"bold": True, "font_size": 12, "align": "left"},
            "factor": {"num_format": "0.000", "align": "right"},
            "chosen": {"num_format": "0.000", "bold": True},
            "share": {"num_format": "0.0%"},
            "count": {"align": "right"},
            "word": {"align": "right", "font_size": 9, "shrink": True},
            "alarm": {"font_color": "#c00000", "bold": True},
            "reason": {"num_format": "@", "align": "left", "indent": 1},
            "mark": {"num_format": "@", "align": "right"},
            "label": {"align": "left"},
            "title": {"bold": True, "font_size": 12},
            "note": _NOTE,
            "help": _NOTE | {"text_wrap": True, "valign": "top"},
            "first heading": HEADING,
            "reason heading": HEADING | {"align": "left", "indent": 1},
            "heading": HEADING | {"align": "right"},
        }
        self._formats: dict[tuple[str, bool], Any] = {}
        self._formula_rows: set[int] = set()

    def put(
        self, at: Position, value: Any, style: str, formula: str | None = None, typed: bool = False
    ) -> None:
        """Write a value, or a formula with its result. NaN is blank."""
        look = self._format(style, typed)
        blank = value is None or (not isinstance(value, str) and not math.isfinite(value))
        if formula is not None:
            self.sheet.write_formula(*at, formula, look, "" if blank else value)
            self._formula_rows.add(at[0])
        elif blank or value == "":
            self.sheet.write_blank(*at, None, look)
        elif isinstance(value, str):
            self.sheet.write_string(*at, value, look)
        else:
            self.sheet.write_number(*at, value, look)

    def entry(self, at: Position, value: float | str | None, style: str) -> None:
        """A marked cell, which the user may type in."""
        self.put(at, value, style, typed=True)

    def reason(self, at: Position, text: str) -> None:
        row, column = at
        last = column + _REASON_COLUMNS - 1
        self.sheet.merge_range(row, column, row, last, "", self._format("reason", True))
        self.entry(at, text, "reason")

    def frame(self, block: Block, note: str) -> None:
        """Write a block's title, headings and row labels."""
        self.put((block.top, 0), block.title, "title")
        self.put((block.top, 2), note, "note")
        padding = [""] * (_REASON_COLUMNS - 1) if REASON in block.headings else []
        for column, text in enumerate([*block.headings, *padding]):
            style = "reason heading" if text == REASON else "heading" if column else "first heading"
            self.put((block.top + 1, column), text, style)
        if max(map(len, block.headings)) >= self.width - 1:
            self.sheet.set_row(block.top + 1, 30)
        for row, label in enumerate(block.labels, block.top + 2):
            self.put((row, 0), label, "label")

    def banner(self, title: str, figures: Mapping[str, tuple[str, float]], note: str) -> None:
        """The title and the live results, which stay in view, and a note under them."""
        self.put((0, 0), title, "title")
        for index, (label, (formula, value)) in enumerate(figures.items()):
            self.put((1, 2 * index), label, "note")
            self.sheet.merge_range(2, 2 * index, 2, 2 * index + 1, "", self._format("headline"))
            self.put((2, 2 * index), value, "headline", formula)
        self.sheet.merge_range(3, 0, 3, 11, "", self._format("help"))
        self.put((3, 0), note, "help")
        self.sheet.set_row(3, 32)
        self.sheet.freeze_panes(3, 0)

    def limit(self, cells: str, low: float, high: float, example: str) -> None:
        rule = {"validate": "decimal", "criteria": "between", "minimum": low, "maximum": high}
        message = f"Give a number from {low:g} to {high:g}, such as {example}."
        self.sheet.data_validation(cells, rule | {"error_message": message})

    def offer(self, cells: str, names: list[str]) -> None:
        """A list to pick from, in cells that also take a number."""
        self.sheet.data_validation(
            cells, {"validate": "list", "source": names, "show_error": False}
        )

    def finish(self, blocks: Sequence[Block]) -> None:
        """Set the widths and page breaks, and lock the unmarked cells, with no password."""
        sheet, columns = self.sheet, max(len(block.headings) for block in blocks) + _REASON_COLUMNS
        sheet.set_column(0, columns, self.width)
        self._hide_green_triangles(blocks[-1].end, columns)
        sheet.protect("", {"format_cells": True, "format_columns": True, "format_rows": True})
        breaks = [0]
        for block in blocks[1:]:
            if block.end - breaks[-1] > _ROWS_A_PAGE:
                breaks.append(block.top)
        sheet.set_h_pagebreaks(breaks[1:])
        print_wide(sheet)

    def _hide_green_triangles(self, rows: int, columns: int) -> None:
        """Stop Excel flagging labels that look like numbers, and averages of part of a column.

        Excel keeps only one such rule for a cell, so the two get ranges that do not overlap.
        """
        labels, formulas = [xl_range(0, 0, rows, 0)], list[str]()
        for has_formulas, group in groupby(range(rows), self._formula_rows.__contains__):
            run = list(group)
            (formulas if has_formulas else labels).append(xl_range(run[0], 1, run[-1], columns))
        self.sheet.ignore_errors(
            {"number_stored_as_text": " ".join(labels), "formula_range": " ".join(formulas)}
        )

    def _format(self, style: str, typed: bool = False) -> Any:
        if (style, typed) not in self._formats:
            marked = _INPUT | {"shrink": style != "reason"} if typed else {}
            self._formats[style, typed] = self.workbook.add_format(self.looks[style] | marked)
        return self._formats[style, typed]
