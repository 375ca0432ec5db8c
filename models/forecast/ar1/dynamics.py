"""The AR1's parameters, and its step from one loss ratio to the next."""

from typing import Any

import numpy as np

from lossbench.models.forecast.time_series import reversion_per_period

GUARD_WIDTH = 0.02
NAMES = ("reversion", "target_lr", "base_sigma", "obs_sigma")


def moments(
    theta: Any, previous: Any, follows: Any, premium: Any, period: float, xp: Any = np
) -> tuple[Any, Any]:
    """Mean and variance of a loss ratio. `follows` scales the pull of the one before it."""
    phi, target = reversion_per_period(theta[0], period, xp), xp.exp(theta[1])
    eta = target + phi * follows * (previous - target)
    # A negative phi can take eta below zero. The guard moves it by under 0.1% above target / 9.
    width = GUARD_WIDTH * target
    mean = width * (xp.logaddexp(0.0, eta / width) + 1e-6)
    variance = xp.exp(theta[2]) + xp.exp(theta[3]) * period / premium
    if period != 1:
        # Keep the variance that a year of steps accumulates.
        variance = variance * (1 - phi**2) / (1 - phi ** (2 / period))
    return mean, variance
