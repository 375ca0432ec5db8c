"""Learn the blend of `paid_incurred`: the weights, bias, spread and tails that would have given
the best CRPS on the book's own past, shrunk toward all lines and then toward the defaults."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
from scipy import optimize, special

from lossbench.calibration.industry_history import History
from lossbench.models.development.paid_incurred_blend import (
    HEAVIEST_TAIL,
    SCALE_POWER,
    Blend,
    Evidence,
    intercepts,
    reference_scale,
)
from lossbench.models.development.paid_incurred_priors import (
    AGES,
    BIAS,
    METHODS,
    SPREAD,
    TAILS,
    TRAITS,
    Priors,
    as_arrays,
)
from lossbench.models.development.paid_incurred_record import Record
from lossbench.schemas.triangle import Array, Mask

RECENCY_DECAY = 0.8
HORIZON_POWER = 0.5
# At 0 every company counts alike; at 1 as in the mean CRPS of loss ratios, which few dominate.
VOLATILITY_POWER = 0.3
DEGRADED_WEIGHT = 0.3

LEVELS = np.array([0.02, 0.06, 0.15, 0.3, 0.5, 0.7, 0.85, 0.94, 0.98])
LEVEL_WEIGHTS = np.array([0.16, 0.15, 0.12, 0.13, 0.14, 0.13, 0.12, 0.15, 0.16])


def _by_output(weight: float, bias: float, spread: float, tail: float) -> Array:
    return np.array([weight] * len(METHODS) + [bias, spread, tail, tail])


# Prior standard deviations of the departures from the defaults.
COMMON_SD = _by_output(0.6, 0.06, 0.3, 0.3)
AGE_SD = _by_output(0.6, 0.05, 0.0, 0.0)
LINE_SD = _by_output(0.3, 0.03, 0.15, 0.1)
TRAIT_SD = _by_output(0.25, 0.03, 0.15, 0.2)
DEGRADED_SD = _by_output(0.6, 0.1, 0.3, 0.2)
MARKET_SD = _by_output(0.0, 0.12, 0.0, 0.0)
_DEGRADED = ("no_reported", "no_incurred", "paid_only")


@dataclass(frozen=True, eq=False)
class Lessons:
    """What the model would have known and what was then paid. The last axis is the lesson."""

    by_age: Array
    available: Mask
    floor: Array
    traits: Array
    paid: Array
    unit: Array
    weight: Array
    market: Array
    line: Array

    @classmethod
    def of(
        cls, history: History, priors: Priors, line: int, market: Array, weight: Array
    ) -> "Lessons":
        windows, factor = history.windows.usable()
        evidence = Evidence.of(windows, priors, np.isfinite(history.payments))
        traits = evidence.with_record(*Record.of(windows, priors).posterior_mode(priors)[0])
        unit = reference_scale(np.median(evidence.by_age, axis=0).sum(axis=0) + evidence.floor)
        volatility = np.minimum(unit / windows.premium.sum(axis=1), 0.2)
        span = HORIZON_POWER * evidence.traits["horizon"] + evidence.traits["history"] / 2
        return cls(
            evidence.by_age,
            evidence.available,
            evidence.floor,
            traits,
            np.nansum(history.payments, axis=(1, 2)) * factor,
            unit,
            weight * np.exp(span) * (volatility / 0.03) ** VOLATILITY_POWER,
            market,
            np.full(len(unit), line),
        )

    @classmethod
    def joined(cls, parts: Sequence["Lessons"]) -> "Lessons":
        names = [field.name for field in fields(cls)]
        return cls(*(np.concatenate([getattr(p, name) for p in parts], axis=-1) for name in names))


@dataclass(frozen=True, eq=False)
class LearnedBlend:
    """`shared` is (output, age), `effects` (output, trait) and `lines` (output, line)."""

    shared: Array
    effects: Array
    lines: Array
    market_slope: float
    usual_market: float

    def priors(self, line: int | None, market: float | None) -> dict[str, Array]:
        """The priors of a line, or of an unseen one, in a market that grows at this rate."""
        centre = self.shared + (0.0 if line is None else self.lines[:, line, None])
        unusual = 0.0 if market is None else market - self.usual_market
        return {
            "weight_loc": centre[:BIAS],
            "bias_loc": centre[BIAS],
            "spread_loc": centre[SPREAD, 0],
            "tail_loc": centre[TAILS, 0],
            "effects": self.effects,
            "market_bias": np.array(self.market_slope * unusual),
        }


def learn_blend(lessons: Lessons, lines: int) -> LearnedBlend:
    """Minimise the weighted quantile loss plus the priors' quadratic penalty."""
    defaults = as_arrays({})
    usual_market = float(np.average(lessons.market, weights=lessons.weight))
    design = np.vstack(
        [
            lessons.traits,
            np.arange(lines)[:, None] == lessons.line,
            lessons.market - usual_market,
            np.ones_like(lessons.market),
        ]
    )
    trait_sds = [DEGRADED_SD if name in _DEGRADED else TRAIT_SD for name in TRAITS]
    sd = np.column_stack(
        [*trait_sds, *[LINE_SD] * lines, MARKET_SD, COMMON_SD, *[AGE_SD] * len(AGES)]
    )
    centre = np.zeros_like(sd)
    centre[:, : len(TRAITS)], centre[:, len(design) :] = defaults["effects"], intercepts(defaults)

    def objective(departures: Array) -> tuple[float, Array]:
        values = centre + sd * departures.reshape(sd.shape)
        outputs = (values[:, : len(design)] @ design)[:, None] + values[:, len(design) :, None]
        loss, slope = quantile_loss(lessons, outputs)
        gradient = sd * np.hstack([slope.sum(axis=1) @ design.T, slope.sum(axis=2)])
        return loss + departures @ departures / 2, gradient.ravel() + departures

    options = {"maxiter": 200, "ftol": 1e-8}
    best = optimize.minimize(
        objective, np.zeros(sd.size), jac=True, method="L-BFGS-B", options=options
    )
    values = centre + sd * best.x.reshape(sd.shape)
    effects, by_line, market, common, by_age = np.split(
        values, np.cumsum([len(TRAITS), lines, 1, 1]), axis=1
    )
    return LearnedBlend(common + by_age, effects, by_line, float(market[BIAS, 0]), usual_market)


