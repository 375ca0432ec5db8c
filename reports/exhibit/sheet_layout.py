"""Where each block of a sheet of `selections.xlsx` stands, and what its input cells hold."""

from collections.abc import Mapping, Sequence
from typing import Any

from lossbench.reports.exhibit.sheet_blocks import Block, Pen
from lossbench.reserving.exhibit import Exhibit
from lossbench.reserving.selections import calculation, layout
from lossbench.reserving.selections.calculation import Defaults
from lossbench.reserving.selections.layout import ALL_ORIGINS, REASON, SELECTED, TAIL, heading
from lossbench.schemas.selections import Override
from lossbench.schemas.triangle import Measure

ORIGIN, TOTAL, LATEST, METHOD, WEIGHTED = "Origin", "Total", "Latest", "Method", "Its ultimate"
RESERVE, EARNED, IBNR, LOSS_RATIO = "Selected reserve", "Earned reserve", "IBNR", "Loss ratio"
MONTHS, LAST_TIME, TO_ULTIMATE = "Months", "Last time", "To ultimate"
ON_LEVEL, TRENDED, USED, DEFAULT, CHECK = "On level", "Trended", "Used up", "Default", "Check"
_FIRST_BLOCK_ROW = 5


class SheetLayout:
    """Lays out the blocks when built, so that formulas can refer to any of them."""

    def __init__(self, pen: Pen, exhibit: Exhibit, defaults: Defaults) -> None:
        self.pen, self.exhibit, self.triangle = pen, exhibit, defaults.triangle
        self.overrides = exhibit.overrides or ()
        self.defaults = defaults.excluding(self.overrides)
        self.result = calculation.calculate(defaults, self.overrides)
        self.origins = self.triangle.origins
        self.methods = [heading(method) for method in defaults.methods]
        self.lags = [str(lag) for lag in range(1, self.triangle.shape[1] + 1)]
        self.steps = [*self.lags[:-1], TAIL]
        self.blocks: dict[str, Block] = {}
        self._next_row = _FIRST_BLOCK_ROW
        self.reserve = self.add(layout.RESERVE, [*self.origins, TOTAL], self._reserve_columns())
        for measure, named in defaults.factors.items():
            earlier = (
                [LAST_TIME] if exhibit.last_time and measure in exhibit.last_time.factors else []
            )
            offered = ["From lag", MONTHS, *map(heading, named), *earlier]
            chosen = [layout.YOUR_FACTOR, SELECTED, TO_ULTIMATE, REASON]
            self.add(layout.factors_title(measure), self.steps, [*offered, *chosen])
            for title in (layout.ratios_title, layout.exclusions_title):
                self.add(title(measure), self.origins, [ORIGIN, *self.lags[:-1]])
            self.add(layout.triangle_title(measure), self.origins, [ORIGIN, *self.lags])
        rows = [ALL_ORIGINS, *self.origins]
        if defaults.priced:
            levels = [layout.YOUR_RATE_CHANGE, ON_LEVEL, layout.YOUR_TREND, TRENDED, USED]
            chosen = [DEFAULT, layout.YOUR_LOSS_RATIO, SELECTED, REASON]
            self.add(layout.LOSS_RATIOS, rows, [ORIGIN, layout.PREMIUM, *levels, *chosen])
        self.weights = self.add(layout.WEIGHTS, rows, [ORIGIN, *self.methods, CHECK, REASON])

    def add(self, title: str, labels: Sequence[str], headings: Sequence[str]) -> Block:
        """Place a block under the others."""
        block = self.blocks[title] = Block(title, self._next_row, labels, headings)
        self._next_row = block.end + 1
        return block

    def inputs(
        self, block: Block, label: str, style: str, cells: Mapping[str, dict[str, Any]]
    ) -> None:
        """Write a row's input cells and its reason. Each heading has the fields of its override."""
        keys = {Override(**what).key: column for column, what in cells.items()}
        for key, column in keys.items():
            value = next((o.value for o in self.overrides if o.key == key), None)
            self.pen.entry(block.at(label, column), value, style)
        subjects = {key[:-1] for key in keys}
        reasons = (o.reason for o in self.overrides if o.key[:-1] in subjects and o.reason)
        self.pen.reason(block.at(label, REASON), " ".join(dict.fromkeys(reasons)))

    def cdf(self, measure: Measure, row: int) -> str:
        """The cell of an origin's factor to ultimate."""
        step = self.steps[self.triangle.latest_lag(measure)[row] - 1]
        return self.blocks[layout.factors_title(measure)].ref(step, TO_ULTIMATE)

    def latest(self, measure: Measure, row: int) -> str:
        """The cell of an origin's latest amount."""
        lag = str(self.triangle.latest_lag(measure)[row])
        return self.blocks[layout.triangle_title(measure)].ref(self.origins[row], lag)

    def _reserve_columns(self) -> list[str]:
        exhibit = self.exhibit
        beside = {
            EARNED: (exhibit.earned_shares < 1).any(),
            IBNR: "reported" in self.defaults.factors,
            LOSS_RATIO: self.defaults.priced,
            LAST_TIME: exhibit.last_time is not None,
        }
        chosen = [METHOD, WEIGHTED, layout.YOUR_ULTIMATE, layout.SELECTED_ULTIMATE, RESERVE]
        shown = [column for column, applies in beside.items() if applies]
        return [ORIGIN, LATEST, *self.methods, *chosen, *shown, REASON]
