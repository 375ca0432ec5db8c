"""The tables of an exhibit, defined once for the terminal, the page and the workbook."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import polars as pl

from lossbench.reports.formatting import UNKNOWN, decimals_for, number, share
from lossbench.reserving.exhibit import BookExhibit, Exhibit
from lossbench.schemas.exhibits import QUANTILES, TOTAL, TVARS

Kind = Literal["text", "count", "amount", "percent", "factor", "number"]


@dataclass(frozen=True)
class Column:
    """One column to show: its name in the data, its heading, and how its values are formatted.

    `labels` are shown in place of the text values that they are keyed by.
    """

    name: str
    heading: str
    kind: Kind = "amount"
    labels: Mapping[str, str] = field(default_factory=dict, compare=False)

    def label(self, value: Any) -> str:
        return self.labels.get(value, str(value))


@dataclass(frozen=True)
class TableSpec:
    """One table to show: columns of an exhibit's `table`, or of the working that `source` names.

    Rows in which the column `needs` is unknown are left out. `shown_as` reworks the rows first.
    """

    title: str
    columns: Sequence[Column]
    caption: str = ""
    source: str = ""
    needs: str = ""
    shown_as: Callable[[pl.DataFrame], pl.DataFrame] | None = None

    def rows_of(self, exhibit: Exhibit) -> pl.DataFrame:
        return self._shown(exhibit.workings[self.source] if self.source else exhibit.table)

    def rows_of_all(self, book: BookExhibit) -> pl.DataFrame:
        if not self.source:
            return self._shown(book.table)
        parts = [exhibit.labelled(self.rows_of(exhibit)) for exhibit in book.having(self.source)]
        return pl.concat(parts, how="diagonal")

    def _shown(self, rows: pl.DataFrame) -> pl.DataFrame:
        rows = self.shown_as(rows) if self.shown_as else rows
        return rows.drop_nulls(self.needs) if self.needs else rows

    def known_in(self, rows: pl.DataFrame) -> list[Column]:
        """The columns that have at least one value in these rows."""
        return [c for c in self.columns if c.name in rows and rows[c.name].null_count() < len(rows)]

    def as_text(self, rows: pl.DataFrame) -> tuple[list[Column], list[list[str]]]:
        """Format the rows, and return the columns shown with their cells."""
        columns = self.known_in(rows)
        decimals = amount_decimals(rows, columns)
        cells = [
            [_text(row[column.name], column, decimals) for column in columns]
            for row in rows.iter_rows(named=True)
        ]
        return columns, cells


def amount_decimals(rows: pl.DataFrame, columns: Sequence[Column]) -> int:
    """The decimals that show the table's largest amount to four figures."""
    sizes: list[Any] = [rows[c.name].abs().max() for c in columns if c.kind == "amount"]
    return decimals_for(max((size or 0 for size in sizes), default=0))


def _text(value: Any, column: Column, decimals: int) -> str:
    if value is None:
        return UNKNOWN
    if column.kind == "percent":
        return share(value, 1)
    if column.kind in ("amount", "factor"):
        return number(value, 3 if column.kind == "factor" else decimals)
    if column.kind == "number":
        return number(value, 3 if abs(value) < 100 else 0)
    if column.kind == "count":
        return f"{value:g}"
    return column.label(value)


def spread_columns(kind: Kind) -> list[Column]:
    return [
        *(Column(name, f"{level * 100:g}%", kind) for name, level in QUANTILES.items()),
        *(Column(name, f"TVaR {level * 100:g}%", kind) for name, level in TVARS.items()),
    ]


ORIGIN = Column("origin", "Origin", "text", {TOTAL: "Total"})
LINE, COMPANY = Column("line", "Line", "text"), Column("company", "Company", "text")
BASIS = (
    Column("model", "Model", "text"),
    Column("priors", "Priors", "text"),
    Column("loss_definition", "Losses", "text"),
    Column("status", "Status", "text"),
)
_LATEST, _ULTIMATE = Column("latest", "Latest"), Column("ultimate", "Ultimate")
_RESERVE, _PREMIUM = Column("reserve", "Reserve"), Column("premium", "Premium")
_LOSS_RATIO = Column("loss_ratio", "Loss ratio", "percent")
_MACK, _BF = Column("mack_reserve", "Mack reserve"), Column("bf_reserve", "BF reserve")
_CAPE_COD = Column("cape_cod_loss_ratio", "Cape Cod", "percent")
_TVAR = "TVaR is the mean of the outcomes beyond that quantile."

