"""Account for the columns of a table of cells that no role took."""

import polars as pl

from lossbench.ingest.doubts import columns as doubts
from lossbench.ingest.doubts.readings import Reading, refusal
from lossbench.ingest.messages import Messages, join_names
from lossbench.ingest.parsing import names
from lossbench.ingest.parsing.components import EXPENSES, RECOVERIES, mentions
from lossbench.ingest.tables.layout import SourceTable
from lossbench.ingest.tables.roles import Roles
from lossbench.schemas.read_options import ReadOptions


def account_for_columns(
    table: SourceTable, roles: Roles, body: pl.DataFrame, options: ReadOptions, messages: Messages
) -> None:
    """Refuse, or warn of, an unused column that could change the answer."""
    if roles.canonical or roles.is_cas or table.grid.is_summed:
        return
    header, open_ = table.header, doubts.unsettled(table.header, options)
    for key in (roles.columns[role] for role in ("line", "company") if role in roles.columns):
        if key in open_:
            doubts.refuse_unlike(table.where, header[key], doubts.commonest_first(body[key]))
    used = {*roles.columns.values(), *roles.lags, *table.lags, *table.grid.in_sums}
    headings = {key: name for key, name in open_.items() if key not in used}
    named = {"paid": roles.columns["value"]} if roles.unnamed == "paid" and not table.lags else {}
    named |= {role: key for role, key in roles.columns.items() if role in names.LOSSES}
    amounts = {role: (key, header[key]) for role, key in named.items()}
    rows = body.head(doubts.SAMPLE_ROWS)
    unused = doubts.Unused(table.where, headings, amounts, rows)
    labels = unused.labels()
    for key in labels:
        doubts.refuse_unlike(table.where, header[key], doubts.commonest_first(body[key]))
    _refuse_rows_told_apart(table, roles, body, [k for k in headings if k not in unused.numbers()])
    # What is the same throughout an origin describes it, and is no kind of row.
    origin = [
        roles.columns[role] for role in ("line", "company", "origin") if role in roles.columns
    ]
    varying = [
        key
        for key in labels
        if body.n_unique([*origin, key]) > body.n_unique(origin)
        or mentions(header[key], "units?|scale")
    ]
    values = {header[key]: doubts.commonest_first(body[key]) for key in varying}
    repeated = {name: own for name, own in values.items() if 2 * len(own) <= body.height}
    doubts.check_labels(table.where, repeated, options, messages)
    if table.lags:
        # Beside a triangle stand its latest diagonal, its ultimates and other workings.
        costs = f"{EXPENSES}|{RECOVERIES}"
        headings = {key: name for key, name in headings.items() if mentions(name, costs)}
    doubts.check_amounts(doubts.Unused(table.where, headings, amounts, rows), messages)


def _refuse_rows_told_apart(
    table: SourceTable, roles: Roles, body: pl.DataFrame, texts: list[str]
) -> None:
    """Refuse rows of the same cell that differ in one of these columns, and name it."""
    given = (roles.columns.get(role) for role in ("line", "company", "origin", "measure"))
    cell = [*filter(None, given), *roles.lags]
    if not texts or not (roles.lags or table.lags) or body.n_unique(cell) == body.height:
        return
    for key in texts:
        if body.n_unique([*cell, key]) == body.height >= 2 * body[key].n_unique():
            heading, values = table.header[key], doubts.commonest_first(body[key])
            role = "line" if "company" in roles.columns else "company"
            raise refusal(
                table.where,
                f"each cell is given more than once, for {join_names(values, 4)} under "
                f"{join_names([heading])}.",
                Reading("For a triangle of each", {"columns": {role: heading}}),
                Reading(
                    f"For {join_names(values[:1])} alone", {"where": [f"{heading}={values[0]}"]}
                ),
                Reading("To add up rows of payments", {"listing": "transactions"}),
            )
