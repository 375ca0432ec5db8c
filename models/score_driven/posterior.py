"""Posterior draws by adaptive importance sampling, for series too short for a point estimate."""

from collections.abc import Callable

import numpy as np
from scipy import special

from lossbench.schemas.errors import FitError
from lossbench.schemas.triangle import Array

PARTICLES = 1500
TAIL_DEGREES = 6.0
WANTED_SIZE = 400.0
MOST_ROUNDS = 30
# Weights are flattened until this many particles shape the next proposal.
GUIDING_SIZE = 150.0


def importance_sample(
    log_likelihood: Callable[[Array], Array], size: int, draws: int, rng: np.random.Generator
) -> tuple[Array, float]:
    """Draws of `size` unknowns with standard normal priors, and their effective sample size.

    Each round proposes from a Student-t fitted to the round before. Rounds whose own weights are
    even enough are pooled, until they hold `WANTED_SIZE` effective draws.
    """
    centre, root = np.zeros(size), np.eye(size)
    pool: list[tuple[Array, Array]] = []
    for attempt in range(MOST_ROUNDS):
        steps = rng.standard_normal((PARTICLES, size))
        steps /= np.sqrt(rng.chisquare(TAIL_DEGREES, (PARTICLES, 1)) / TAIL_DEGREES)
        points = centre + steps @ root.T
        proposal = -(TAIL_DEGREES + size) / 2 * np.log1p((steps**2).sum(axis=1) / TAIL_DEGREES)
        log_weights = log_likelihood(points) - (points**2).sum(axis=1) / 2 - proposal
        log_weights[~np.isfinite(log_weights)] = -np.inf
        if np.isfinite(log_weights).sum() <= GUIDING_SIZE:
            raise FitError("The score-driven filter overflowed. Check for extreme loss ratios.")
        weights = special.softmax(log_weights)
        if _effective(weights) >= GUIDING_SIZE or (attempt == MOST_ROUNDS - 1 and not pool):
            pool.append((points, weights * _effective(weights)))
            if sum(part.sum() for _, part in pool) >= WANTED_SIZE:
                break
        while _effective(weights) < GUIDING_SIZE:
            log_weights *= 0.7
            weights = special.softmax(log_weights)
        centre = weights @ points
        root = np.linalg.cholesky((points - centre).T * weights @ (points - centre))
    points, weights = (np.concatenate(parts) for parts in zip(*pool, strict=True))
    weights = weights / weights.sum()
    chosen = np.searchsorted(np.cumsum(weights), (np.arange(draws) + rng.random()) / draws)
    return points[rng.permutation(np.minimum(chosen, len(points) - 1))], _effective(weights)


def _effective(weights: Array) -> float:
    return float(1 / (weights @ weights))
