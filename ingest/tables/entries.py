"""Read one table, long or wide, into typed cells that keep their row numbers."""

import re
from dataclasses import dataclass

import polars as pl

from lossbench.ingest import limits, schedule_p
from lossbench.ingest.doubts.dates import doubt_of_projections, warn_of_far_origins
from lossbench.ingest.doubts.readings import DoubtError
from lossbench.ingest.doubts.sources import Source
from lossbench.ingest.files.formulas import refuse_uncalculated
from lossbench.ingest.messages import Messages, join_names
from lossbench.ingest.parsing import names
from lossbench.ingest.parsing.dates import numbered_from, parse_period, parse_periods
from lossbench.ingest.parsing.expressions import ACTIVE, HAS_SIZE, KNOWN, ORIGIN_START
from lossbench.ingest.parsing.numbers import decimal_mark, is_dash, parse_numbers
from lossbench.ingest.tables.ages import is_calendar, warn_unused_first_age, with_ages
from lossbench.ingest.tables.canonical_columns import canonical_ages, canonical_options
from lossbench.ingest.tables.diagonals import as_at_valuation, stated_evaluation, with_lags
from lossbench.ingest.tables.increments import incremental_amounts
from lossbench.ingest.tables.labels import with_labels
from lossbench.ingest.tables.layout import NoTableError, SourceTable
from lossbench.ingest.tables.link_ratios import refuse_ratios
from lossbench.ingest.tables.origins import origin_periods, with_fiscal_starts, with_year_start
from lossbench.ingest.tables.premium import with_one_size
from lossbench.ingest.tables.roles import Roles, assign_roles
from lossbench.ingest.tables.rows import amount_columns, data_rows
from lossbench.ingest.tables.unused import account_for_columns
from lossbench.ingest.tables.zeros import with_dashes, without_future_zeros
from lossbench.schemas.cells import GRAIN
from lossbench.schemas.errors import InputError
from lossbench.schemas.read_options import ReadOptions
from lossbench.schemas.triangle import COUNTS

COLUMNS = ("source", "row", "line", "company", "origin", "lag", *names.AMOUNTS, *COUNTS)


class LeftOutError(NoTableError):
    """The table holds only amounts that the user has asked to leave out."""


@dataclass(frozen=True, eq=False)
class Entries:
    """The typed cells of one table, with the roles, options and units by which it was read.

    `increments` names the amounts that are each period's own. `projections` is the refusal that
    is due unless the table proves to be a copy of another. `cells` has `COLUMNS`, `GRAIN`, and
    two working columns that `combine` uses up:

    - `offset`: the months by which a fiscal origin begins after the calendar period that labels it.
    - `short`: the months by which a cell of a partial last diagonal is younger than its lag.

    While `read_entries` builds them, the cells also carry these, which the steps in `tables/`
    share. Dates are months from year 0.

    - `origin_text`, `lag_text`: the origin and the lag as the source wrote them.
    - `start`, `span`: when the origin begins, and its length in months.
    - `age`: the months from `start` to the cell's evaluation.
    - `step`: the months between lags, if their headings settle it; else null.
    - `dated`: present only if the lags are evaluation dates.
    - `active`: whether any of the cell's losses is other than zero.
    - `paid_dash` and the like: whether the amount was written as a dash.
    """

    cells: pl.DataFrame
    table: SourceTable
    roles: Roles
    options: ReadOptions
    increments: frozenset[str] = frozenset()
    projections: DoubtError | None = None

    def sources(self) -> dict[str, Source]:
        """What speaks of each kind of loss that the table gives."""
        table, columns = self.table, self.roles.columns
        corner = [table.header.get(columns.get(role, ""), "") for role in ("value", "origin")]
        chosen = {str(role) for role in self.options.columns} | {table.grid.said}
        return {
            name: Source(
                table.grid,
                [table.header.get(columns.get(name, ""), ""), *corner, *reversed(table.titles)],
                name in chosen,
            )
            for name in names.LOSSES
            if self.cells[name].count() and not self.roles.canonical
        }


