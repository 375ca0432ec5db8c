"""Simulate one book's claims, and sum them into a triangle that runs on to its true ultimate.

A claim happens, is reported after a delay, and is paid in instalments until it settles. Payments
follow a wandering index of prices. While a claim is open, its case reserve is a noisy share of what
is still to be paid on it.
"""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from lossbench.schemas.origins import origin_label
from lossbench.schemas.triangle import MEASURES, Array, Triangle

Regime = Literal["steady", "faster settlement", "case strengthening", "inflation jump"]

VALUATION = 2025
UNITS = 1000.0
# What each change of regime does: it multiplies the time that open claims still take, multiplies
# the case reserves, or adds to the yearly inflation.
FASTER_SETTLEMENT, CASE_STRENGTHENING, INFLATION_JUMP = 0.7, 1.35, 0.06
# The index of prices is drawn by month, and stays level after this many years.
PRICE_YEARS = 120


@dataclass(frozen=True)
class Family:
    """A kind of book. Times are in years.

    Attributes:
        name: What the panel calls it.
        months: The length of an origin, and of a lag.
        origins: How many origins the triangle has at the valuation, and so how many lags.
        claims: The number of claims in the latest year.
        yearly_losses: Their cost, in thousands.
        report_delay: The mean time from accident to report.
        settle_delay: The mean time from report to settlement, for a claim of median size.
        delay_shape: The shape of the delays' gamma distributions. Less is more skewed.
        large_claims_slower: The power of a claim's size that multiplies its time to settle.
        size_sd: The standard deviation of the log of a claim's size.
        instalments: The payments on each claim. The last is made as it settles.
        salvage: The share of each claim that is recovered, some time after it settles.
        growth: The yearly growth in the number of claims.
        level_sd: How far each year's number of claims strays from what its premium allowed for.
        inflation: The mean yearly rise in prices.
        inflation_sd: How far a year's inflation wanders from that.
        case_share: Case reserves over what is still to be paid.
        case_sd: The log standard deviation of one claim's case reserve.
        booked_sd: That of the booked reserve, from the unpaid losses.
        columns: What the triangle shows.
        line: The line that it is filed under.
        regime: What changes, `regime_years` before the valuation.
    """

    name: str
    months: int = 12
    origins: int = 10
    claims: int = 3000
    yearly_losses: float = 40_000
    report_delay: float = 0.3
    settle_delay: float = 1.5
    delay_shape: float = 1.5
    large_claims_slower: float = 0.1
    size_sd: float = 1.0
    instalments: int = 3
    salvage: float = 0.0
    growth: float = 0.02
    level_sd: float = 0.05
    inflation: float = 0.03
    inflation_sd: float = 0.01
    case_share: float = 0.9
    case_sd: float = 0.4
    booked_sd: float = 0.15
    columns: tuple[str, ...] = ("paid", "reported", "premium")
    line: str = ""
    regime: Regime = "steady"
    regime_years: float = 2.0

    @property
    def period(self) -> float:
        return self.months / 12

    @property
    def years(self) -> float:
        """The time from the start of the first origin to the valuation."""
        return self.origins * self.period

    @property
    def change(self) -> float:
        """The time at which the regime changes."""
        return self.years - self.regime_years


def simulate_book(family: Family, rng: np.random.Generator, company: str = "") -> Triangle:
    """A book whose newest origin ends in `VALUATION`, with every later cell filled in.

    It has one more lag than origins. That last lag holds only the true ultimate, as `incurred`.
    """
    exposure = (1 + family.growth) ** (family.period * np.arange(1 - family.origins, 1))
    year = (family.period * np.arange(family.origins)).astype(int)
    level = rng.lognormal(0, family.level_sd, year[-1] + 1)[year]
    counts = rng.poisson(family.claims * family.period * exposure * level)
    origin = np.repeat(np.arange(family.origins), counts)
    size = rng.lognormal(0, family.size_sd, len(origin))
    reported_at, paid_at = _times(family, origin, size, rng)
    shares = rng.dirichlet(np.full(family.instalments, 2.0), len(origin))
    shares = np.column_stack([shares, np.full(len(origin), -family.salvage)])
    amounts = size[:, None] * shares * _prices(family, paid_at, rng)

    def cumulative(times: Array, values: Array) -> Array:
        lags = np.minimum((times / family.period).astype(int) - origin[:, None], family.origins)
        cells = origin[:, None] * (family.origins + 1) + lags
        sums = np.bincount(cells.ravel(), values.ravel(), family.origins * (family.origins + 1))
        return sums.reshape(family.origins, -1).cumsum(axis=1)

    paid = cumulative(paid_at, amounts)
    # Case reserves allow for no salvage.
    noise = rng.lognormal(-(family.case_sd**2) / 2, family.case_sd, (len(origin), 1))
    owed = amounts[:, :-1] * noise
    opened = cumulative(reported_at[:, None], owed.sum(axis=1, keepdims=True))
    case = (opened - cumulative(paid_at[:, :-1], owed)) * _case_shares(family)
    losses = {"paid": paid, "reported": paid + case, "incurred": _booked(family, paid, rng)}

    trend = exposure * (1 + family.inflation) ** (family.period * np.arange(family.origins))
    premium = trend * paid[:, -1].sum() / (trend @ level) / rng.uniform(0.55, 0.85)
    scale = family.yearly_losses * family.period / max(paid[-1, -1], paid[:, -1].mean())
    return _triangle(family, company, {m: losses[m] * scale for m in MEASURES}, premium * scale)


