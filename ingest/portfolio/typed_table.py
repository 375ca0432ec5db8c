"""Read any table, however saved, with typed columns. For data that is not a triangle."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import date
from typing import Any

import polars as pl

from lossbench.ingest.files.grid import EXACT, Grid
from lossbench.ingest.files.sources import grids_of
from lossbench.ingest.messages import Messages, join_names
from lossbench.ingest.parsing.dates import parse_period, parse_periods
from lossbench.ingest.parsing.numbers import decimal_mark, is_missing, looks_numeric, parse_numbers
from lossbench.ingest.tables.layout import HEADER_SEARCH_ROWS
from lossbench.schemas.errors import InputError
from lossbench.schemas.read_options import ReadOptions

_TOTAL = r"(?i)^(?:grand |sub-?)?totals?:?$|^sum$"


@dataclass(frozen=True, eq=False)
class TypedTable:
    """A table with typed columns, each row's number in the file, and notes on how it was read."""

    frame: pl.DataFrame
    rows: tuple[int, ...]
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def read_table(
    source: Any, options: ReadOptions | None = None, text: Collection[str] = ()
) -> TypedTable:
    """Read one table from a file or a frame, and infer the type of each column.

    Numbers become Int64 or Float64 and dates Date. The rest stay text, as do codes with leading
    zeros and the columns named in `text`.
    """
    options, messages = options or ReadOptions(), Messages()
    grids = grids_of(source, options, messages)
    tables = [grid for grid in grids if len(grid.columns) > 1] or grids
    if len(tables) > 1:
        raise InputError(
            f"{source} has several tables: "
            f"{join_names(grid.sheet or grid.file for grid in tables)}. Give one file, and name "
            "its sheet with --sheet."
        )
    grid = tables[0]
    header, body = _split(grid, messages)
    kept = {name.casefold() for name in text}
    typed = [key for key, name in header.items() if name.casefold() not in kept]
    numeric = [key for key in typed if _is_numeric(body[key])]
    decimal = decimal_mark(_without_percent(body, numeric), numeric, grid, options, messages)
    columns = []
    for key, name in header.items():
        if key in numeric:
            column = _numbers(body, key, name, decimal, grid, messages)
        else:
            column = body[key].str.strip_prefix(EXACT)
            column = _dates(column, grid, options, messages) if key in typed else column
        columns.append(column.alias(name))
    messages.raise_faults()
    rows = tuple(body["row"])
    return TypedTable(pl.DataFrame(columns), rows, tuple(messages.notes), tuple(messages.warnings))


def _split(grid: Grid, messages: Messages) -> tuple[dict[str, str], pl.DataFrame]:
    """Split a grid into its header and its data, leaving out totals and footnotes.

    The header is the first row that is nearly as full as rows usually are.
    """
    if grid.fields.height < 2:
        raise InputError(f"{grid.where} has no rows of data. Give a header with rows beneath it.")
    filled = pl.sum_horizontal(pl.col(grid.columns).is_not_null())
    counts = grid.fields.head(HEADER_SEARCH_ROWS).select(filled).to_series()
    usual = counts.quantile(0.75, "higher") or 1
    index = (counts >= max(min(usual, 2), 0.7 * usual)).arg_true()[0]
    row = grid.fields.row(index, named=True)
    header = {key: row[key].removeprefix(EXACT) for key in grid.columns if row[key]}
    if pl.select(looks_numeric(pl.lit(pl.Series(header.values()))).mean()).item() > 0.5:
        raise InputError(
            f"{grid.where}, row {row['row']}: the table has no header, as its first full row is "
            "mostly numbers. Add a row of column names above it."
        )
    titles = list(header.values())
    if twice := sorted({name for name in titles if titles.count(name) > 1}):
        raise InputError(f"{grid.where}: {join_names(twice)} heads two columns. Rename one.")
    body = grid.fields.slice(index + 1)
    beyond = grid.columns[grid.columns.index(list(header)[-1]) + 1 :]
    if beyond and not grid.sheet:
        messages.fault(
            "too many fields",
            body.filter(pl.col(beyond[0]).is_not_null()).select("row", source=pl.lit(grid.where)),
            "more fields than the header has. Quote any value that holds the delimiter.",
        )
    first = pl.coalesce(list(header))
    is_footnote = (filled.reverse().cum_max().reverse() == 1) & ~first.str.contains(r"^\W*\d")
    skip = (
        first.str.contains(_TOTAL).fill_null(True)
        | (is_footnote & (len(header) > 1))
        | pl.all_horizontal(pl.col(key).eq_missing(name) for key, name in header.items())
    )
    if row["row"]:
        messages.note(grid.where, f"the header is on row {row['row']}.")
    if skipped := body.filter(skip)["row"].to_list():
        messages.note(grid.where, f"skipped as totals or text: row {join_names(skipped)}.")
    return header, body.filter(~skip)


def _without_percent(body: pl.DataFrame, keys: list[str]) -> pl.DataFrame:
    return body.with_columns(pl.col(keys).str.replace(r"\s*%$", ""))


def _is_numeric(texts: pl.Series) -> bool:
    text = pl.col("text")
    given = _without_percent(texts.to_frame("text"), ["text"]).filter(~is_missing(text))
    is_code = text.str.contains(r"^0\d+$|^\d{16,}$").any()
    return bool(given.select((looks_numeric(text).mean().fill_null(0) > 0.8) & ~is_code).item())


def _numbers(
    body: pl.DataFrame, key: str, name: str, decimal: str, grid: Grid, messages: Messages
) -> pl.Series:
    values = parse_numbers(_without_percent(body, [key])[key], decimal)
    values = values.zip_with(~body[key].str.ends_with("%").fill_null(False), values / 100)
    messages.fault(
        "not a number",
        body.filter(~values.is_finite()).select(
            "row", source=pl.lit(grid.where), text=key, heading=pl.lit(name)
        ),
        "{text!r} under {heading!r} is not a finite number. Correct it, or leave it blank.",
    )
    whole = ((values == values.round()) & (values.abs() < 2**53)).all()
    return values.cast(pl.Int64) if whole else values


def _dates(texts: pl.Series, grid: Grid, options: ReadOptions, messages: Messages) -> pl.Series:
    labels = texts.drop_nulls().unique().to_list()
    sample = (None if label.isdigit() else parse_period(label) for label in labels)
    if not labels or not all(period and period.kind == "day" for period in sample):
        return texts
    periods = parse_periods(labels, grid.where, options, messages)
    if wrong := sorted(set(labels) - set(periods)):
        raise InputError(
            f"{grid.where}: {join_names(wrong)} has day and month the other way round from the "
            "rest. Correct it, or check --date-order."
        )
    days = {label: date(period.year, period.month, period.day) for label, period in periods.items()}
    return texts.replace_strict(days, return_dtype=pl.Date)