def read_entries(table: SourceTable, options: ReadOptions, messages: Messages) -> Entries:
    """Read a table's roles, origins, amounts and lags, in that order."""
    where = table.where
    roles = assign_roles(table, options, messages)
    left_out = [role for role in names.AMOUNTS if (role, "") in options.columns.items()]
    if roles.unnamed in left_out and not set(roles.columns) & set(names.AMOUNTS):
        raise LeftOutError(f"{where}: --column {roles.unnamed}= leaves its amounts out.")
    texts = table.body[table.origin].drop_nulls().unique().to_list()
    periods = parse_periods(texts, where, options, messages, table.header.get(table.origin, ""))
    if options.first_origin:
        periods = numbered_from(options.first_origin, periods)
    refuse_uncalculated(table.body.select("row", table.origin), where)
    body = data_rows(table, roles, periods, messages)
    used_columns = {*amount_columns(table, roles), *roles.columns.values(), *roles.lags}
    refuse_uncalculated(body.select("row", *used_columns), where)
    if not body.height:
        messages.raise_faults()
        raise NoTableError(f"{where} has a header and no rows of data. Add the amounts.")
    limits.within(body.height * max(len(table.lags), 1), limits.MAX_CELLS, "cells", where)
    account_for_columns(table, roles, body, options, messages)
    if roles.canonical:
        options = canonical_options(body, roles, where, options, messages)
    options = _with_units(table, roles, options, messages)
    increments = incremental_amounts(table, roles, options, messages)
    options = options.model_copy(update={"incremental": bool(increments)})
    used = {text: periods[text] for text in body[table.origin].unique()}
    origins = origin_periods(used, _evaluations(body, table, roles), where, messages)
    cells = _typed(body, table, roles, options, messages).join(
        origins, on="origin_text", maintain_order="left"
    )
    cells = cells.with_columns(pl.lit(None, pl.Float64).alias(role) for role in left_out)
    cells, stated = _with_age(cells, table, roles, options, messages)
    if not options.measure and not roles.canonical:
        refuse_ratios(cells, bool(increments), where)
    if options.year_start and all(period.kind == "year" for period in used.values()):
        cells = with_year_start(cells, options.year_start)
    elif "dated" in cells.columns:
        heading = table.header.get(table.origin, "")
        dated = with_fiscal_starts(cells, heading, options.first_age, where, messages)
        if dated is cells:
            warn_unused_first_age(where, options, messages)
        cells = dated
    cells = without_future_zeros(cells, where, options, messages)
    cells = with_dashes(cells, where, options, messages)
    projections = None
    if not (roles.canonical or roles.is_cas or table.grid.is_summed):
        projections = doubt_of_projections(cells, stated, where, options, messages)
        warn_of_far_origins(cells, where, messages)
    cells, stated = as_at_valuation(cells, stated, where, options, messages)
    if not roles.canonical:
        cells = with_one_size(cells, bool(table.lags), where, options, messages)
    cells = cells.with_columns(short=pl.lit(None, pl.Int64), offset=pl.col("start") - ORIGIN_START)
    if roles.canonical and roles.lags:
        cells = cells.with_columns(pl.when(KNOWN).then(name).alias(name) for name in GRAIN)
    else:
        cells = with_lags(cells, stated, where, options, messages)
    cells = cells.filter(KNOWN | HAS_SIZE).select(*COLUMNS, *GRAIN, "short", "offset")
    return Entries(cells, table, roles, options, increments, projections)


def _evaluations(body: pl.DataFrame, table: SourceTable, roles: Roles) -> list[int]:
    """The month ends at which a table is evaluated, if its lags are dates."""
    texts = [label for label, _ in table.lags.values()]
    for key in roles.lags:
        texts += body[key].drop_nulls().unique(maintain_order=True).head(200).to_list()
    periods = filter(None, map(parse_period, texts))
    return [period.end for period in periods if period.is_dated and period.kind != "year"]


def _with_units(
    table: SourceTable, roles: Roles, options: ReadOptions, messages: Messages
) -> ReadOptions:
    """Fill in the table's units. Warn if its text suggests others."""
    headings = [table.header[key] for key in amount_columns(table, roles)]
    words = " ".join([*table.titles, *headings, table.header.get(table.origin, "")])
    scale = re.search(r"(?i)thousands|millions|(?<![\d,.])000'?s?\b", words)
    is_filed = roles.is_cas or (table.grid.in_thousands and not roles.canonical)
    if scale and options.units is None and not is_filed:
        flag = "--units 1000000" if scale[0].lower() == "millions" else "--units 1000"
        messages.warn(table.where, f"it says {scale[0]!r}, but units are 1. If so, give {flag}.")
    units = options.units or (schedule_p.UNITS if is_filed else 1.0)
    return options.model_copy(update={"units": units})


def _typed(
    body: pl.DataFrame, table: SourceTable, roles: Roles, options: ReadOptions, messages: Messages
) -> pl.DataFrame:
    """One row for each cell, with every amount as a float and a mark where it was a dash."""
    keys = amount_columns(table, roles)
    decimal = decimal_mark(body, keys, table.grid, options, messages)
    body = with_labels(body, table, roles, messages).with_columns(
        source=pl.lit(table.where),
        origin_text=pl.col(table.origin),
        measure=_measure_of_rows(body, table, roles, messages),
    )
    for key in keys:
        body = body.with_columns(parse_numbers(body[key], decimal).alias(f"{key}_number"))
        if key == roles.columns.get("exposure"):
            body = body.with_columns(pl.col(f"{key}_number").fill_nan(None))
        messages.fault(
            "not a number",
            body.filter(pl.col(f"{key}_number").is_nan(), pl.col("measure") != "").select(
                "source", "row", text=key, heading=pl.lit(table.header[key])
            ),
            f"{{text!r}} under {{heading!r}} is not a number with a decimal {decimal}. "
            "Correct it, or leave it blank if it is unknown.",
        )
    body = body.with_columns(
        parse_numbers(body[roles.columns[name]], decimal).fill_nan(None).alias(name)
        if name in roles.columns
        else pl.lit(None, pl.Float64).alias(name)
        for name in COUNTS
    )
    shared = ["source", "row", "line", "company", "origin_text", *COUNTS]
    if not table.lags:
        value = roles.columns.get("value")
        others = [*roles.lags, *roles.canonical.values()]
        cells = body.select(*shared, *others, *_amounts(roles, value, pl.col("measure")))
    else:
        _check_lag_headings(table)
        cells = pl.concat(
            body.select(
                *shared,
                *_amounts(roles, key, pl.lit(amount) if amount else pl.col("measure")),
                lag_text=pl.lit(label),
            )
            for key, (label, amount) in table.lags.items()
        )
    return cells.with_columns(active=ACTIVE)


