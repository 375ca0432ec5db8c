"""Duration, the run-off of a discounted reserve, and the cost-of-capital margin."""

import numpy as np

from lossbench.reserving.risk.discounting import DiscountCurve
from lossbench.schemas.triangle import Array


def duration(times: Array, amounts: Array, curve: DiscountCurve) -> float:
    """Macaulay's: the mean time to payment in years, weighted by present value."""
    values = amounts * curve.factors(times)
    return float(values @ times / values.sum()) if values.sum() > 0 else float("nan")


def run_off(times: Array, amounts: Array, curve: DiscountCurve) -> Array:
    """The discounted reserve today, and at the start of each later year at forward rates."""
    by_year = np.bincount(np.floor(times).astype(int), amounts * curve.factors(times), minlength=1)
    return np.asarray(
        by_year[::-1].cumsum()[::-1] / curve.factors(np.arange(len(by_year), dtype=float))
    )


def cost_of_capital_margin(
    capital: float,
    rate: float,
    times: Array,
    amounts: Array,
    curve: DiscountCurve,
    taper: float = 1.0,
    floor: float = 0.0,
) -> float:
    """The present value of the cost of capital that runs off with the discounted reserve.

    Each year's cost is paid at its end. An expected recovery holds capital as a payment does. The
    capital held `t` years on counts `taper ** t` times, but at least `floor`.

    >>> times, amounts = np.array([0.5, 1.5]), np.array([75.0, 25.0])
    >>> cost_of_capital_margin(40, 0.06, times, amounts, DiscountCurve())
    3.0
    """
    reserves = run_off(times, np.abs(amounts), curve)
    held = reserves / reserves[0] if reserves[0] > 0 else np.ones(1)
    year_ends = np.arange(1, len(held) + 1, dtype=float)
    held = held * np.maximum(taper ** (year_ends - 1), floor)
    return float(rate * max(capital, 0.0) * (held * curve.factors(year_ends)).sum())
