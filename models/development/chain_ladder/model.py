"""Bayesian chain ladder: each cumulative amount is gamma about a factor times the one before."""

from collections.abc import Mapping
from functools import partial
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from lossbench.models import sampler
from lossbench.models.amounts import Amounts, lag_capacity, padded, padded_rows
from lossbench.models.base import Estimate, Parameters, resample
from lossbench.models.development import lag_priors
from lossbench.models.development.base import DevelopmentModel
from lossbench.models.development.conditional_normal import from_standard, in_blocks
from lossbench.models.development.tails.bondy import with_bondy_tail
from lossbench.models.priors import InformedModel, Pooled
from lossbench.schemas.errors import UnsupportedDataError
from lossbench.schemas.predictions import DevelopmentPrediction
from lossbench.schemas.prior_set import PriorValues, Setting
from lossbench.schemas.triangle import Array, Triangle

# The middle of a ten-year triangle's data, where the variance's level and slope are uncorrelated.
PIVOT_AGE_YEARS = 4.0
SAMPLING = sampler.Sampling(tune=200, draws=500, jitter=0.3)


class ChainLadder(InformedModel, DevelopmentModel):
    """Chain ladder with a normal prior on the log factors and a variance log-linear in lag.

    It needs no premium. Default priors give about Mack's reserve; informed ones draw the factors
    toward the line's, most where the data is thin.

    Attributes:
        recency_decay: The weight left to a link ratio after each year; 1 by default.
        tail: `bondy` adds development past the last lag.
    """

    name: ClassVar[str] = "chain_ladder"
    default_priors: ClassVar[PriorValues] = {
        "log_factor__loc": 0.0,
        "log_factor__cov": [(2 / lag) ** 2 for lag in range(1, 10)],
        "variance_level__loc": -6.0,
        "variance_level__scale": 3.0,
        "variance_slope__loc": -0.5,
        "variance_slope__scale": 0.5,
    }
    pooled: ClassVar[tuple[Pooled, ...]] = (
        Pooled("log_factor", "log_factor__loc", "log_factor__cov", multivariate=True),
        Pooled("variance_level", "variance_level__loc", "variance_level__scale"),
        Pooled("variance_slope", "variance_slope__loc", "variance_slope__scale"),
    )
    tunable: ClassVar[Mapping[str, tuple[Setting, ...]]] = {"recency_decay": (1.0, 0.8, 0.65)}

    recency_decay: float = Field(default=1.0, gt=0, le=1)
    tail: Literal["none", "bondy"] = "none"

    def prior_values(self, triangle: Triangle) -> PriorValues:
        values, steps = super().prior_values(triangle), triangle.shape[1] - 1
        loc = lag_priors.by_lag(values, "log_factor__loc", steps)
        covariance = lag_priors.covariance(values, "log_factor__cov", steps)
        return {
            **values,
            "log_factor__loc": lag_priors.resized_log_factors(loc, steps).tolist(),
            "log_factor__cov": lag_priors.resized_covariance(covariance, steps).tolist(),
        }

    def estimate(self, triangle: Triangle, rng: np.random.Generator) -> Estimate:
        data = self.data(triangle)
        unguided = not data["sizes"][1] and "log_factor__loc" not in (self.priors or {})
        if unguided and triangle.future(self.loss_definition).any():
            raise UnsupportedDataError(
                f"{triangle.label}: no origin has positive {self.loss_definition} losses at two "
                "lags in a row, so there are no factors to learn from. Give chain_ladder informed "
                "priors, or use gp_plain."
            )
        start = {"theta": _start(data)}
        posterior = sampler.sample(build, data, rng, start=start, sampling=SAMPLING)
        theta = posterior.parameters["theta"]
        parameters = {
            "log_factor": in_blocks(partial(log_factors, data), theta, data["precision"].size),
            "variance_level": theta[:, 0],
            "variance_slope": theta[:, 1],
        }
        return Estimate(parameters, posterior.diagnostics, self._notes(triangle))

    def pymc_model(self, triangle: Triangle, parameters: Parameters) -> Any:
        from lossbench.models.development.chain_ladder import equations

        return equations.pymc_model(self.equation_data(triangle))

    def equation_data(self, triangle: Triangle) -> dict[str, Any]:
        """The priors, and a row for each link: a pair of positive amounts a lag apart."""
        amounts = Amounts.of(triangle, self.loss_definition)
        origin, step = np.nonzero((amounts.values[:, :-1] > 0) & (amounts.values[:, 1:] > 0))
        date = origin * triangle.period_years + step * triangle.lag_years
        return {
            **self.prior_values(triangle),
            "step": step,
            "time": step_times(triangle)[step],
            "before": amounts.values[origin, step],
            "after": amounts.values[origin, step + 1],
            "weight": self.recency_decay ** (date.max(initial=0) - date),
            "floor": np.array(variance_floor(amounts)),
        }

    def data(self, triangle: Triangle) -> dict[str, Array]:
        """The arrays that the kernel takes, padded to a few shapes."""
        links, priors = self.equation_data(triangle), self.prior_values(triangle)
        count, capacity = triangle.shape[1] - 1, lag_capacity(triangle.shape[1]) - 1
        step, before, after, weight = (links[key] for key in ("step", "before", "after", "weight"))

        def total(values: Array | float) -> Array:
            return np.bincount(step, weight * values, count) + 1e-100

        floor, factor = float(links["floor"]), total(after) / total(before)
        steps = [
            priors["log_factor__loc"],
            step_times(triangle),
            np.log(factor),
            factor**2 * total(before),
            floor * total(1.0) / total(before),
        ]
        loc = lag_priors.numbers(priors, "variance_level__loc", "variance_slope__loc")
        scale = lag_priors.numbers(priors, "variance_level__scale", "variance_slope__scale")
        precision = np.linalg.inv(np.reshape(priors["log_factor__cov"], (count, count)))
        return {
            "loc": padded(loc, 2 + capacity),
            "scale": padded(scale, 2 + capacity, fill=1.0),
            "sizes": np.array([count, len(step), floor]),
            "steps": padded(np.array(steps), len(steps), capacity),
            "precision": padded(precision, capacity, capacity),
            "links": padded_rows(np.column_stack([step, before, np.log(after / before), weight])),
        }

    def simulate(
        self, triangle: Triangle, parameters: Parameters, rng: np.random.Generator
    ) -> DevelopmentPrediction:
        amounts, draws = (
            Amounts.of(triangle, self.loss_definition),
            resample(parameters, self.draws),
        )
        future, floor = triangle.future(self.loss_definition), variance_floor(amounts)
        cells = np.repeat(amounts.values.T[:, :, None], self.draws, axis=2)
        for step, time in enumerate(step_times(triangle)):
            rows = future[:, step + 1]
            before = np.abs(cells[step, rows])
            mean = np.exp(draws["log_factor"][:, step]) * before
            noise = np.exp(draws["variance_level"] + draws["variance_slope"] * time)
            variance = noise * before + floor
            ratio = rng.standard_gamma(mean**2 / variance) * variance / np.maximum(mean, 1e-100)
            cells[step + 1, rows] = np.copysign(ratio, cells[step, rows])
        prediction = DevelopmentPrediction(triangle, self.loss_definition, cells.T * amounts.size)
        return with_bondy_tail(prediction, rng) if self.tail == "bondy" else prediction

    def _notes(self, triangle: Triangle) -> tuple[str, ...]:
        losses, notes = triangle.losses(self.loss_definition), []
        before, after = losses[:, :-1], losses[:, 1:]
        unused = np.minimum(before, after) <= 0
        if count := int((unused & (before != after)).sum()):
            notes.append(f"{count} step(s) from or to an amount of zero or less were left out.")
        developing = triangle.future(self.loss_definition)[:, -1]
        empty = np.array(triangle.origins)[
            developing & (triangle.latest(self.loss_definition) == 0)
        ]
        if empty.size:
            notes.append(
                f"Origin {', '.join(empty)} has no losses yet, so factors give it no reserve. "
                "gp_hurdle projects such origins from their premium."
            )
        return tuple(notes)


