"""What a model expects of the coming periods, kept so that a later run can test it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lossbench.schemas.predictions import DevelopmentPrediction
from lossbench.schemas.triangle import Array

KEPT_DRAWS = 2000
KEPT_YEARS = 2
MOST_KEPT_STEPS = 12


@dataclass(frozen=True, eq=False)
class Expectation:
    """A model's view of the coming periods.

    `expected` holds mean cumulative amounts as (origin, lag), with lags on through the tail.
    `draws` holds the development within the next 1, 2, ... lags, as (draw, origin, lags ahead).
    """

    expected: Array
    draws: NDArray[np.float32] | None = None


def outlook_of(prediction: DevelopmentPrediction) -> Expectation:
    triangle, measure, mean = prediction.triangle, prediction.loss_definition, prediction.mean()
    lags, last = triangle.shape[1], mean.cells[0, :, -1]
    beyond = [last + mean.tail_within(step)[0] for step in range(1, mean.steps - lags + 2)]
    expected = np.column_stack([mean.cells[0], *beyond])

    steps = int(np.clip(round(KEPT_YEARS / triangle.lag_years), 1, MOST_KEPT_STEPS))
    # Evenly spaced, since a model may return its draws in order of chain or member.
    kept = slice(None, None, -(-len(prediction.cells) // KEPT_DRAWS))
    cells = prediction.cells[kept]
    tails = np.stack([prediction.tail_within(step)[kept] for step in range(steps + 1)], axis=-1)
    rows = np.arange(triangle.shape[0])[:, None]
    reached = triangle.latest_lag(measure)[:, None] + np.arange(1, steps + 1)
    amounts = cells[:, rows, np.minimum(reached, lags) - 1]
    amounts = amounts + tails[:, rows, np.maximum(reached - lags, 0)]
    return Expectation(expected, (amounts - triangle.latest(measure)[:, None]).astype(np.float32))
