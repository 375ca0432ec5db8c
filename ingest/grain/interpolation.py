"""Use a short last diagonal, by interpolating the earlier ones to the same time of year."""

import numpy as np
import polars as pl

from lossbench.ingest.grain.emergence import EmergenceCurve, chain_ladder_pattern, credible_share
from lossbench.ingest.parsing.expressions import AGE, HAS_LOSSES, ORIGIN_START, PERIOD
from lossbench.schemas.cells import TRIANGLE
from lossbench.schemas.triangle import COUNTS, MEASURES, Array, Mask

# Fewer whole steps than this cannot show that a lag is steady.
FEWEST_RATES = 3


def with_even_diagonals(cells: pl.DataFrame) -> pl.DataFrame:
    """Move every age back by `short` months, in the triangles whose last diagonal is that short.

    Each origin's latest amount stays as it is. `cells` must be sorted by origin and lag.
    """
    if not (cells["short"] > 0).any():
        return cells
    parts = cells.partition_by(TRIANGLE, maintain_order=True)
    return pl.concat(_restated(part) if part["short"][0] else part for part in parts)


def _restated(cells: pl.DataFrame) -> pl.DataFrame:
    """One triangle, with each earlier amount moved part of the way back to the one before."""
    short, step, first, span = cells.select("short", "lag_months", "first_age_months", PERIOD).row(
        0
    )
    rows, lags = cells["origin"].rle_id().to_numpy(), cells["lag"].to_numpy() - 1
    ages = first + step * np.arange(lags.max() + 1.0)
    times = np.zeros((rows.max() + 1, len(ages)))
    times[rows, lags] = cells.select(ORIGIN_START + AGE).to_series().to_numpy()
    restated = []
    for name in (name for name in (*MEASURES, *COUNTS) if cells[name].count()):
        grid = np.full(times.shape, np.nan)
        grid[rows, lags] = cells[name].to_numpy()
        is_whole = times < times[rows, lags][cells.select(HAS_LOSSES).to_series().to_numpy()].max()
        shares = _shares(grid, is_whole, ages, short, span)
        before = np.column_stack([np.zeros(len(grid)), grid[:, :-1]])
        is_latest = np.isfinite(grid[:, ::-1]).cumsum(axis=1)[:, ::-1] <= 1
        moved = np.where(is_latest, grid, before + shares * (grid - before))
        restated.append(pl.Series(name, moved[rows, lags]).fill_nan(None))
    return cells.with_columns(*restated, first_age_months=pl.col("first_age_months") - short)


def _shares(grid: Array, is_whole: Mask, ages: Array, short: int, span: int) -> Array:
    """The share of each lag's movement that has taken place `short` months before its end.

    A curve gives it. The short diagonal shows it too, in one origin for each lag, and counts as far
    as the book's whole steps are steady.
    """
    whole = np.where(is_whole, grid, np.nan)
    _, shares = EmergenceCurve.fitted(ages, chain_ladder_pattern(whole), span).place(ages - short)
    moves = np.diff(grid, prepend=0)
    # A step is measured against the amount before it, and a first lag against the last origin's.
    bases = np.column_stack([np.append(np.nan, grid[:-1, 0]), grid[:, :-1]])
    rates = moves / np.where(bases > 0, bases, np.nan)
    for row, lag in np.argwhere(np.isfinite(rates) & ~is_whole):
        usual = rates[np.isfinite(rates[:, lag]) & is_whole[:, lag], lag]
        if len(usual) >= FEWEST_RATES and usual.mean():
            variance = shares[lag] * usual.var(ddof=1) / usual.mean() ** 2
            shares[lag] = credible_share(shares[lag], rates[row, lag] / usual.mean(), variance)
    return shares
