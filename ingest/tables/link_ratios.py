"""Recognise link ratios, so that they are never taken for amounts."""

import re

import polars as pl

from lossbench.ingest.files.grid import EXACT
from lossbench.ingest.messages import join_names
from lossbench.ingest.parsing.numbers import is_missing
from lossbench.ingest.tables.layout import NoTableError, SourceTable
from lossbench.schemas.triangle import MEASURES

_STEP = re.compile(r"(?i)\D*([1-9]\d{0,2}) ?(?:[-\u2013:/>]+|to) ?(?:\d{1,3}|ult\w*)\D*")
_LARGEST = 50


def ratio_error(where: str, evidence: str) -> NoTableError:
    """The refusal of a table of link ratios. `evidence` ends in `that`."""
    return NoTableError(
        f"{where}: {evidence} these are link ratios, not loss amounts. Give the triangle of "
        "amounts that they came from. If they are amounts, give --measure paid, reported or "
        "incurred, with one age at the head of each column."
    )


def refuse_ratio_headings(table: SourceTable) -> None:
    """Refuse a table whose columns are headed by steps, such as `12-24`."""
    steps = [name for name in table.header.values() if _STEP.fullmatch(name)]
    if any(re.match(r"0 ?[-\u2013]", name) for name in table.header.values()):
        return
    if len(steps) >= 2:
        raise ratio_error(table.where, f"the headings {join_names(steps, 2)} show that")


def refuse_ratios(cells: pl.DataFrame, are_increments: bool, where: str) -> None:
    """Refuse losses that are small fractions and settle at 1 as the origins age."""
    given = [name for name in MEASURES if cells[name].count()]
    if len(given) != 1:
        return
    value = pl.col(given[0])
    known = cells.filter(value.is_finite(), value != 0)
    if known.height < 3 or known["age"].n_unique() < 2:
        return
    by_age = known.group_by("age").agg(value.median()).sort("age")[given[0]]
    are_small = known.select(value.is_between(0.3, _LARGEST).mean() > 0.9).item()
    are_fractions = known.select((value != value.round()).mean() > 0.3).item()
    first, last = by_age[0], by_age[-1]
    # Cumulative amounts rise with age, and increments fall towards 0.
    falls_to_one = first > last and 0.95 <= last <= (1.1 if are_increments else 1.5)
    stays_at_one = 0.85 <= first <= 1.15 and abs(last - 1) <= 0.01 and not are_increments
    if are_small and are_fractions and (falls_to_one or stays_at_one):
        raise ratio_error(where, f"values that go from {first:.3g} to {last:.3g} suggest that")


def is_ratio_row(body: pl.DataFrame, table: SourceTable) -> pl.Series:
    """Whether each row holds only factors, or percentages, under the table's lags."""
    # Only where semicolons part the fields is 1,234 more likely a factor than an amount.
    decimals = r"\d+" if table.grid.delimiter == ";" else r"\d\d?|\d{4,}"
    lags = pl.col(list(table.lags))
    texts = body.select(
        lags.str.replace(rf"^(\d),({decimals})$", "${1}.${2}").str.strip_prefix(EXACT)
    )
    numbers = lags.cast(pl.Float64, strict=False)
    are_factors = pl.all_horizontal(
        pl.all_horizontal(numbers.is_between(0, _LARGEST).fill_null(is_missing(lags))),
        pl.any_horizontal(numbers != numbers.round()),
        pl.min_horizontal(numbers) < _LARGEST / 10,
    )
    return texts.select(
        (are_factors | pl.any_horizontal(lags.str.ends_with("%"))).fill_null(False)
    ).to_series()
