"""Convert lags, however written, to each cell's age in months."""

import re
from collections.abc import Sequence
from math import gcd

import polars as pl

from lossbench.ingest.doubts.dates import refuse_odd_age, without_ultimates
from lossbench.ingest.messages import Messages, join_names
from lossbench.ingest.parsing import names
from lossbench.ingest.parsing.dates import Period, numbered_from, parse_period, parse_periods
from lossbench.schemas.cells import TRIANGLE
from lossbench.schemas.errors import InputError
from lossbench.schemas.read_options import ReadOptions

MONTHS_IN = {"months": 1, "quarters": 3, "half-years": 6, "years": 12}
_UNIT_WORDS = {
    "months": r"\b(?:months?|mths?|mos?)\b|^m \d|\d m$",
    "quarters": r"\b(?:quarters?|qtrs?|dq)\b|^q \d|\d q$",
    "half-years": r"\bhalf years?\b",
    "years": r"\b(?:years?|yrs?|dy)\b",
}


def is_calendar(texts: pl.Series) -> bool:
    """Whether most of a column's labels are years, quarters or dates rather than counts."""
    labels = texts.drop_nulls().unique(maintain_order=True).head(200)
    dated = sum(bool((period := parse_period(text)) and period.is_dated) for text in labels)
    return dated * 2 > len(labels)


def with_ages(
    cells: pl.DataFrame, heading: str, where: str, options: ReadOptions, messages: Messages
) -> pl.DataFrame:
    """Add `age` from `lag_text`, and `step` (the months between lags) where the labels fix it.

    Cells with a label that is no lag are recorded as faults and dropped.
    """
    texts = cells["lag_text"].drop_nulls().unique().sort().to_list()
    if options.lags == "calendar" or (not options.lags and is_calendar(cells["lag_text"])):
        periods = parse_periods(texts, where, options, messages, heading)
        if options.first_origin:
            periods = numbered_from(options.first_origin, periods)
        if options.lags != "calendar":
            periods = {text: period for text, period in periods.items() if period.is_dated}
        cells = _known(cells, list(periods), messages)
        return _from_calendar(cells, periods, where, options, messages)
    numbers = {text: number for text in texts if (number := names.lag_number(text)) is not None}
    cells = _known(cells, list(numbers), messages).with_columns(
        count=pl.col("lag_text").replace_strict(numbers, return_dtype=pl.Float64)
    )
    cells = without_ultimates(cells, where, messages)
    refuse_odd_age(cells, options, messages)
    hint = unit_named([heading, *texts[:1]])
    return _from_counts(cells, hint, where, options, messages).drop("count")


def _known(cells: pl.DataFrame, labels: list[str], messages: Messages) -> pl.DataFrame:
    """Keep the cells whose lag is one of `labels`, and record the others as faults."""
    known = pl.col("lag_text").is_in(labels).fill_null(False)
    messages.fault(
        "bad lag",
        cells.filter(~known).with_columns(pl.col("lag_text").fill_null("")),
        "lag {lag_text!r} is not a count, an age or a date like the others. Correct it.",
    )
    if not labels:
        messages.raise_faults()
    return cells.filter(known)


def unit_named(labels: Sequence[str]) -> str | None:
    """The unit of time, such as months, that a lag heading names."""
    for label in labels:
        words = names.meaning(re.sub(r"(\d+)", r" \1 ", label))
        words = re.sub(r"\b(?:accident|origin|policy|underwriting|incurred) \w+", "", words)
        for unit, pattern in _UNIT_WORDS.items():
            if re.search(pattern, words):
                return unit
    return None


def _from_calendar(
    cells: pl.DataFrame,
    periods: dict[str, Period],
    where: str,
    options: ReadOptions,
    messages: Messages,
) -> pl.DataFrame:
    """Add ages where the lags are calendar years or evaluation dates."""
    kinds = {period.kind for period in periods.values()}
    label = pl.col("lag_text")
    if kinds == {"year"}:
        messages.note(where, "lags are calendar years (--lags).")
        years = label.replace_strict({text: period.end for text, period in periods.items()})
        # An origin year that begins in July is evaluated in years that do so too.
        offset = pl.when(pl.col("span") == 12).then(pl.col("start") % 12).otherwise(0)
        age = years + offset - pl.col("start") + (options.first_age or 12) - 12
        return cells.with_columns(age=age, step=pl.when(pl.col("span") == 12).then(pl.col("span")))
    messages.note(where, "lags are evaluation dates (--lags).")
    ends = {text: period.end for text, period in periods.items()}
    if kinds <= {"month", "day"} and all(period.day == 1 for period in periods.values()):
        ends = _month_ends(cells, periods, where, messages)
    elif inside := [text for text, period in periods.items() if 1 < period.day < 28]:
        messages.warn(where, f"{join_names(inside)} is counted as the nearest end of a month.")
    age = label.replace_strict(ends, return_dtype=pl.Int64) - pl.col("start")
    return cells.with_columns(age=age, step=pl.lit(None, pl.Int64), dated=True)


