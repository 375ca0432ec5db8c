"""What `credibility` reads from a history: its recent level, and the traits that adjust it."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from lossbench.models.development.factors import development_factors, project
from lossbench.models.forecast.history import STRAY_PREMIUM, History, size_score
from lossbench.schemas.triangle import Array, Triangle

# Loss ratios are modelled as log(ratio + OFFSET), which stays finite at zero.
OFFSET = 0.15
LONG_DECAY = 0.95
TYPICAL_VOLATILITY = 0.18
# A last premium under this share of the one before may be a dip, from which the next recovers.
DIP = 0.35
# No draw is more than this many times the median, which keeps the mean finite.
LARGEST_MULTIPLE = 8.0

# Priors may stop short of these lists' ends, as those of release 0.1.0 do.
LOCATION = (
    "constant",
    "above_market",
    "long_run",
    "long_run_by_size",
    "latest",
    "gap",
    "growth",
    "strengthening",
    "noise",
    "noise_squared",
)
SPREAD = ("constant", "size", "volatility", "premium_change", "gap", "premium_fall", "slowness")


@dataclass(frozen=True)
class Reading:
    """How a history is read. `outlier_limit` is in robust standard deviations from its median."""

    decay: float
    booked_weight: float
    outlier_limit: float
    skips_dips: bool


PLAIN = Reading(decay=0.5, booked_weight=1, outlier_limit=np.inf, skips_dips=False)
ROBUST = Reading(decay=0.4, booked_weight=2, outlier_limit=2, skips_dips=True)


def to_scale(loss_ratio: Array) -> Array:
    return np.asarray(np.log(np.maximum(loss_ratio, 0) + OFFSET))


def shape(z: Array, tails: Array) -> Array:
    """Bends a normal score into a skewed, heavy-tailed one with slope 1 at the median."""
    lower, upper = tails
    return np.asarray((np.exp(upper * z) - np.exp(-lower * z)) / (lower + upper))


def mean_over_median(spread: Array, tails: Array) -> Array:
    """How far each forecast's mean would lie above its median, were its premium steady.

    `spread` has a row for each forecast: the `SPREAD` features times their effects.
    """
    moving = [SPREAD.index(name) for name in ("premium_change", "premium_fall")]
    scale = np.exp(np.delete(spread, moving, axis=1).sum(axis=1))
    nodes, weights = np.polynomial.hermite_e.hermegauss(31)
    errors = np.minimum(scale * shape(nodes[:, None], tails), np.log(LARGEST_MULTIPLE))
    return np.asarray(np.log(np.average(np.exp(errors), axis=0, weights=weights)))


@dataclass(frozen=True)
class Traits:
    """The features of a company's history that the credibility model reads, on its scale.

    `gap` is how far the developed ratios run above the booked ones, and `strengthening` what last
    year added to the booked losses of earlier origins. `shift` is the last reading less the level.
    Each is a number, or an array with one for each company if `stacked`.
    """

    booked: Any
    level: Any
    long_run: Any
    latest: Any
    shift: Any
    gap: Any
    strengthening: Any
    noise: Any
    slowness: Any
    size: Any
    last_premium: Any
    premium_before_dip: Any

    @classmethod
    def of(cls, history: History, use_reserves: bool = True, how: Reading = PLAIN) -> "Traits":
        """Read the features from a history.

        Each origin's reading is a mean of the developed, reported and booked loss ratios, weighted
        by how far it has developed. Booked ratios count in full at any age.
        """
        triangle, known = history.triangle, history.known
        premium, share = history.premium[known], history.developed_share[known]
        ratios = np.full((3, len(known)), np.nan)
        ratios[0] = history.loss_ratio
        if use_reserves:
            earned = np.where(known, triangle.premium, np.nan)
            reported = project(triangle.reported, development_factors(triangle.reported))
            ratios[1], ratios[2] = reported[:, -1] / earned, triangle.latest("incurred") / earned
        ceiling = max(1.5, 3 * float(np.median(history.loss_ratio[known])))
        readings = to_scale(np.minimum(ratios[:, known], ceiling))
        in_full = np.full_like(share, how.booked_weight)
        trust = np.isfinite(readings) * np.array([share, np.sqrt(share), in_full])
        reading = np.average(np.nan_to_num(readings), axis=0, weights=trust)
        middle = np.median(reading)
        reach = how.outlier_limit * (1.5 * np.median(np.abs(reading - middle)) + 0.05)
        tamed = np.clip(reading, middle - reach, middle + reach)

        relative = premium / np.median(premium)
        weight = np.sqrt(relative) * np.where(relative < STRAY_PREMIUM, 0.01, 1)
        maturity = np.minimum(trust.sum(axis=0), 1)
        age = (np.flatnonzero(known)[-1] - np.flatnonzero(known)).astype(float)

        def mean(values: Array, decay: float, extra: Array | float = 1.0) -> float:
            return float(np.average(values, weights=weight * maturity * decay**age * extra))

        level, booked = mean(tamed, how.decay), bool(np.isfinite(readings[2, -1]))
        latest = (readings[2, -1] if booked else reading[-1]) - level
        variance = mean((reading - mean(reading, LONG_DECAY)) ** 2, 0.9)
        dipped = how.skips_dips and len(premium) > 1 and premium[-1] < DIP * premium[-2]
        # The newest origin shows how slowly the book develops, even if its premium is unknown.
        newest_share = history.developed_share[-1] if np.isnan(triangle.premium[-1]) else share[-1]
        return cls(
            booked=booked,
            level=level,
            long_run=mean(tamed, LONG_DECAY) - level,
            latest=np.clip(latest, -0.5, 0.5) * maturity[-1],
            shift=tamed[-1] - level,
            gap=np.clip(mean(np.nan_to_num(readings[0] - readings[2]), 0.7, share), -0.5, 0.5),
            strengthening=_strengthening(triangle, premium) if booked else 0.0,
            # A short history cannot show how volatile the book is.
            noise=np.sqrt(variance) if len(age) > 2 else TYPICAL_VOLATILITY,
            slowness=np.log(newest_share) + 1,
            size=size_score(premium[-3:].mean()),
            last_premium=premium[-1],
            premium_before_dip=premium[-2 if dipped else -1],
        )

    @classmethod
    def stacked(cls, companies: Sequence["Traits"]) -> "Traits":
        return cls(*(np.array([getattr(one, f.name) for one in companies]) for f in fields(cls)))

    def design(self, premium: Array, above_market: Array | float) -> tuple[Array, Array]:
        """The rows that multiply the `LOCATION` and `SPREAD` effects, one for each premium."""
        usual, recovered = (
            np.log(premium / p) for p in (self.last_premium, self.premium_before_dip)
        )
        growth = np.clip(np.where(np.abs(recovered) < np.abs(usual), recovered, usual), -0.7, 0.7)
        noise = np.minimum(self.noise, 0.5)
        location = (
            1,
            above_market,
            self.long_run,
            self.long_run * self.size,
            self.latest,
            self.gap,
            growth,
            self.strengthening,
            noise,
            noise**2,
        )
        volatility = np.log((self.noise + 0.03) / TYPICAL_VOLATILITY)
        spread = (
            1,
            size_score(premium),
            volatility,
            np.abs(growth),
            np.abs(self.gap),
            np.maximum(-growth, 0),
            self.slowness,
        )
        return _columns(location), _columns(spread)


def _columns(features: Sequence[Any]) -> Array:
    return np.column_stack(np.broadcast_arrays(*features))


def _strengthening(triangle: Triangle, premium: Array) -> float:
    """The latest move in the booked losses of the four origins before the last, over a year's
    premium, and softly held within 0.2."""
    rows = np.arange(triangle.shape[0])[-5:-1]
    lags = triangle.latest_lag("incurred")[rows]
    rows, lags = rows[lags > 1], lags[lags > 1]
    move = np.nansum(triangle.incurred[rows, lags - 1] - triangle.incurred[rows, lags - 2])
    return float(0.2 * np.tanh(move * triangle.to_thousands / np.median(premium[-3:]) / 0.2))
