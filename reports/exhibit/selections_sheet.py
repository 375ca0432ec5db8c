"""One triangle's sheet of `selections.xlsx`. Every formula is stored with its result.

The formulas mirror `reserving.selections.calculation`, which reads nothing but the marked cells.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lossbench.models.development.traditional.averages import link_ratios
from lossbench.reports.exhibit.sheet_blocks import Block, Pen
from lossbench.reserving.selections import calculation, layout
from lossbench.reserving.selections.calculation import (
    EXPECTED,
    MODEL,
    VOLUME,
    Average,
    Defaults,
    bornhuetter_ferguson,
    chain_ladder,
)
from lossbench.reserving.selections.checks import LIMITS, WEIGHT_TOLERANCE
from lossbench.reserving.selections.layout import (
    ALL_ORIGINS,
    PREMIUM,
    REASON,
    SELECTED,
    SELECTED_ULTIMATE,
    TAIL,
    YOUR_FACTOR,
    YOUR_LOSS_RATIO,
    YOUR_ULTIMATE,
    heading,
)
from lossbench.schemas.selections import FORMAT_VERSION, Override
from lossbench.schemas.triangle import Measure

_ORIGIN, _TOTAL, _LATEST, _METHOD, _WEIGHTED = "Origin", "Total", "Latest", "Method", "Its ultimate"
_RESERVE, _TO_ULTIMATE, _USED, _DEFAULT = "Selected reserve", "To ultimate", "Used up", "Default"
_FIRST_BLOCK_ROW = 5
_HELP = (
    "Type in the yellow cells, save, and run the same command with --selections and this file. "
    "An origin without weights takes BF if it has your loss ratio, else the chain ladder once you "
    "select any factor or tail, else the model."
)


class SelectionsSheet:
    """Lays out the blocks when built, so that formulas can refer to any of them."""

    def __init__(self, pen: Pen, defaults: Defaults, overrides: Sequence[Override]) -> None:
        self.pen, self.defaults, self.triangle = pen, defaults, defaults.triangle
        self.overrides, self.result = overrides, calculation.calculate(defaults, overrides)
        self.origins, lags = self.triangle.origins, self.triangle.shape[1]
        self.methods = [heading(method) for method in defaults.methods]
        self.lags = [str(lag) for lag in range(1, lags + 1)]
        self.steps = [*self.lags[:-1], TAIL]
        self.blocks: dict[str, Block] = {}
        self.next_row = _FIRST_BLOCK_ROW
        results = [_METHOD, _WEIGHTED, YOUR_ULTIMATE, SELECTED_ULTIMATE, _RESERVE, REASON]
        columns = [_ORIGIN, _LATEST, *self.methods, *results]
        self.reserve = self._add(layout.RESERVE, [*self.origins, _TOTAL], columns)
        for measure, named in defaults.factors.items():
            columns = ["From lag", "Months", *map(heading, named), YOUR_FACTOR, SELECTED]
            self._add(layout.factors_title(measure), self.steps, [*columns, _TO_ULTIMATE, REASON])
            self._add(layout.ratios_title(measure), self.origins, [_ORIGIN, *self.lags[:-1]])
            self._add(layout.triangle_title(measure), self.origins, [_ORIGIN, *self.lags])
        rows = [ALL_ORIGINS, *self.origins]
        if defaults.priced:
            columns = [_ORIGIN, PREMIUM, _USED, _DEFAULT, YOUR_LOSS_RATIO, SELECTED, REASON]
            self._add(layout.LOSS_RATIOS, rows, columns)
        self.weights = self._add(layout.WEIGHTS, rows, [_ORIGIN, *self.methods, "Check", REASON])

    def write(self, title: str) -> None:
        self._summary(title)
        self._reserve()
        for measure in self.defaults.factors:
            self._triangle(measure)
            self._factors(measure)
        if self.defaults.priced:
            self._loss_ratios()
        self._weights()
        self._identity()

    def _add(self, title: str, labels: Sequence[str], headings: Sequence[str]) -> Block:
        block = self.blocks[title] = Block(title, self.next_row, labels, headings)
        self.next_row = block.end + 1
        return block

    def _typed(self, block: Block, label: str, column: str, style: str, **what: Any) -> None:
        """An input cell and its row's reason, holding the override that `what` describes."""
        key = Override(**what).key
        value = next((o.value for o in self.overrides if o.key == key), None)
        self.pen.entry(block.at(label, column), value, style)
        if column not in self.methods[1:]:
            reasons = (o.reason for o in self.overrides if o.key[:-1] == key[:-1] and o.reason)
            self.pen.reason(block.at(label, REASON), " ".join(dict.fromkeys(reasons)))

    def _summary(self, title: str) -> None:
        total = {name: self.reserve.ref(_TOTAL, name) for name in (_RESERVE, _LATEST, "Model")}
        latest = self.triangle.latest(self.defaults.measure).sum()
        selected, model = self.result.reserve.sum(), self.defaults.model_ultimates.sum() - latest
        figures = {
            "Selected reserve": (total[_RESERVE], selected),
            "Model's reserve": (f"{total['Model']}-{total[_LATEST]}", model),
            "Difference": (
                f"{total[_RESERVE]}-{total['Model']}+{total[_LATEST]}",
                selected - model,
            ),
        }
        self.pen.banner(title, figures, _HELP)

    def _cdf(self, measure: Measure, row: int) -> str:
        step = self.steps[self.triangle.latest_lag(measure)[row] - 1]
        return self.blocks[layout.factors_title(measure)].ref(step, _TO_ULTIMATE)

    def _latest(self, measure: Measure, row: int) -> str:
        lag = str(self.triangle.latest_lag(measure)[row])
        return self.blocks[layout.triangle_title(measure)].ref(self.origins[row], lag)

    def _reserve(self) -> None:
        pen, block, result = self.pen, self.reserve, self.result
        pen.frame(block, "Each method's ultimate, then the one selected.")
        columns = {
            _LATEST: self.triangle.latest(self.defaults.measure),
            **{heading(name): values for name, values in result.ultimates.items()},
            _WEIGHTED: result.weighted,
            SELECTED_ULTIMATE: result.ultimate,
            _RESERVE: result.reserve,
        }
        for row, origin in enumerate(self.origins):
            typed, weighted = block.ref(origin, YOUR_ULTIMATE), block.ref(origin, _WEIGHTED)
            formulas = {
                _LATEST: self._latest(self.defaults.measure, row),
                **{heading(name): text for name, text in self._method_formulas(row).items()},
                _WEIGHTED: self._weighted_formula(origin),
                SELECTED_ULTIMATE: f"IF(ISNUMBER({typed}),{typed},{weighted})",
                _RESERVE: f"{block.ref(origin, SELECTED_ULTIMATE)}-{block.ref(origin, _LATEST)}",
            }
            for column, values in columns.items():
                pen.put(block.at(origin, column), values[row], "amount", formulas.get(column))
            method = heading(result.method[row])
            pen.put(block.at(origin, _METHOD), method, "word", self._method_formula(origin))
            self._typed(block, origin, YOUR_ULTIMATE, "amount", item="ultimate", origin=origin)
        for column, values in columns.items():
            cells = block.down(column, self.origins)
            formula = f'IF(COUNT({cells})=ROWS({cells}),SUM({cells}),"")'
            pen.put(block.at(_TOTAL, column), values.sum(), "total", formula)
        pen.limit(block.down(YOUR_ULTIMATE, self.origins), *LIMITS["ultimate"])

    def _method_formulas(self, row: int) -> dict[str, str]:
        formulas, origin = {}, self.origins[row]
        for measure in self.defaults.factors:
            formulas[chain_ladder(measure)] = (
                f"{self._latest(measure, row)}*{self._cdf(measure, row)}"
            )
        if self.defaults.priced:
            ratios = self.blocks[layout.LOSS_RATIOS]
            premium, ratio = ratios.ref(origin, PREMIUM), ratios.ref(origin, SELECTED)
            formulas[EXPECTED] = f'IF(AND({premium}>0,ISNUMBER({ratio})),{premium}*{ratio},"")'
            expected = self.reserve.ref(origin, heading(EXPECTED))
            for measure in self.defaults.factors:
                latest, cdf = self._latest(measure, row), self._cdf(measure, row)
                priced = f'IF(ISNUMBER({expected}),{latest}+(1-1/{cdf})*{expected},"")'
                formulas[bornhuetter_ferguson(measure)] = (
                    f'IF({cdf}>0,IF({premium}>0,{priced},{latest}*{cdf}),"")'
                )
        return formulas

    def _method_formula(self, origin: str) -> str:
        """The name of the method that an origin takes."""

        def unless_ratio(measure: Measure, otherwise: str) -> str:
            if not self.defaults.priced:
                return f'"{heading(otherwise)}"'
            ratios, name = self.blocks[layout.LOSS_RATIOS], heading(bornhuetter_ferguson(measure))
            typed = ",".join(ratios.ref(label, YOUR_LOSS_RATIO) for label in (origin, ALL_ORIGINS))
            known = f"ISNUMBER({self.reserve.ref(origin, name)})"
            return f'IF(AND(COUNT({typed})>0,{known}),"{name}","{heading(otherwise)}")'

        formula = unless_ratio(self.defaults.measure, MODEL)
        for measure in reversed(list(self.defaults.factors)):
            typed = self.blocks[layout.factors_title(measure)].down(YOUR_FACTOR, self.steps)
            formula = (
                f"IF(COUNTA({typed})>0,{unless_ratio(measure, chain_ladder(measure))},{formula})"
            )
        weights = ",".join(self.weights.across(row, self.methods) for row in (origin, ALL_ORIGINS))
        return f'IF(COUNT({weights})>0,"{heading(calculation.WEIGHTS)}",{formula})'

    def _weighted_formula(self, origin: str) -> str:
        ultimates, method = (
            self.reserve.across(origin, self.methods),
            self.reserve.ref(origin, _METHOD),
        )
        formula = f"INDEX({ultimates},MATCH({method},{self.reserve.across(None, self.methods)},0))"
        for label in (ALL_ORIGINS, origin):
            weights = self.weights.across(label, self.methods)
            average = f"SUMPRODUCT({weights},{ultimates})/SUM({weights})"
            formula = f"IF(COUNT({weights})>0,{average},{formula})"
        return formula

    def _triangle(self, measure: Measure) -> None:
        amounts = self.blocks[layout.triangle_title(measure)]
        ratios, losses = self.blocks[layout.ratios_title(measure)], self.triangle.losses(measure)
        self.pen.frame(amounts, "Cumulative, by lag.")
        self.pen.frame(ratios, "From each lag to the next.")
        for row, column in np.argwhere(np.isfinite(losses)).tolist():
            at = amounts.at(self.origins[row], self.lags[column])
            self.pen.put(at, losses[row, column], "amount")
        values = link_ratios(losses)
        for row, column in np.argwhere(np.isfinite(values)).tolist():
            origin, lag, later = self.origins[row], *self.lags[column : column + 2]
            formula = f"{amounts.ref(origin, later)}/{amounts.ref(origin, lag)}"
            self.pen.put(ratios.at(origin, lag), values[row, column], "factor", formula)

    def _average_formulas(self, measure: Measure, average: Average) -> list[str | None]:
        amounts = self.blocks[layout.triangle_title(measure)]
        ratios = self.blocks[layout.ratios_title(measure)]
        formulas: list[str | None] = []
        for step, used in enumerate(average.links(self.triangle.losses(measure)).T):
            rows, lag = [self.origins[row] for row in np.flatnonzero(used)], self.lags[step]
            if average.kind == "volume":
                later = self.lags[step + 1]
                formulas.append(f"SUM({amounts.down(later, rows)})/SUM({amounts.down(lag, rows)})")
            else:
                function = "MEDIAN" if average.kind == "median" else "AVERAGE"
                formulas.append(f"{function}({ratios.down(lag, rows)})")
        return formulas

    def _factors(self, measure: Measure) -> None:
        pen, block = self.pen, self.blocks[layout.factors_title(measure)]
        named, triangle = self.defaults.factors[measure], self.triangle
        pen.frame(block, "Type a factor, or pick an average by name. Volume holds otherwise.")
        averages = calculation.usual_averages(triangle)
        for name, values in named.items():
            formulas = self._average_formulas(measure, averages[name]) if name in averages else None
            for at in np.flatnonzero(np.isfinite(values)).tolist():
                formula = formulas[at] if formulas else None
                pen.put(block.at(self.steps[at], heading(name)), values[at], "factor", formula)
        factors, headings = self.result.factors[measure], [heading(name) for name in named]
        for at, cumulative in enumerate(calculation.to_ultimate(factors)):
            step, months = self.steps[at], 12 * (triangle.first_age_years + at * triangle.lag_years)
            pen.put(block.at(step, "Months"), round(months, 2), "count")
            what = {"item": "tail"} if step == TAIL else {"item": "factor", "lag": at + 1}
            self._typed(block, step, YOUR_FACTOR, "factor", losses=measure, **what)
            typed = block.ref(step, YOUR_FACTOR)
            default = block.ref(step, heading(MODEL if step == TAIL else VOLUME))
            names, offered = block.across(None, headings), block.across(step, headings)
            formula = (
                f"IF(ISNUMBER({typed}),{typed},IF(ISBLANK({typed}),"
                f"IF(ISNUMBER({default}),{default},1),INDEX({offered},MATCH({typed},{names},0))))"
            )
            pen.put(block.at(step, SELECTED), factors[at], "chosen", formula)
            product = f"PRODUCT({block.down(SELECTED, self.steps[at:])})"
            pen.put(block.at(step, _TO_ULTIMATE), cumulative, "factor", product)
        if len(self.steps) > 1:
            pen.offer(block.down(YOUR_FACTOR, self.steps[:-1]), list(named))
        pen.limit(block.ref(TAIL, YOUR_FACTOR), *LIMITS["tail"])

    def _loss_ratios(self) -> None:
        pen, block, own = self.pen, self.blocks[layout.LOSS_RATIOS], self.defaults.measure
        given = self.defaults.loss_ratio
        source = "the one given" if given else "Cape Cod's: losses over the premium used up"
        pen.frame(
            block,
            f"For BF and Expected. The default is {source}. With no premium, BF is the chain "
            "ladder.",
        )
        used, latest = block.down(_USED, self.origins), self.reserve.down(_LATEST, self.origins)
        cape_cod = (
            None if given else f'IF(SUM({used})>0,SUMIF({used},">0",{latest})/SUM({used}),"")'
        )
        pen.put(block.at(ALL_ORIGINS, _DEFAULT), self.result.default_loss_ratio, "share", cape_cod)
        self._typed(block, ALL_ORIGINS, YOUR_LOSS_RATIO, "share", item="loss_ratio")
        default, for_all = block.ref(ALL_ORIGINS, _DEFAULT), block.ref(ALL_ORIGINS, YOUR_LOSS_RATIO)
        cdfs = calculation.to_ultimate(self.result.factors[own])[self.triangle.latest_lag(own) - 1]
        for row, (origin, amount) in enumerate(
            zip(self.origins, self.triangle.premium, strict=True)
        ):
            premium, cdf = block.ref(origin, PREMIUM), self._cdf(own, row)
            pen.put(block.at(origin, PREMIUM), amount, "amount")
            used_up = amount / cdfs[row] if amount > 0 and cdfs[row] > 0 else 0.0
            formula = f"IF(AND({premium}>0,{cdf}>0),{premium}/{cdf},0)"
            pen.put(block.at(origin, _USED), used_up, "amount", formula)
            self._typed(block, origin, YOUR_LOSS_RATIO, "share", item="loss_ratio", origin=origin)
            typed = block.ref(origin, YOUR_LOSS_RATIO)
            formula = f"IF(ISNUMBER({typed}),{typed},IF(ISNUMBER({for_all}),{for_all},{default}))"
            pen.put(block.at(origin, SELECTED), self.result.loss_ratios[row], "share", formula)
        pen.limit(block.down(YOUR_LOSS_RATIO, block.labels), *LIMITS["loss_ratio"])

    def _weights(self) -> None:
        pen, block = self.pen, self.weights
        pen.frame(block, "A row sums to 100%. The row All holds for origins without their own.")
        for label in block.labels:
            origin = None if label == ALL_ORIGINS else label
            for method in self.defaults.methods:
                what = {"item": "weight", "origin": origin, "method": method}
                self._typed(block, label, heading(method), "share", **what)
            cells = block.across(label, self.methods)
            balanced = f"OR(COUNT({cells})=0,ABS(SUM({cells})-1)<={WEIGHT_TOLERANCE})"
            pen.put(block.at(label, "Check"), "", "alarm", f'IF({balanced},"","Not 100%")')
        corners = block.ref(ALL_ORIGINS, "Model"), block.ref(self.origins[-1], self.methods[-1])
        pen.limit(":".join(corners), *LIMITS["weight"])

    def _identity(self) -> None:
        entries = {
            layout.LINE: self.triangle.line,
            layout.COMPANY: self.triangle.company,
            layout.LOSSES: self.defaults.measure,
            layout.UNITS: self.triangle.units,
            layout.GIVEN_LOSS_RATIO: self.defaults.loss_ratio or "Cape Cod",
            layout.FORMAT: FORMAT_VERSION,
        }
        block = self._add(layout.IDENTITY, list(entries), ["Item", layout.VALUE])
        self.pen.frame(block, "These and the triangles are checked against the data.")
        for label, value in entries.items():
            self.pen.put(block.at(label, layout.VALUE), value, "count")
        self.pen.finish(list(self.blocks.values()))
