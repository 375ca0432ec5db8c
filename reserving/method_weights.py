"""The table from which an auditor can reperform a reserve of `experience_stack`."""

import numpy as np
import polars as pl

from lossbench.models.development.experience_stack.projection import StackProjection
from lossbench.models.development.experience_stack.record import METHODS
from lossbench.reserving.summaries import frame, with_total
from lossbench.schemas.exhibits import TOTAL
from lossbench.schemas.predictions import DevelopmentPrediction

# The method of the row that holds a tail that the user chose, such as a factor.
CHOSEN_TAIL = "chosen_tail"


def weights_table(
    prediction: DevelopmentPrediction, projection: StackProjection, tail: StackProjection | None
) -> pl.DataFrame:
    """A row for each origin and each method that has its data, and then their totals.

    `contribution` is `development` times `weight`, plus `tail` times `tail_weight`. An origin's
    contributions sum to its reserve. A total's `weight` is a mean over the origins, so its
    contribution is their sum instead. `tail` is the projection behind the prediction's tail, if
    that is the learned one.
    """
    triangle, now = prediction.triangle, projection.now
    development = now.development[:, 0] * projection.unit
    tails = with_total((tail or projection).method_tails)
    tail_weights = np.zeros(len(METHODS)) if tail is None else tail.tail_weights
    latest = with_total(triangle.latest(projection.measure))
    origins, parts = [*triangle.origins, TOTAL], []
    for m in np.flatnonzero(now.available[:, 0]):
        weights = projection.weights[m]
        columns = {
            "origin": origins,
            "method": METHODS[m],
            "latest": latest,
            "development": with_total(development[m]),
            "tail": tails[m],
            "ultimate": latest + with_total(development[m]) + tails[m],
            "weight": np.append(weights, projection.mean_weights[m]),
            "tail_weight": tail_weights[m],
            "contribution": with_total(weights * development[m]) + tail_weights[m] * tails[m],
        }
        parts.append(frame(columns))
    if tail is None and prediction.tail is not None:
        chosen = with_total(prediction.tail.mean(axis=0))
        columns = {"origin": origins, "method": CHOSEN_TAIL, "tail": chosen, "tail_weight": 1.0}
        parts.append(frame(columns | {"contribution": chosen}))
    order = pl.col("origin").cast(pl.Enum(origins))
    return pl.concat(parts, how="diagonal").sort(order, maintain_order=True)
