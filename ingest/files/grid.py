"""A file, sheet or frame as a rectangle of text, before anything is known about its meaning."""

from dataclasses import dataclass

import polars as pl

from lossbench.ingest import limits
from lossbench.schemas.errors import InputError

EXACT = "\u2060"
"""Leads a fraction that the source stored as a number, so that no decimal mark is guessed."""

_INVISIBLE = "\ufeff\u200b\u200e\u200f\u2060\x1a"
_BLANK = " \t\r\n\xa0\u2007\u2009\u202f\u3000" + _INVISIBLE


@dataclass(frozen=True, eq=False)
class Grid:
    """The text of one file, sheet or frame, and `where` it is, as messages name it.

    `fields` has `row`, as the user would count it, then text columns. A blank is null. For a
    large claim listing it has only the first rows, and `scan` has them all.

    `amount`, `line` and `in_thousands` are what a printed form says of its table. `is_part` marks
    one of several tables side by side, and `is_summed` the table that a listing was summed to.
    A recipe may give the `line`, the `company`, and the measure that it is `said` to hold.

    A column's name is `c` and its place from 0. One that the reader added has a negative place,
    and `in_sums` are the columns that those were made of.
    """

    where: str
    fields: pl.DataFrame
    file: str = ""
    sheet: str = ""
    delimiter: str | None = ","
    scan: pl.LazyFrame | None = None
    amount: str = ""
    line: str = ""
    in_thousands: bool = False
    is_part: bool = False
    is_summed: bool = False
    company: str = ""
    said: str = ""
    in_sums: frozenset[str] = frozenset()

    @property
    def columns(self) -> list[str]:
        return self.fields.columns[1:]


def column_number(key: str) -> int:
    """A column's number in its file, counted from 1."""
    return int(key[1:]) + 1


def tidy(text: pl.Expr) -> pl.Expr:
    """Strip blanks and invisible characters from the ends of a text. Empty text becomes null."""
    stripped = text.str.strip_chars(_BLANK)
    return pl.when(stripped != "").then(stripped)


def exact(number: pl.Expr) -> pl.Expr:
    """Write a stored number as text, to the last digit. A fraction is marked with `EXACT`."""
    value = number.cast(pl.Float64)
    whole = (value == value.round()) & (value.abs() < 1e15)
    return (
        pl.when(whole)
        .then(value.cast(pl.Int64, strict=False).cast(pl.String))
        .when(value.is_not_nan())
        .then(EXACT + value.cast(pl.String))
    )


def without_blanks(fields: pl.DataFrame) -> pl.DataFrame:
    """Drop the empty rows and columns."""
    used = [name for name in fields.columns[1:] if fields[name].null_count() < fields.height]
    if not used:
        return fields.select("row").clear()
    return fields.select("row", *used).filter(pl.any_horizontal(pl.col(used).is_not_null()))


def frame_grid(frame: pl.DataFrame, where: str, file: str = "") -> Grid:
    """Turn a frame into a grid. Its column names become row 0, so its data starts at row 1."""
    limits.table_within(frame.height, frame.width, where)
    if not frame.width:
        raise InputError(f"{where} has no columns. Give a table with a header.")
    body = as_texts(frame.lazy()).collect()
    header = pl.DataFrame([frame.columns], schema=body.schema, orient="row").select(tidy(pl.all()))
    fields = pl.concat([header, body]).with_row_index("row").cast({"row": pl.Int64})
    return Grid(where, without_blanks(fields), file)


def as_texts(frame: pl.LazyFrame) -> pl.LazyFrame:
    """A frame's columns as text, under the names that a grid gives them."""
    kinds = enumerate(frame.collect_schema().dtypes())
    return frame.select(_as_text(pl.nth(index), kind).alias(f"c{index}") for index, kind in kinds)


def _as_text(column: pl.Expr, kind: pl.DataType) -> pl.Expr:
    if kind.is_float() or kind.is_decimal():
        return exact(column)
    if kind == pl.Datetime:
        return column.dt.date().cast(pl.String)
    if (
        kind.is_nested()
        or isinstance(kind, pl.BaseExtension)
        or kind in (pl.Binary, pl.Object, pl.Duration)
    ):
        return pl.when(column.is_not_null()).then(pl.lit(f"<{kind.base_type()}>"))
    return tidy(column.cast(pl.String))
