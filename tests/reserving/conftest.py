import numpy as np
import polars as pl
import pytest
from scipy import stats

from lossbench import ReadOptions, read_book

DELAYS = {
    "gamma": stats.gamma(2, scale=3).cdf,
    "lognormal": stats.lognorm(1.1, scale=3.5).cdf,
    "exponential": stats.expon(scale=5).cdf,
}
QUARTER_ENDS = ["2024-12-31", "2025-03-31", "2025-06-30", "2025-09-30", "2025-12-31"]


class Noiseless:
    """Accident quarters from 2015, with losses of 700 on premium of 1,000, paid in nine years."""

    def __init__(self, delay="gamma", growth=0.0):
        lags = np.arange(45)
        self.paid = np.minimum(DELAYS[delay](np.maximum(lags - 0.5, 0)) / DELAYS[delay](35.5), 1)
        self.reported = np.minimum(1.0, 1 - (1 - self.paid) ** 3)
        self.sizes = 700 * (1 + growth) ** (np.arange(44) / 4)

    def at(self, date, grain="year"):
        rows = [
            (
                f"{2015 + n // 4}Q{n % 4 + 1}",
                lag,
                size * self.paid[lag],
                size * self.reported[lag],
                size / 0.7,
            )
            for n, size in enumerate(self.sizes)
            for lag in range(1, 45 - n)
        ]
        cells = pl.DataFrame(rows, ["origin", "lag", "paid", "reported", "premium"], orient="row")
        return read_book(
            cells, ReadOptions(grain=grain, valuation_date=date, line="CA", units=1000)
        )

    def unpaid(self, date, quarters_on=0):
        """On the accidents up to the date."""
        count = 40 + QUARTER_ENDS.index(date)
        lags = np.minimum(count - np.arange(count) + quarters_on, 44)
        return self.sizes[:count] @ (1 - self.paid[lags])

    def factor(self, months):
        """The true factor of an accident year's payments, from an age to a year later."""
        lags = np.maximum(np.array([[months], [months + 12]]) // 3 - np.arange(4), 0)
        before, after = self.paid[lags] @ self.sizes[:4]
        return float(after / before)


@pytest.fixture(scope="session")
def noiseless():
    return Noiseless
