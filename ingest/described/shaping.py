"""Cut a grid to its range, turn it, and give it the headings that it lacks."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import polars as pl

from lossbench.ingest import limits
from lossbench.ingest.files.grid import Grid, column_number, without_blanks
from lossbench.ingest.messages import Messages
from lossbench.ingest.parsing.numbers import is_missing, looks_numeric
from lossbench.ingest.tables.layout import are_periods, rows_of
from lossbench.schemas.cell_range import CellRange
from lossbench.schemas.errors import InputError
from lossbench.schemas.read_options import ReadOptions

MOST_TITLES = 3


def shaped(grid: Grid, options: ReadOptions, messages: Messages) -> Grid:
    """The grid as `--range`, `--transposed` and `--headings` describe it, in that order."""
    if options.range:
        grid = _cut(grid, CellRange.parse(options.range), messages)
    if options.transposed:
        grid = _turned(grid, messages)
    if options.headings:
        return _headed(grid, options.headings)
    return _with_axes(grid, options, messages)


def _cut(grid: Grid, cells: CellRange, messages: Messages) -> Grid:
    row, numbers = pl.col("row"), {key: column_number(key) for key in grid.columns}
    rows = row.is_between(cells.top, cells.bottom or limits.MAX_ROWS)
    keys = [key for key, number in numbers.items() if cells.left <= number <= cells.right]
    fields = without_blanks(grid.fields.filter(rows).select("row", *keys))
    if not fields.height:
        raise InputError(f"{grid.where} has nothing in the range {cells}. Change --range.")
    beside = [key for key, number in numbers.items() if number == cells.right + 1]
    edges = {
        "below": grid.fields.filter(row == (cells.bottom or -1) + 1).select(keys),
        "to the right of": grid.fields.filter(rows).select(beside),
    }
    for side, edge in edges.items():
        if (
            edge.width
            and edge.select(
                pl.any_horizontal(looks_numeric(pl.col(k)) for k in edge.columns).any()
            ).item()
        ):
            messages.warn(
                grid.where,
                f"there are numbers just {side} the range {cells}, which are not read. If the "
                "table has grown, widen --range.",
            )
    # What stands above a table says what it holds, so a range may leave its title out.
    above = grid.fields.filter(row < fields["row"][0]).select(fields.columns).tail(1)
    is_title = _are_titles(above) and above["row"][0] >= fields["row"][0] - 2
    return replace(grid, fields=pl.concat([above, fields]) if is_title else fields, is_part=True)


def _are_titles(rows: pl.DataFrame) -> bool:
    cells = rows_of(rows)
    return bool(cells) and all(
        len(row) == 1 and any(map(str.isalpha, *row.values())) for row in cells
    )


def _titles(grid: Grid) -> int:
    """How many of the first rows are titles."""
    counts = range(min(MOST_TITLES, grid.fields.height - 1), 0, -1)
    return next((count for count in counts if _are_titles(grid.fields.head(count))), 0)


def _turned(grid: Grid, messages: Messages) -> Grid:
    titles, table = grid.fields[: _titles(grid)], without_blanks(grid.fields[_titles(grid) :])
    limits.within(table.height, limits.MAX_COLUMNS, "columns", grid.where)
    names = [f"c{index}" for index in range(table.height)]
    numbers = pl.Series("row", [column_number(key) for key in table.columns[1:]])
    fields = table.drop("row").transpose(column_names=names).insert_column(0, numbers)
    titles = titles.select(row=pl.lit(0, pl.Int64), c0=pl.coalesce(pl.exclude("row")))
    messages.note(grid.where, "it is transposed; messages count its columns as rows.")
    return replace(grid, fields=pl.concat([titles[: _titles(grid)], fields], how="diagonal"))


def _headed(grid: Grid, headings: Sequence[str], at: int | None = None) -> Grid:
    """The grid with a header row under its titles."""
    at = _titles(grid) if at is None else at
    keys = without_blanks(grid.fields[at:]).columns[1:]
    if len(headings) != len(keys):
        raise InputError(
            f"{grid.where} has {len(keys)} filled columns, and --headings names {len(headings)}. "
            "Name each, with nothing between two commas for one that is not needed."
        )
    row = {
        key: [name or f"unnamed {column_number(key)}"]
        for key, name in zip(keys, headings, strict=True)
    }
    header = pl.DataFrame({"row": [grid.fields["row"][at] - 1], **row})
    return replace(
        grid, fields=pl.concat([grid.fields[:at], header, grid.fields[at:]], how="diagonal")
    )


def _with_axes(grid: Grid, options: ReadOptions, messages: Messages) -> Grid:
    """Number the origins, the lags or both of a triangle that is nothing but numbers."""
    at = _titles(grid)
    table = without_blanks(grid.fields[at : at + limits.MAX_ORIGINS + 2])
    keys = table.columns[1:]
    if min(table.height, len(keys)) < 3 or table.height > limits.MAX_ORIGINS + 1:
        return grid
    are_numbers = (looks_numeric(pl.col(key)) | is_missing(pl.col(key)) for key in keys)
    if not table.head(1).select(pl.all_horizontal(are_numbers)).item():
        return grid
    filled = table.select(pl.sum_horizontal(looks_numeric(pl.col(key)) for key in keys)).to_series()
    is_ragged = table.select(
        pl.any_horizontal(~looks_numeric(pl.col(k)) & ~is_missing(pl.col(k)) for k in keys).any()
    ).item()
    has_lags = are_periods(list(rows_of(table.head(1))[0].values()))
    has_origins = are_periods(table[keys[0]][int(has_lags) :].fill_null("").to_list())
    is_staircase = (
        all(one >= other for one, other in pairwise(filled[int(has_lags) :]))
        and filled[-1] < filled[1]
    )
    if is_ragged or (has_lags and has_origins) or table[keys[0]].null_count() or not is_staircase:
        return grid
    if not has_origins:
        number = pl.int_range(pl.len()) - at + 1 - has_lags
        label = (
            pl.when(number > 0)
            .then(number.cast(pl.String))
            .when(has_lags & (number == 0))
            .then(pl.lit("origin"))
        )
        grid = replace(grid, fields=grid.fields.select("row", label.alias("c-1"), *grid.columns))
    if not has_lags:
        grid = _headed(grid, ["origin", *map(str, range(1, len(keys) + 1 - has_origins))], at)
    say = messages.note if options.first_origin else messages.warn
    say(
        grid.where,
        "it lacks headings, so each row is read as an origin and each column as a lag. "
        "--first-origin dates numbered origins, and --transposed reads it the other way.",
    )
    return grid
