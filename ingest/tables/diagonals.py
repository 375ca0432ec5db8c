"""Put ages on an even grid of lags. A last diagonal off that grid is marked as short."""

import re
from collections.abc import Sequence
from math import gcd

import polars as pl

from lossbench.ingest.messages import Messages
from lossbench.ingest.parsing.dates import FIRST_YEAR, month_name, parse_period, valuation_day
from lossbench.ingest.parsing.expressions import KNOWN, TIME
from lossbench.ingest.parsing.names import LOSSES
from lossbench.schemas.cells import TRIANGLE
from lossbench.schemas.errors import InputError
from lossbench.schemas.read_options import ReadOptions

_AS_OF = re.compile(r"(?i)\b(?:as (?:of|at)|at|evaluated|valued|(?:e?valuation)(?: date)?)\b:?")


def stated_evaluation(titles: Sequence[str]) -> int | None:
    """The month's end that a title such as `as of 30 June 2024` gives."""
    for title in titles:
        for match in _AS_OF.finditer(title):
            words = title[match.end() :].split()
            for count in (3, 2, 1):
                period = parse_period(" ".join(words[:count]).strip(".,;:)"))
                if period and period.is_dated and period.kind != "year":
                    return period.end
    return None


def as_at_valuation(
    cells: pl.DataFrame, stated: int | None, where: str, options: ReadOptions, messages: Messages
) -> tuple[pl.DataFrame, int | None]:
    """Leave out what was evaluated after `--valuation-date`, and return the date of the rest.

    A date within the last period of undated lags says that this diagonal is short.
    """
    day, known = valuation_day(options), cells.filter(KNOWN)
    if day is None or not known.height:
        return cells, stated
    first, last = known.select(TIME.min().alias("first"), TIME.max()).row(0)
    if last < FIRST_YEAR * 12:
        raise InputError(
            f"{where}: origins are numbered, not dated, so --valuation-date cannot be placed. "
            "Write them as years, or leave the flag out."
        )
    if "step" in cells.columns and "dated" not in cells.columns and stated in (None, day.end):
        step = known["step"][0] or _spacing(known) or known["span"][0]
        if 0 < last - day.end < step and (known["age"] % step == 0).all():
            return cells, day.end
    if day.end < first:
        raise InputError(
            f"{where}: its first evaluation is at the end of {month_name(first)}, after "
            f"--valuation-date {options.valuation_date}. Give a later date."
        )
    later = day.end < TIME
    cells = _blank(cells, later).with_columns(active=pl.col("active") & ~later)
    reached = cells.select(TIME.filter(KNOWN).max()).item()
    if reached < last:
        messages.note(
            where, f"evaluations after {month_name(reached)} are left out (--valuation-date)."
        )
    if reached < day.end:
        messages.warn(
            where,
            f"it has no evaluation at {options.valuation_date}, so results are as at the end of "
            f"{month_name(reached)}.",
        )
    return cells, stated if reached == last else None


def with_lags(
    cells: pl.DataFrame, stated: int | None, where: str, options: ReadOptions, messages: Messages
) -> pl.DataFrame:
    """Add `lag`, `lag_months` and `first_age_months`. Rows without losses get lag 1.

    `short` is the number of months by which a cell of the last diagonal is younger than its lag.
    """
    early = KNOWN & (pl.col("age") <= 0)
    messages.fault(
        "early evaluation",
        cells.filter(early, "active"),
        "lag {lag_text!r} is before origin {origin} begins. Correct it, or give --lags.",
    )
    cells = _blank(cells, early)
    if cells.select(KNOWN.any()).item():
        cells = _handle_partial_diagonal(cells, stated, where, options, messages)
    step = pl.coalesce("step", pl.lit(_spacing(cells.filter(KNOWN)) or None, pl.Int64), "span")
    cells = cells.with_columns(
        lag_months=step, youngest=pl.col("age").filter(KNOWN).min().over(TRIANGLE)
    )
    step, youngest = pl.col("lag_months"), pl.col("youngest")
    # Ages 24, 36 lack their first lag; ages 15, 27 begin at 15.
    first = pl.when(youngest % step == 0).then(step).otherwise(youngest)
    cells = cells.with_columns(first_age_months=first)
    lag = (pl.col("age") - pl.col("first_age_months")) // step + 1
    return cells.with_columns(
        lag=pl.when(KNOWN).then(lag).otherwise(1),
        lag_months=pl.when(KNOWN).then(step),
        first_age_months=pl.when(KNOWN).then("first_age_months"),
    )


