"""The market factor's signals, and its size as past forecast errors show it.

A line's premium grows faster than usual when its rates rise, so its loss ratios then fall. And
where its last origin stands above the recent ones, the next tends to stay there.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from lossbench.calibration.past_forecasts import PastForecasts, Position
from lossbench.models.forecast.credibility.features import OFFSET
from lossbench.schemas.lines import ALL_LINES
from lossbench.schemas.market import MarketFactor
from lossbench.schemas.triangle import Array

EFFECTS = ("premium_growth", "premium_growth_by_size", "latest_shift")
# A company whose premium moves by more than this, in logs, has changed its book or its accounts.
LARGEST_CHANGE = 0.5
# No company counts for more growth or shift than this, and no line for more unusual growth.
COMPANY_GROWTH, COMPANY_SHIFT, LINE_GROWTH = 0.25, 0.2, 0.08
# How many companies the other lines count for, in a line's own signals.
CREDIBILITY = 3.0
# The market's standard deviation a year ahead, before any data, and how many years of one line
# that counts for.
PRIOR_SD, PRIOR_YEARS = 0.05, 4.0
LARGEST_SD = 0.5


@dataclass(frozen=True)
class Signals:
    """Each line's unusual premium growth and latest shift, by year and line."""

    by_year: Mapping[tuple[int, str], tuple[float, float]]

    @classmethod
    def of(cls, positions: Sequence[Position]) -> "Signals":
        """Usual growth is the mean over these years, which must all be known.

        A year in which no company's growth is known gives no signal.
        """
        raw = {
            (position.year, line): means
            for position in positions
            if np.isfinite(position.growth).any()
            for line, means in _line_means(position).items()
        }
        overall = [growth for (_, line), (growth, _) in raw.items() if line == ALL_LINES]
        usual = np.mean(overall) if overall else 0.0
        signals = {(one.year, line): (0.0, 0.0) for one in positions for line in one.members()}
        for key, (growth, shift) in raw.items():
            signals[key] = float(np.clip(growth - usual, -LINE_GROWTH, LINE_GROWTH)), float(shift)
        return cls(signals)

    def design(self, past: PastForecasts) -> Array:
        """The rows that multiply `EFFECTS`, to give a move on the credibility model's scale."""
        keys = zip(past.year.tolist(), past.line.tolist(), strict=True)
        growth, shift = np.array([self.by_year[key] for key in keys]).T
        return np.column_stack([growth, growth * past.size, shift]) * _slope(past)[:, None]


@dataclass(frozen=True)
class MarketYear:
    """What was learned of the market so many years ahead."""

    effects: Array
    sd: float
    blind_sd: float


def shared_sd(past: PastForecasts, residual: Array, scale: Array, ahead: int) -> float:
    """How far the errors of a line's companies leaned together in a year, beyond chance.

    `scale` is each forecast's own spread. An error counts for at most twice that.
    """
    error = np.clip(residual, -2 * scale, 2 * scale) / _slope(past)
    weight = (_slope(past) / scale) ** 2
    cell = np.unique(
        [f"{y} {n}" for y, n in zip(past.year, past.line, strict=True)], return_inverse=True
    )[1]
    # Two companies' errors have only the market in common, so their mean product is its variance.
    products = np.bincount(cell, weight * error) ** 2 - np.bincount(cell, (weight * error) ** 2)
    pairs = np.bincount(cell, weight) ** 2 - np.bincount(cell, weight**2)
    companies = np.bincount(cell)
    trust = (companies - 1) / (companies + 20)
    variances = np.divide(products, pairs, out=np.zeros(len(pairs)), where=companies > 1)
    total = max(float(trust @ variances), 0) + PRIOR_YEARS * PRIOR_SD**2 * ahead
    return min(float(np.sqrt(total / (trust.sum() + PRIOR_YEARS))), LARGEST_SD)


def market_factors(
    signals: Signals, now: Position, learned: Sequence[MarketYear]
) -> dict[str, MarketFactor]:
    """Each line's factor for the origins after the last that the position has."""
    on_growth, by_size, on_shift = np.array([year.effects for year in learned]).T
    factors = {}
    for line in now.members():
        growth, shift = signals.by_year[now.year, line]
        figures = {
            "move": on_growth * growth + on_shift * shift,
            "move_by_size": by_size * growth,
            "sd": [year.sd for year in learned],
            "blind_sd": [max(year.sd, year.blind_sd) for year in learned],
            "premium_growth": growth,
            "latest_shift": shift,
        }
        rounded = {key: np.round(value, 5).tolist() for key, value in figures.items()}
        factors[line] = MarketFactor(line=line, year=max(now.last_origins), **rounded)
    return factors


def _line_means(position: Position) -> dict[str, Array]:
    """Mean premium growth and shift by line, of the companies whose growth is known and steady."""
    growth, shift = position.growth, position.traits[True].shift
    values = np.column_stack(
        [growth.clip(-COMPANY_GROWTH, COMPANY_GROWTH), shift.clip(-COMPANY_SHIFT, COMPANY_SHIFT)]
    )
    steady = np.abs(growth) < LARGEST_CHANGE
    overall = values[steady].sum(axis=0) / max(steady.sum(), 1)
    return {
        line: (values[rows & steady].sum(axis=0) + CREDIBILITY * overall)
        / ((rows & steady).sum() + CREDIBILITY)
        for line, rows in position.members().items()
    }


def _slope(past: PastForecasts) -> Array:
    """How far log(ratio + OFFSET) moves with log(ratio)."""
    return np.asarray(np.maximum(1 - OFFSET * np.exp(-past.level), 0.05))
