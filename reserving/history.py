"""The book's own record as a table: what each method said at earlier valuations, and what then
happened."""

import math

import numpy as np
import polars as pl

from lossbench.models.development.cash_flows import valuation_age
from lossbench.models.development.experience_stack.projection import StackProjection
from lossbench.models.development.experience_stack.record import METHODS
from lossbench.schemas.origins import origin_label, origin_start
from lossbench.schemas.predictions import DevelopmentPrediction

# An SD of this many times Mack's standard error calls for an explanation.
NOTABLY_WIDER = 3.0


def history_table(projection: StackProjection) -> pl.DataFrame:
    """A row for each earlier valuation, oldest first, and each method that could then be run.

    `reserve` is the method's then, to ultimate, and `expected` the part of it that was due by now.
    `error` is what has `emerged` instead, less that. `hindsight` is what has emerged plus the
    method's reserve now, on the same origins.
    """
    record = projection.record
    valuation, method = np.nonzero(record.counted[:, ::-1, 0].T)
    valuation = len(record.years_ago) - 1 - valuation
    reserve, expected, moved = (
        amounts[method, valuation, 0].sum(axis=1) * projection.unit
        for amounts in (record.reserve, record.expected, record.move + record.tail_move)
    )
    emerged, labels = (
        record.emerged[valuation, 0].sum(axis=1) * projection.unit,
        _labels(projection),
    )
    return pl.DataFrame(
        {
            "valuation": pl.Series([labels[one] for one in valuation], dtype=pl.String),
            "method": pl.Series([METHODS[one] for one in method], dtype=pl.String),
            "reserve": reserve,
            "expected": expected,
            "emerged": emerged,
            "error": emerged - expected,
            "hindsight": reserve + moved,
        }
    )


def width_notes(
    prediction: DevelopmentPrediction, table: pl.DataFrame, history: pl.DataFrame
) -> list[str]:
    """A note if the range is far wider than Mack's in the exhibit's `table`, with what the book's
    own record says of that method."""
    error, measure = table["mack_se"][-1], prediction.loss_definition
    own = history.filter(method=f"{measure}_chain_ladder")
    spread = prediction.cells[:, :, -1].sum(axis=1).std()
    if not error or own.is_empty() or spread < NOTABLY_WIDER * error:
        return []
    moved = np.abs(own["hindsight"] - own["reserve"]).max()
    return [
        f"Up to the last lag the SD is {spread / error:.1f} times Mack's standard error, which "
        "takes the past pattern to hold. The chain ladder's reserves, with their tails, at "
        f"earlier valuations have since moved by up to {moved / error:.1f} times that error. "
        "--model mack gives Mack's range."
    ]


def _labels(projection: StackProjection) -> list[str]:
    """The periods at whose ends the earlier valuations fell, in the longest grain that has them."""
    triangle = projection.triangle
    now = origin_start(triangle.origins[0]) + valuation_age(triangle, projection.measure)
    ends = [max(round(12 * (now - years)), 1) for years in projection.record.years_ago[:, 0]]
    months = next(one for one in (12, 6, 3, 1) if math.gcd(*ends) % one == 0)
    return [origin_label(end - 1, months) for end in ends]
