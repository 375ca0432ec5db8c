"""One triangle's future under `experience_stack`: the methods, their weights, and the blend."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from lossbench.models.development.experience_stack.evidence import Evidence
from lossbench.models.development.experience_stack.record import INDUSTRY, Record, Valuation
from lossbench.models.development.experience_stack.weighting import (
    OWN_SHAPE,
    TAIL,
    WITHIN,
    Weighting,
)
from lossbench.models.development.paid_incurred.priors import Priors
from lossbench.models.development.paid_incurred.projection import PriorsKey, latest_year
from lossbench.models.development.paid_incurred.triangles import TriangleBatch
from lossbench.schemas.triangle import Array, Measure, Triangle


@dataclass(frozen=True, eq=False)
class StackProjection:
    """Amounts are in the triangle's unit. `industry_priors` are those of `paid_incurred`."""

    triangle: Triangle
    measure: Measure
    priors: Priors
    industry_priors: Priors

    @cached_property
    def record(self) -> Record:
        """In thousands. It is cached, so never change it."""
        return _record(self.triangle, self.measure, PriorsKey.of(self.industry_priors))

    @property
    def now(self) -> Valuation:
        return self.record.now

    @property
    def unit(self) -> float:
        """The triangle's amount for a thousand."""
        return 1 / self.triangle.to_thousands

    @cached_property
    def weighting(self) -> Weighting:
        readings = Evidence(self.record).readings(self.now.development, self.now.tails)
        return Weighting.of(readings, self.priors).wary_of_zeros().trimmed()

    @cached_property
    def weights(self) -> Array:
        """Each method's weight up to the last lag, as (method, origin)."""
        ages = self.now.industry.analysis.age_of_origin[0]
        return np.asarray(self.weighting.weights[:-1, :, 0].T @ ages.T)

    @property
    def mean_weights(self) -> Array:
        """Those weights over all origins."""
        return np.asarray(self.weighting.by_side[WITHIN, :, 0])

    @property
    def tail_weights(self) -> Array:
        return np.asarray(self.weighting.weights[-1, :, 0])

    @property
    def method_steps(self) -> Array:
        """Each method's development as (method, origin, step), to the last lag or ten years."""
        return np.asarray(self.now.steps[:, 0] * self.unit)

    @property
    def method_tails(self) -> Array:
        """Each method's development past the last lag, as (method, origin)."""
        return np.asarray(self.now.tails[:, 0] * self.unit)

    @cached_property
    def steps(self) -> Array:
        """The expected development up to the last lag, as (origin, step)."""
        within = self.method_steps[..., : self.triangle.shape[1] - 1]
        return np.asarray(np.einsum("mo,mos->os", self.weights, within))

    @property
    def scale(self) -> float:
        """The spread of the total development up to the last lag."""
        shared = self.priors["cycle_sd"] * np.sqrt(self.mean_weights[INDUSTRY]) * self.steps.sum()
        return float(np.hypot(self._scale(WITHIN), shared))

    @property
    def tail_scale(self) -> float:
        return self._scale(TAIL)

    def _scale(self, side: int) -> float:
        """It is never under the industry's share of the industry's spread. The own methods of a
        dormant book have next to none, which would take a geometric mean to nil."""
        weighting, industry = self.weighting, (side, INDUSTRY, 0)
        least = weighting.by_side[industry] * np.exp(weighting.log_scales[industry])
        return float(max(weighting.scales[side, 0], least) * self.unit)

    @property
    def shape(self) -> Array:
        """The upper and lower tails of that total."""
        industry = self.now.industry.seen[1].tails[:, 0]
        return np.asarray(OWN_SHAPE + self.mean_weights[INDUSTRY] * (industry - OWN_SHAPE))


@lru_cache(maxsize=2)
def _record(triangle: Triangle, measure: Measure, key: PriorsKey) -> Record:
    """Kept, since a fit, its details, its tail and its history ask for the same one in turn."""
    year = latest_year(triangle, measure)
    return Record.of(TriangleBatch.of(triangle), key.priors, measure, year)
