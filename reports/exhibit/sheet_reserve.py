"""The block of a selections sheet that has each method's ultimate, and the one selected."""

import numpy as np

from lossbench.reports.exhibit.sheet_layout import (
    EARNED,
    IBNR,
    LAST_TIME,
    LATEST,
    LOSS_RATIO,
    METHOD,
    RESERVE,
    TOTAL,
    WEIGHTED,
    SheetLayout,
)
from lossbench.reserving.selections import calculation, layout
from lossbench.reserving.selections.calculation import (
    EXPECTED,
    MODEL,
    bornhuetter_ferguson,
    chain_ladder,
)
from lossbench.reserving.selections.checks import LIMITS
from lossbench.reserving.selections.layout import (
    ALL_ORIGINS,
    PREMIUM,
    SELECTED,
    SELECTED_ULTIMATE,
    YOUR_FACTOR,
    YOUR_LOSS_RATIO,
    YOUR_ULTIMATE,
    heading,
)
from lossbench.reserving.summaries import ratio, with_total
from lossbench.schemas.triangle import Array, Measure


def write_reserve(sheet: SheetLayout) -> None:
    pen, block, result = sheet.pen, sheet.reserve, sheet.result
    pen.frame(block, "Each method's ultimate, then the one selected.")
    columns = _amounts(sheet)
    for row, origin in enumerate(sheet.origins):
        formulas = _formulas(sheet, row)
        for column, values in columns.items():
            pen.put(block.at(origin, column), values[row], "amount", formulas.get(column))
        method = heading(result.method[row])
        pen.put(block.at(origin, METHOD), method, "word", _method_formula(sheet, origin))
        sheet.inputs(
            block, origin, "amount", {YOUR_ULTIMATE: {"item": "ultimate", "origin": origin}}
        )
    for column, values in columns.items():
        cells = block.down(column, sheet.origins)
        formula = f'IF(COUNT({cells})=ROWS({cells}),SUM({cells}),"")'
        pen.put(block.at(TOTAL, column), values.sum(), "total", formula)
    pen.limit(block.down(YOUR_ULTIMATE, sheet.origins), *LIMITS["ultimate"])
    if LOSS_RATIO in block.headings:
        _write_loss_ratios(sheet)


def _amounts(sheet: SheetLayout) -> dict[str, Array]:
    result, triangle, last_time = sheet.result, sheet.triangle, sheet.exhibit.last_time
    latest, earned = (
        triangle.latest(sheet.defaults.measure),
        sheet.exhibit.earned_shares * result.ultimate,
    )
    columns = {
        LATEST: latest,
        **{heading(name): values for name, values in result.ultimates.items()},
        WEIGHTED: result.weighted,
        SELECTED_ULTIMATE: result.ultimate,
        RESERVE: result.reserve,
        EARNED: earned - latest,
        IBNR: earned - triangle.latest("reported"),
        LAST_TIME: last_time.ultimates if last_time else np.empty(0),
    }
    return {name: values for name, values in columns.items() if name in sheet.reserve.headings}


def _formulas(sheet: SheetLayout, row: int) -> dict[str, str]:
    typed, weighted, ultimate, latest = (
        sheet.reserve.ref(sheet.origins[row], column)
        for column in (YOUR_ULTIMATE, WEIGHTED, SELECTED_ULTIMATE, LATEST)
    )
    share = sheet.exhibit.earned_shares[row]
    earned = ultimate if share == 1 else f"{ultimate}*{share:.15g}"
    formulas = {
        LATEST: sheet.latest(sheet.defaults.measure, row),
        **{heading(name): text for name, text in _method_formulas(sheet, row).items()},
        WEIGHTED: _weighted_formula(sheet, sheet.origins[row]),
        SELECTED_ULTIMATE: f"IF(ISNUMBER({typed}),{typed},{weighted})",
        RESERVE: f"{ultimate}-{latest}",
        EARNED: f"{earned}-{latest}",
    }
    if IBNR in sheet.reserve.headings:
        formulas[IBNR] = f"{earned}-{sheet.latest('reported', row)}"
    return formulas