def step_times(triangle: Triangle) -> Array:
    """The age at which each step begins, in years from the pivot."""
    ages = triangle.first_age_years + np.arange(triangle.shape[1] - 1) * triangle.lag_years
    return np.asarray(ages - PIVOT_AGE_YEARS, dtype=float)


def variance_floor(amounts: Amounts) -> float:
    """The variance of the difference between two rounding errors."""
    return amounts.rounding**2 / 6


def build(data: sampler.Data) -> Any:
    from lossbench.models.compiling.kernel_op import kernel_model
    from lossbench.models.development.chain_ladder.kernel import log_density

    return kernel_model(log_density, data, ("sizes", "steps", "precision", "links"))


def log_factors(data: sampler.Data, theta: Array) -> Array:
    """The log factors at points of the sampler, whose coordinates the kernel's module explains."""
    count = int(data["sizes"][0])
    loc, time, centre, volume, floor = data["steps"][:, :count]
    weight = volume / (np.exp(theta[:, :1] + theta[:, 1:2] * time) + floor)
    precision = data["precision"][:count, :count] + weight[:, None] * np.eye(count)
    shift = from_standard(precision, weight * (centre - loc), theta[:, 2 : 2 + count])
    return np.asarray(loc + shift)


def _start(data: sampler.Data) -> Array:
    """The variance parameters, on a grid over their prior, that best explain the residuals."""
    _, count, floor = data["sizes"]
    step, before, log_ratio, weight = data["links"][: int(count)].T
    _, time, centre, _, _ = data["steps"][:, step.astype(int)]
    squares = (before * (np.exp(log_ratio) - np.exp(centre))) ** 2
    grid = np.mgrid[-4:4:17j, -4:4:9j].reshape(2, -1).T
    points = data["loc"][:2] + data["scale"][:2] * grid
    variance = np.exp(np.minimum(points[:, :1] + points[:, 1:] * time, 50)) * before + floor
    misfit = (np.log(variance) + squares / variance) @ weight + (grid**2).sum(axis=1)
    return padded(points[misfit.argmin()], len(data["loc"]))
