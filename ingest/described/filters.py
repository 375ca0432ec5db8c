"""Keep the rows that `--where` asks for."""

from collections.abc import Collection
from dataclasses import replace

import polars as pl

from lossbench.ingest.doubts.columns import commonest_first
from lossbench.ingest.files.grid import EXACT, Grid
from lossbench.ingest.files.scans import HEAD_ROWS
from lossbench.ingest.messages import Messages, join_names
from lossbench.ingest.parsing import names
from lossbench.ingest.tables.layout import find_heading
from lossbench.schemas.errors import InputError
from lossbench.schemas.read_options import ReadOptions, RowFilter


def filtered(grid: Grid, options: ReadOptions, messages: Messages) -> Grid:
    """The grid under each filter whose column it has. Values of one column are alternatives."""
    for column in dict.fromkeys(names.squash(rule.column) for rule in options.filters):
        if found := find_heading(grid, column):
            rules = [rule for rule in options.filters if names.squash(rule.column) == column]
            grid = _kept(grid, *found, rules, messages)
    return grid


def _kept(
    grid: Grid, header_row: int, key: str, rules: Collection[RowFilter], messages: Messages
) -> Grid:
    text = pl.col(key).fill_null("").str.strip_prefix(EXACT).str.to_lowercase()
    wanted, unwanted = (
        [r.value.lower() for r in rules if r.keeps is keeps] for keeps in (True, False)
    )
    heading = grid.fields.filter(row=header_row)[key][0]
    is_data = (pl.col("row") > header_row) & pl.col(key).ne_missing(heading)
    passes = ~text.is_in(unwanted) & (text.is_in(wanted) if wanted else True)
    rows = grid.fields.lazy() if grid.scan is None else grid.scan
    counts = rows.filter(is_data).group_by(value=text).agg(pl.len(), passes=passes.first())
    seen = counts.collect(engine="streaming")
    if absent := [value for value in wanted if value not in seen["value"]]:
        values = commonest_first(grid.fields.filter(is_data)[key])
        raise InputError(
            f"{grid.where}: no row has {join_names(absent)} under {join_names([heading])}. Give "
            f"--where one of {join_names(values)}."
        )
    left_out = seen.filter(~pl.col("passes"))["len"].sum()
    said = f"{left_out:,} of {seen['len'].sum():,} rows are left out by {join_names([heading])}"
    messages.note(grid.where, f"{said} (--where).")
    if grid.scan is None:
        return replace(grid, fields=grid.fields.filter(~is_data | passes))
    scan = grid.scan.filter(~is_data | passes)
    head = scan.filter(pl.col("row") > header_row).head(HEAD_ROWS).select(grid.fields.columns)
    top = grid.fields.filter(pl.col("row") <= header_row)
    return replace(grid, fields=pl.concat([top, head.collect()], how="vertical_relaxed"), scan=scan)