def _write_loss_ratios(sheet: SheetLayout) -> None:
    block, premiums = sheet.reserve, sheet.blocks[layout.LOSS_RATIOS]
    values = ratio(with_total(sheet.result.ultimate), with_total(sheet.triangle.premium))
    for label, value in zip(block.labels, values, strict=True):
        cells = premiums.down(PREMIUM, sheet.origins if label == TOTAL else [label])
        is_known = f"AND(COUNT({cells})=ROWS({cells}),SUM({cells})>0)"
        formula = f'IF({is_known},{block.ref(label, SELECTED_ULTIMATE)}/SUM({cells}),"")'
        sheet.pen.put(block.at(label, LOSS_RATIO), value, "share", formula)


def _method_formulas(sheet: SheetLayout, row: int) -> dict[str, str]:
    formulas, origin = {}, sheet.origins[row]
    for measure in sheet.defaults.factors:
        formulas[chain_ladder(measure)] = f"{sheet.latest(measure, row)}*{sheet.cdf(measure, row)}"
    if sheet.defaults.priced:
        ratios = sheet.blocks[layout.LOSS_RATIOS]
        premium, ratio = ratios.ref(origin, PREMIUM), ratios.ref(origin, SELECTED)
        formulas[EXPECTED] = f'IF(AND({premium}>0,ISNUMBER({ratio})),{premium}*{ratio},"")'
        expected = sheet.reserve.ref(origin, heading(EXPECTED))
        for measure in sheet.defaults.factors:
            latest, cdf = sheet.latest(measure, row), sheet.cdf(measure, row)
            priced = f'IF(ISNUMBER({expected}),{latest}+(1-1/{cdf})*{expected},"")'
            formulas[bornhuetter_ferguson(measure)] = (
                f'IF({cdf}>0,IF({premium}>0,{priced},{latest}*{cdf}),"")'
            )
    return formulas


def _method_formula(sheet: SheetLayout, origin: str) -> str:
    """The name of the method that an origin takes."""

    def unless_ratio(measure: Measure, otherwise: str) -> str:
        if not sheet.defaults.priced:
            return f'"{heading(otherwise)}"'
        ratios, name = sheet.blocks[layout.LOSS_RATIOS], heading(bornhuetter_ferguson(measure))
        typed = ",".join(ratios.ref(label, YOUR_LOSS_RATIO) for label in (origin, ALL_ORIGINS))
        known = f"ISNUMBER({sheet.reserve.ref(origin, name)})"
        return f'IF(AND(COUNT({typed})>0,{known}),"{name}","{heading(otherwise)}")'

    formula = unless_ratio(sheet.defaults.measure, MODEL)
    for measure in reversed(list(sheet.defaults.factors)):
        typed = sheet.blocks[layout.factors_title(measure)].down(YOUR_FACTOR, sheet.steps)
        if len(sheet.steps) > 1:
            typed += "," + sheet.blocks[layout.exclusions_title(measure)].body
        formula = f"IF(COUNTA({typed})>0,{unless_ratio(measure, chain_ladder(measure))},{formula})"
    weights = ",".join(sheet.weights.across(row, sheet.methods) for row in (origin, ALL_ORIGINS))
    return f'IF(COUNT({weights})>0,"{heading(calculation.WEIGHTS)}",{formula})'


def _weighted_formula(sheet: SheetLayout, origin: str) -> str:
    ultimates, method = (
        sheet.reserve.across(origin, sheet.methods),
        sheet.reserve.ref(origin, METHOD),
    )
    formula = f"INDEX({ultimates},MATCH({method},{sheet.reserve.across(None, sheet.methods)},0))"
    for label in (ALL_ORIGINS, origin):
        weights = sheet.weights.across(label, sheet.methods)
        average = f"SUMPRODUCT({weights},{ultimates})/SUM({weights})"
        formula = f"IF(COUNT({weights})>0,{average},{formula})"
    return formula
