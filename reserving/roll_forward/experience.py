"""What the new data shows against the old: restated history, and actual against expected."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from lossbench.reserving.past import MODEL, SELECTED
from lossbench.reserving.payout import ages_in_months, latest_ages
from lossbench.reserving.roll_forward.snapshot import Snapshot
from lossbench.reserving.summaries import percentile, with_total
from lossbench.schemas.triangle import MEASURES, Array, Triangle

_RESTATED = pl.Schema(
    {"losses": pl.String(), "origin": pl.String(), "lag": pl.Int64()}
    | {name: pl.Float64() for name in ("was", "now", "change")}
)


@dataclass(frozen=True, eq=False)
class Experience:
    """By old origin, NaN where it is gone or unknown. `percentile` has the total's last."""

    actual: Array
    expected: Array
    percentile: Array
    selected_expected: Array


def shared_origins(old: Triangle, new: Triangle) -> tuple[Any, Any]:
    """The rows, in each triangle, of the origins that both have."""
    shared = [origin for origin in old.origins if origin in new.origins]
    old_rows, new_rows = ([t.origins.index(origin) for origin in shared] for t in (old, new))
    return np.array(old_rows, dtype=int), np.array(new_rows, dtype=int)


def as_restated(old: Triangle, new: Triangle) -> Triangle:
    """The old triangle, with the new data's amount in each cell that both know."""
    old_rows, new_rows = shared_origins(old, new)
    _, old_lags, new_lags = np.intersect1d(
        ages_in_months(old), ages_in_months(new), return_indices=True
    )
    shared = np.ix_(old_rows, old_lags), np.ix_(new_rows, new_lags)
    cells: dict[str, Any] = {str(name): shared for name in MEASURES}
    changed: dict[str, Any] = {}
    for name, (there, here) in {**cells, "premium": (old_rows, new_rows)}.items():
        values, now = getattr(old, name).copy(), getattr(new, name)[here]
        differs = np.abs(now - values[there]) > 1e-9 * np.maximum(np.abs(now), 1)
        values[there] = np.where(differs, now, values[there])
        changed[name] = values
    return replace(old, **changed)


def restatements(old: Triangle, restated: Triangle) -> pl.DataFrame:
    """A row for each amount that changed. Premium has no lag."""
    rows = []
    for name in (*MEASURES, "premium"):
        was, now = (getattr(t, name).reshape(old.shape[0], -1) for t in (old, restated))
        for row, column in np.argwhere(np.abs(now - was) > 0).tolist():
            lag = None if name == "premium" else column + 1
            amounts = was[row, column], now[row, column]
            rows.append((name, old.origins[row], lag, *amounts, amounts[1] - amounts[0]))
    return pl.DataFrame(rows, _RESTATED, orient="row")


def experience(old: Snapshot, restated: Triangle, new: Triangle) -> Experience:
    """Development since the old valuation, from the restated amounts, and what was predicted.

    Between the old lags the expectation is interpolated, and there is no percentile.
    """
    measure, count, outlook = old.loss_definition, old.triangle.shape[0], old.outlook
    old_rows, new_rows = shared_origins(old.triangle, new)
    actual, expected = (
        np.full(count, np.nan),
        {k: np.full(count, np.nan) for k in (MODEL, SELECTED)},
    )
    ranks = np.full(count + 1, np.nan)
    actual[old_rows] = new.latest(measure)[new_rows] - restated.latest(measure)[old_rows]
    if outlook is None:
        return Experience(actual, expected[MODEL], ranks, expected[SELECTED])
    months = latest_ages(new, measure)[new_rows] - latest_ages(old.triangle, measure)[old_rows]
    for kind, payout in old.payouts.items():
        expected[kind][old_rows] = payout.within(months)[old_rows, np.arange(len(months))]
    steps = months / (12 * old.triangle.lag_years)
    whole = np.round(steps).astype(int)
    draws = outlook.draws
    if draws is not None and np.allclose(steps, whole, atol=1e-3) and whole.max() <= draws.shape[2]:
        predicted = np.where(whole > 0, draws[:, old_rows, np.maximum(whole, 1) - 1], 0.0)
        found = percentile(with_total(predicted.astype(float)), with_total(actual[old_rows]))
        ranks[np.append(old_rows, count)] = found
    return Experience(actual, expected[MODEL], ranks, expected[SELECTED])
