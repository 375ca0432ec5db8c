"""Convert a column's origins, however written, to years, half-years, quarters or months."""

import re
from collections.abc import Collection
from math import gcd

import polars as pl

from lossbench.ingest.messages import Messages, join_names
from lossbench.ingest.parsing.dates import Period, month_name
from lossbench.ingest.parsing.expressions import TIME
from lossbench.schemas.errors import InputError
from lossbench.schemas.origins import ORIGIN_PATTERN, PERIOD_NAMES, origin_label

_SCHEMA = pl.Schema(
    {"origin_text": pl.String, "origin": pl.String, "start": pl.Int64, "span": pl.Int64}
)
_FISCAL = r"(?i)\bfy|fiscal|financial|^\d{4} ?/ ?(?:\d\d|\d{4})$"


def origin_periods(
    periods: dict[str, Period], evaluations: Collection[int], where: str, messages: Messages
) -> pl.DataFrame:
    """Tabulate each origin text's label, start (in months from year 0) and span in months.

    `evaluations` are the table's evaluation dates, in months, if it has any.
    """
    periods = _with_centuries(periods, where, messages)
    dates = {text: period for text, period in periods.items() if period.kind in ("month", "day")}
    months = {period.start for period in dates.values()}
    are_labels = all(re.match(ORIGIN_PATTERN, text) and "M" in text for text in dates)
    # 2023M01, 2023M04, 2023M07 alone are quarters.
    are_apart = len(months) > 2 and len({month % 3 for month in months}) == 1
    is_monthly = are_labels and not (are_apart and len(dates) == len(periods))
    extents = _date_periods(dates, evaluations, where, messages) if dates and not is_monthly else {}
    for text, period in periods.items():
        extents.setdefault(text, (period.start, period.end - period.start))
    rows = [(text, origin_label(*extent), *extent) for text, extent in extents.items()]
    return pl.DataFrame(rows, schema=_SCHEMA, orient="row")


def with_fiscal_starts(
    cells: pl.DataFrame, heading: str, first_age: int | None, where: str, messages: Messages
) -> pl.DataFrame:
    """Date origins such as `FY2023 Q1`, whose labels do not say when they begin.

    Each is taken to end at its first evaluation, or to be `first_age` months old then.
    """
    is_fiscal = re.search(_FISCAL, heading) or cells["origin_text"].str.contains(_FISCAL).all()
    active = cells.filter("active")
    earlier = active.filter(TIME.max() > TIME)
    if not earlier.height or cells["origin_text"].str.contains(r"\d[-/.]\d+[-/.]\d").any():
        return cells
    youngest, span = earlier.select(pl.col("age").min(), pl.col("span").max()).row(0)
    shift = youngest - (first_age or span)
    is_one_step = earlier.select(((pl.col("age") - youngest) % span == 0).all()).item()
    if not is_fiscal and span < 12 and shift % span and (shift > 0 or first_age):
        if not first_age:
            messages.warn(
                where,
                f"origins are read as calendar {PERIOD_NAMES[span]}s, first evaluated at "
                f"{youngest} months. If they are fiscal ones, give --first-age {span}.",
            )
            return cells
    elif not (is_fiscal and shift and is_one_step and abs(shift) <= 12):
        return cells
    cells = cells.with_columns(start=pl.col("start") + shift, age=pl.col("age") - shift)
    messages.warn(
        where,
        f"origins are fiscal periods, taken as {first_age or span} months old at their first "
        f"evaluation (--first-age): the first begins in "
        f"{month_name(cells.select(pl.col('start').min()).item() + 1)}.",
    )
    return cells


def with_year_start(cells: pl.DataFrame, month: int) -> pl.DataFrame:
    """Begin the origin years in this month: of the year that labels them, unless their evaluation
    dates show that it is of the year before."""
    shift = month - 1
    if "dated" not in cells.columns:
        return cells.with_columns(start=pl.col("start") + shift)
    shift -= 12 * cells.select((pl.col("age").filter("active") <= shift).any()).item()
    return cells.with_columns(start=pl.col("start") + shift, age=pl.col("age") - shift)


def _with_centuries(
    periods: dict[str, Period], where: str, messages: Messages
) -> dict[str, Period]:
    """Add the century to two-digit years that run through 99 and 00."""
    years = {period.year for period in periods.values()}
    if not {99, 0} <= years or max(years) > 99 or 50 in years:
        return periods
    messages.note(where, "origins have two digits and run from the 1900s into the 2000s.")
    return {
        text: Period("year", period.year + (1900 if period.year > 50 else 2000))
        for text, period in periods.items()
    }


def _date_periods(
    dates: dict[str, Period], evaluations: Collection[int], where: str, messages: Messages
) -> dict[str, tuple[int, int]]:
    """The start and span of origins that are written as dates, from the dates' spacing."""
    months = sorted({period.start for period in dates.values()})
    step = gcd(*(month - months[0] for month in months))
    span = gcd(step, 12)
    is_sparse = span == 1 and len(months) * 2 <= months[-1] - months[0]
    if (
        span not in PERIOD_NAMES
        or is_sparse
        or (span == 1 and len(set(dates.values())) > len(months))
    ):
        raise InputError(
            f"{where}: the origins ({join_names(sorted(dates), 4)}) are neither years, half-years, "
            "quarters nor months apart. Correct any mistyped date; if the rows are claims or "
            "payments, give --listing transactions or --listing snapshots."
        )
    name = PERIOD_NAMES[span]
    if span == 1:
        messages.note(where, "origins are months.")
        return {text: (period.start, 1) for text, period in dates.items()}
    if span < 12 and all(1 < period.day < 28 for period in dates.values()):
        messages.note(where, f"origins are dates, each read as its calendar {name}.")
        return {text: (period.start // span * span, span) for text, period in dates.items()}
    # March, June, ... name the calendar quarters that they end, unless evaluations in May,
    # August, ... show that they begin fiscal ones.
    begin = span < 12 and sum((end - months[0]) % span == 0 for end in evaluations) * 2 > len(
        evaluations
    )
    are_ends = all(
        period.day >= 28 or (period.month % span == 0 and not begin) for period in dates.values()
    )
    starts = {text: period.start - (span - 1) * are_ends for text, period in dates.items()}
    first = min(starts.values())
    messages.note(
        where, f"origins are dates, each the {'end' if are_ends else 'start'} of a {name}."
    )
    if first % span:
        messages.warn(
            where,
            f"the first origin {name} begins in {month_name(first + 1)}. Origins, and valuation "
            f"years, are labelled by the calendar {name} in which they begin.",
        )
    return {text: (start, span) for text, start in starts.items()}
