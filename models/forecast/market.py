"""Draws of the market factor: the move in loss ratios that all companies of a line share."""

import zlib

import numpy as np
from scipy import special

from lossbench.models.forecast.history import History, size_score
from lossbench.schemas.market import MarketFactor
from lossbench.schemas.origins import origin_start
from lossbench.schemas.triangle import Array, Triangle

# What a prior version knew of the market's level is forgotten at this rate a year.
MARKET_MEMORY = 0.85


def years_since(year: float, triangle: Triangle) -> float:
    """From the end of a year to the end of the triangle's last origin, which may be earlier."""
    return origin_start(triangle.origins[-1]) + triangle.period_years - (year + 1)


def is_current(market: MarketFactor, triangle: Triangle) -> bool:
    """Whether the market factor says anything of the origins that follow the triangle's."""
    return 0 <= years_since(market.year, triangle) < len(market.move)


def expected_move(market: MarketFactor, history: History, periods: int) -> Array:
    """The mean factor on each coming loss ratio. Past the years that it covers, it stays level."""
    triangle = history.triangle
    if not is_current(market, triangle):
        return np.ones(periods)
    size = size_score(history.premium[history.known][-3:].mean() / triangle.period_years)
    path = np.append(0, np.array(market.move) + size * np.array(market.move_by_size))
    years = years_since(market.year, triangle) + np.arange(periods + 1) * triangle.period_years
    reached = np.interp(years, np.arange(len(path)), path)
    return np.asarray(np.exp(reached[1:] - reached[0]))


def market_shocks(market: MarketFactor, triangle: Triangle, periods: int, draws: int) -> Array:
    """Factors of mean 1, as (draw, period): a random walk, which stops widening where the learned
    years end, as a cycle turns back.

    They depend on the line and the year and on no model's seed, so draw 7 of every company meets
    the same market.
    """
    sd = np.maximum.accumulate(
        [0, *(market.sd if is_current(market, triangle) else market.blind_sd)]
    )
    years = np.arange(periods + 1) * triangle.period_years
    variance = np.interp(years, np.arange(len(sd)), sd**2)
    rng = np.random.default_rng(zlib.crc32(f"{market.line} {market.year}".encode()))
    scores = special.ndtri((np.arange(draws) + 0.5) / draws)
    steps = np.column_stack([rng.permutation(scores) for _ in range(periods)])
    return np.asarray(
        np.exp((steps * np.sqrt(np.diff(variance))).cumsum(axis=1) - variance[1:] / 2)
    )
