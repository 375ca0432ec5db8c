"""Find cells that are projections, and lone dates or ages that lie far from the rest."""

from collections.abc import Sequence
from datetime import date
from math import gcd

import numpy as np
import polars as pl

from lossbench.ingest.doubts.readings import DoubtError, Reading, refusal
from lossbench.ingest.messages import Messages, join_names
from lossbench.ingest.parsing.dates import FIRST_YEAR, month_name
from lossbench.ingest.parsing.expressions import KNOWN, TIME
from lossbench.schemas.cells import TRIANGLE
from lossbench.schemas.origins import month_end
from lossbench.schemas.read_options import ReadOptions
from lossbench.schemas.triangle import MEASURES

# A date is far off if this many months, and as long as the rest span, lie between it and them.
FAR_MONTHS = 60
# Such dates are lone if they are on no more than this share of the rows, or on one.
LONE_SHARE = 0.1
# An age of this or more stands for the ultimate.
ULTIMATE_AGE = 999
# The last age is far off if it is this many steps after the one before.
FAR_STEPS = 4


def this_month() -> int:
    """The end of the current month, in months from year 0."""
    today = date.today()
    return today.year * 12 + today.month


def last_day(end: int) -> str:
    """The day that ends at this many months from year 0, as `--valuation-date` takes it."""
    return month_end(end).isoformat()


def doubt_of_projections(
    cells: pl.DataFrame, stated: int | None, where: str, options: ReadOptions, messages: Messages
) -> DoubtError | None:
    """The refusal of a triangle that runs on past its newest origin's first lag, if those cells are
    in the future, are after the date that its title states, or were plainly calculated."""
    known = cells.filter(KNOWN, "active")
    if options.valuation_date or known.is_empty() or known["start"].n_unique() < 2:
        return None
    newest = known.filter(pl.col("start") == pl.col("start").max())
    edge, last = newest.select(TIME.min()).item(), known.select(TIME.max()).item()
    if last <= edge:
        return None
    span, is_dated = known["span"][0], last >= FIRST_YEAR * 12
    if last - span >= this_month():
        cause = f"its cells run on to {month_name(last)}, which is in the future"
    elif stated and last - span >= stated and is_dated:
        edge, cause = stated, f"its cells run on past {month_name(stated)}, the date in its title"
    elif _are_calculated(known, edge):
        cause = "the cells after the newest origin's first lag look calculated"
    else:
        return None
    cause += ", so they seem to be projections of the future."
    if not is_dated:
        messages.warn(where, f"{cause} If so, blank them.")
        return None
    return refusal(
        where,
        cause,
        Reading("To leave them out", {"valuation_date": last_day(edge)}),
        Reading("If they are real", {"valuation_date": last_day(last)}),
    )


def _are_calculated(known: pl.DataFrame, edge: int) -> bool:
    """Whether only the later cells have fractions, or have one link ratio for each lag."""
    value = pl.col(max(MEASURES, key=lambda name: known[name].count()))
    origin = (*TRIANGLE, "start")
    steps = (
        known.filter(value.is_finite(), value != 0)
        .sort("age")
        .with_columns(ratio=value / value.shift().over(origin), later=edge < TIME)
    )
    ratio, column = pl.col("ratio"), (*TRIANGLE, "age", "later")
    rounding = 1.5 / value.abs().clip(lower_bound=300)
    is_usual = (ratio / ratio.median().over(column) - 1).abs() <= rounding
    is_told = (ratio.count().over(column) > 1) & ((ratio - 1).abs() > 10 * rounding)
    shares = (
        steps.with_columns(usual=pl.when(is_told).then(is_usual))
        .group_by("later")
        .agg(pl.col("usual").mean(), told=pl.col("usual").count(), whole=(value % 1 == 0).mean())
        .sort("later")
    )
    if shares.height < 2:
        return False
    before, after = shares.fill_null(1).rows(named=True)
    is_rigid = after["told"] >= 4 and after["usual"] == 1 and before["usual"] < 0.6
    return bool(is_rigid or (before["whole"] == 1 and after["whole"] < 0.5))


def far_off(months: pl.Series) -> tuple[int, int]:
    """The first and last of these months, without any lone ones that lie far from the rest."""
    values, counts = months.drop_nulls().alias("month").value_counts().sort("month").to_numpy().T
    lone, before = max(LONE_SHARE * counts.sum(), 1), counts.cumsum()[:-1]
    first, last = 0, len(values) - 1
    if counts.sum() >= 4:
        first, last = int((before <= lone).sum()), int((counts.sum() - before > lone).sum())
    wide = np.flatnonzero(np.diff(values) > max(FAR_MONTHS, values[last] - values[first]))
    return int(values[max(wide[wide < first], default=-1) + 1]), int(
        values[min(wide[wide >= last], default=-1)]
    )


def warn_of_far_origins(cells: pl.DataFrame, where: str, messages: Messages) -> None:
    """Warn of a lone origin that lies far before or after the others."""
    rows = cells.filter("active").unique("row", maintain_order=True)
    if (
        rows.height
        and (
            far := rows.filter(~pl.col("start").is_between(*far_off(rows["start"].unique())))
        ).height
    ):
        messages.warn(
            where,
            f"origin {join_names(far['origin_text'].unique(maintain_order=True))} on row "
            f"{join_names(far['row'], 5)} is far from the others. Correct it if it is mistyped.",
        )


def without_ultimates(cells: pl.DataFrame, where: str, messages: Messages) -> pl.DataFrame:
    """Drop the cells whose `count` of lags is 999 or 9999, which many systems give ultimates."""
    count = pl.col("count")
    is_ultimate = count.is_in([float(ULTIMATE_AGE), 9999.0]) & (
        count.filter(count < ULTIMATE_AGE).max() < 900
    )
    found = cells.filter(is_ultimate)["lag_text"].unique().sort().to_list()
    if not found:
        return cells
    messages.warn(where, f"skipped age {join_names(found)}, which is taken to hold ultimates.")
    return cells.filter(~is_ultimate)


def refuse_odd_age(cells: pl.DataFrame, options: ReadOptions, messages: Messages) -> None:
    """Refuse the one `count` of lags that is off the others' even steps, or far beyond them."""
    counts = cells.filter("active")["count"].unique().sort().to_list()
    if options.holes or len(counts) < 4 or not all(count.is_integer() for count in counts):
        return
    if (odd := _odd_one([int(count) for count in counts])) is None:
        return
    own = cells.filter("active", pl.col("count") == odd[0])
    if own["start"].n_unique() == 1 or cells.filter("active").n_unique("row") < cells.height:
        messages.fault(
            "odd age",
            own.head(1),
            f"age {{lag_text!r}} is out of step with the others, which are {odd[1]} apart. "
            "Correct it; if it is right, give --holes unknown.",
        )
        messages.raise_faults()


def _odd_one(counts: Sequence[int]) -> tuple[int, int] | None:
    """The count without which the others are evenly spaced, and their step."""
    whole = gcd(*(count - counts[0] for count in counts))
    for odd in counts[1:]:
        others = [count for count in counts if count != odd]
        step = gcd(*(count - counts[0] for count in others))
        is_even = others[-1] - others[0] <= step * len(others)
        if is_even and (step > whole or odd - others[-1] > FAR_STEPS * step):
            return odd, step
    return None
