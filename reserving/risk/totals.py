"""Totals over joined draws: their spread, the benefit of diversification, and TVaR by line."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandera.polars as pa
import polars as pl

from lossbench.reserving.exhibit import Exhibit
from lossbench.reserving.risk.groups import Group
from lossbench.reserving.summaries import earned_range, ratio, spread, tail_weights
from lossbench.schemas.exhibits import QUANTILES, TOTAL, TVARS, column_types
from lossbench.schemas.risk import ALLOCATION, TOTALS
from lossbench.schemas.triangle import Array

_ADDITIVE = (
    "ultimate",
    "paid",
    "reported",
    "unpaid",
    "ibnr",
    "premium",
    "tail",
    "selected_ultimate",
)
# These are measured from the latest amount of the modelled losses.
_ADDITIVE_IN_ONE_MEASURE = (
    *("latest", "reserve", "mack_reserve", "bf_reserve", "selected_reserve"),
    *("earned_reserve", "selected_earned_reserve"),
)


def totals_table(groups: Sequence[Group]) -> pl.DataFrame:
    """`totals.csv`: a row for each group."""
    return as_table([_total(group) for group in groups], TOTALS)


def allocation_table(groups: Sequence[Group]) -> pl.DataFrame:
    """`allocation.csv`: each line's mean reserve in the draws where its group's total is worst.

    These sum to the total's TVaR.
    """
    usable = [group for group in groups if group.has_spread and group.has_one_measure]
    return as_table([row for group in usable for row in _allocation(group)], ALLOCATION)


def as_table(rows: Sequence[dict[str, Any]], schema: pa.DataFrameSchema) -> pl.DataFrame:
    """The schema's columns of these rows, with null for what is unknown."""
    return schema.validate(pl.DataFrame(rows, column_types(schema)).fill_nan(None))


def _total(group: Group) -> dict[str, Any]:
    row = {**group.labels(), "origin": TOTAL, "triangles": len(group.fitted)}
    if len(group.fitted) == 1:
        # The triangle's own row, since a model may know its spread better than its draws do.
        own = group.fitted[0].total
        if group.scale(group.fitted[0]) == 1:
            benefit = None if own["tvar99"] is None else 0.0
            return own | row | {"undiversified_tvar99": own["tvar99"], "diversification": benefit}
    names = _ADDITIVE + (_ADDITIVE_IN_ONE_MEASURE if group.has_one_measure else ())
    row |= {name: group.column(name) for name in names}
    row["loss_ratio"] = float(ratio(row["ultimate"], row["premium"]))
    row["to_ultimate"] = float(ratio(row["ultimate"], row.get("latest", np.nan)))
    if not group.has_spread:
        return row
    figures = spread(group.sum(map(_reserves, group.fitted))[:, None])
    row["sd"] = float(figures["sd"][0])
    if group.has_one_measure:
        row |= {name: float(figures[name][0]) for name in (*QUANTILES, *TVARS)}
        earned = group.sum(e.ultimates @ e.earned_shares - e.total["latest"] for e in group.fitted)
        row |= {name: float(value) for name, value in earned_range(earned).items()}
        row["undiversified_tvar99"] = group.column("tvar99")
        row["diversification"] = max(row["undiversified_tvar99"] - row["tvar99"], 0.0)
    return row


def _allocation(group: Group) -> Iterator[dict[str, Any]]:
    lines: dict[str, list[Exhibit]] = {}
    for exhibit in sorted(group.fitted, key=lambda exhibit: exhibit.triangle.line):
        lines.setdefault(exhibit.triangle.line, []).append(exhibit)
    draws = np.array([sum(group.scale(e) * _reserves(e) for e in own) for own in lines.values()])
    weights = {name: tail_weights(draws.shape[1], level) for name, level in TVARS.items()}
    ranked, labels = draws[:, np.argsort(draws.sum(axis=0))], group.labels()
    for (line, own), values in zip(lines.items(), ranked, strict=True):
        yield {
            **labels,
            "line": line,
            "reserve": sum(group.scale(exhibit) * exhibit.total["reserve"] for exhibit in own),
            **{name: float(shares @ values) for name, shares in weights.items()},
            "standalone_tvar99": float(weights["tvar99"] @ np.sort(values)),
        }


def _reserves(exhibit: Exhibit) -> Array:
    return np.asarray(exhibit.ultimates.sum(axis=1) - exhibit.total["latest"])