def _month_ends(
    cells: pl.DataFrame, periods: dict[str, Period], where: str, messages: Messages
) -> dict[str, int]:
    """Decide which month's end each evaluation such as `2024-01` or `2024-01-01` stands for.

    It may name a month, a longer period, or the day after one.
    """
    starts = {text: period.start for text, period in periods.items()}
    first = min(starts.values())
    step = gcd(12, *(start - first for start in starts.values()))
    elapsed = pl.col("lag_text").replace_strict(starts) - pl.col("start")
    ages = cells.filter("active").select(elapsed).to_series()
    if (ages == 0).any() and step > 1:
        messages.note(where, f"each evaluation is named by the start of its {step} months.")
        return {text: start + step for text, start in starts.items()}
    are_days = all(period.kind == "day" for period in periods.values())
    if are_days and (ages % 3 == 0).all() and not (ages == 0).any():
        messages.note(where, "an evaluation on the 1st is the end of the month before.")
        return starts
    messages.note(where, "each evaluation is at the end of the month that it names.")
    return {text: start + 1 for text, start in starts.items()}


def _from_counts(
    cells: pl.DataFrame, hint: str | None, where: str, options: ReadOptions, messages: Messages
) -> pl.DataFrame:
    """Add ages where the lags are counts of periods, months, quarters or years."""
    count, span = pl.col("count"), pl.col("span")
    if not options.lags and (base := _calendar_base(cells)) is not None:
        messages.note(where, "lags number the calendar periods (--lags).")
        cells = cells.with_columns(count=count + base - pl.col("start") // 12 + 1).filter(count > 0)
        return cells.with_columns(age=(count * 12).cast(pl.Int64), step=span)
    counts = cells["count"].unique().sort().to_list()
    meaning = options.lags or _infer(cells, counts, hint)
    shown = join_names([int(value) if value.is_integer() else value for value in counts], 4)
    whole = all(value.is_integer() for value in counts)
    from_zero = meaning == "periods-from-0" or (counts[0] == 0 and meaning != "periods")
    if meaning == "months" and from_zero and not cells.filter("active", count == 0).height:
        from_zero = False
    messages.note(
        where, f"lags {shown} are read as {meaning.replace('-from-', ' from ')} (--lags)."
    )
    step = pl.lit(MONTHS_IN[meaning], pl.Int64) if meaning in MONTHS_IN else span
    months = count * step
    exact = (months - months.round()).abs() < 0.05
    if meaning not in MONTHS_IN:
        exact = count == count.round()
    messages.fault(
        "bad lag",
        cells.filter(~exact),
        "lag {lag_text!r} is not a whole number of periods or months. Correct it.",
    )
    cells = cells.filter(exact).with_columns(age=months.round().cast(pl.Int64), step=step)
    if meaning == "months" or (meaning in MONTHS_IN and not whole):
        warn_unused_first_age(where, options, messages)
        spacing = gcd(*cells["age"].unique().to_list()) or 12
        return cells.with_columns(
            age=pl.col("age") + spacing * from_zero, step=pl.lit(None, pl.Int64)
        )
    if not options.lags:
        _check_staircase(cells, where)
    first = pl.lit(options.first_age) if options.first_age else pl.col("step")
    age = pl.col("age") + pl.col("step") * (from_zero - 1) + first
    return cells.with_columns(age=pl.when(count + from_zero > 0).then(age).otherwise(0))


def _calendar_base(cells: pl.DataFrame) -> int | None:
    """If lags number the calendar years, so that each origin begins one later, the year of 0."""
    count = pl.col("count")
    origins = cells.filter("active").group_by("start").agg(first=count.min(), last=count.max())
    bases = (origins["start"] - origins["first"] * 12).unique()
    if origins.height < 3 or len(bases) > 1 or bases[0] % 12:
        return None
    return int(bases[0] // 12) if bases[0] == 0 or origins["last"].n_unique() == 1 else None


def _infer(cells: pl.DataFrame, counts: list[float], hint: str | None) -> str:
    """Guess what the lags count, from their spacing and from any unit that the heading names."""
    # By majority, so that one mistyped lag is reported as such and does not change the rest.
    count = cells["count"]
    if float((count != count.round()).sum()) * 2 > len(count):
        return hint or "years"
    in_quarters = float((count % 3 == 0).sum()) > 0.9 * len(count) and counts[-1] > 0
    spacing = gcd(*(int(value - counts[0]) for value in counts))
    if hint == "quarters" and not (in_quarters and len(counts) > 1):
        return hint
    if in_quarters or (spacing and spacing % 3 == 0) or hint == "months":
        return "months"
    return hint or ("periods-from-0" if counts[0] == 0 else "periods")


def _check_staircase(cells: pl.DataFrame, where: str) -> None:
    """Refuse lags whose unit does not fit the triangle's shape.

    On a diagonal, each origin is younger than the one before by the origins' own span.
    """
    latest = (
        cells.filter("active")
        .group_by(*TRIANGLE, "start")
        .agg(pl.col("count").max(), pl.col("span", "step").first())
        .sort("start")
        .with_columns(drop=(pl.col("count").shift() - pl.col("count")).over(TRIANGLE))
        .filter(pl.col("start").diff().over(TRIANGLE) == pl.col("span"), pl.col("drop") != 0)
    )
    if latest.height < 2 or latest["drop"].n_unique() > 1:
        return
    drop, span, step = latest.select("drop", "span", "step").row(0)
    unit = next((name for name, size in MONTHS_IN.items() if size * drop == span), None)
    if unit and drop * step != span:
        raise InputError(
            f"{where}: each origin has {drop:g} lag(s) fewer than the one before, as if lags "
            f"counted {unit}. Give --lags {unit} if they do, else --lags periods."
        )


def warn_unused_first_age(where: str, options: ReadOptions, messages: Messages) -> None:
    """Say that `--first-age` had no effect, if it was given."""
    if options.first_age:
        messages.warn(where, "--first-age is not used, as the lags give the ages themselves.")
