"""Discount each draw's payments, at a flat rate or on a curve of spot rates."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lossbench.models.development.cash_flows import expected_steps, step_ends, valuation_age
from lossbench.reserving.payout import Payout
from lossbench.reserving.risk.spot_rates import USUAL_RATES, read_spot_rates
from lossbench.schemas.predictions import DevelopmentPrediction
from lossbench.schemas.triangle import Array, Triangle

# In years. EIOPA's curves go this far.
_LONGEST_TERM = 150


@dataclass(frozen=True)
class DiscountCurve:
    """Spot rates, compounded yearly, at terms in years.

    The forward rate is constant between two terms, and the spot rate beyond the first and last.

    >>> DiscountCurve((1.0, 2.0), (0.02, 0.03)).factors(np.array([0.5, 2.0, 3.0])).round(4).tolist()
    [0.9901, 0.9426, 0.9151]
    """

    terms: tuple[float, ...] = (1.0,)
    rates: tuple[float, ...] = (0.0,)

    def factors(self, years: Array) -> Array:
        """The value today of 1 paid after this many years."""
        forces = np.log1p(self.rates)
        inside = np.interp(years, (0, *self.terms), (0, *(forces * self.terms)))
        return np.asarray(np.exp(-np.where(years > self.terms[-1], forces[-1] * years, inside)))

    @property
    def warnings(self) -> list[str]:
        """What looks like a mistake of units, in the rates or in the terms."""
        found, (low, high) = [], USUAL_RATES
        if unusual := [rate for rate in self.rates if not low <= rate <= high]:
            found.append(
                f"A discount rate of {max(unusual, key=abs):.1%} a year is unusual. If the rates "
                "are in percent, write each with its % sign, or head their column 'Rate (%)'."
            )
        if (len(self.terms) > 1 and self.terms[0] >= 12) or self.terms[-1] > _LONGEST_TERM:
            found.append(
                f"The discount curve's terms run from {self.terms[0]:g} to {self.terms[-1]:g} "
                "years. If they are months, head their column 'Months'."
            )
        return found


def curve_of(discount: float | str | None) -> DiscountCurve:
    """The curve of the `discount` option: a rate, or a file. With none, nothing is discounted."""
    if not isinstance(discount, str):
        return DiscountCurve(rates=(discount or 0.0,))
    rates = read_spot_rates(discount)
    return DiscountCurve(tuple(rates), tuple(rates.values()))


@dataclass(frozen=True, eq=False)
class Payments:
    """Future payments: draws of their `present` value, and the expected `amounts` that fall `times`
    years after the valuation."""

    present: Array
    times: Array
    amounts: Array


def predicted_payments(prediction: DevelopmentPrediction, curve: DiscountCurve) -> Payments:
    """The payments of a prediction of paid losses, each in the middle of its period."""
    times = _payment_times(prediction.triangle, prediction.steps)
    present = prediction.emergence(curve.factors(times)[..., None])[:, 0]
    return _payments(present, times, expected_steps(prediction))


def payments_of(payout: Payout, ultimates: Array, curve: DiscountCurve) -> Payments:
    """The payments of a payout, if each draw of its `ultimates` keeps its timing."""
    steps = payout.steps
    times = _payment_times(payout.triangle, steps.shape[1])
    factors, sizes = curve.factors(times), np.abs(steps) + 1e-300
    mean_factors = (sizes * factors).sum(axis=1) / sizes.sum(axis=1)
    deviations = (ultimates - payout.expected[:, -1]) * payout.shares
    return _payments((steps * factors).sum() + deviations @ mean_factors, times, steps)


def _payment_times(triangle: Triangle, steps: int) -> Array:
    ends = step_ends(triangle, "paid", steps)
    return np.asarray(np.maximum(ends - triangle.lag_years / 2, ends / 2))


def patterned_payments(
    payout: Payout, ultimates: Array, pattern: Sequence[float], curve: DiscountCurve
) -> Payments:
    """Each origin's unpaid losses, paid along the rest of a pattern.

    `pattern` is the share of the ultimate paid by the end of each year of development. It also
    gives what has been paid, where the triangle does not. An older origin pays within a year.
    """
    triangle, measure, mean = payout.triangle, payout.measure, payout.expected[:, -1]
    rows = np.arange(triangle.shape[0])
    ages = valuation_age(triangle, measure) - rows * triangle.period_years
    years = np.arange(len(pattern) + 1)
    shares = np.interp(ages[:, None] + years, years, (0, *pattern))
    left = 1 - shares[:, :1]
    timing = np.where(left > 0, np.diff(shares) / np.maximum(left, 1e-300), years[:-1] == 0)
    paid = triangle.paid[rows, triangle.latest_lag(measure) - 1]
    paid = np.where(np.isfinite(paid), paid, mean * shares[:, 0])
    times, unpaid = np.tile(years[:-1] + 0.5, (len(rows), 1)), ultimates * payout.shares - paid
    present = unpaid @ (timing * curve.factors(times)).sum(axis=1)
    expected = (mean * payout.shares - paid)[:, None] * timing
    return _payments(present, times, expected)


def _payments(present: Array, times: Array, expected: Array) -> Payments:
    dates, date = np.unique(times.round(6), return_inverse=True)
    return Payments(present, dates, np.bincount(date.ravel(), expected.ravel()))
