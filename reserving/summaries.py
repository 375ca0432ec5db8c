"""The arithmetic of an exhibit's tables: totals, ratios, and summaries of draws."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from lossbench.schemas.exhibits import QUANTILES, TVARS
from lossbench.schemas.triangle import Array


def spread(draws: Array) -> dict[str, Array]:
    """The standard deviation, quantiles and TVaRs of each column."""
    ordered = np.sort(draws, axis=0)
    quantiles = np.quantile(ordered, list(QUANTILES.values()), axis=0)
    return {
        # Less a draw, so that a certain amount has no spread from rounding.
        "sd": (ordered - ordered[0]).std(axis=0, ddof=1),
        **dict(zip(QUANTILES, quantiles, strict=True)),
        **{name: tail_weights(len(ordered), level) @ ordered for name, level in TVARS.items()},
    }


def earned_range(draws: Array) -> dict[str, Array]:
    """The 90% interval of each column of draws of an earned reserve."""
    return dict(
        zip(("earned_q5", "earned_q95"), np.quantile(draws, [0.05, 0.95], axis=0), strict=True)
    )


def percentile(draws: Array, values: Array) -> Array:
    """The share of each column's draws below its value, ties counting half. NaN with no spread."""
    ranks = ((draws < values).mean(axis=0) + (draws <= values).mean(axis=0)) / 2
    return np.where(np.ptp(draws, axis=0) > 1e-9 * np.abs(draws).max(axis=0), ranks, np.nan)


def with_total(values: Array) -> Array:
    """The sum over origins, the last axis, appended to them."""
    return np.concatenate([values, values.sum(axis=-1, keepdims=True)], axis=-1)


def ratio(top: Any, bottom: Any) -> Array:
    """Divide, giving NaN unless the divisor is positive."""
    return np.asarray(top / np.where(bottom > 0, bottom, np.nan))


def frame(columns: Mapping[str, Any]) -> pl.DataFrame:
    """A table of these columns, with null for what is unknown."""
    return pl.DataFrame(dict(columns)).fill_nan(None)


def tail_weights(count: int, level: float) -> Array:
    """Weights of sorted draws that give their TVaR: the mean of the worst `1 - level` of them, the
    boundary draw counting in part."""
    weights = np.clip(np.arange(1, count + 1) - level * count, 0, 1)
    return np.asarray(weights / weights.sum())
