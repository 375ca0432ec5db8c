"""The roll-forward of the earned reserve, which leaves out the accidents still to come."""

import numpy as np
import polars as pl

from lossbench.reserving.exhibit import Exhibit
from lossbench.reserving.payout import earned_shares, valuation_month
from lossbench.reserving.roll_forward.snapshot import Snapshot
from lossbench.reserving.summaries import frame, with_total
from lossbench.schemas.exhibits import TOTAL
from lossbench.schemas.origins import origin_start
from lossbench.schemas.triangle import Array, Triangle

REVISIONS = ("restated", "actual_less_expected", "new_data", "basis", "selections")
"""The steps that revise the estimate of an origin that the previous exhibit had."""


def with_earned(movement: pl.DataFrame, old: Snapshot | None, new: Exhibit) -> pl.DataFrame:
    """The movement, with the earned reserve at each end and the development of prior years.

    Those are the origins of the years before the one in which the valuation falls.
    """
    rows, measure = movement.head(-1), new.basis.loss_definition

    def by_origin(triangle: Triangle, values: Array) -> Array:
        known = dict(zip(triangle.origins, values, strict=True))
        return np.array([known.get(origin, 0.0) for origin in rows["origin"]])

    latest = new.by_origin("latest")
    earned = by_origin(new.triangle, new.earned_shares * (latest + new.carried) - latest)
    shares = before = unpaid = np.zeros(len(rows))
    if old is not None:
        was, latest = old.triangle, old.triangle.latest(measure)
        ultimates = earned_shares(was, measure) * (latest + old.reserve)
        paid = was.paid[np.arange(len(latest)), was.latest_lag(measure) - 1]
        shares, before, unpaid = (
            by_origin(was, values)
            for values in (earned_shares(was, measure), ultimates - latest, ultimates - paid)
        )
    year = (valuation_month(new.triangle, measure) - 1) // 12
    is_prior = np.array([origin_start(origin) < year for origin in rows["origin"]])
    revised = rows.select(pl.sum_horizontal(REVISIONS)).to_series().to_numpy() * shares
    columns = {
        "previous_earned_reserve": before,
        "earned_reserve": earned,
        "previous_unpaid": unpaid,
        "prior_year_development": revised * is_prior,
    }
    totalled = {name: with_total(values) for name, values in columns.items()}
    return movement.hstack(frame(totalled | {"previous_earned_share": np.append(shares, np.nan)}))


def earned_steps(movement: pl.DataFrame) -> pl.DataFrame:
    """The steps from one earned reserve to the next, by origin and in total.

    A revision counts for the share of its origin that had been earned. `new_origins` then takes in
    the accidents that have happened since in a part-earned one.
    """
    share, is_gone = pl.col("previous_earned_share"), pl.col("dropped_origins") != 0
    rows = movement.filter(pl.col("origin") != TOTAL).select(
        "origin",
        pl.col("previous_earned_reserve").alias("previous_reserve"),
        pl.when(is_gone)
        .then(-pl.col("previous_earned_reserve"))
        .otherwise(0.0)
        .alias("dropped_origins"),
        "payments",
        pl.col(REVISIONS) * share,
        pl.col("earned_reserve").alias("reserve"),
        "prior_year_development",
        share,
    )
    explained = pl.sum_horizontal("previous_reserve", "dropped_origins", "payments", *REVISIONS)
    rest = pl.when(share < 1).then(pl.col("reserve") - explained).otherwise(0.0)
    rows = rows.with_columns(new_origins=rest).drop("previous_earned_share")
    return pl.concat([rows, rows.sum().with_columns(origin=pl.lit(TOTAL))])
