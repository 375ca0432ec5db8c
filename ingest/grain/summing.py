"""Sum triangles to longer origins and lags, with diagonals counted back from the latest."""

import polars as pl

from lossbench.ingest.grain.sizes import warn_of_part
from lossbench.ingest.messages import Messages, join_names
from lossbench.ingest.parsing.expressions import AGE, HAS_LOSSES, ORIGIN_START, PERIOD, labelled
from lossbench.ingest.parsing.names import SIZES
from lossbench.schemas.cells import ORIGIN, TRIANGLE
from lossbench.schemas.errors import InputError
from lossbench.schemas.origins import PERIOD_NAMES
from lossbench.schemas.triangle import COUNTS, MEASURES


def summed_to_grain(cells: pl.DataFrame, months: int, messages: Messages) -> pl.DataFrame:
    """The canonical table with origins of this many months, and lags as far apart.

    A sum is known only if each of its origins that had begun is known on that diagonal.
    """
    name = PERIOD_NAMES[months]
    longest, step = cells.select(PERIOD.max(), pl.col("lag_months").max()).row(0)
    if max(longest, step) > months or months % step:
        raise InputError(
            f"The data has origins of {longest} months and lags {step} months apart, which cannot "
            f"be split into {name}s. Give a longer --grain, or none."
        )
    if cells.select(((months == PERIOD) & (pl.col("lag_months") == months)).all()).item():
        return cells
    start, time, group = pl.col("start"), pl.col("time"), pl.col("group")
    fine = cells.with_columns(start=ORIGIN_START, period=PERIOD, time=ORIGIN_START + AGE)
    fine = fine.with_columns(
        group=start // months * months,
        last=time.filter(HAS_LOSSES).max().over(TRIANGLE),
        first=start.filter(HAS_LOSSES).min().over(TRIANGLE),
        newest=start.filter(HAS_LOSSES).max().over(TRIANGLE),
    )
    summed = _summed_losses(_run_on(fine, months, messages), months)
    _check_totals(fine, summed, name, messages)
    sizes = _summed_sizes(fine, months, messages)
    keys = [*TRIANGLE, "group"]
    table = summed.join(sizes, on=keys, how="full", coalesce=True).with_columns(
        first_age_months=((time - 1) % months + 1).max().over(TRIANGLE).fill_null(months),
        lag_months=pl.lit(months, pl.Int64),
    )
    messages.note("", f"Origins and lags are summed to {name}s (--grain).")
    if fine.select((pl.col("first") % months != 0).any()).item():
        messages.warn("", f"The data begins part-way through its first {name}, which is smaller.")
    return table.with_columns(
        origin=labelled(group, pl.col("lag_months")),
        lag=((time - group - pl.col("first_age_months")) // months + 1).fill_null(1),
    ).sort(*keys, "lag")


def in_fiscal_years(cells: pl.DataFrame, first_month: int | None) -> pl.DataFrame:
    """Label the origins as if years began in this month, so that they sum to fiscal years."""
    shift = (first_month or 1) - 1
    finer = cells.filter(PERIOD < 12)
    if finer.select((shift % PERIOD != 0).any()).item():
        raise InputError(
            f"Month {first_month} begins none of the data's periods. Change --year-start."
        )
    moved = pl.when(PERIOD < 12).then(labelled(ORIGIN_START - shift, PERIOD)).otherwise("origin")
    return cells.with_columns(origin=moved) if shift else cells


def _run_on(fine: pl.DataFrame, months: int, messages: Messages) -> pl.DataFrame:
    """Hold origins that have reached the last lag level, until those summed with them have too."""
    time, step, lag = pl.col("time"), pl.col("lag_months"), pl.col("lag")
    end = time.max().over(*TRIANGLE, "group")
    until = end + (pl.col("last") - end) % months
    held = (
        fine.filter(HAS_LOSSES)
        .with_columns(until=until)
        .filter(lag == lag.max().over(TRIANGLE), time < pl.col("until"))
    )
    if not held.height:
        return fine
    messages.note("", "In the sums, an origin past the last lag keeps its amount at that lag.")
    later = pl.int_ranges(time + step, pl.col("until") + 1, step)
    held = held.with_columns(time=later, lag=lag + 1).explode("time").drop("until")
    return pl.concat([fine, held])


def _summed_losses(fine: pl.DataFrame, months: int) -> pl.DataFrame:
    time, period = pl.col("time"), pl.col("period")
    begins = pl.max_horizontal("group", "first")
    ends = pl.min_horizontal(pl.col("group") + months, time, pl.col("newest") + period)
    # Data that begins late in its first period had nothing on a diagonal before that.
    opening = pl.col("group") + (pl.col("last") - 1) % months + 1
    nothing = fine.filter(
        pl.col("start") == pl.col("first"), pl.col("lag") == 1, opening <= pl.col("first")
    ).select(*TRIANGLE, "group", opening.alias("time"), pl.col(*MEASURES, *COUNTS).abs() * 0)
    sums = (
        fine.filter(HAS_LOSSES, (pl.col("last") - time) % months == 0)
        .with_columns(begun=(ends - begins + period - 1) // period)
        .group_by(*TRIANGLE, "group", "time")
        .agg(
            pl.when(pl.col(name).count() == pl.col("begun").first())
            .then(pl.col(name).sum())
            .alias(name)
            for name in (*MEASURES, *COUNTS)
        )
    )
    return pl.concat([nothing, sums]).filter(HAS_LOSSES)


def _summed_sizes(fine: pl.DataFrame, months: int, messages: Messages) -> pl.DataFrame:
    """Each longer origin's premium and exposure, where all of its parts have one."""
    parts = fine.unique(ORIGIN).with_columns(
        wanted=(pl.col("group") + months - pl.col("start").min().over(TRIANGLE)).clip(0, months)
        // pl.col("period")
    )
    sizes = parts.group_by(*TRIANGLE, "group").agg(
        pl.col(SIZES).sum(), pl.col(SIZES).count().name.suffix("_parts"), pl.col("wanted").first()
    )
    for name in SIZES:
        count = pl.col(f"{name}_parts")
        partial = sizes.filter(count > 0, count < pl.col("wanted"))
        labels = partial.with_columns(months=months).select(
            labelled(pl.col("group"), pl.col("months"))
        )
        warn_of_part(labels.to_series(), name, messages)
        sizes = sizes.with_columns(pl.when(count == pl.col("wanted")).then(name).alias(name))
    return sizes.select(*TRIANGLE, "group", *SIZES)


def _check_totals(fine: pl.DataFrame, summed: pl.DataFrame, name: str, messages: Messages) -> None:
    """Refuse sums that lose a whole origin, and warn of those that lose its latest amounts."""
    keys = [*TRIANGLE, "group"]
    ends = fine.filter(HAS_LOSSES).group_by(keys).agg(pl.col("time").max(), pl.col("origin").min())
    reached = summed.group_by(keys).agg(reached=pl.col("time").max())
    ends = ends.join(reached, on=keys, how="left").sort(keys)
    if lost := ends.filter(pl.col("reached").is_null())["origin"].to_list():
        raise InputError(
            f"The {name} that holds origin {join_names(lost, 3)} cannot be summed: its origins are "
            "never all known on one of the diagonals. Give the missing cells, or leave out --grain."
        )
    if early := ends.filter(pl.col("reached") < pl.col("time"))["origin"].to_list():
        messages.warn(
            "",
            f"The {name} that holds origin {join_names(early, 3)} ends at the last diagonal on "
            "which all of its origins are known, so its later amounts are left out.",
        )
