"""Tail factors that are typed, or read off a curve through the development factors."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from lossbench.models.development.factors import development_factors
from lossbench.models.development.tails.bondy import (
    MAX_TAIL_FACTOR,
    MAX_YEARLY_DECAY,
    PATTERN_YEARS,
)
from lossbench.schemas.errors import UnsupportedDataError
from lossbench.schemas.predictions import DevelopmentPrediction
from lossbench.schemas.triangle import Array, Triangle

CurveShape = Literal["exponential", "inverse_power"]

CURVE_STEPS = 100
# The logarithm of a factor's excess over 1 would let a factor below this decide the whole curve.
LEAST_FACTOR = 1.00001
# The standard error of a tail factor, as a share of its excess over 1. A judgement, not a fit.
RELATIVE_ERROR = 0.5
LEAST_YEARLY_DECAY = 0.5


@dataclass(frozen=True, eq=False)
class TailFactor:
    """The factor from the last lag to ultimate, and the share of it in each later step."""

    factor: float
    timing: Array


def tail_factor(method: CurveShape | float, factors: Array, triangle: Triangle) -> TailFactor:
    """A constant, or a curve through the triangle's `factors`, carried on for 100 steps.

    The curve is the least squares line of `log(f - 1)` on the step (exponential) or on its
    logarithm (inverse power), through the factors above 1.
    """
    if not isinstance(method, str):
        return constant_tail(method, factors, triangle.lag_years)
    steps = np.arange(1.0, len(factors) + CURVE_STEPS + 1)
    axis = steps if method == "exponential" else np.log(steps)
    rising = np.flatnonzero(factors > LEAST_FACTOR)
    if len(rising) < 2:
        raise UnsupportedDataError(
            f"{triangle.label}: the {method} tail needs two development factors above 1 to draw "
            "its curve through. Give a tail factor, such as 1.05, or use no tail."
        )
    slope, intercept = np.polyfit(axis[rising], np.log(factors[rising] - 1), 1)
    growth = np.logaddexp(0, intercept + slope * axis[len(factors) :]).cumsum()
    if slope >= 0 or growth[-1] > np.log(MAX_TAIL_FACTOR):
        raise UnsupportedDataError(
            f"{triangle.label}: the development factors fade too slowly for the {method} tail, "
            f"which would never end or would exceed {MAX_TAIL_FACTOR}. Give a tail factor, such "
            "as 1.05, or use another tail."
        )
    emerged = np.expm1(growth)
    return TailFactor(1 + float(emerged[-1]), _timing(emerged / emerged[-1], triangle.lag_years))


def constant_tail(factor: float, factors: Array, lag_years: float) -> TailFactor:
    """A given factor. It emerges geometrically, at the rate that carries on the last factor."""
    excess, last = abs(factor - 1), abs(factors[-1] - 1) if len(factors) else 0.0
    bounds = LEAST_YEARLY_DECAY**lag_years, MAX_YEARLY_DECAY**lag_years
    decay = np.clip(excess / (excess + last), *bounds) if excess else 0.0
    emerged = 1 - decay ** np.arange(1, round(PATTERN_YEARS / lag_years) + 1)
    return TailFactor(factor, _timing(np.asarray(emerged, dtype=float), lag_years))


def with_tail_factor(
    prediction: DevelopmentPrediction, method: CurveShape | float, rng: np.random.Generator
) -> DevelopmentPrediction:
    """The prediction with this tail in place of any it had. The draws' mean is the exact tail."""
    triangle, mean = prediction.triangle, prediction.mean_cells
    found = tail_factor(method, development_factors(mean), triangle)
    shock = rng.gamma(RELATIVE_ERROR**-2, RELATIVE_ERROR**2, (len(prediction.cells), 1))
    tail = prediction.cells[:, :, -1] * (found.factor - 1) * shock / shock.mean()
    tail += mean[:, -1] * (found.factor - 1) - tail.mean(axis=0)
    return replace(prediction, tail=tail, tail_steps=None, tail_timing=found.timing)


def _timing(emerged: Array, lag_years: float) -> Array:
    """Shares by step. The last takes what is left after fifty years, or once that is under 0.1%."""
    early = emerged[: round(PATTERN_YEARS / lag_years) - 1]
    return np.diff(early[early < 0.999], prepend=0, append=1)
