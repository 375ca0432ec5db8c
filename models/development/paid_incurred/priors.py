"""The priors of `paid_incurred`: what each means, its shape, and its judgemental default."""

from collections.abc import Mapping

import numpy as np

from lossbench.models.development.paid_incurred.shocks import SHOCKS
from lossbench.models.development.paid_incurred.traits import TRAITS
from lossbench.schemas.prior_set import PriorValues
from lossbench.schemas.triangle import Array, Measure

Priors = Mapping[str, Array]

LAGS = 10
METHODS = (
    "paid_chain_ladder",
    "additive",
    "industry_additive",
    "reported_cape_cod",
    "case",
    "industry_case",
    "booked",
)
AGES = ("lag 1", "lags 2-3", "later lags")
# The methods that estimate the reserve still held at lag 10, or at a later last lag, and the losses
# that each needs besides paid ones.
HELD_METHODS: dict[str, Measure | None] = {
    "industry": None,
    "late_factors": None,
    "case": "reported",
    "industry_case": "reported",
    "oldest_case": "reported",
    "booked": "incurred",
    "booked_run_off": "incurred",
    "oldest_booked": "incurred",
}
# A blend's outputs are a log weight for each of its methods, and then these.
SHAPE = ("bias", "spread", "upper_tail", "lower_tail")
WEIGHTS, BIAS, SPREAD, TAILS = slice(-4), -4, -3, slice(-2, None)
OUTPUTS = (*METHODS, *SHAPE)
# `effects` has a column for each trait. Prior versions, saved fits and a user's overrides hold only
# this many under that key, and the rest under `more_effects`.
_STORED_COLUMNS = 17

# One value for each step, from lag 1-2 to lag 9-10: a line that pays 70% of premium, half of it
# within two years.
DEFAULT_RATES = {
    "paid_growth": [0.8, 0.3, 0.15, 0.08, 0.05, 0.03, 0.02, 0.01, 0.005],
    "reported_growth": [0.3, 0.1, 0.05, 0.03, 0.02, 0.01, 0.005, 0.0, 0.0],
    "paid_per_premium": [0.17, 0.11, 0.07, 0.05, 0.03, 0.02, 0.01, 0.005, 0.003],
    "payout": [0.35] * 9,
    "paid_per_case": [0.7, 0.6, 0.5, 0.5, 0.4, 0.4, 0.4, 0.4, 0.4],
    "case_left": [0.9, 0.7, 0.7, 0.6, 0.6, 0.6, 0.6, 0.6, 0.6],
    "paid_per_open": [0.5, 0.4, 0.4, 0.4, 0.4, 0.3, 0.3, 0.3, 0.3],
    "reported_per_open": [0.4, 0.2, 0.15, 0.1, 0.1, 0.05, 0.05, 0.0, 0.0],
    "incurred_per_open": [0.0] * 9,
}

_DEFAULT_EFFECTS = {
    ("bias", "incurred_drift"): 0.05,
    ("spread", "disagreement"): 0.2,
    ("spread", "reported_noise"): 0.1,
    ("spread", "incurred_noise"): 0.1,
    ("spread", "no_reported"): 0.1,
    ("spread", "no_incurred"): 0.1,
    ("spread", "paid_only"): 0.2,
}
_EFFECTS = [[_DEFAULT_EFFECTS.get((output, trait), 0.0) for trait in TRAITS] for output in OUTPUTS]

