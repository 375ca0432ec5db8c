"""Check the cells against the schema, and report each failure in plain words with its row."""

import polars as pl
from pandera.errors import SchemaErrors

from lossbench.ingest.messages import Messages
from lossbench.schemas.cells import GRAIN, KEY, ORIGIN, RESERVES, TRIANGLE, cell_schema, has_no_hole
from lossbench.schemas.errors import InputError

_CELL = "{name}origin {origin}, lag {lag}"
_MESSAGES = {
    "unique key": _CELL + " is given more than once (first on row {first_row}). If another "
    "column tells triangles apart, name it with --column company=NAME; if the rows are payments "
    "to add up, give --listing transactions; if the row is a copy of the first, delete it; "
    "if it is in another table, choose one with --range.",
    "one premium": "{name}origin {origin} has premium {premium:,.12g} here and "
    "{first_premium:,.12g} on row {premium_row}. Give one premium for each origin.",
    "one origin grain": "{name}origin {origin} mixes years and quarters, or other lengths, with "
    "the others. Use one grain in a triangle.",
    "no hole": "{name}origin {origin} has a hole: {measure} is unknown just before lag {lag}. "
    "Fill it in, or give --holes unknown or --holes flat (no movement).",
    "finite": "{measure} is not finite at " + _CELL + ". Correct it, or leave it blank.",
    "positive": "{measure} is zero or negative at " + _CELL + ". Correct it, or give --lags.",
    "period": "origin {origin!r} is not a year or a quarter, nor a half-year or a month. "
    "Write it as 1997, 1997Q3, 1997H2 or 1997M07.",
}


def check_cells(cells: pl.DataFrame, allow_holes: bool, messages: Messages) -> None:
    """Raise every fault at once: those that reading found, and those that the schema finds."""
    try:
        cell_schema(allow_holes, in_parts=True).validate(cells, lazy=True)
    except SchemaErrors as errors:
        _record(_with_context(cells), errors, messages)
    for name in () if allow_holes else RESERVES:
        # Reserves matter only where reported losses are derived from them.
        is_used = pl.col("reported").is_null().all().over(TRIANGLE) & pl.col(name).is_not_null()
        if cells[name].null_count() < cells.height:
            holes = cells.filter(is_used).filter(~has_no_hole(name))
            holes = _with_context(holes).with_columns(measure=pl.lit(name))
            messages.fault("no hole", holes, _MESSAGES["no hole"])
    for name in GRAIN:
        usual = pl.col(name).drop_nulls().first().over(TRIANGLE)
        messages.fault(
            "mixed ages",
            cells.filter(pl.col(name) != usual).unique(("source", *TRIANGLE), maintain_order=True),
            "lags here are {lag_months} months apart from age {first_age_months}, unlike others "
            "of the same triangle. Use one set of ages, or read the tables separately.",
        )
    messages.raise_faults()


def _with_context(cells: pl.DataFrame) -> pl.DataFrame:
    """Add the columns that the messages quote, such as the row on which a cell first appears."""
    name = pl.concat_str(TRIANGLE, separator=" ").str.strip_chars()
    has_premium = pl.col("premium").fill_nan(None).is_not_null()
    return cells.with_columns(
        name=pl.when(name == "").then(name).otherwise(name + ", "),
        first_row=pl.col("row").first().over(KEY),
        first_premium=pl.col("premium").filter(has_premium).first().over(ORIGIN),
        premium_row=pl.col("row").filter(has_premium).first().over(ORIGIN),
    )


def _record(cells: pl.DataFrame, errors: SchemaErrors, messages: Messages) -> None:
    """Turn pandera's failures into faults with row numbers."""
    failures = errors.failure_cases.group_by("check", "column", maintain_order=True).agg("index")
    for check, column, rows in failures.iter_rows():
        kind, _, measure = check.partition(" in ")
        if kind not in _MESSAGES or None in rows:
            row = cells.row(rows[0] or 0, named=True)
            place = row["source"] if None in rows else f"{row['source']}, row {row['row']}"
            raise InputError(
                f"{place}: {column} is missing or of the wrong type (check {check!r}). Give every "
                "row an origin, a whole-number lag, and amounts that are numbers."
            ) from errors
        failed = cells[sorted(set(rows))].with_columns(measure=pl.lit(measure or column))
        if kind == "finite":
            # NaN stands for text that was no number, which is already on the list.
            failed = failed.filter(pl.col(column).is_infinite())
        elif kind == "unique key":
            failed = failed.filter(~pl.struct(KEY).is_first_distinct())
        once = ("source", "row") if kind != "no hole" else ("source", "row", "lag")
        messages.fault(kind, failed.unique(once, maintain_order=True), _MESSAGES[kind])
