"""Separate a table's rows of data from its totals, footnotes and faulty rows."""

import re

import polars as pl

from lossbench.ingest.messages import Messages, join_names
from lossbench.ingest.parsing import names
from lossbench.ingest.parsing.dates import Period
from lossbench.ingest.parsing.numbers import looks_numeric, parse_numbers
from lossbench.ingest.tables.layout import SourceTable
from lossbench.ingest.tables.link_ratios import is_ratio_row
from lossbench.ingest.tables.roles import Roles

_SUMMARY = (
    r"(?i)\b(?:(?:sub|grand)?[ -]?totals?|totale|totaal|sum|summe|gesamt|all|average|avg|mean"
    r"|median|weighted|selected|ldfs?|cdfs?|factors?|at[au]|age.to.(?:age|ult\w*)|link "
    r"ratios?|tail|wtd)\b"
)
_PRIOR = r"(?i)\b(?:prior|earlier|before)\b"


def amount_columns(table: SourceTable, roles: Roles) -> list[str]:
    """The columns that hold amounts: the lags of a wide table, and those named as amounts."""
    named = [key for role, key in roles.columns.items() if role in (*names.AMOUNTS, "value")]
    return [*table.lags, *named]


def data_rows(
    table: SourceTable, roles: Roles, origins: dict[str, Period], messages: Messages
) -> pl.DataFrame:
    """The rows with an origin. Each other row is noted, or is a fault."""
    if table.grid.is_summed:
        return table.body
    amounts = amount_columns(table, roles)
    labels = [roles.columns[role] for role in ("line", "company") if role in roles.columns]
    origin = pl.col(table.origin)
    body = table.body
    _check_width(table, body.filter(origin.is_in(list(origins))), messages)
    keys = [key for key in table.grid.columns if key not in (*amounts, *labels)]
    says_total = pl.any_horizontal(
        *(pl.col(key).str.contains(_SUMMARY) for key in keys),
        *(pl.col(key).str.contains(r"(?i)totals?:?$") for key in (*labels, *table.lags)),
    ).fill_null(False)
    is_data = origin.is_in(list(origins)).fill_null(False)
    if roles.lags:
        lag = pl.col(roles.lags[0])
        is_data &= ~lag.str.contains(_SUMMARY).fill_null(False)
        if _is_grouped(body.filter(lag.is_not_null() & ~says_total)[table.origin]):
            messages.note(table.where, "a blank origin repeats the one above.")
            continues = origin.is_null() & lag.is_not_null() & ~says_total
            body = body.with_columns(
                pl.when(continues).then(origin.forward_fill()).otherwise(origin)
            )
    if table.lags:
        body, is_data, is_summary = _with_summaries(body, is_data, table, roles, messages)
        says_total |= is_summary
    # Solvency II's template has the amount of prior years under a last heading, such as `10 & +`.
    beyond = [key for key, name in table.header.items() if re.fullmatch(r"\d+ ?& ?\+", name)]
    rest = body.filter(~is_data).with_columns(
        total=says_total,
        prior=origin.str.contains(_PRIOR).fill_null(False),
        numbers=pl.any_horizontal(
            False, *(looks_numeric(pl.col(key)) for key in (*amounts, *beyond))
        ),
    )
    body = body.filter(is_data)
    _account_for(rest, body, table, amounts, messages)
    for key in labels:
        # A canonical table means its labels, unless someone has added a last row of sums.
        if roles.canonical and not body[key].is_unique().tail(1).any():
            continue
        if not roles.canonical and _is_grouped(body[key]):
            messages.note(table.where, f"a blank {table.header[key]!r} repeats the one above.")
            body = body.with_columns(pl.col(key).forward_fill())
        body = _without_total_group(body, key, table, amounts, messages)
    return body


