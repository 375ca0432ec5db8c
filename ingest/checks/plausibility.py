"""Warnings about valid data that is probably not what the user meant."""

from collections.abc import Collection

import polars as pl

from lossbench.ingest.messages import Messages, join_names
from lossbench.ingest.parsing.expressions import HAS_LOSSES, ORIGIN_START, PERIOD
from lossbench.schemas.cells import GRAIN, ORIGIN, TRIANGLE
from lossbench.schemas.triangle import MEASURES

_NAME = pl.concat_str(*ORIGIN, separator=" ").str.strip_chars().str.replace_all(" +", " ")


def warn_if_implausible(
    cells: pl.DataFrame, incremental: bool, messages: Messages, settled: Collection[str] = ()
) -> None:
    """Warn of likely mistakes in a canonical table, which must be in its usual order.

    For the measures in `settled`, the source itself says whether they are increments.
    """
    _check_accumulation(cells, incremental, settled, messages)
    _check_latest(cells, messages)
    is_low = (pl.col("reported") < pl.col("paid") / 2) & (pl.col("reported") > 0)
    shares = cells.group_by(TRIANGLE).agg(low=is_low.mean() > 0.8)
    if shares.select(pl.col("low").mean().fill_null(0) >= 0.5).item():
        messages.warn(
            "",
            "Reported is under half of paid nearly everywhere. If that column counts claims, "
            "leave it out with --column reported= (an empty name).",
        )
    _check_origins(cells, messages)
    sizes = cells.group_by(TRIANGLE, maintain_order=True).agg(pl.len(), name=_NAME.first())
    if strays := sizes.filter(pl.col("len") == 1, pl.col("len").max() > 2)["name"].to_list():
        messages.warn("", f"{join_names(strays)} is a triangle of one cell. Is its name misspelt?")


def _check_latest(cells: pl.DataFrame, messages: Messages) -> None:
    """Warn where one measure of an origin ends before another, so that their dates differ."""
    lag = pl.col("lag")
    ends = cells.group_by(ORIGIN, maintain_order=True).agg(
        *(lag.filter(pl.col(name).is_not_null()).max().alias(name) for name in MEASURES),
        name=_NAME.first(),
    )
    for name in MEASURES:
        end = pl.col(name)
        is_early = (end < pl.max_horizontal(MEASURES)) & (end < end.max().over(TRIANGLE))
        if found := ends.filter(is_early)["name"].to_list():
            messages.warn(
                "",
                f"In origin {join_names(found, 5)}, {name} losses end before the others, so the "
                "latest amounts are of different dates. Fill in the last cells; write 0 for no "
                "reserve.",
            )


def _check_accumulation(
    cells: pl.DataFrame, incremental: bool, settled: Collection[str], messages: Messages
) -> None:
    """Warn if cumulative losses look incremental, or increments look cumulative."""
    for name in (name for name in MEASURES if name not in settled):
        value = pl.col(name)
        change = value.diff().over(ORIGIN)
        if incremental:
            # The amounts as given are now the first differences.
            given = cells.with_columns(given=change.fill_null(value))
            moves = given.select(pl.col("given").diff().over(ORIGIN)).to_series().drop_nulls()
            if len(moves) >= 6 and (moves >= 0).all() and (moves > 0).any():
                messages.warn(
                    "",
                    f"The increments of {name} never fall, so they look cumulative already. "
                    "If they are, leave out --incremental.",
                )
            continue
        # Cumulative losses do drift down, but not by a tenth again and again.
        moved = cells.select(change=change, before=value - change).filter(pl.col("change") != 0)
        falls = moved.filter(pl.col("change") < -0.1 * pl.col("before").abs()).height
        if falls >= 2 and falls >= 0.3 * moved.height:
            messages.warn(
                "",
                f"{name.capitalize()} losses fall sharply at {falls:,} of {moved.height:,} steps, "
                "so they look incremental. If they are, give --incremental.",
            )


def _check_origins(cells: pl.DataFrame, messages: Messages) -> None:
    """Warn of origins that are missing or stop early, and of premium with no losses."""
    origins = (
        cells.group_by(ORIGIN, maintain_order=True)
        .agg(pl.col("lag").filter(HAS_LOSSES).max(), pl.col(GRAIN).first())
        .with_columns(start=ORIGIN_START, name=_NAME)
        .with_columns(time=pl.col("start") + pl.col("lag") * pl.col("lag_months"))
    )
    lag, time = pl.col("lag"), pl.col("time")
    doubts = {
        "Origins are missing just before {}; they are read as unknown.": (
            pl.col("start").diff().over(TRIANGLE) > PERIOD
        ),
        "Origin {} stops short of the last diagonal; its later cells are read as unknown.": (
            (time < time.max().over(TRIANGLE)) & (lag < lag.max().over(TRIANGLE))
        ),
        "Origin {} has premium, and its triangle has no losses at all.": (
            lag.is_null().all().over(TRIANGLE)
        ),
    }
    for message, doubt in doubts.items():
        if found := origins.filter(doubt)["name"].to_list():
            messages.warn("", message.format(join_names(found, 5)))
    age = pl.col("first_age_months") + (lag - 1) * pl.col("lag_months")
    if found := origins.filter(age < PERIOD)["name"].to_list():
        messages.note(
            "",
            f"Origin {join_names(found, 5)} is not over at the valuation. Its ultimate and premium "
            "are taken to be for the whole period.",
        )
