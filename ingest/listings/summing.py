"""Sum claim listings to a long table of triangles, and reconcile that to the files."""

from collections.abc import Sequence
from itertools import pairwise

import polars as pl

from lossbench.ingest import limits
from lossbench.ingest.listings.columns import AMOUNTS, Listing
from lossbench.ingest.listings.movements import by_claim, capped, claims, movements
from lossbench.ingest.listings.rows import DAYS, day_number, load_rows
from lossbench.ingest.messages import Messages, join_names
from lossbench.ingest.parsing.dates import month_name, valuation_day
from lossbench.ingest.parsing.expressions import labelled
from lossbench.schemas.cells import ORIGIN, TRIANGLE
from lossbench.schemas.errors import InputError
from lossbench.schemas.origins import PERIOD_NAMES
from lossbench.schemas.read_options import GRAIN_MONTHS, ReadOptions

_TIME = pl.col("time")
_ROLE_NAMES = {"time": "lag", "type": "transaction type"}


def summed_listings(
    listings: Sequence[Listing], options: ReadOptions, messages: Messages
) -> pl.DataFrame:
    """Cumulative amounts and counts by line, company, origin and age in months."""
    found, months = listings[0], GRAIN_MONTHS[options.grain or "year"]
    where = found.grid.where if len(listings) == 1 else "The listings"
    kinds = _loaded(listings, months, messages)
    count = sum(rows.height for rows in kinds.values())
    rows, dates = _moved(kinds, where, messages)
    amounts = [role for role in AMOUNTS if role in rows.columns]
    valuation = _valuation(rows, dates, where, options, messages)
    is_known = (valuation >= _TIME) & (pl.col("origin") <= valuation // DAYS)
    totals = [
        rows.select(pl.col(amounts).sum()),
        rows.select(pl.col(amounts).filter(is_known).sum()),
    ]
    if options.cap:
        _check_cap(found)
        rows = capped(rows, amounts, options.cap)
    events = [_by_month(rows, "time", valuation, pl.col(amounts).sum())]
    if "claim" in found.columns or found.timing == "settlement":
        each = claims(rows)
        counts = [name for name in each.columns if name.endswith("_count")]
        events += [
            _by_month(each, name, valuation, pl.len().cast(pl.Float64).alias(name))
            for name in counts
        ]
    # Fiscal years are summed as calendar ones, with every date moved back to suit.
    shift = ((options.year_start or 1) - 1) % months
    dates, first = dates and [day - shift * DAYS for day in dates], rows["origin"].to_numpy().min()
    ends = _diagonals(dates, first - shift, valuation - shift * DAYS, months, where)
    moved = pl.concat(events, how="diagonal").with_columns(pl.col("origin", "end") - shift)
    table = _accumulated(moved, ends, months, where)
    latest = table.group_by(ORIGIN).last().select(pl.col(amounts).sum())
    name = PERIOD_NAMES[months]
    messages.note(where, f"{count:,} rows are summed by {name} (--grain), with empty periods as 0.")
    for role in amounts:
        total, known = (each[role][0] for each in totals)
        messages.note(where, _reconciled(role, total, known, latest[role][0], options))
    return table


def _loaded(
    listings: Sequence[Listing], months: int, messages: Messages
) -> dict[Listing, pl.DataFrame]:
    """The rows of each kind of listing, under the first of that kind. Two kinds may not give the
    same amounts: one may have the payments, and another the reserves."""
    kinds: dict[Listing, list[pl.DataFrame]] = {}
    for found in listings:
        where = found.grid.where
        _describe(found, messages)
        rows = load_rows(found, messages)
        if rows.resolution > months:
            raise InputError(
                f"{where} has whole {PERIOD_NAMES[rows.resolution]}s in place of dates, which "
                f"cannot be split into {PERIOD_NAMES[months]}s. Give a longer --grain."
            )
        given = _losses(rows.frame)
        first = next((one for one, frames in kinds.items() if given & _losses(frames[0])), found)
        frames = kinds.setdefault(first, [])
        frames.append(rows.frame)
        if found.kind != first.kind or set(rows.frame.columns) != set(frames[0].columns):
            raise InputError(
                f"{where} and {first.grid.where} are listings of different kinds or columns. "
                "Give them the same columns, or read them one at a time."
            )
        count = sum(len(frame) for frames in kinds.values() for frame in frames)
        limits.within(count, limits.MAX_LISTING_ROWS, "rows", "The data")
    for first, frames in kinds.items():
        if len(frames) > 1 and first.kind == "transactions":
            messages.warn(
                "", f"The rows of {len(frames)} listings are added: none may repeat another's."
            )
    return {first: pl.concat(frames, how="diagonal") for first, frames in kinds.items()}


def _losses(rows: pl.DataFrame) -> set[str]:
    """Which of paid and reported losses the rows give, or give a part of."""
    return {"paid" if role == "paid" else "reported" for role in AMOUNTS if role in rows.columns}


def _moved(
    kinds: dict[Listing, pl.DataFrame], where: str, messages: Messages
) -> tuple[pl.DataFrame, list[int] | None]:
    """The movements in paid and reported losses, and the days of any snapshots."""
    moved = {
        found: movements(_not_before_accident(rows, where, messages), found, messages)
        for found, rows in kinds.items()
    }
    dates = next(filter(None, (_evaluations(rows, found) for found, rows in moved.items())), None)
    rows, *others = moved.values()
    if others:
        # Transactions are known by claim already, and snapshots must be known in the same way.
        alike = (
            by_claim(own) if found.kind == "snapshots" else own for found, own in moved.items()
        )
        rows = pl.concat(alike, how="diagonal").sort("claim", "time", maintain_order=True)
        rows = rows.with_columns(pl.selectors.by_name(AMOUNTS, require_all=False).fill_null(0))
        if dates and (later := rows.filter(dates[-1] < _TIME).height):
            messages.warn(where, f"{later:,} row(s) after the last snapshot are left out.")
            rows = rows.filter(dates[-1] >= _TIME)
    if "case" in rows.columns:
        messages.note(where, "reported losses are paid plus case reserves.")
        rows = rows.with_columns(reported=pl.col("paid") + pl.col("case")).drop("case")
    return rows, dates


def _describe(found: Listing, messages: Messages) -> None:
    where, header = found.grid.where, found.header
    said = ", ".join(
        f"{_ROLE_NAMES.get(role, role)} = {join_names([header[key]])}"
        for role, key in found.columns.items()
    )
    messages.note(where, f"a claim listing of {found.kind} (--listing); {said}.")
    if unused := [
        name
        for key, name in header.items()
        if key not in {*found.columns.values(), *found.grid.in_sums}
    ]:
        messages.note(where, f"columns not used: {join_names(unused, 12)}.")
    if found.timing == "settlement":
        messages.warn(
            where,
            "it has no payment dates, so each claim's whole amount falls on the day it closed. "
            "Claims that are still open, if the file lacks them, are missing from the counts.",
        )


def _check_cap(found: Listing) -> None:
    if "claim" in found.columns or found.timing == "settlement":
        return
    raise InputError(
        f"{found.grid.where}: --cap limits each claim, and no column says which claim a row "
        "belongs to. Name it with --column claim=NAME."
    )


def _not_before_accident(rows: pl.DataFrame, where: str, messages: Messages) -> pl.DataFrame:
    """Move dates that come before the month of the accident into that month."""
    start = pl.col("origin") * DAYS + 1
    if early := rows.select((start > _TIME).sum()).item():
        messages.warn(
            where,
            f"{early:,} row(s) are dated before their accident, and count in its month. "
            "If that is many, check --date-order and the columns.",
        )
    dates = [name for name in ("time", "report_date", "close_date") if name in rows.columns]
    return (
        rows.with_columns(pl.col(name).clip(lower_bound=start) for name in dates)
        if early or len(dates) > 1
        else rows
    )


def _evaluations(rows: pl.DataFrame, found: Listing) -> list[int] | None:
    """The days of a listing's snapshots; None if it follows its claims from day to day."""
    days = rows["time"].drop_nulls().unique().sort()
    if found.timing in ("payment", "settlement") or (
        found.timing == "lag" and found.kind == "transactions"
    ):
        return None
    ends = days.filter(days % DAYS >= 25)
    return ends.to_list() if len(ends) * 2 > len(days) or (len(days) == 1 and len(ends)) else None


def _valuation(
    rows: pl.DataFrame,
    dates: list[int] | None,
    where: str,
    options: ReadOptions,
    messages: Messages,
) -> int:
    """The last day that counts: `--valuation-date`, or the end of the listing's last month."""
    first, last = rows.select(_TIME.min().alias("first"), _TIME.max()).row(0)
    if last is None:
        raise InputError(f"{where}: no row has a payment or evaluation date. Add them.")
    if dates is None:
        reports = pl.max_horizontal(pl.col("origin") * DAYS, pl.col("^report_date$"))
        last = max(last, rows.select(reports.max()).item())
    last = last // DAYS * DAYS + DAYS - 1
    day = valuation_day(options)
    if day is None:
        ending = month_name(last // DAYS + 1)
        messages.note(where, f"as at the end of {ending}, its last month (--valuation-date).")
        return int(last)
    valuation, given = day_number(day), f"--valuation-date {options.valuation_date}"
    if valuation < first:
        raise InputError(f"{where} has nothing dated by {given}. Give a later date.")
    if dates is not None:
        taken = max(date for date in (dates[0], *dates) if date <= max(valuation, dates[0]))
        if taken // DAYS != valuation // DAYS:
            messages.warn(
                where,
                f"it has no snapshot at {given}, so results are as at the end of "
                f"{month_name(taken // DAYS + 1)}.",
            )
        return taken
    if valuation % DAYS < DAYS - 1:
        messages.warn(where, f"rows after {given} are left out, but ages count its whole month.")
    if valuation > last:
        messages.warn(
            where,
            f"it ends in {month_name(last // DAYS + 1)}; the months from then to {given} are read "
            "as having no movement.",
        )
    messages.note(where, f"as at {options.valuation_date}.")
    return valuation


def _by_month(rows: pl.DataFrame, date: str, valuation: int, sums: pl.Expr) -> pl.DataFrame:
    """Sum what had happened by the valuation, by origin month and the end of the event's month."""
    return (
        rows.lazy()
        .filter(pl.col(date) <= valuation)
        .group_by(*ORIGIN, end=pl.col(date) // DAYS + 1)
        .agg(sums)
        .cast({"line": pl.String, "company": pl.String, "origin": pl.Int64, "end": pl.Int64})
        .collect()
    )


def _diagonals(
    dates: list[int] | None, first: int, valuation: int, months: int, where: str
) -> list[int]:
    """The month ends at which to evaluate: whole periods back from the valuation.

    Snapshots that are not there at those dates give the ends of the calendar periods instead.
    """
    last = valuation // DAYS + 1
    counted_back = list(range(last, int(first) // months * months, -months))[::-1]
    if dates is None:
        return counted_back
    have = sorted({date // DAYS + 1 for date in dates if date <= valuation})
    for wanted in (counted_back, sorted({*range(0, last, months), last})):
        ends = [end for end in wanted if end >= have[0]]
        if set(ends) <= set(have) and (len(ends) > 1 or wanted is not counted_back):
            return ends
    gap = max(later - earlier for earlier, later in pairwise(have))
    raise InputError(
        f"{where}: its snapshots are up to {gap} months apart, so there is not one for each "
        f"{PERIOD_NAMES[months]}. Add those that are missing, or give a longer --grain."
    )


def _accumulated(events: pl.DataFrame, ends: list[int], months: int, where: str) -> pl.DataFrame:
    """Every origin, from a triangle's first to the valuation, on every diagonal since it began."""
    values = [name for name in events.columns if name not in (*ORIGIN, "end")]
    diagonals = pl.Series("end", ends)
    events = events.with_columns(
        origin=pl.col("origin") // months * months,
        end=diagonals.gather(diagonals.search_sorted(events["end"], "left")),
    )
    origins = events.group_by(TRIANGLE).agg(pl.col("origin").min())
    counts = (ends[-1] - 1 - origins["origin"]) // months + 1
    if (longest := counts.to_numpy().max()) > limits.MAX_ORIGINS:
        raise InputError(
            f"{where}: accidents from {month_name(origins['origin'].to_numpy().min() + 1)} to "
            f"{month_name(ends[-1])} span {longest:,} periods; the limit is {limits.MAX_ORIGINS}. "
            "Correct any mistyped date, or give a longer --grain."
        )
    limits.within(
        int((counts * counts).sum()), limits.MAX_CELLS, "cells (origins times lags)", where
    )
    return (
        origins.with_columns(origin=pl.int_ranges("origin", ends[-1], months))
        .explode("origin")
        .join(diagonals.to_frame(), how="cross")
        .filter(pl.col("end") > pl.col("origin"))
        .join(events.group_by(*ORIGIN, "end").sum(), on=[*ORIGIN, "end"], how="left")
        .sort(*ORIGIN, "end")
        .with_columns(months=months)
        .select(
            *TRIANGLE,
            labelled(pl.col("origin"), pl.col("months")).alias("origin"),
            (pl.col("end") - pl.col("origin")).alias("age"),
            # Rounded, so that the order of the rows cannot show in the last bits of a sum.
            pl.col(values).fill_null(0).cum_sum().over(ORIGIN).round(6),
        )
    )


def _reconciled(role: str, total: float, known: float, latest: float, options: ReadOptions) -> str:
    """The file's total as the sum of the latest diagonal and what was left out."""
    parts = [f"{latest:,.2f} on the latest diagonal"]
    if options.valuation_date:
        parts.append(f"{total - known:,.2f} after the valuation")
    if options.cap:
        parts.append(f"{known - latest:,.2f} above the cap of {options.cap:,.12g}")
    return f"{role} in the rows, {total:,.2f} = {' + '.join(parts)}."
