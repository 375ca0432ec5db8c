"""One triangle's future payments: the blend of the methods, and joint draws from it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy import special

from lossbench.models.base import Parameters
from lossbench.models.development.paid_incurred.analysis import Analysis
from lossbench.models.development.paid_incurred.blend import (
    Blend,
    Coefficients,
    Estimates,
    era_left,
)
from lossbench.models.development.paid_incurred.grain import paid_share
from lossbench.models.development.paid_incurred.priors import Priors
from lossbench.models.development.paid_incurred.rates import RateRule, own_rate
from lossbench.models.development.paid_incurred.shocks import SHOCKS, Layout, Noise, share_out
from lossbench.models.development.paid_incurred.triangles import TriangleBatch
from lossbench.schemas.triangle import Array, Mask, Measure, Triangle


@dataclass(frozen=True, eq=False)
class BlendedCells:
    """Some of the future: the methods' estimates of it, and their blend for each posterior draw.

    `cells` marks it on an (origin, step) grid. `shocks` replace some of the learned ones.
    """

    estimates: Estimates
    blend: Blend
    cells: Mask
    shocks: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Projection:
    """One triangle's future under one set of priors: `payments` blends the methods, and `draw`
    simulates from the blend. `spread` multiplies the blend's width."""

    triangle: Triangle
    measure: Measure
    priors: Priors
    spread: float = 1.0

    @cached_property
    def analysis(self) -> Analysis:
        """The methods' estimates and the book's traits. It is cached, so never change it."""
        return _analysis(self.triangle, self.measure, PriorsKey.of(self.priors), self.rate_rule)

    @property
    def rate_rule(self) -> RateRule:
        """How a book's own rates are found."""
        return own_rate

    @property
    def unit(self) -> float:
        """The triangle's amount for 1 of the model's."""
        return 1 / (float(self.analysis.inputs.factor[0]) * self.triangle.to_thousands)

    @property
    def year(self) -> int:
        return latest_year(self.triangle, self.measure)

    @property
    def paid_share(self) -> Array:
        """What the model takes as paid, as a share of the modelled losses at each of its lags."""
        books = self.analysis.books
        if self.measure == "paid":
            return np.ones(books.lags)
        return paid_share(self.measure, self.priors, books.grain, books.lags)

    def payments(self, draws: Parameters, unseen: bool = False) -> BlendedCells:
        """The payments up to the triangle's last lag or, if `unseen`, from there to ten years."""
        books = self.analysis.books
        steps = (np.arange(1, books.lags) >= self.triangle.shape[1]) == unseen
        estimates = self.analysis.estimates(steps)
        blend = Coefficients.of_payments(self.priors, self.year).blend(estimates, draws)
        faded = np.sqrt(1 - min(era_left(self.priors, self.year), 1.0) ** 2)
        doubt = faded * self.priors["era_sd"] * blend.median
        blend = replace(blend, scale=self.spread * np.hypot(blend.scale, doubt))
        return BlendedCells(estimates, blend, books.future[0] & steps)

    def draw(self, part: BlendedCells, rng: np.random.Generator) -> Array:
        """Joint draws of a part's cells, as (draw, origin, step), in the triangle's unit."""
        amounts = np.zeros((len(part.blend.median), *part.cells.shape))
        if part.cells.any():
            amounts[:, part.cells] = self.draw_cells(part, rng)
        return amounts * self.unit

    def draw_cells(self, part: BlendedCells, rng: np.random.Generator) -> Array:
        """Draws of the blend's total, shared among the cells: (draw, cell), in the model's unit."""
        count = len(part.blend.median)
        # Evenly spaced ranks keep the mean and sd of a heavy tail steady from seed to seed.
        scores = special.ndtri((rng.permutation(count) + 0.5) / count)
        totals = part.blend.quantiles(scores)[None]
        layout = Layout.of(part.cells, self.triangle.lag_years)
        sizes = dict(zip(SHOCKS, self.priors["shocks"], strict=True)) | dict(part.shocks)
        noise = Noise.of(layout, 1, count, rng)
        expected = part.blend.mean().expected(part.estimates)[:, part.cells]
        return np.asarray(share_out(totals, expected, layout, sizes, noise)[0])


def latest_year(triangle: Triangle, measure: Measure) -> int:
    """The calendar year of the latest diagonal."""
    return int(triangle.calendar_years[np.isfinite(triangle.losses(measure))].max())


@dataclass(frozen=True)
class PriorsKey:
    """Priors as the key of a cache: two are equal if their values are."""

    content: tuple[tuple[str, bytes], ...]
    priors: Priors = field(compare=False)

    @classmethod
    def of(cls, priors: Priors) -> "PriorsKey":
        return cls(tuple((name, priors[name].tobytes()) for name in sorted(priors)), priors)


@lru_cache(maxsize=2)
def _analysis(
    triangle: Triangle, measure: Measure, key: PriorsKey, rate_rule: RateRule
) -> Analysis:
    """Kept, since a fit, its prediction, its details and its tail ask for the same one in turn."""
    return Analysis.of(TriangleBatch.of(triangle), key.priors, measure, rate_rule)
