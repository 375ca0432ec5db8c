"""Combine the entries of every table into one validated, cumulative canonical table."""

from collections.abc import Sequence

import polars as pl

from lossbench.ingest import limits
from lossbench.ingest.checks.validation import check_cells
from lossbench.ingest.doubts.copies import without_totals
from lossbench.ingest.editions import latest_editions
from lossbench.ingest.grain.interpolation import with_even_diagonals
from lossbench.ingest.grain.sizes import sizes_on_loss_grain
from lossbench.ingest.grain.summing import in_fiscal_years, summed_to_grain
from lossbench.ingest.messages import Messages
from lossbench.ingest.overlaps import named_by_source
from lossbench.ingest.parsing import names
from lossbench.ingest.parsing.expressions import (
    AGE,
    HAS_LOSSES,
    HAS_SIZE,
    KNOWN,
    ORIGIN_START,
    PERIOD,
)
from lossbench.ingest.tables.entries import Entries
from lossbench.schemas.cells import CANONICAL, GRAIN, KEY, OPTIONAL, ORIGIN, RESERVES, TRIANGLE
from lossbench.schemas.errors import InputError
from lossbench.schemas.read_options import GRAIN_MONTHS, ReadOptions
from lossbench.schemas.triangle import COUNTS, MEASURES

_INCREMENTAL: dict[str, str] = {name: f"{name}_is_incremental" for name in MEASURES}


def combine(parts: Sequence[Entries], options: ReadOptions, messages: Messages) -> pl.DataFrame:
    """Bring tables to one unit, validate them together, and merge rows of the same cell."""
    units = min(part.options.units or 1.0 for part in parts)
    frames = [_in_units(part, units, messages) for part in parts]
    files = [names.without_amount_words(part.table.grid.file) for part in parts]
    if not any(part.increments for part in parts):
        frames, files = latest_editions(frames, files, messages)
    frames = named_by_source(parts, frames, files, messages)
    cells = pl.concat(
        _with_increments(frame, part.increments, messages)
        for part, frame in zip(parts, frames, strict=True)
    )
    cells = _with_line(cells, options, messages)
    cells = sizes_on_loss_grain(cells, options, messages)
    _check_size(cells)
    check_cells(cells, any(part.options.holes for part in parts), messages)
    if not cells.height:
        raise InputError(f"{parts[0].table.where} has no amounts: every one is blank.")
    cells = cells.group_by(KEY).agg(
        pl.col("source", "row").first(),
        pl.col(*_INCREMENTAL.values(), *names.AMOUNTS, *COUNTS, *GRAIN, "short").max(),
    )
    cells = cells.with_columns(
        pl.col(*names.SIZES, *_INCREMENTAL.values()).max().over(ORIGIN),
        pl.col("short").max().over(TRIANGLE),
        *(pl.coalesce(pl.col(name).max().over(TRIANGLE), PERIOD) for name in GRAIN),
    ).with_columns(incremental=pl.any_horizontal(_INCREMENTAL.values()))
    if options.holes == "flat":
        cells = _filled_flat(cells, messages)
    cells = cells.sort(*TRIANGLE, ORIGIN_START, "lag")
    if cells["incremental"].any():
        cells = _accumulated(cells, messages)
    if not any(part.roles.canonical or part.roles.is_cas for part in parts):
        cells = without_totals(cells, messages)
    cells = with_even_diagonals(_with_reported(cells, messages))
    if options.grain:
        cells = in_fiscal_years(cells, options.year_start if options.grain == "year" else None)
        cells = summed_to_grain(cells, GRAIN_MONTHS[options.grain], messages)
    cells = cells.with_columns(
        exposure=pl.when(pl.col("premium").is_null().all().over(TRIANGLE)).then("exposure")
    )
    stands_for_origin = (
        ~HAS_LOSSES.any().over(ORIGIN) & pl.struct(ORIGIN).is_first_distinct() & HAS_SIZE
    )
    cells = cells.filter(HAS_LOSSES | stands_for_origin).with_columns(
        lag=pl.when(HAS_LOSSES).then("lag").otherwise(1), units=pl.lit(units)
    )
    if not cells.select((HAS_LOSSES | pl.col("premium").is_not_null()).any()).item():
        raise InputError(
            f"{parts[0].table.where} has no paid, reported or incurred losses. Give them too, or "
            "say which amounts they are, as in --column paid=NAME (a column, sheet or file)."
        )
    optional = [name for name in OPTIONAL if cells[name].null_count() < cells.height]
    if "exposure" in optional:
        messages.note("", "Exposure is kept apart from premium: it gives no loss ratios.")
    return cells.select(*CANONICAL, *optional, "units", *GRAIN)


def _in_units(part: Entries, units: float, messages: Messages) -> pl.DataFrame:
    """Rescale a table's amounts to the book's units."""
    factor = (part.options.units or 1.0) / units
    if factor == 1:
        return part.cells
    messages.warn(part.table.where, f"amounts are multiplied by {factor:g} to match the others.")
    return part.cells.with_columns(pl.col(*names.LOSSES, "premium") * factor)


def _with_increments(
    cells: pl.DataFrame, increments: frozenset[str], messages: Messages
) -> pl.DataFrame:
    """Mark the losses that are increments. Reserves that may be increments are not used."""
    doubtful = [name for name in RESERVES if name in increments and cells[name].count()]
    if doubtful:
        messages.warn("", "Case and bulk reserves are not used with --incremental.")
    return cells.with_columns(
        *(pl.lit(None, pl.Float64).alias(name) for name in doubtful),
        *(
            (pl.col(name).is_not_null() & (name in increments)).alias(flag)
            for name, flag in _INCREMENTAL.items()
        ),
    )