def _times(
    family: Family, origin: Any, size: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """When each claim is reported, and when each of its payments and then its salvage falls."""

    def delays(mean: Array | float) -> Array:
        return np.asarray(mean * rng.gamma(family.delay_shape, 1 / family.delay_shape, len(size)))

    reported_at = (origin + rng.random(len(size))) * family.period + delays(family.report_delay)
    open_for = delays(family.settle_delay * size**family.large_claims_slower)[:, None]
    parts = np.sort(rng.random((len(size), family.instalments + 1)), axis=1)
    parts[:, -2:] = [1.0, 1.5]
    paid_at = reported_at[:, None] + open_for * parts
    if family.regime == "faster settlement":
        start = np.maximum(reported_at, family.change)[:, None]
        paid_at -= (1 - FASTER_SETTLEMENT) * np.maximum(paid_at - start, 0)
    return reported_at, paid_at


def _prices(family: Family, times: Array, rng: np.random.Generator) -> Array:
    """The index of prices at these times. Each year's inflation keeps half of the last's excess."""
    shocks = rng.normal(0, family.inflation_sd * np.sqrt(0.75), PRICE_YEARS)
    excess = np.convolve(shocks, 0.5 ** np.arange(10))[:PRICE_YEARS]
    rates = np.repeat(np.log1p(family.inflation) + excess, 12)
    if family.regime == "inflation jump":
        rates += INFLATION_JUMP * (np.arange(len(rates)) >= 12 * family.change)
    index = np.exp(np.cumsum(rates) / 12)
    return np.asarray(index[np.minimum(12 * times, len(rates) - 1).astype(int)])


def _case_shares(family: Family) -> Array:
    """Case reserves over what is still to be paid, as (origin, lag)."""
    dates = family.period * np.add.outer(
        np.arange(family.origins), np.arange(family.origins + 1) + 1
    )
    stronger = (family.regime == "case strengthening") & (dates > family.change + 1e-9)
    return np.asarray(family.case_share * np.where(stronger, CASE_STRENGTHENING, 1.0))


def _booked(family: Family, paid: Array, rng: np.random.Generator) -> Array:
    """Paid plus the unpaid losses, misjudged by the book, by the origin and by the date."""
    origins, lags = paid.shape
    walk = rng.normal(0, np.sqrt(family.period) / 4, origins + lags).cumsum()
    errors = rng.normal() + rng.normal(size=(origins, 1))
    errors = errors + walk[np.add.outer(np.arange(origins), np.arange(lags))] - walk[origins - 1]
    return np.asarray(paid + (paid[:, -1:] - paid) * np.exp(family.booked_sd * errors))


def _triangle(family: Family, company: str, losses: dict[Any, Array], premium: Array) -> Triangle:
    shown = {
        measure: np.where(measure in family.columns, grid.round(3), np.nan)
        for measure, grid in losses.items()
    }
    for grid in shown.values():
        grid[:, -1] = np.nan
    shown["incurred"][:, -1] = losses["paid"][:, -1].round(3)
    return Triangle.of(
        **shown,
        premium=premium.round(3) if "premium" in family.columns else None,
        first_origin=origin_label(
            12 * (VALUATION + 1) - family.months * family.origins, family.months
        ),
        line=family.line,
        company=company,
        units=UNITS,
    )
