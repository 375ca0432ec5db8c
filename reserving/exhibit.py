"""What `reserve` and `forecast` find, for each triangle and for the whole book."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from lossbench.ingest.parsing.dates import FIRST_YEAR
from lossbench.models.base import Diagnostics, Task
from lossbench.models.development.tails import TailMethod
from lossbench.reserving.diagnostics.industry import IndustryBand, NoBand
from lossbench.reserving.outlook import Expectation
from lossbench.reserving.past import PastValuation
from lossbench.reserving.payout import Payout, earned_shares, valuation_month
from lossbench.reserving.risk.draws import RiskDraws
from lossbench.schemas import exhibits
from lossbench.schemas.origins import month_end
from lossbench.schemas.prior_set import ConditionRecord, TrackRecord
from lossbench.schemas.risk_priors import RiskRecord
from lossbench.schemas.run_record import RunRecord
from lossbench.schemas.selections import Anchor, Override
from lossbench.schemas.triangle import Array, Measure, Triangle


@dataclass(frozen=True)
class Basis:
    """Which model and priors gave the figures, why those, and how the fit went.

    `weights` are a stack's. `track_record` is every model's on the triangle's line, from the
    version `record_source`. `record` is the backtest that applies to this fit, if one does.
    `failure` is why there are no figures, and is the last note too. `comparison_tail` is the tail
    factor of the Mack and Bornhuetter-Ferguson columns.
    """

    model: str
    priors: str
    loss_definition: Measure
    status: str
    reason: str = ""
    notes: tuple[str, ...] = ()
    seed: int | None = None
    diagnostics: Diagnostics | None = None
    details: Mapping[str, Any] = field(default_factory=dict)
    weights: Mapping[str, float] = field(default_factory=dict)
    track_record: Sequence[TrackRecord] = ()
    record_source: str = ""
    tail: TailMethod = "none"
    tail_priors: str = "default"
    record: ConditionRecord | TrackRecord | None = None
    record_sentence: str = ""
    failure: str = ""
    comparison_tail: float = 1.0


@dataclass(frozen=True, eq=False)
class LastTime:
    """An earlier exhibit's factors at this triangle's ages, and its ultimates by origin."""

    factors: Mapping[Measure, Array]
    ultimates: Array


@dataclass(frozen=True, eq=False)
class Exhibit:
    """One triangle's figures. A failed one has only its basis, whose `failure` is the cause.

    `table` has a row per origin, then the total. `ultimates` are draws, as (draw, origin).
    `workings` are `factors`, `cash_flow`, `payments`, the own record's `history` and any `weights`
    for reserves, and the past origins' `history` for a forecast.

    Selections add the workings `selected` and `overrides`, the `selected_payout`, and the `anchor`
    from which their factors were carried, if they were. `overrides` is None without selections.
    A roll-forward adds `movement`, `restated` and `past_selections`, with `last_time` and the
    `past` valuations.
    """

    triangle: Triangle
    basis: Basis
    table: pl.DataFrame = field(default_factory=lambda: pl.DataFrame({"origin": [exhibits.TOTAL]}))
    ultimates: Array = field(default_factory=lambda: np.empty((0, 0)))
    workings: Mapping[str, pl.DataFrame] = field(default_factory=dict)
    outlook: Expectation | None = None
    overrides: tuple[Override, ...] | None = None
    industry: IndustryBand | NoBand = field(default_factory=NoBand)
    risk: RiskDraws = field(default_factory=RiskDraws)
    selected_payout: Payout | None = None
    anchor: Anchor | None = None
    last_time: LastTime | None = None
    past: tuple[PastValuation, ...] = ()

    def __repr__(self) -> str:
        return f"{self.triangle.label}, by {self.basis.model}:\n{self.table}"

    def _repr_html_(self) -> str:
        return self.table._repr_html_()

    @property
    def payout(self) -> Payout:
        """The model's expected development of a reserve."""
        assert self.outlook is not None
        return Payout(self.triangle, self.basis.loss_definition, self.outlook.expected)

    @property
    def earned_shares(self) -> Array:
        """The share of each origin's period that has passed."""
        return earned_shares(self.triangle, self.basis.loss_definition)

    @property
    def failed(self) -> bool:
        return self.basis.status == "failed"

    @property
    def origins(self) -> list[str]:
        return self.table["origin"].to_list()[:-1]

    @property
    def total(self) -> dict[str, Any]:
        return self.table.row(-1, named=True)

    @property
    def carried(self) -> Array:
        """The reserve by origin: the selected one if there are selections, else the model's."""
        return self.by_origin("reserve" if self.overrides is None else "selected_reserve")

    def by_origin(self, column: str) -> Array:
        """A column of the table, without the total."""
        return self.table[column].to_numpy()[:-1]

    def noting(self, *notes: str) -> "Exhibit":
        """A copy with more notes."""
        return replace(self, basis=replace(self.basis, notes=(*self.basis.notes, *notes)))

    def labelled(self, rows: pl.DataFrame) -> pl.DataFrame:
        """The rows, after columns that name the triangle."""
        names = (
            pl.lit(self.triangle.line).alias("line"),
            pl.lit(self.triangle.company).alias("company"),
        )
        return rows.select(*names, pl.all())