def _blank(cells: pl.DataFrame, which: pl.Expr) -> pl.DataFrame:
    return cells.with_columns(pl.when(~which).then(name).alias(name) for name in LOSSES)


def _spacing(known: pl.DataFrame) -> int:
    """The months between lags; 0 if no triangle has two."""
    offsets = known.select(pl.col("age") - pl.col("age").min().over(TRIANGLE)).to_series()
    return gcd(*offsets.unique().to_list())


def _handle_partial_diagonal(
    cells: pl.DataFrame, stated: int | None, where: str, options: ReadOptions, messages: Messages
) -> pl.DataFrame:
    """Mark a last diagonal that covers part of a period as short, drop it or count it as full.

    If only a title or a flag shows it, the earlier diagonals may be as early, so the user is asked.
    """
    known = cells.filter(KNOWN)
    last = known.select(TIME.max()).item()
    on_last = KNOWN & (last == TIME)
    earlier = known.filter(~on_last)
    at_period_ends = (earlier["age"] % earlier["span"] == 0).all()
    fallback = known["span"][0] if at_period_ends else _spacing(known) or known["span"][0]
    step = known["step"][0] or _spacing(earlier) or fallback
    base = pl.col("age").filter(KNOWN & ~on_last).min().over(TRIANGLE)
    cells = cells.with_columns(gap=pl.when(on_last).then((base - pl.col("age")) % step))
    short = cells.select(pl.col("gap").max()).item() or 0
    is_shown = bool(short)
    if not short and stated and 0 < last - stated < step and not options.first_age:
        short, last = last - stated, stated
    evaluated = f"at the end of {month_name(last)}"
    if not short:
        # Counted lags do not show a short diagonal, so the flag is taken at its word.
        if options.partial_diagonal == "interpolate" and "dated" not in cells.columns:
            messages.warn(where, "nothing shows a short last diagonal. Give --valuation-date.")
        if options.partial_diagonal != "drop":
            return cells
        if "dated" in cells.columns:
            messages.note(where, "the last diagonal covers a whole period, and is kept.")
            return cells
    elif not options.partial_diagonal and not is_shown:
        as_early = "head the lags with their true ages"
        as_early = f"give --first-age {step - short}" if known["step"][0] else as_early
        raise InputError(
            f"{where}, row {known.filter(on_last)['row'].min()!s}: the last diagonal, {evaluated}, "
            f"covers {step - short} of the {step} months between the others. If only that one is "
            f"short, give --partial-diagonal interpolate. If every diagonal is as early, "
            f"{as_early}."
        )
    if options.partial_diagonal == "drop":
        messages.warn(
            where,
            "the last diagonal is left out: results are as at the end of "
            f"{month_name(last + short - step)}.",
        )
        return _blank(cells, on_last)
    cells = cells.with_columns(age=pl.col("age") + pl.col("gap").fill_null(0))
    covers = f"the last diagonal, {evaluated}, covers {step - short} months"
    if options.partial_diagonal == "full":
        messages.warn(where, f"{covers} and is counted as {step}. Ultimates will be too low.")
        return cells
    messages.warn(
        where,
        f"{covers} of {step}. It is used as it stands, and each earlier diagonal is interpolated "
        f"to {short} months before its own date, so that lags are evenly spaced. The newest "
        "origin's estimate leans on that curve. Give the earlier evaluations "
        "at that time of year if you have them (--partial-diagonal).",
    )
    return cells.with_columns(short="gap" if is_shown else pl.lit(short, pl.Int64))
