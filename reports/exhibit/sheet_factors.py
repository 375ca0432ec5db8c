"""The blocks of a selections sheet that lead from a triangle to its selected factors."""

import numpy as np

from lossbench.models.development.factors import linked
from lossbench.models.development.traditional.averages import link_ratios
from lossbench.reports.exhibit.sheet_layout import LAST_TIME, MONTHS, TO_ULTIMATE, SheetLayout
from lossbench.reserving.payout import ages_in_months
from lossbench.reserving.selections import calculation, layout
from lossbench.reserving.selections.calculation import MODEL, VOLUME, Average
from lossbench.reserving.selections.checks import LIMITS
from lossbench.reserving.selections.layout import SELECTED, TAIL, YOUR_FACTOR, heading
from lossbench.schemas.triangle import Measure

MARK = "x"


def write_triangle(sheet: SheetLayout, measure: Measure) -> None:
    """An excluded link ratio turns into text, which the averages pass over."""
    pen, losses = sheet.pen, sheet.triangle.losses(measure)
    titles = (layout.triangle_title, layout.ratios_title, layout.exclusions_title)
    amounts, ratios, marks = (sheet.blocks[title(measure)] for title in titles)
    pen.frame(amounts, "Cumulative, by lag.")
    pen.frame(ratios, "From each lag to the next. One in brackets is left out of the averages.")
    pen.frame(marks, f"To leave a link ratio out, type {MARK}, or your reason, in its place.")
    for row, column in np.argwhere(np.isfinite(losses)).tolist():
        pen.put(amounts.at(sheet.origins[row], sheet.lags[column]), losses[row, column], "amount")
    values = link_ratios(losses)
    own = (o for o in sheet.overrides if (o.item, o.losses) == ("exclusion", measure))
    reasons = {(o.origin, str(o.lag)): o.reason or MARK for o in own}
    for row, column in np.argwhere(linked(losses)).tolist():
        origin, lag, later = sheet.origins[row], *sheet.lags[column : column + 2]
        pen.entry(marks.at(origin, lag), reason := reasons.get((origin, lag)), "mark")
        if np.isfinite(value := values[row, column]):
            link = f"{amounts.ref(origin, later)}/{amounts.ref(origin, lag)}"
            formula = f'IF(TRIM({marks.ref(origin, lag)})="",{link},"("&FIXED({link},3)&")")'
            pen.put(
                ratios.at(origin, lag), f"({value:,.3f})" if reason else value, "factor", formula
            )


def write_factors(sheet: SheetLayout, measure: Measure) -> None:
    pen, block = sheet.pen, sheet.blocks[layout.factors_title(measure)]
    named, last_time = sheet.defaults.factors[measure], sheet.exhibit.last_time
    pen.frame(block, "Type a factor, or pick an average by name. Volume holds otherwise.")
    averages = calculation.usual_averages(sheet.triangle)
    for name, values in named.items():
        formulas = _average_formulas(sheet, measure, averages[name]) if name in averages else {}
        for at, step in enumerate(sheet.steps):
            pen.put(block.at(step, heading(name)), values[at], "factor", formulas.get(step))
    factors, headings = sheet.result.factors[measure], [heading(name) for name in named]
    ages = ages_in_months(sheet.triangle).round(2)
    for at, cumulative in enumerate(calculation.to_ultimate(factors)):
        step = sheet.steps[at]
        pen.put(block.at(step, MONTHS), ages[at], "count")
        if last_time and LAST_TIME in block.headings:
            pen.put(block.at(step, LAST_TIME), last_time.factors[measure][at], "factor")
        what = {"item": "tail"} if step == TAIL else {"item": "factor", "lag": at + 1}
        sheet.inputs(block, step, "factor", {YOUR_FACTOR: {"losses": measure, **what}})
        typed = block.ref(step, YOUR_FACTOR)
        default = block.ref(step, heading(MODEL if step == TAIL else VOLUME))
        names, offered = block.across(None, headings), block.across(step, headings)
        formula = (
            f"IF(ISNUMBER({typed}),{typed},IF(ISBLANK({typed}),"
            f"IF(ISNUMBER({default}),{default},1),INDEX({offered},MATCH({typed},{names},0))))"
        )
        pen.put(block.at(step, SELECTED), factors[at], "chosen", formula)
        product = f"PRODUCT({block.down(SELECTED, sheet.steps[at:])})"
        pen.put(block.at(step, TO_ULTIMATE), cumulative, "factor", product)
    if len(sheet.steps) > 1:
        pen.offer(block.down(YOUR_FACTOR, sheet.steps[:-1]), list(named))
    pen.limit(block.ref(TAIL, YOUR_FACTOR), *LIMITS["tail"])


def _average_formulas(sheet: SheetLayout, measure: Measure, average: Average) -> dict[str, str]:
    """By step, where the average has any link ratio."""
    titles = (layout.triangle_title, layout.ratios_title, layout.exclusions_title)
    amounts, ratios, marks = (sheet.blocks[title(measure)] for title in titles)

    def kept_sum(lag: str, of: str, rows: list[str]) -> str:
        runs = zip(marks.down(lag, rows).split(","), amounts.down(of, rows).split(","), strict=True)
        return "+".join(f'SUMPRODUCT((TRIM({marked})="")*{cells})' for marked, cells in runs)

    formulas = {}
    for step, used in enumerate(average.links(sheet.triangle.losses(measure)).T):
        rows, lag = [sheet.origins[row] for row in np.flatnonzero(used)], sheet.lags[step]
        if not rows:
            continue
        if average.kind == "volume":
            formula = f"({kept_sum(lag, sheet.lags[step + 1], rows)})/({kept_sum(lag, lag, rows)})"
        else:
            formula = (
                f"{'MEDIAN' if average.kind == 'median' else 'AVERAGE'}({ratios.down(lag, rows)})"
            )
        formulas[lag] = f'IFERROR({formula},"")'
    return formulas
