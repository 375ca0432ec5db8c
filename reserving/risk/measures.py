"""`risk.csv`: one-year risk, present values and margins, of each triangle and each total."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from lossbench.ingest.messages import join_names
from lossbench.reserving.exhibit import Exhibit
from lossbench.reserving.risk.discounting import DiscountCurve, Payments
from lossbench.reserving.risk.groups import Group
from lossbench.reserving.risk.margins import cost_of_capital_margin, duration
from lossbench.reserving.risk.options import USUAL_CONFIDENCE, RiskOptions
from lossbench.reserving.risk.totals import as_table
from lossbench.schemas.risk import RISK

CAPITAL_LEVEL = 0.995


def risk_table(
    exhibits: Sequence[Exhibit], totals: Sequence[Group], options: RiskOptions, curve: DiscountCurve
) -> pl.DataFrame:
    """A row for each triangle, then for each total. All but `reserve` is of the earned part."""
    alone = [Group("triangle", e.triangle.line, e.triangle.company, [e]) for e in exhibits]
    rows = [
        _row(group, options, curve, is_whole=len(group.exhibits) == len(exhibits))
        for group in (*alone, *totals)
    ]
    return as_table(rows, RISK)


def _row(
    group: Group, options: RiskOptions, curve: DiscountCurve, is_whole: bool
) -> dict[str, Any]:
    risks = [exhibit.risk for exhibit in group.fitted]
    notes = list(risks[0].notes) if risks and group.scope == "triangle" else []
    row: dict[str, Any] = {
        name: group.column(name) if group.has_one_measure else None
        for name in ("reserve", "earned_reserve")
    }
    if options.wants_moves and group.has_spread:
        moves = group.sum(risk.moves for risk in risks)
        row |= {
            "cdr_sd": float(moves.std(ddof=1)),
            "cdr_q99_5": float(np.quantile(moves, CAPITAL_LEVEL)),
            "cdr_method": ", ".join(sorted({str(risk.method) for risk in risks})),
        }
    parts = [risk.payments for risk in risks if risk.payments is not None]
    if parts and len(parts) == len(risks):
        margin = options.margin if is_whole else None
        row |= _values(group, _summed(group, parts), row.get("cdr_q99_5"), margin, options, curve)
    elif options.wants_payments and risks and group.scope != "triangle":
        lacking = [e.triangle.label for e in group.fitted if e.risk.payments is None]
        notes.append(f"There is no present value, as {join_names(lacking)} has no cash flow.")
    return row | group.labels(notes)


def _summed(group: Group, parts: Sequence[Payments]) -> Payments:
    pairs = zip(group.fitted, parts, strict=True)
    return Payments(
        group.sum(part.present for part in parts),
        np.concatenate([part.times for part in parts]),
        np.concatenate([group.scale(exhibit) * part.amounts for exhibit, part in pairs]),
    )


def _values(
    group: Group,
    payments: Payments,
    capital: float | None,
    margin: float | None,
    options: RiskOptions,
    curve: DiscountCurve,
) -> dict[str, float]:
    """The present value and, if the spread is known, the margins above it."""
    times, amounts, draws = payments.times, payments.amounts, payments.present
    value = float(amounts @ curve.factors(times))
    row = {
        "undiscounted": float(amounts.sum()),
        "discounted": value,
        "duration": duration(times, amounts, curve),
    }
    if not group.has_spread:
        return row
    level = options.risk_adjustment or USUAL_CONFIDENCE
    row["risk_adjustment"] = float(np.quantile(draws, level)) - value
    row["risk_adjustment_confidence"] = level
    margins = {} if margin is None else {"margin": margin}
    if options.cost_of_capital is not None and capital is not None:
        margins["risk_margin"] = cost_of_capital_margin(
            capital,
            options.cost_of_capital,
            times,
            amounts,
            curve,
            options.taper,
            options.taper_floor,
        )
    for name, amount in margins.items():
        row |= {name: amount, f"{name}_confidence": float((draws <= value + amount).mean())}
    return row
