"""The data condition of a triangle: which kind of backtest can speak for a fit of it."""

import math
from dataclasses import dataclass

import numpy as np

from lossbench.schemas.prior_set import Shape, SizeBand
from lossbench.schemas.triangle import MEASURES, MODEL_UNIT, Measure, Triangle
from lossbench.scoring.cases import PANEL_YEARS

FEWEST_LAGS = 4
# The least mean yearly premium of each band, in currency units of 1.
SIZE_BANDS: dict[SizeBand, float] = {"large": 1e7, "medium": 1e6, "small": 0.0}


@dataclass(frozen=True)
class Condition:
    """`shape` is `full` with ten lags and `short` with four to nine, if every known cell and
    premium is positive. A book with zeros, gaps or run-off is `irregular`."""

    columns: tuple[str, ...]
    shape: Shape


def condition_of(triangle: Triangle, measure: Measure) -> Condition | None:
    """None if it is not annual, or has more or fewer lags than any backtest on record."""
    triangle = triangle.with_losses(measure)
    (origins, lags), losses = triangle.shape, triangle.losses(measure)
    if not triangle.is_annual or not FEWEST_LAGS <= lags <= PANEL_YEARS:
        return None
    priced = bool(np.isfinite(triangle.premium).any())
    columns = (*(name for name in MEASURES if triangle.has(name)), *["premium"] * priced)
    years = triangle.calendar_years
    known = years <= years[np.isfinite(losses)].max()
    positive = (losses[known] > 0).all() and (not priced or (triangle.filled_premium > 0).all())
    if not positive or origins < lags or known[-1, 1]:
        return Condition(columns, "irregular")
    return Condition(columns, "full" if lags == PANEL_YEARS else "short")


def size_band(log_size: float) -> SizeBand | None:
    """The band of a `Triangle.log_size`; None without premium."""
    premium = MODEL_UNIT * math.exp(log_size)
    return next((band for band, least in SIZE_BANDS.items() if premium >= least), None)