def quantile_loss(lessons: Lessons, outputs: Array) -> tuple[float, Array]:
    """A smoothed, tail-weighted CRPS of the totals, and its gradient in `outputs`."""
    blend = Blend.of(lessons.by_age, lessons.available, lessons.floor, outputs)
    z, lean = special.ndtri(LEVELS)[:, None], LEVELS[:, None] - 0.5
    above = blend.quantiles(z) - blend.median
    error = (lessons.paid - blend.median - above) / lessons.unit
    size = np.sqrt(error**2 + 0.01)
    loss = LEVEL_WEIGHTS @ (size / 2 + lean * error) @ lessons.weight

    by_quantile = (
        -(error / size / 2 + lean) * LEVEL_WEIGHTS[:, None] * lessons.weight / lessons.unit
    )
    by_log_scale = (by_quantile * above).sum(axis=0)
    by_median = by_quantile.sum(axis=0) + by_log_scale * SCALE_POWER / (
        blend.median + lessons.floor
    )
    mean = (blend.weights * lessons.by_age).sum(axis=0)
    slope = np.zeros_like(outputs)
    slope[:BIAS] = by_median * blend.bias * blend.weights * (lessons.by_age - mean)
    slope[BIAS] = by_median * blend.bias * mean
    slope[SPREAD, 0] = by_log_scale
    arms = np.exp(np.array([1.0, -1.0])[:, None, None] * blend.tails[:, None] * z)
    by_tail = (blend.scale * (by_quantile * z * arms).sum(axis=1) - by_log_scale) / blend.tails.sum(
        0
    )
    slope[TAILS, 0] = by_tail * blend.tails * (1 - blend.tails / HEAVIEST_TAIL)
    return float(loss), slope
