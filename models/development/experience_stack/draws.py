"""Joint draws of future cells, around their expected amounts."""

from collections.abc import Mapping

import numpy as np
from scipy import special

from lossbench.models.development.experience_stack.weighting import deviations
from lossbench.models.development.paid_incurred.shocks import Layout, Noise, share_out
from lossbench.schemas.triangle import Array

# How often the cells are scaled to their means, and then each draw back to its total.
RESCALINGS = 3


def joint_draws(
    expected: Array,
    errors: Array,
    layout: Layout,
    shocks: Mapping[str, float],
    rng: np.random.Generator,
) -> Array:
    """Draws as (draw, cell) with exactly these means, whose totals have these `errors`.

    The shocks of `paid_incurred` share out each total. They need positive amounts, so they share
    out the cells' sizes. Each cell is then brought to its mean: mostly by a factor, since a shift
    would lift a cell that seldom pays off nil.
    """
    sizes, noise = np.abs(expected), Noise.of(layout, 1, len(errors), rng)
    drawn = share_out((sizes.sum() + errors)[None], sizes[None], layout, shocks, noise)[0]
    totals = drawn.sum(axis=1)
    for _ in range(RESCALINGS):
        gross = np.abs(drawn)
        drawn += gross * np.clip(
            (sizes - drawn.mean(axis=0)) / (gross.mean(axis=0) + 1e-300), -0.5, 2
        )
        gross = np.abs(drawn)
        drawn += gross * ((totals - drawn.sum(axis=1)) / (gross.sum(axis=1) + 1e-300))[:, None]
    drawn += expected - drawn.mean(axis=0)
    return np.asarray(drawn)


def total_errors(scale: float, shape: Array, count: int) -> Array:
    """A total's errors at evenly spaced ranks, which keep a heavy tail steady between seeds."""
    return scale * deviations(special.ndtri((np.arange(count) + 0.5) / count), shape)