def _with_summaries(
    body: pl.DataFrame, is_data: pl.Expr, table: SourceTable, roles: Roles, messages: Messages
) -> tuple[pl.DataFrame, pl.Expr, pl.Expr]:
    """Find the rows of factors and other workings that surround a wide triangle.

    Returns the rows, and which of them are data and which are workings.
    """
    origin = pl.col(table.origin)
    named = [key for role, key in roles.columns.items() if role in ("line", "company", "measure")]
    body = body.with_columns(ratios=is_ratio_row(body, table))
    firsts = pl.struct(table.origin, *named).is_first_distinct()
    if body.select(pl.col("ratios").filter(is_data & firsts).mean().fill_null(0) > 0.5).item():
        body = body.with_columns(ratios=False)
    # A block of link ratios beneath repeats the origins.
    body = body.with_columns(data=is_data & (firsts | ~pl.col("ratios")))
    is_data = pl.col("data")
    is_beneath = pl.col("row") > pl.col("row").filter(is_data).max()
    is_worded = origin.str.contains(r"\p{L}{3}") & ~origin.str.contains(r"\d{4}")
    is_heading = pl.any_horizontal(pl.col(list(table.lags)).str.contains(r"^\d+ ?(?:-|to|:) ?\d+$"))
    body = body.with_columns(
        workings=(pl.col("ratios") | is_heading.fill_null(False)),
        footer=(is_beneath & is_worded).fill_null(False),
    )
    has_numbers = pl.any_horizontal(looks_numeric(pl.col(key)) for key in table.lags)
    unknown = body.filter(
        "footer", has_numbers, ~pl.col("workings"), ~origin.str.contains(f"{_SUMMARY}|{_PRIOR}")
    )
    if unknown.height:
        messages.warn(
            table.where,
            f"skipped {join_names(unknown[table.origin])} beneath the triangle, as no origin.",
        )
    return body, is_data, pl.col("workings") | pl.col("footer")


def _is_grouped(labels: pl.Series) -> bool:
    """Whether each label stands once, atop its rows, as a pivot table or merged cells leave it."""
    if not labels.null_count() or labels[0] is None:
        return False
    return not (labels == labels.shift()).any()


def _check_width(table: SourceTable, body: pl.DataFrame, messages: Messages) -> None:
    """Report rows with more fields than the header, as when an unquoted 1,234 splits in two."""
    columns = table.grid.columns
    last = max(columns.index(key) for key in (*table.header, table.origin))
    if table.grid.sheet or last + 1 == len(columns):
        return
    spilled = body.filter(looks_numeric(pl.col(columns[last + 1])))
    messages.fault(
        "too many fields",
        spilled.select("row", source=pl.lit(table.where)),
        "more fields than the header has. Quote any value that holds the delimiter, "
        "or give the last column a name.",
    )


def _account_for(
    rest: pl.DataFrame,
    body: pl.DataFrame,
    table: SourceTable,
    amounts: list[str],
    messages: Messages,
) -> None:
    """Report each row that is not data: totals and text as a note, other numbers as a fault."""
    if prior := rest.filter("prior", "numbers")["row"].to_list():
        messages.warn(
            table.where,
            f"skipped row {join_names(prior)}: several prior years in one row are no origin, "
            "so results leave them out.",
        )
    rest = rest.filter(~(pl.col("prior") & pl.col("numbers")))
    suspect = pl.col("numbers") & ~pl.col("total")
    unnamed = rest.filter(suspect, pl.col(table.origin).is_null())
    if unnamed.height == 1 and _adds_up(unnamed, body, amounts):
        suspect &= pl.col("row") != unnamed["row"][0]
    if skipped := rest.filter(~suspect)["row"].to_list():
        messages.note(table.where, f"skipped as totals or text: row {join_names(skipped)}.")
    messages.fault(
        "bad origin",
        rest.filter(suspect).select(
            "row", source=pl.lit(table.where), text=pl.col(table.origin).fill_null("")
        ),
        "origin {text!r} is not a year, a quarter or a date. Write it as 1997, 1997H2, 1997Q3 "
        "or 1997-07.",
    )


def _adds_up(totals: pl.DataFrame, others: pl.DataFrame, amounts: list[str]) -> bool:
    """Whether the first amount of `totals` is the sum of the other rows, to within 0.1%."""
    key = next((key for key in amounts if totals[key].is_not_null().any()), None)
    for mark in ("point", "comma") if key else ():
        total, parts = (
            float(parse_numbers(rows[str(key)], mark).sum()) for rows in (totals, others)
        )
        if total and abs(total - parts) <= 1e-3 * abs(total):
            return True
    return False


def _without_total_group(
    body: pl.DataFrame, key: str, table: SourceTable, amounts: list[str], messages: Messages
) -> pl.DataFrame:
    """Drop a company or line called Total, but only if it is the sum of the others."""
    for label in body[key].drop_nulls().unique().sort():
        if re.fullmatch(r"(?i)(?:grand )?totals?|all(?: lines| companies)?", label):
            is_total = pl.col(key).eq_missing(label)
            if _adds_up(body.filter(is_total), body.filter(~is_total), amounts):
                messages.note(table.where, f"skipped {label!r}, which is the sum of the others.")
                return body.filter(~is_total)
    return body
