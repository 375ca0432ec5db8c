"""Bring premium and exposure that come on another grain to the grain of the losses."""

import polars as pl

from lossbench.ingest.messages import Messages, join_names
from lossbench.ingest.parsing.expressions import KNOWN, ORIGIN_START, PERIOD, labelled
from lossbench.ingest.parsing.names import SIZES
from lossbench.schemas.cells import ORIGIN, TRIANGLE
from lossbench.schemas.origins import PERIOD_NAMES
from lossbench.schemas.read_options import GRAIN_MONTHS, ReadOptions


def sizes_on_loss_grain(
    cells: pl.DataFrame, options: ReadOptions, messages: Messages
) -> pl.DataFrame:
    """Sum finer premium to the losses' origins, and spread coarser premium evenly over them."""
    if cells.select(KNOWN.all()).item():
        return cells
    marked = cells.with_columns(own=PERIOD).with_columns(
        wanted=pl.col("own").filter(KNOWN).max().over(TRIANGLE),
        shift=pl.col("offset").filter(KNOWN).first().over(TRIANGLE),
    )
    own, wanted = pl.col("own"), pl.col("wanted")
    differs = (~KNOWN & (own != wanted)).fill_null(False)
    other = marked.filter(differs).unique([*ORIGIN, *SIZES], maintain_order=True)
    if not other.height:
        return cells
    frames = [marked.filter(~differs).select(cells.columns)]
    for name in SIZES:
        given = other.filter(pl.col(name).is_not_null())
        messages.fault(
            "one premium",
            given.filter(~pl.struct(ORIGIN).is_first_distinct()),
            f"origin {{origin}} has a second, different {name}. Give one for each origin.",
        )
        for months, target in given.select("own", "wanted").unique().sort("own").iter_rows():
            by = f"{name.capitalize()} by {PERIOD_NAMES[months]} is"
            if months < target:
                messages.note("", f"{by} summed to {PERIOD_NAMES[target]}s.")
            elif GRAIN_MONTHS.get(options.grain or "", 0) < months:
                messages.warn("", f"{by} spread evenly over its {PERIOD_NAMES[target]}s.")
        if given.height:
            frames.append(_regrained(given, name, messages))
    return pl.concat(frames, how="diagonal_relaxed").with_columns(
        pl.col(pl.Boolean).fill_null(False)
    )


def _regrained(given: pl.DataFrame, name: str, messages: Messages) -> pl.DataFrame:
    """Cut each amount into months, and add those up by the losses' origins."""
    own, wanted = pl.col("own"), pl.col("wanted")
    # A fiscal year's label is the same for its losses and its premium.
    start = ORIGIN_START + pl.when(own < wanted).then(pl.col("offset") - pl.col("shift")).otherwise(
        0
    )
    origins = (
        given.with_columns(month=pl.int_ranges(start, start + own))
        .explode("month")
        .with_columns(part="origin", origin=labelled(pl.col("month"), wanted))
        .group_by(*ORIGIN, "part", maintain_order=True)
        .agg(
            pl.col("source", "row", "wanted").first(),
            (pl.col(name).first() * (pl.len() / own.first())).alias(name),
            months=pl.len(),
        )
        .group_by(ORIGIN, maintain_order=True)
        .agg(pl.col("source", "row", "wanted").first(), pl.col(name, "months").sum())
    )
    is_whole = pl.col("months") == wanted
    warn_of_part(origins.filter(~is_whole)["origin"], name, messages)
    return origins.filter(is_whole).select("source", "row", *ORIGIN, name, lag=pl.lit(1, pl.Int64))


def warn_of_part(origins: pl.Series, name: str, messages: Messages) -> None:
    """Say that these origins have premium, or exposure, for only part of their length."""
    if len(origins):
        messages.warn(
            "",
            f"{name.capitalize()} covers only part of origin "
            f"{join_names(origins.unique().sort())}, so it is read as unknown there. Give the "
            f"{name} of the whole period, as expected for any months to come.",
        )
