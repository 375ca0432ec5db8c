"""Ultimates that were estimated elsewhere, laid out as the future cells of a triangle."""

import numpy as np

from lossbench.models.development.factors import development_factors
from lossbench.models.development.tails.curves import constant_tail
from lossbench.schemas.predictions import DevelopmentPrediction
from lossbench.schemas.triangle import Array, Measure, Triangle


def run_off(triangle: Triangle, measure: Measure, ultimates: Array) -> DevelopmentPrediction:
    """A prediction with exactly these ultimates, given as (draw, origin).

    Each origin's reserve emerges on the chain ladder pattern of `measure`. The share that is still
    open in the origins at the last lag is taken to fall after it, as the tail.
    """
    losses, latest = triangle.losses(measure), triangle.latest(measure)
    start, factors = triangle.latest_lag(measure) - 1, development_factors(losses)
    oldest = start == start.max()
    final = ultimates.mean(axis=0)[oldest].sum()
    by_last_lag = float(np.clip(latest[oldest].sum() / final, 0.1, 1)) if final > 0 else 1.0
    emerged = np.append(1, np.maximum(factors, 1).cumprod())
    still_open = 1 - by_last_lag * emerged / emerged[-1]
    at_start = still_open[start, None]
    left = np.where(triangle.future(measure), still_open / np.where(at_start > 0, at_start, 1), 1.0)
    cells = ultimates[:, :, None] - (ultimates - latest)[:, :, None] * left
    cells = np.where(triangle.future(measure), cells, losses)
    timing = constant_tail(1 / by_last_lag, factors, triangle.lag_years).timing
    tail = ultimates - cells[:, :, -1]
    return DevelopmentPrediction(triangle, measure, cells, tail, cells.mean(axis=0), None, timing)