def _with_line(cells: pl.DataFrame, options: ReadOptions, messages: Messages) -> pl.DataFrame:
    """Give the line of `--line` to the rows that name none."""
    if not options.line or not (cells["line"] == "").any():
        return cells
    line = names.line_code(options.line)
    messages.note("", f"Rows that name no line are line {line!r}.")
    return cells.with_columns(pl.col("line").replace("", line))


def _check_size(cells: pl.DataFrame) -> None:
    """Refuse triangles past the size limits.

    Triangles are dense, so two far-apart origins or lags cost as much as all between.
    """
    sizes = cells.group_by(TRIANGLE).agg(
        pl.col("source").first(),
        origins=(ORIGIN_START.max() - ORIGIN_START.min()) // PERIOD.min() + 1,
        lags=pl.col("lag").max(),
        oldest=pl.col("row").get(ORIGIN_START.arg_min()),
        newest=pl.col("row").get(ORIGIN_START.arg_max()),
        longest=pl.col("row").get(pl.col("lag").arg_max()),
    )
    limits.within(sizes.height, limits.MAX_TRIANGLES, "triangles", "The data")
    for size in sizes.filter(pl.col("origins") > limits.MAX_ORIGINS).head(1).to_dicts():
        raise InputError(
            f"{size['source']}, rows {size['oldest']} and {size['newest']}: these origins span "
            f"{size['origins']:,} periods; the limit is {limits.MAX_ORIGINS}. Correct or drop some."
        )
    for size in sizes.filter(pl.col("lags") > limits.MAX_LAGS).head(1).to_dicts():
        raise InputError(
            f"{size['source']}, row {size['longest']}: this is lag {size['lags']:,}; the limit is "
            f"{limits.MAX_LAGS}. Correct it, or say what lags count with --lags."
        )
    total = int((sizes["origins"] * sizes["lags"]).sum())
    limits.within(total, limits.MAX_CELLS, "cells (origins times lags)", "The data")


def _filled_flat(cells: pl.DataFrame, messages: Messages) -> pl.DataFrame:
    """Fill holes as periods with no movement.

    An increment is 0 anywhere up to the last diagonal; a cumulative amount carries forward.
    """
    step, lag = pl.col("lag_months"), pl.col("lag")
    last = (ORIGIN_START + lag * step).filter(KNOWN).max().over(TRIANGLE)
    reach = pl.min_horizontal((last - ORIGIN_START) // step, lag.max().over(TRIANGLE))
    ends = pl.when("incremental").then(reach).otherwise(lag.max().over(ORIGIN))
    frame = (
        cells.with_columns(end=ends.fill_null(1).clip(1), seen=KNOWN.any().over(ORIGIN))
        .unique(ORIGIN)
        .with_columns(lag=pl.int_ranges(1, pl.when("seen").then("end").otherwise(1) + 1))
        .explode("lag")
        .drop(*names.LOSSES, *COUNTS, "end")
        .join(cells.select(*KEY, *names.LOSSES, *COUNTS), on=KEY, how="left")
        .sort(KEY)
    )
    messages.note("", "Holes are read as periods with no movement (--holes).")
    filled = []
    for name in names.LOSSES:
        value = pl.col(name)
        carried = pl.when(value.backward_fill().is_not_null()).then(value.forward_fill())
        zero = pl.when(pl.col("seen") & value.is_not_null().any().over(TRIANGLE)).then(0.0)
        flat = pl.when(_INCREMENTAL.get(name, False)).then(zero).otherwise(carried.over(ORIGIN))
        filled.append(pl.coalesce(value, flat))
    return frame.with_columns(filled)


def _accumulated(cells: pl.DataFrame, messages: Messages) -> pl.DataFrame:
    """Sum incremental losses into cumulative ones. A missing increment is an error."""
    for name in MEASURES:
        known = pl.col(name).is_not_null()
        broken = known & (known.cum_sum().over(ORIGIN) != pl.col("lag"))
        messages.fault(
            "missing increment",
            cells.filter(broken & pl.col(_INCREMENTAL[name])).unique(ORIGIN, maintain_order=True),
            f"origin {{origin}} lacks an increment of {name} before lag {{lag}}, so its total is "
            "unknown. Fill it in, or give --holes flat if it is zero.",
        )
    messages.raise_faults()
    messages.note("", "Losses are incremental and have been accumulated.")
    return cells.with_columns(
        pl.when(flag).then(pl.col(name).cum_sum().over(ORIGIN)).otherwise(name).alias(name)
        for name, flag in _INCREMENTAL.items()
    )


def _with_reported(cells: pl.DataFrame, messages: Messages) -> pl.DataFrame:
    """Derive reported losses from bulk or case reserves, on the diagonals after any given."""
    time = ORIGIN_START + AGE
    sums = {
        "incurred less bulk": pl.col("incurred") - pl.col("bulk"),
        "paid plus case reserves": pl.col("paid") + pl.col("case"),
    }
    for words, value in sums.items():
        lacking = time > time.filter(pl.col("reported").is_not_null()).max().over(
            TRIANGLE
        ).fill_null(-1)
        if cells.select((lacking & value.is_not_null()).any()).item():
            messages.note("", f"Reported losses are {words}.")
            cells = cells.with_columns(reported=pl.when(lacking).then(value).otherwise("reported"))
    return cells