def _amounts(roles: Roles, value: str | None, measure: pl.Expr) -> list[pl.Expr]:
    """Select each amount from its own column, or from `value` where `measure` names it."""
    columns = []
    for name in names.AMOUNTS:
        key = roles.columns.get(name, value)
        applies = pl.lit(True) if name in roles.columns else measure == name
        number = pl.col(f"{key}_number") if key else pl.lit(None, pl.Float64)
        dash = is_dash(pl.col(key)) if key else pl.lit(False)
        columns += [
            pl.when(applies).then(number).alias(name),
            (applies & dash).alias(f"{name}_dash"),
        ]
    return columns


def _measure_of_rows(
    body: pl.DataFrame, table: SourceTable, roles: Roles, messages: Messages
) -> pl.Expr:
    """The amount that each row's unnamed numbers are; empty for rows to leave out."""
    if "measure" not in roles.columns:
        return pl.lit(roles.unnamed or "named")
    labels = body[roles.columns["measure"]].fill_null("").unique().sort()
    limits.within(len(labels), limits.MAX_COLUMNS, "measures", table.where)
    amounts = {label: names.amount_named(label) or "" for label in labels}
    if others := [label for label, amount in amounts.items() if not amount]:
        messages.warn(table.where, f"skipped the rows whose measure is {join_names(others)}.")
    return pl.col(roles.columns["measure"]).fill_null("").replace_strict(amounts)


def _check_lag_headings(table: SourceTable) -> None:
    headings = list(table.lags.values())
    if twice := sorted({heading[0] for heading in headings if headings.count(heading) > 1}):
        raise InputError(
            f"{table.where}, row {table.header_row}: lag {join_names(twice)} heads two columns. "
            "Put triangles on separate sheets or beneath each other, or head them 'Paid 12'."
        )


def _with_age(
    cells: pl.DataFrame, table: SourceTable, roles: Roles, options: ReadOptions, messages: Messages
) -> tuple[pl.DataFrame, int | None]:
    """The cells with their ages, and the evaluation date if the table states one."""
    where, stated = table.where, stated_evaluation(table.titles)
    if table.lags:
        above = [title for title in table.titles[-1:] if re.search(r"(?i)\b(dev|age|lag)", title)]
        heading = " ".join([table.header.get(table.origin, ""), *above])
        heading = heading if re.search(r"(?i)month|quarter", heading) else ""
        return with_ages(cells, heading, where, options, messages), stated
    if not roles.lags:
        return cells.with_columns(age="span", step="span", lag_text=pl.lit("1")), None
    if roles.canonical:
        return canonical_ages(cells, roles, messages), None
    dated = [key for key in roles.lags if is_calendar(cells[key])]
    counted = [key for key in roles.lags if key not in dated]
    if counted and dated and cells[dated[0]].n_unique() == 1:
        period = parse_period(cells[dated.pop(0)][0])
        stated = period.end if period else stated
    # A date says more than a count: it shows a mid-year diagonal.
    precise = [key for key in dated if not cells[key].str.contains(r"^\W*\d{4}$").any()]
    order = counted + dated if options.lags not in (None, "calendar") else precise + counted + dated
    key = dated[0] if options.lags == "calendar" and dated else order[0]
    # A row that gives premium alone needs no lag.
    bare = pl.col(key).is_null() & ~KNOWN
    aged = with_ages(
        cells.filter(~bare).with_columns(lag_text=key), table.header[key], where, options, messages
    )
    if len(roles.lags) > 1:
        messages.note(where, f"ages come from {table.header[key]!r} (--column lag=NAME).")
    if key in counted and dated:
        _check_calendar_years(aged, dated[0], messages)
    bare_rows = cells.filter(bare).with_columns(age="span")
    return pl.concat([aged, bare_rows], how="diagonal_relaxed"), stated


def _check_calendar_years(cells: pl.DataFrame, key: str, messages: Messages) -> None:
    """Report rows whose calendar year does not agree with their origin and lag."""
    year = pl.col(key).cast(pl.Int64, strict=False)
    gap = year - (pl.col("start") + pl.col("age") - 1) // 12
    messages.fault(
        "lag against calendar year",
        cells.filter(gap != gap.median().round(), pl.col("start") % 12 == 0).with_columns(
            year=year
        ),
        "origin {origin} at lag {lag_text} does not fall in {year}. Correct one of them.",
    )
