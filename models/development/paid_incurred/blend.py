"""From the methods' estimates and a book's traits to the distribution of its total reserve."""

from dataclasses import dataclass, fields

import numpy as np
from scipy import special

from lossbench.models.base import Parameters
from lossbench.models.development.paid_incurred.priors import (
    AGES,
    BIAS,
    SPREAD,
    TAILS,
    WEIGHTS,
    Priors,
)
from lossbench.models.development.paid_incurred.traits import TRAITS, scaled
from lossbench.schemas.triangle import MEASURES, Array, Mask

# Before its traits are allowed for, a reserve of 5 million has a scale of 1 million.
REFERENCE_RESERVE, REFERENCE_SCALE, SCALE_POWER = 5000, 1000, 0.83
HEAVIEST_TAIL = 1.1
CYCLE_DECAY = 0.8


@dataclass(frozen=True, eq=False)
class Estimates:
    """What the methods say of some of the future.

    `cells` is (method, book, origin, step), and `by_age` sums it to (method, age, book).
    `errors` are the methods' held-out errors, as (method, book).
    """

    cells: Array
    by_age: Array
    age_of_origin: Array
    available: Mask
    floor: Array
    errors: Array
    traits: dict[str, Array]

    def trait_rows(self, drift: Array, noise: Array) -> Array:
        """All traits as (trait, row). Rows are books, or one book's posterior draws."""
        traits = dict(self.traits)
        for m, measure in enumerate(MEASURES):
            traits |= scaled({f"{measure}_drift": drift[:, m], f"{measure}_noise": noise[:, m]})
        return np.stack(np.broadcast_arrays(*(traits[name] for name in TRAITS)))


@dataclass(frozen=True, eq=False)
class Coefficients:
    """A blend's outputs are `intercepts` (output, age) plus `effects` (output, trait) times the
    traits. Each method's log weight also takes `error_effect` times its held-out error."""

    intercepts: Array
    effects: Array
    error_effect: float = 0.0

    @classmethod
    def of_payments(cls, priors: Priors, year: int | None = None) -> "Coefficients":
        """The bias describes an era and a point in the reserving cycle, so it fades with the
        years between those and the valuation `year`."""
        intercepts = _intercepts(priors, "")
        if year is not None:
            intercepts[BIAS] *= era_left(priors, year)
            intercepts[BIAS] += priors["cycle_bias"] * CYCLE_DECAY ** abs(
                year - priors["cycle_year"]
            )
        return cls(intercepts, priors["effects"], float(priors["error_effect"]))

    @classmethod
    def of_held_reserves(cls, priors: Priors) -> "Coefficients":
        return cls(_intercepts(priors, "held_"), priors["held_effects"])

    def outputs(self, traits: Array, errors: Array) -> Array:
        """(output, age, row)."""
        outputs = self.intercepts[..., None] + (self.effects @ traits)[:, None]
        outputs[WEIGHTS] += self.error_effect * errors[:, None]
        return np.asarray(outputs)

    def blend(self, estimates: Estimates, draws: Parameters) -> "Blend":
        """One book's blend, with a row for each posterior draw of its drift and noise."""
        traits = estimates.trait_rows(draws["drift"], draws["noise"])
        outputs = self.outputs(traits, estimates.errors)
        return Blend.of(estimates.by_age, estimates.available, estimates.floor, outputs)


@dataclass(frozen=True, eq=False)
class Blend:
    """The total reserve's distribution in each row.

    `weights` (method, age, row) sum to 1 over the methods; `bias` (age, row) multiplies them.
    """

    weights: Array
    bias: Array
    median: Array
    scale: Array
    tails: Array

    @classmethod
    def of(cls, by_age: Array, available: Mask, floor: Array, outputs: Array) -> "Blend":
        """`outputs` is (output, age, row), as `Coefficients.outputs` gives it."""
        weights = np.exp(outputs[WEIGHTS]) * available[:, None]
        weights /= weights.sum(axis=0)
        bias = np.exp(outputs[BIAS])
        median = (bias * (weights * by_age).sum(axis=0)).sum(axis=0)
        scale = reference_scale(median + floor) * np.exp(outputs[SPREAD, 0])
        return cls(weights, bias, median, scale, HEAVIEST_TAIL * special.expit(outputs[TAILS, 0]))

    def quantiles(self, z: Array) -> Array:
        """The reserve at standard normal scores: a Johnson-like curve with two free tails."""
        upper, lower = self.tails
        shape = (np.exp(upper * z) - np.exp(-lower * z)) / (upper + lower)
        return np.asarray(self.median + self.scale * shape)

    def mean(self) -> "Blend":
        """One row, with the mean of each field over the rows."""
        return Blend(*(getattr(self, f.name).mean(axis=-1, keepdims=True) for f in fields(self)))

    def expected(self, estimates: Estimates) -> Array:
        """The blended payments, as (row, origin, step)."""
        weights, ages, cells = self.weights * self.bias, estimates.age_of_origin, estimates.cells
        if len(ages) == 1:
            return np.tensordot(
                weights, np.einsum("mos,oa->maos", cells[:, 0], ages[0]), ([0, 1],) * 2
            )
        return np.asarray(np.einsum("mar,roa,mros->ros", weights, ages, cells, optimize=True))


def era_left(priors: Priors, year: int) -> float:
    """The share of what was learned about its era that a prior version keeps in this year."""
    return float(priors["era_decay"] ** abs(year - priors["cycle_year"]))


def reference_scale(reserve: Array) -> Array:
    """The scale of a typical book's error: a smaller share of a larger reserve."""
    return np.asarray(REFERENCE_SCALE * (reserve / REFERENCE_RESERVE) ** SCALE_POWER)


def _intercepts(priors: Priors, prefix: str) -> Array:
    """Spread and tails describe the total, so they are the same at every age."""
    of_total = np.append(priors[f"{prefix}spread_loc"], priors[f"{prefix}tail_loc"])[:, None]
    by_age = [priors[f"{prefix}weight_loc"], priors[f"{prefix}bias_loc"]]
    return np.vstack([*by_age, np.tile(of_total, len(AGES))])
