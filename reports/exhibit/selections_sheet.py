"""One triangle's sheet of `selections.xlsx`. Every formula is stored with its result.

The formulas mirror `reserving.selections.calculation`, which reads nothing but the marked cells.
"""

import numpy as np
import polars as pl

from lossbench.reports.exhibit.own_record import NAMES, method_scores
from lossbench.reports.exhibit.sheet_blocks import Pen
from lossbench.reports.exhibit.sheet_factors import write_factors, write_triangle
from lossbench.reports.exhibit.sheet_layout import (
    CHECK,
    DEFAULT,
    EARNED,
    LATEST,
    ON_LEVEL,
    RESERVE,
    TOTAL,
    TRENDED,
    USED,
    SheetLayout,
)
from lossbench.reports.exhibit.sheet_reserve import write_reserve
from lossbench.reserving.exhibit import Exhibit
from lossbench.reserving.selections import calculation, layout
from lossbench.reserving.selections.calculation import Defaults
from lossbench.reserving.selections.checks import LIMITS, WEIGHT_TOLERANCE
from lossbench.reserving.selections.layout import (
    ALL_ORIGINS,
    PREMIUM,
    SELECTED,
    YOUR_LOSS_RATIO,
    YOUR_RATE_CHANGE,
    YOUR_TREND,
    heading,
)
from lossbench.schemas.selections import FORMAT_VERSION

_HELP = (
    "Type in the yellow cells, save, and run the same command with --selections and this file{}. "
    "An origin without weights takes BF if it has your loss ratio, else the chain ladder once you "
    "select any factor, tail or exclusion, else the model."
)


def write_sheet(pen: Pen, exhibit: Exhibit, defaults: Defaults, title: str) -> None:
    sheet = SheetLayout(pen, exhibit, defaults)
    _banner(sheet, title)
    write_reserve(sheet)
    for measure in defaults.factors:
        write_triangle(sheet, measure)
        write_factors(sheet, measure)
    if defaults.priced:
        _levels(sheet)
        _loss_ratios(sheet)
    _weights(sheet)
    _record(sheet)
    _identity(sheet)
    pen.finish(list(sheet.blocks.values()))


def _banner(sheet: SheetLayout, title: str) -> None:
    reserve, latest, ultimate = (
        sheet.reserve.ref(TOTAL, name) for name in (RESERVE, LATEST, "Model")
    )
    selected, model = sheet.result.reserve.sum(), sheet.exhibit.total["reserve"]
    figures = {
        "Selected reserve": (reserve, selected),
        "Model's reserve": (f"{ultimate}-{latest}", model),
        "Difference": (f"{reserve}-{ultimate}+{latest}", selected - model),
    }
    if EARNED in sheet.reserve.headings:
        to_come = (1 - sheet.exhibit.earned_shares) @ sheet.result.ultimate
        figures["Selected, without accidents still to come"] = (
            sheet.reserve.ref(TOTAL, EARNED),
            selected - to_come,
        )
    previous = ", and --previous and last time's folder" if sheet.exhibit.last_time else ""
    sheet.pen.banner(title, figures, _HELP.format(previous))


def _levels(sheet: SheetLayout) -> None:
    """The premium of each origin, and the factors that take it to the latest origin's level."""
    pen, block, own = sheet.pen, sheet.blocks[layout.LOSS_RATIOS], sheet.defaults.measure
    result, triangle, origins = sheet.result, sheet.triangle, sheet.origins
    cdfs = calculation.to_ultimate(result.factors[own])[triangle.latest_lag(own) - 1]
    is_used = (triangle.premium > 0) & (cdfs > 0)
    used = np.divide(
        triangle.premium * result.on_level, cdfs, out=np.zeros_like(cdfs), where=is_used
    )
    for row, (origin, later) in enumerate(zip(origins, (*origins[1:], None), strict=True)):
        premium, cdf = block.ref(origin, PREMIUM), sheet.cdf(own, row)
        years = (len(origins) - 1 - row) * triangle.period_years
        level = (
            later and f"{block.ref(later, ON_LEVEL)}*(1+N({block.ref(later, YOUR_RATE_CHANGE)}))"
        )
        trend = f"(1+N({block.ref(ALL_ORIGINS, YOUR_TREND)}))^{years:.15g}"
        used_up = f"IF(AND({premium}>0,{cdf}>0),{premium}*{block.ref(origin, ON_LEVEL)}/{cdf},0)"
        pen.put(block.at(origin, PREMIUM), triangle.premium[row], "amount")
        pen.put(block.at(origin, ON_LEVEL), result.on_level[row], "factor", level)
        pen.put(block.at(origin, TRENDED), result.trended[row], "factor", trend)
        pen.put(block.at(origin, USED), used[row], "amount", used_up)
    pen.limit(block.down(YOUR_RATE_CHANGE, origins), *LIMITS["rate_change"])
    pen.limit(block.ref(ALL_ORIGINS, YOUR_TREND), *LIMITS["trend"])


