"""Give a table of payments or reserves the columns of its claims, from a table of those."""

from dataclasses import dataclass, replace

import polars as pl

from lossbench.ingest.files.grid import Grid
from lossbench.ingest.listings.columns import named_columns
from lossbench.ingest.messages import Messages, join_names
from lossbench.ingest.parsing import names
from lossbench.ingest.parsing.components import component
from lossbench.ingest.tables.layout import HEADER_SEARCH_ROWS, Row, find_heading, rows_of
from lossbench.schemas.errors import InputError
from lossbench.schemas.read_options import ReadOptions


@dataclass(frozen=True, eq=False)
class Keyed:
    """A table whose column `key` says which claim each row is of."""

    grid: Grid
    header_row: int
    key: str

    @classmethod
    def by_heading(cls, grid: Grid, heading: str) -> "Keyed | None":
        found = find_heading(grid, names.squash(heading))
        return found and cls(grid, *found)

    @classmethod
    def by_claim(cls, grid: Grid, options: ReadOptions) -> "Keyed | None":
        for number, row in zip(
            grid.fields["row"], rows_of(grid.fields.head(HEADER_SEARCH_ROWS)), strict=False
        ):
            if len(row) > 1 and (keys := named_columns(row, "claim", options)):
                return cls(grid, number, keys[0])
        return None

    @property
    def header(self) -> Row:
        return rows_of(self.grid.fields.filter(row=self.header_row))[0]

    @property
    def body(self) -> pl.DataFrame:
        return self.grid.fields.filter(pl.col("row") > self.header_row)

    def has(self, role: str, options: ReadOptions) -> bool:
        return bool(named_columns(self.header, role, options))


def with_claims(table: Keyed, claims: Keyed, messages: Messages) -> Grid:
    """The table with those of the claims' columns that it lacks. Amounts stay behind, since they
    would be repeated on each of a claim's rows."""
    grid, own = table.grid, set(map(names.squash, table.header.values()))
    others = {
        k: name
        for k, name in claims.header.items()
        if k != claims.key and names.squash(name) not in own
    }
    amounts = {k: name for k, name in others.items() if names.amount_named(name) or component(name)}
    brought = {
        key: f"c-{len(grid.columns) + n}"
        for n, key in enumerate(k for k in others if k not in amounts)
    }
    lookup = claims.body.drop_nulls(claims.key).select(
        pl.col(claims.key).alias("claim"), "row", *brought
    )
    lookup = lookup.unique(["claim", *brought], keep="first", maintain_order=True)
    messages.fault(
        "repeated claim",
        lookup.filter(~pl.col("claim").is_first_distinct()).with_columns(
            source=pl.lit(claims.grid.where)
        ),
        "this claim is on an earlier row too, with other details. Keep one row for each claim.",
    )
    key, is_below = pl.col(table.key), pl.col("row") > table.header_row
    rows = grid.fields.lazy() if grid.scan is None else grid.scan
    strays = rows.filter(
        is_below, ~key.is_in(lookup["claim"].implode()), ~key.str.contains("(?i)total")
    )
    messages.fault(
        "unknown claim",
        strays.select("row", source=pl.lit(grid.where), claims=pl.lit(claims.grid.where)).collect(),
        "its claim is not in {claims}. Add it there.",
    )
    messages.raise_faults()
    lookup = lookup.drop("row").rename({**brought, "claim": table.key})

    def joined(rows: pl.LazyFrame) -> pl.LazyFrame:
        before = rows.collect_schema().names()[1:]
        columns = (
            pl.when(is_below)
            .then(new)
            .when(row=table.header_row)
            .then(pl.lit(others[old]))
            .alias(new)
            for old, new in brought.items()
        )
        found = rows.join(lookup.lazy(), on=table.key, how="left", maintain_order="left")
        return found.select("row", *columns, *before)

    said = join_names(others[key] for key in brought)
    messages.note(grid.where, f"{said} come from {claims.grid.where}, by claim.")
    if amounts:
        messages.warn(
            claims.grid.where, f"its amounts are not used: {join_names(amounts.values())}."
        )
    scan = None if grid.scan is None else joined(grid.scan)
    return replace(grid, fields=joined(grid.fields.lazy()).collect(), scan=scan)


def explicit_keys(claims: Grid, heading: str, others: list[Grid]) -> tuple[Keyed, list[Keyed]]:
    """The tables that a recipe's `join` names a column of: that of claims, and the others."""
    own = Keyed.by_heading(claims, heading)
    keyed = [found for grid in others if (found := Keyed.by_heading(grid, heading))]
    if own is None or not keyed:
        raise InputError(
            f"{claims.where} cannot be joined on {join_names([heading])}: it and another table "
            "must both have that column."
        )
    return own, keyed
