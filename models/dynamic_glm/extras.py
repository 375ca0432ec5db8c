"""What monitoring adds to a segment's paths when the config asks for it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from lossbench.models.dynamic_glm.market import (
    MarketPosition,
    PriceGap,
    market_position,
    missing_factor_check,
)
from lossbench.models.dynamic_glm.model import DynamicFit
from lossbench.models.dynamic_glm.observations import Observations
from lossbench.schemas.monitor import MonitorConfig, Segment
from lossbench.schemas.smooth_effect import SmoothEffect
from lossbench.schemas.triangle import Array

CURVE_POINTS = 41


@dataclass(frozen=True, eq=False)
class EffectCurve:
    """A smooth effect in each period: `heights` is (period, point), at the feature's `values`."""

    effect: SmoothEffect
    quantile: float | None
    values: Array
    heights: Array


@dataclass(frozen=True, eq=False)
class Extras:
    """A segment's smooth effects, the position of its own rates, and its missing-factor check."""

    curves: tuple[EffectCurve, ...] = ()
    position: MarketPosition | None = None
    gaps: tuple[PriceGap, ...] = ()


def extras_of(
    segment: Segment,
    config: MonitorConfig,
    rows: Observations,
    fits: Mapping[float | None, DynamicFit],
) -> Extras:
    """Read them off the latest fits, by quantile. `rows` are in the segment's own order."""
    curves = []
    for effect in segment.effects:
        values = np.linspace(effect.knots[0], effect.knots[-1], CURVE_POINTS)
        curves += [
            EffectCurve(effect, q, values, fit.curve(effect, values)) for q, fit in fits.items()
        ]
    quantiles = {level: fit for level, fit in fits.items() if level is not None}
    position, gaps = None, []
    if segment.own_rate is not None:
        position = market_position(quantiles, replace(rows, y=segment.own_rate))
    if config.missing_factors:
        gaps = missing_factor_check(quantiles, rows, segment.columns)
    return Extras(tuple(curves), position, tuple(gaps))
