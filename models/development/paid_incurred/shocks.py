"""Share each draw's total reserve among origins and years, by shocks whose sizes are learned."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lossbench.schemas.triangle import Array, Mask

# The default sizes, from which learning starts. Stored priors list them in this order. "Variation"
# is the total's coefficient of variation, and "share" a part's share of the expected total.
SHOCKS = {
    # An origin's own coefficient of variation, over the variation, were it the whole reserve.
    "origin_spread": 0.45,
    # How fast that rises as the origin's share falls: it is multiplied by share ** -power.
    "origin_power": 0.65,
    # How far a volatile origin's median is set below its expected cost, in log variances.
    "origin_skew": 0.5,
    # The log sd of a random multiple of each origin's shock, which gives it heavy tails.
    "lumpiness": 0.5,
    # The shock that all origins share, over the variation. The larger, the more they move together.
    "shared_spread": 0.6,
    # How much more of the shared movement falls on origins with a large share, as a power of it.
    "young_loading": 0.2,
    # As `origin_spread`, for one cell. It moves an origin's payments in time, and not their sum.
    "cell_spread": 0.35,
    # As `origin_power`, for one cell.
    "cell_power": 0.8,
    # As `lumpiness`, with one multiple for all the cells of a draw.
    "cell_lumpiness": 0.4,
    # The yearly step of a random walk in the speed of all origins' payments, over the variation.
    "calendar_spread": 0.15,
    # How much of an origin's overrun, or saving, is kept out of its next payments, to show later.
    "late_emergence": 1.1,
    # The log of a factor on next year's payments, at the expense of later years'.
    "first_year_bias": 0.05,
    # The sd of an amount added to each origin, over the total's sd. It can turn one negative.
    "recoveries": 0.03,
    # The same for each cell, within its origin's total.
    "cell_recoveries": 0.1,
}

# The interquartile range of a standard normal.
NORMAL_RANGE = 1.349
HIGHEST_VARIATION = 1.5
# No cell's share is less, so that one of which nothing is expected can still see a claim.
LEAST_SHARE = 1e-4
# No origin overruns by more than this many of the total's sds, times the root of its share.
MOST_SDS = 8.0
# `late_emergence` acts in full on next year's payments, and falls by this factor each year after.
EMERGENCE_DECAY = 0.55
# The largest log shock, so that amounts stay finite.
LIMIT = 12.0


@dataclass(frozen=True, eq=False)
class Layout:
    """The origin and the calendar year, both counted from 0, of each future cell."""

    origin: NDArray[np.int64]
    year: NDArray[np.int64]

    @classmethod
    def of(cls, future: Mask, step_years: float = 1.0) -> "Layout":
        """`future` is (origin, step). Years are counted from each origin's first future step."""
        origin, step = np.nonzero(future)
        ahead = step - future.argmax(axis=1)[origin]
        year = np.floor(ahead * step_years + 1e-6).astype(np.int64)
        return cls(np.unique(origin, return_inverse=True)[1], year)

    def by_origin(self, cells: Array) -> Array:
        return np.add.reduceat(cells, np.flatnonzero(np.diff(self.origin, prepend=-1)), axis=-1)


@dataclass(frozen=True, eq=False)
class Noise:
    """Standard normal draws, each as (book, draw, ...). The learner reuses one set."""

    origin: Array
    origin_size: Array
    shared: Array
    cell: Array
    cell_size: Array
    year: Array
    recovery: Array
    cell_recovery: Array

    @classmethod
    def of(cls, layout: Layout, books: int, draws: int, rng: np.random.Generator) -> "Noise":
        origins, years = int(layout.origin.max()) + 1, int(layout.year.max()) + 1
        counts = (origins, origins, 1, len(layout.origin), 1, years, origins, len(layout.origin))
        return cls(*(rng.standard_normal((books, draws, count)) for count in counts))


def share_out(
    totals: Array, expected: Array, layout: Layout, sizes: Mapping[str, float], noise: Noise
) -> Array:
    """Payments as (book, draw, cell), from draws of each book's total and its `expected` cells.

    Each origin takes a heavy-tailed shock, the larger the smaller the origin is. These and a shock
    that all share rank the draws, and each draw takes the total of its rank. Shocks to cells and
    to calendar years then decide when each origin pays. All sizes are multiples of the total's
    coefficient of variation.
    """
    ordered, draws = np.sort(totals, axis=1), totals.shape[1]
    scale = (ordered[:, 3 * draws // 4] - ordered[:, draws // 4])[:, None, None] / NORMAL_RANGE
    reserve = expected.sum(axis=1)[:, None, None] + 1e-12
    variation = np.clip(scale / reserve, 1e-6, HIGHEST_VARIATION)
    cell_share = expected[:, None] / reserve + LEAST_SHARE / len(layout.origin)
    cell_share /= cell_share.sum(axis=2, keepdims=True)
    share = layout.by_origin(cell_share)
    lumps = np.exp(sizes["lumpiness"] * noise.origin_size)

    def log_sd(kind: str, part: Array, size: Array | float = 1.0) -> Array:
        relative = sizes[f"{kind}_spread"] * variation * size * part ** -sizes[f"{kind}_power"]
        return np.asarray(np.sqrt(np.log1p(relative**2)))

    sd = log_sd("origin", share)
    log_cost = np.clip(sd * lumps * noise.origin - sizes["origin_skew"] * sd**2, -LIMIT, LIMIT)
    log_cost = np.minimum(log_cost, np.log1p(MOST_SDS * variation / np.sqrt(share)))
    log_sum = np.log((share * np.exp(log_cost)).sum(axis=2, keepdims=True))
    standing = log_sum + sizes["shared_spread"] * np.minimum(variation, 0.5) * noise.shared
    total = np.take_along_axis(ordered, standing[..., 0].argsort().argsort(), axis=1)[..., None]

    # What the origins' own shocks leave unexplained falls more on the large, young ones.
    loading = (share / (share**2).sum(axis=2, keepdims=True)) ** sizes["young_loading"]
    log_cost += loading * (np.log(np.maximum(total / reserve, 0.05)) - log_sum)
    cost = share * np.exp(np.clip(log_cost, -2 * LIMIT, 2 * LIMIT))
    cost /= cost.sum(axis=2, keepdims=True)
    # Salvage and subrogation make some origins' payments negative.
    recoveries = sizes["recoveries"] * scale * np.sqrt(share) * lumps * noise.recovery
    rest = total - recoveries.sum(axis=2, keepdims=True)
    amounts = recoveries + rest * np.where(rest > 0, cost, share)

    calendar = sizes["calendar_spread"] * np.minimum(variation, 0.3) * noise.year.cumsum(axis=2)
    sd = log_sd("cell", cell_share, np.exp(sizes["cell_lumpiness"] * noise.cell_size))
    log_timing = sd * noise.cell - sd**2 / 2 + calendar[..., layout.year]
    # An origin that costs more than expected pays the excess late.
    excess = np.clip(log_cost, -2.0, 2.0)[..., layout.origin] * EMERGENCE_DECAY**layout.year
    log_timing += sizes["first_year_bias"] * (layout.year == 0) - sizes["late_emergence"] * excess
    timing = cell_share * np.exp(log_timing)
    # Recoveries make single cells negative too, without changing their origin's total.
    swings = sizes["cell_recoveries"] * scale * np.sqrt(cell_share) * noise.cell_recovery
    rest = (amounts - layout.by_origin(swings)) / layout.by_origin(timing)
    return np.asarray(swings + timing * rest[..., layout.origin])