DEFAULT_PRIORS: PriorValues = {
    **DEFAULT_RATES,
    # The larger, the more experience a book needs to move its reported growth off the industry's.
    "credibility": 30.0,
    # How companies' recent movements differ, for paid, reported and incurred losses.
    "drift_scale": [0.1, 0.1, 0.1],
    "noise_loc": [-1.5, -1.5, -1.5],
    "noise_scale": [0.7, 0.7, 0.7],
    # The blend's outputs for a typical book, and each trait's effect on each output.
    # The industry methods count for less while nothing is known of the industry.
    "weight_loc": [[-1.0 if "industry" in name else 0.0] * len(AGES) for name in METHODS],
    "bias_loc": [0.0] * len(AGES),
    "spread_loc": 0.2,
    "tail_loc": [0.0, -1.0],
    "effects": [row[:_STORED_COLUMNS] for row in _EFFECTS],
    # The reserving cycle's bias at the latest year that was learned from, and that year.
    "cycle_bias": 0.0,
    "cycle_year": 0.0,
    # The era is all the years learned from. `bias_loc` fades by this factor for each year away from
    # `cycle_year`, and the bias's sd over the era widens the blend instead. Defaults have no era.
    "era_decay": 1.0,
    "era_sd": 0.0,
    # The prior sd of the log of a book's own rate over the industry's, at the first step.
    "rate_scale": 0.25,
    # Release 0.2.0 gave the chain ladder half of the weight outright at this scatter: `legacy.py`.
    "regular_scatter": 0.0,
    # The effect of a method's log error on the book's latest diagonals on its log weight.
    "error_effect": 0.0,
    "more_effects": [row[_STORED_COLUMNS:] for row in _EFFECTS],
    "shocks": list(SHOCKS.values()),
    # By lag. They stand in for paid losses where another measure is developed.
    "paid_share_of_reported": [0.45, 0.62, 0.74, 0.82, 0.87, 0.9, 0.93, 0.95, 0.96, 0.97],
    "paid_share_of_incurred": [0.29, 0.52, 0.67, 0.77, 0.84, 0.88, 0.91, 0.93, 0.95, 0.96],
    # The tail: the reserve held at lag 10 over paid losses and over case reserves, and its blend.
    "held_per_paid": 0.02,
    "held_per_case": 1.4,
    "held_weight_loc": [
        [{"booked": 3.0 - 1.5 * age}.get(name, 0.0) for age in range(len(AGES))]
        for name in HELD_METHODS
    ],
    "held_bias_loc": [0.0] * len(AGES),
    "held_spread_loc": 0.7,
    "held_tail_loc": [0.0, -1.0],
    "held_effects": np.zeros((len(HELD_METHODS) + len(SHAPE), len(TRAITS))).tolist(),
    # How the errors in that reserve, and in the lags up to 10, go with the errors before them.
    "held_correlation": 0.2,
    "unseen_correlation": 0.4,
}
_NOT_NEGATIVE = ("credibility", "era_decay", "era_sd", "regular_scatter", "held_per_paid")


def as_arrays(values: PriorValues) -> dict[str, Array]:
    """The defaults under these values, with every trait's effects in the one matrix `effects`."""
    priors = {key: np.array(value, float) for key, value in {**DEFAULT_PRIORS, **values}.items()}
    priors["effects"] = np.hstack([priors["effects"], priors.pop("more_effects")])
    return priors


def as_values(priors: Priors) -> PriorValues:
    """Priors as they are stored: the reverse of `as_arrays`."""
    effects, more_effects = np.hsplit(priors["effects"], [_STORED_COLUMNS])
    stored = {**priors, "effects": effects, "more_effects": more_effects}
    return {key: stored[key].tolist() for key in DEFAULT_PRIORS}


def problems_with(values: PriorValues, defaults: PriorValues = DEFAULT_PRIORS) -> list[str]:
    """Each value of the wrong shape or sign, in words."""
    problems = []
    for key in values.keys() & defaults.keys():
        shape = np.shape(defaults[key])
        if np.array(values[key], dtype=object).shape != shape:
            wanted = " by ".join(map(str, shape)) + " numbers" if shape else "one number"
            problems.append(f"prior {key} must be {wanted}")
        elif key in _NOT_NEGATIVE and np.any(np.asarray(values[key]) < 0):
            problems.append(f"prior {key} must not be negative")
        elif key.endswith("_correlation") and np.any(np.abs(values[key]) > 1):
            problems.append(f"prior {key} must be from -1 to 1")
        elif key.startswith("paid_share") and np.any(np.asarray(values[key]) <= 0):
            problems.append(f"prior {key} must be positive")
    return sorted(problems)
