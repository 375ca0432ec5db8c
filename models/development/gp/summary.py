"""What a fitted Gaussian process has to show besides its draws."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from lossbench.models.base import Parameters
from lossbench.models.development.gp.posterior import Posterior, draw_normal
from lossbench.schemas.triangle import Array, Mask, Triangle

_SURFACES_PER_DRAW = 5
_REDRAWS = 3


@dataclass(frozen=True)
class VarianceSplit:
    """The predictive variance of the total reserve, in the triangle's unit squared.

    `process` is the noise about a known surface, `model` the doubt about the surface under known
    hyperparameters, and `hyperparameter` the doubt about those.
    """

    process: float
    model: float
    hyperparameter: float

    @property
    def total(self) -> float:
        return self.process + self.model + self.hyperparameter


@dataclass(frozen=True, eq=False)
class GPSummary:
    """What a Gaussian process has learned.

    `length_scales` (in years) and `noise_sd` (raw ILR, by lag) are posterior draws.

    `hurdle_probability` is the chance of an ILR at or below zero, by lag, averaged over origins.
    `surface` is the latent ILR's posterior mean by origin and lag. `correlation` is the posterior
    mean across companies, the company of interest first.
    """

    length_scales: dict[str, Array]
    noise_sd: Array
    hurdle_probability: Array
    surface: Array
    variance: VarianceSplit
    correlation: Array | None

    def as_json(self) -> dict[str, Any]:
        """The posterior means, as JSON values."""
        lengths = {name: float(draws.mean()) for name, draws in self.length_scales.items()}
        values = {
            "length_scale_years": lengths,
            "noise_sd": self.noise_sd.mean(axis=0).tolist(),
            "hurdle_probability": self.hurdle_probability.tolist(),
            "reserve_variance": dict(vars(self.variance)),
        }
        if self.correlation is not None:
            values["correlation"] = self.correlation.tolist()
        return values


def summarise(
    posterior: Posterior,
    triangle: Triangle,
    future: Mask,
    parameters: Parameters,
    rng: np.random.Generator,
) -> GPSummary:
    grid = np.argwhere(np.ones(triangle.shape, dtype=bool))
    moments = [(m, c.diagonal(0, 1, 2).copy()) for _, m, c in posterior.surfaces(grid)]
    mean, variance = (
        np.concatenate(part).reshape(-1, *triangle.shape) for part in zip(*moments, strict=True)
    )
    sd = np.sqrt(variance + posterior.noise_sd[:, None] ** 2)
    years = {
        "origin": triangle.period_years,
        "lag": triangle.lag_years,
        "calendar": triangle.lag_years,
    }
    return GPSummary(
        length_scales={
            name: step * np.exp(parameters[f"log_{name}_length"])
            for name, step in years.items()
            if f"log_{name}_length" in parameters
        },
        noise_sd=parameters["noise_sd"],
        hurdle_probability=special.ndtr(-mean / sd).mean(axis=(0, 1)),
        surface=mean.mean(axis=0),
        variance=_split_variance(posterior, triangle.filled_premium, future, rng),
        correlation=parameters["correlation"].mean(axis=0) if "correlation" in parameters else None,
    )


def _split_variance(
    posterior: Posterior, premium: Array, future: Mask, rng: np.random.Generator
) -> VarianceSplit:
    """Split the reserve's variance by the law of total variance, with noise integrated exactly."""
    cells = np.argwhere(future)
    weights, noise = premium[cells[:, 0]], posterior.noise_sd[:, cells[:, 1]]
    hurdle = posterior.design.hurdle

    def expected(draws: Posterior) -> tuple[Array, Array, Array]:
        """For each draw: the mean reserve, the variance due to the surface, and to the noise."""
        parts = []
        for batch, means, covariances in draws.surfaces(cells):
            sd = np.sqrt(covariances.diagonal(0, 1, 2) + noise[batch] ** 2)
            surfaces = draw_normal(means, covariances, _SURFACES_PER_DRAW, rng)
            given, spread = _ratio_moments(surfaces, noise[batch, None], hurdle)
            reserve = _ratio_moments(means, sd, hurdle)[0] @ weights
            doubt = ((given @ weights - reserve[:, None]) ** 2).mean(axis=1)
            parts.append([reserve, doubt, (spread @ weights**2).mean(axis=1)])
        reserve, doubt, process = np.concatenate(parts, axis=1)
        return reserve, doubt, process

    # Censored cells' latent values vary between draws too, but belong to the surface. Redrawing
    # them under the same hyperparameters tells the two apart, as in an analysis of variance.
    replicates = [posterior]
    if posterior.design.latents and not (posterior.raw or posterior.partial):
        for _ in range(_REDRAWS):
            replicates.append(replicates[-1].redrawn(rng))
    reserves, doubt, process = np.stack([expected(draws) for draws in replicates], axis=1)
    latent = float(reserves.var(axis=0, ddof=1).mean()) if len(replicates) > 1 else 0.0
    between = max(float(reserves.mean(axis=0).var()) - latent / len(replicates), 0.0)
    return VarianceSplit(float(process.mean()), float(doubt.mean()) + latent, between)


def _ratio_moments(mean: Array, sd: Array, hurdle: bool) -> tuple[Array, Array]:
    """Mean and variance of a normal, raised to zero if there is a hurdle."""
    if not hurdle:
        return mean, np.broadcast_to(sd**2, mean.shape)
    z = mean / sd
    above, density = special.ndtr(z), np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
    first = z * above + density
    return sd * first, sd**2 * np.maximum(z * first + above - first**2, 0.0)
