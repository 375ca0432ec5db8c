"""Find the blocks of cells in a grid by its blank rows and columns, whatever they hold."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import polars as pl

from lossbench.ingest.files.grid import Grid, column_number, without_blanks
from lossbench.ingest.messages import shorten
from lossbench.ingest.parsing import names
from lossbench.ingest.parsing.dates import parse_period
from lossbench.ingest.tables.layout import Row, rows_of
from lossbench.schemas.cell_range import CellRange

# A longer grid is an export, and so one block.
MOST_ROWS = 5_000
PREVIEW_ROWS, PREVIEW_COLUMNS, PREVIEW_WIDTH = 4, 7, 22


@dataclass(frozen=True, eq=False)
class Block:
    """A block's cells. If it is its grid's only one, it needs no range to be read."""

    grid: Grid
    fields: pl.DataFrame
    is_alone: bool

    @property
    def cells(self) -> CellRange:
        rows, columns = self.fields["row"], list(map(column_number, self.fields.columns[1:]))
        bottom = None if self.grid.scan is not None else rows[-1]
        return CellRange(min(columns), max(rows[0], 1), max(columns), bottom)

    @property
    def preview(self) -> list[str]:
        """Its first rows, up to any header of claim numbers: those are never shown."""
        lines = []
        for row in rows_of(self.fields.head(PREVIEW_ROWS)):
            shown = [
                shorten(" ".join(text.split()), PREVIEW_WIDTH if len(row) > 1 else 80)
                for text in row.values()
            ]
            lines.append(
                " | ".join(shown[:PREVIEW_COLUMNS] + ["..."] * (len(row) > PREVIEW_COLUMNS))
            )
            if len(row) > 1 and any(names.rank(text, "claim") is not None for text in row.values()):
                break
        return lines


def blocks_of(grid: Grid) -> list[Block]:
    """From top to bottom, and from left to right. Titles go with the block beneath them."""
    if grid.scan is not None or grid.fields.height > MOST_ROWS:
        return [Block(grid, grid.fields, True)]
    parts = [part for band in _bands(grid.fields) for part in _across(without_blanks(band))]
    return [Block(grid, part, len(parts) == 1) for part in parts]


def _bands(fields: pl.DataFrame) -> Iterator[pl.DataFrame]:
    """A band ends, once it has figures, at a blank row, a title, or its own header again."""
    rows, numbers = rows_of(fields), fields["row"]
    start, corner, has_figures = 0, None, False
    for index, row in enumerate(rows):
        is_apart = index > 0 and numbers[index] > numbers[index - 1] + 1
        first = next(iter(row.values()), "")
        if has_figures and (is_apart or _is_title(row) or first == corner):
            yield fields[start:index]
            start, corner, has_figures = index, None, False
        if corner is None and not _is_title(row):
            corner = first if re.search(r"[^\W\d]{2}", first) and not parse_period(first) else ""
        else:
            has_figures |= not _is_title(row)
    if rows:
        yield fields[start:]


def _is_title(row: Row) -> bool:
    return len(row) == 1 and all(re.search(r"[^\W\d]{3}", text) for text in row.values())


def _across(band: pl.DataFrame) -> list[pl.DataFrame]:
    """Part a band at each blank column that is followed by origins of its own."""
    keys = band.columns[1:]

    def has_origins(key: str) -> bool:
        periods = [parse_period(text) for text in band[key].drop_nulls().head(20)]
        return 2 * sum(bool(period and period.is_dated) for period in periods) > len(periods)

    starts = [
        place
        for place, (before, key) in enumerate(pairwise(keys), start=1)
        if column_number(key) > column_number(before) + 1 and has_origins(key)
    ]
    edges = pairwise([0, *starts, len(keys)])
    return [without_blanks(band.select("row", *keys[left:right])) for left, right in edges]