RESERVES = TableSpec(
    "Reserves",
    [
        ORIGIN,
        _PREMIUM,
        _LATEST,
        Column("to_ultimate", "To ultimate", "factor"),
        _ULTIMATE,
        _LOSS_RATIO,
        _RESERVE,
        Column("tail", "Of it, tail"),
        Column("sd", "SD"),
        Column("unpaid", "Unpaid"),
        Column("ibnr", "IBNR"),
        Column("selected_reserve", "Selected reserve"),
        Column("earned_reserve", "Earned reserve"),
    ],
    "The model's figures. Ultimate is the mean, and SD its standard deviation. Reserve is ultimate "
    "less latest, unpaid is ultimate less paid, and IBNR is ultimate less reported. All are "
    "undiscounted, and only the earned reserve leaves out accidents still to come.",
)
METHODS = TableSpec(
    "Other methods",
    [
        ORIGIN,
        _RESERVE,
        Column("tail", "Of it, tail"),
        Column("sd", "SD"),
        _MACK,
        Column("mack_se", "Mack SE"),
        _BF,
        Column("bf_loss_ratio", "BF loss ratio", "percent"),
    ],
    "The model's reserve beside Mack's chain ladder and, where there is premium, "
    "Bornhuetter-Ferguson (BF), whose loss ratio is the Cape Cod estimate unless one was given. "
    "They take nothing from the model, and have no tail unless a factor or a curve was asked for. "
    "Mack's standard error leaves any tail out.",
)
RESERVE_RANGE = TableSpec(
    "Quantiles",
    [ORIGIN, *spread_columns("amount")],
    f"Quantiles of the reserve. {_TVAR} The total is that of the joint draws, so it is not the sum "
    "of the rows.",
)
FACTORS = TableSpec(
    "Development factors",
    [
        Column("lag", "From lag", "count"),
        Column("age_months", "Age in months", "count"),
        Column("model", "Model", "factor"),
        Column("chain_ladder", "Chain ladder", "factor"),
        Column("chain_ladder_to_ultimate", "Chain ladder to ultimate", "factor"),
    ],
    "Factors from each lag to the next; the last row is the tail. The chain ladder's are weighted "
    "by volume. The model's are those of its mean projection.",
    "factors",
)
CASH_FLOW = TableSpec(
    "Cash flow",
    [
        Column("calendar_year", "Calendar year", "count"),
        Column("mean", "Expected"),
        Column("q5", "5%"),
        Column("q95", "95%"),
        Column("cumulative", "Running total"),
    ],
    "How the model's reserve emerges, by the calendar year in which each step of development ends. "
    "These are payments if paid losses are modelled; otherwise they are changes in the modelled "
    "losses, and not cash.",
    "cash_flow",
)
FORECAST = TableSpec(
    "Forecast",
    [ORIGIN, _PREMIUM, _LOSS_RATIO, Column("sd", "SD", "percent"), _ULTIMATE, _CAPE_COD],
    "The mean ultimate loss ratio of each coming origin, its standard deviation, and the losses "
    "that it implies. Cape Cod is a weighted mean of past loss ratios.",
)
FORECAST_RANGE = TableSpec(
    "Quantiles", [ORIGIN, *spread_columns("percent")], f"Quantiles of the loss ratio. {_TVAR}"
)
HISTORY = TableSpec(
    "History",
    [
        ORIGIN,
        _PREMIUM,
        _LATEST,
        _ULTIMATE,
        _LOSS_RATIO,
        Column("sd", "SD", "percent"),
        Column("on_level_loss_ratio", "At latest rates and costs", "percent"),
    ],
    "The past origins, developed to ultimate, that the model learned from.",
    "history",
)

TABLE_SPECS = {
    "development": (RESERVES, METHODS, RESERVE_RANGE, FACTORS, CASH_FLOW),
    "forecast": (FORECAST, FORECAST_RANGE, HISTORY),
}
HEADLINE_COLUMNS = {
    "development": (
        _LATEST,
        _ULTIMATE,
        _RESERVE,
        Column("selected_reserve", "Selected"),
        Column("selected_percentile", "Its percentile", "percent"),
        Column("sd", "SD"),
        Column("q99_5", "99.5%"),
        _MACK,
        _BF,
    ),
    "forecast": (
        _PREMIUM,
        _LOSS_RATIO,
        Column("sd", "SD", "percent"),
        Column("q5", "5%", "percent"),
        Column("q95", "95%", "percent"),
        Column("q99_5", "99.5%", "percent"),
        _CAPE_COD,
    ),
}


def by_triangle(book: BookExhibit) -> tuple[TableSpec, pl.DataFrame]:
    """The model's total for each triangle, with its basis."""
    rows = book.table.filter(origin=TOTAL)
    names = [column for column in (LINE, COMPANY) if (rows[column.name] != "").any()]
    return TableSpec("Summary", [*names, *BASIS, *HEADLINE_COLUMNS[book.task]]), rows