def _loss_ratios(sheet: SheetLayout) -> None:
    pen, block, given = sheet.pen, sheet.blocks[layout.LOSS_RATIOS], sheet.defaults.loss_ratio
    source = "the one given" if given else "Cape Cod's"
    pen.frame(
        block,
        "For BF and Expected. The row All is at the latest origin's rates and costs. Its "
        f"default is {source}. With no premium, BF is the chain ladder.",
    )
    used, trended = (block.down(column, sheet.origins) for column in (USED, TRENDED))
    losses = f"SUMPRODUCT(({used}>0)*{sheet.reserve.down(LATEST, sheet.origins)}*{trended})"
    cape_cod = None if given else f'IF(SUM({used})>0,{losses}/SUM({used}),"")'
    pen.put(block.at(ALL_ORIGINS, DEFAULT), sheet.result.default_loss_ratio, "share", cape_cod)
    for_all = {YOUR_LOSS_RATIO: {"item": "loss_ratio"}, YOUR_TREND: {"item": "trend"}}
    sheet.inputs(block, ALL_ORIGINS, "share", for_all)
    default, typed = (block.ref(ALL_ORIGINS, column) for column in (DEFAULT, YOUR_LOSS_RATIO))
    at_latest = f"IF(ISNUMBER({typed}),{typed},{default})"
    for origin, value in zip(sheet.origins, sheet.result.loss_ratios, strict=True):
        items = {YOUR_LOSS_RATIO: "loss_ratio", YOUR_RATE_CHANGE: "rate_change"}
        sheet.inputs(
            block, origin, "share", {c: {"item": i, "origin": origin} for c, i in items.items()}
        )
        own, level, trend = (block.ref(origin, c) for c in (YOUR_LOSS_RATIO, ON_LEVEL, TRENDED))
        formula = f'IF(ISNUMBER({own}),{own},IFERROR({at_latest}*{level}/{trend},""))'
        pen.put(block.at(origin, SELECTED), value, "share", formula)
    pen.limit(block.down(YOUR_LOSS_RATIO, block.labels), *LIMITS["loss_ratio"])


def _weights(sheet: SheetLayout) -> None:
    pen, block = sheet.pen, sheet.weights
    pen.frame(block, "A row sums to 100%. The row All holds for origins without their own.")
    for label in block.labels:
        what = {"item": "weight", "origin": None if label == ALL_ORIGINS else label}
        methods = sheet.defaults.methods
        sheet.inputs(block, label, "share", {heading(m): what | {"method": m} for m in methods})
        cells = block.across(label, sheet.methods)
        balanced = f"OR(COUNT({cells})=0,ABS(SUM({cells})-1)<={WEIGHT_TOLERANCE})"
        pen.put(block.at(label, CHECK), "", "alarm", f'IF({balanced},"","Not 100%")')
    corners = block.ref(ALL_ORIGINS, "Model"), block.ref(sheet.origins[-1], sheet.methods[-1])
    pen.limit(":".join(corners), *LIMITS["weight"])


def _record(sheet: SheetLayout) -> None:
    """How each method, and the actuary's own selections, did at earlier valuations."""
    tables = (sheet.exhibit.workings.get(name) for name in ("past_selections", "history"))
    if not (scores := [method_scores(rows) for rows in tables if rows is not None and len(rows)]):
        return
    rows = pl.concat(scores)
    columns = {"Valuations": "count", "Missed by": "share", "Reserve since moved": "share"}
    block = sheet.add(
        layout.RECORD, [NAMES[name] for name in rows["method"]], ["Method", "", *columns]
    )
    sheet.pen.frame(
        block, "Its error on what has since emerged, and the change in its reserve in hindsight."
    )
    for label, (_, *values) in zip(block.labels, rows.rows(), strict=True):
        for (column, style), value in zip(columns.items(), values, strict=True):
            sheet.pen.put(block.at(label, column), value, style)


def _identity(sheet: SheetLayout) -> None:
    entries = {
        layout.LINE: sheet.triangle.line,
        layout.COMPANY: sheet.triangle.company,
        layout.LOSSES: sheet.defaults.measure,
        layout.UNITS: sheet.triangle.units,
        layout.GIVEN_LOSS_RATIO: sheet.defaults.loss_ratio or "Cape Cod",
        layout.FORMAT: FORMAT_VERSION,
    }
    block = sheet.add(layout.IDENTITY, list(entries), ["Item", layout.VALUE])
    sheet.pen.frame(block, "These and the triangles are checked against the data.")
    for label, value in entries.items():
        sheet.pen.put(block.at(label, layout.VALUE), value, "count")