@dataclass(frozen=True, eq=False)
class BookRisk:
    """A book's totals, their allocation and any risk `table`, with what they rest on.

    `records` are the backtests of `recorded_model` that describe them, and `assumptions` go into
    `details.json`.
    """

    totals: pl.DataFrame
    allocation: pl.DataFrame
    table: pl.DataFrame | None
    dependence_note: str
    method_notes: Sequence[str]
    records: Sequence[RiskRecord]
    assumptions: Mapping[str, Any]
    recorded_model: str = ""


@dataclass(frozen=True, eq=False)
class BookExhibit:
    """Every triangle of a file. `notes` and `warnings` say how the file was read.

    With selections, `selected` is the same book with the selected figures in place of the model's.
    """

    task: Task
    exhibits: Sequence[Exhibit]
    settings: Mapping[str, Any] = field(default_factory=dict)
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()
    aggregate: BookRisk | None = None
    selected: "BookExhibit | None" = None
    run: RunRecord | None = None
    fiscal_months: int = 0

    @property
    def booked(self) -> "BookExhibit":
        """The figures to book: the selected ones if there are selections, else the model's."""
        return self.selected or self

    @property
    def valuation_date(self) -> date | None:
        """That of the latest cell; None if the origins are only numbered."""
        return self.date_after(0)

    def date_after(self, months: int) -> date | None:
        """The last day of the month that ends so many months after the valuation."""
        latest = max(valuation_month(e.triangle, e.basis.loss_definition) for e in self.fitted)
        if latest < 12 * FIRST_YEAR:
            return None
        return month_end(latest + self.fiscal_months + months)

    @property
    def fitted(self) -> list[Exhibit]:
        return [exhibit for exhibit in self.exhibits if not exhibit.failed]

    @property
    def failures(self) -> list[Exhibit]:
        return [exhibit for exhibit in self.exhibits if exhibit.failed]

    @cached_property
    def table(self) -> pl.DataFrame:
        """`reserves.csv` or `forecast.csv`."""
        schema = exhibits.RESERVES if self.task == "development" else exhibits.FORECAST
        rows = [
            {**exhibit.triangle.describe(), **row, **_basis_columns(exhibit.basis)}
            for exhibit in self.exhibits
            for row in exhibit.table.iter_rows(named=True)
        ]
        return schema.validate(pl.DataFrame(rows, exhibits.column_types(schema)))

    @property
    def draws(self) -> pl.DataFrame:
        """`draws.parquet`: joint across origins and, for reserves, across triangles."""
        return self.scan_draws().collect()

    def scan_draws(self, of: Callable[[Exhibit], Array] | None = None) -> pl.LazyFrame:
        """The draws, without a copy of every label in memory. `of` gives other draws to scan."""
        parts = []
        for exhibit in self.fitted:
            count, position = len(exhibit.ultimates), pl.col("position").cast(pl.Int64)
            ultimates = exhibit.ultimates if of is None else of(exhibit)
            values = pl.LazyFrame({"ultimate": ultimates.T.ravel()})
            parts.append(
                values.with_row_index("position").select(
                    line=pl.lit(exhibit.triangle.line),
                    company=pl.lit(exhibit.triangle.company),
                    origin=(position // count).replace_strict(dict(enumerate(exhibit.origins))),
                    draw=position % count,
                    ultimate="ultimate",
                )
            )
        return pl.concat(parts)

    def having(self, name: str) -> list[Exhibit]:
        """The exhibits that have this working."""
        return [exhibit for exhibit in self.exhibits if name in exhibit.workings]

    def working(self, name: str) -> pl.DataFrame:
        """One of the workings, for all the triangles that have it."""
        if not (found := self.having(name)):
            raise KeyError(name)
        parts = [exhibit.labelled(exhibit.workings[name]) for exhibit in found]
        return pl.concat(parts, how="diagonal")


def _basis_columns(basis: Basis) -> dict[str, Any]:
    return {
        "model": basis.model,
        "priors": basis.priors,
        "loss_definition": basis.loss_definition,
        "status": basis.status,
        "notes": " ".join(basis.notes),
        "format_version": exhibits.FORMAT_VERSION,
    }
