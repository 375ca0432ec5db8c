"""Totals, allocation, one-year risk and margins: their tables, and what is said of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import polars as pl

from lossbench.reports.exhibit.tables import COMPANY, LINE, Column, TableSpec
from lossbench.reports.formatting import counted, decimals_for, number, share, unit_text
from lossbench.reserving.exhibit import BookExhibit

_RESERVE, _STATUS = Column("reserve", "Reserve"), Column("status", "Status", "text")
_NAMES = (COMPANY, LINE)
TOTALS = TableSpec(
    "Totals",
    [
        COMPANY,
        _STATUS,
        Column("triangles", "Triangles", "count"),
        _RESERVE,
        Column("sd", "SD"),
        Column("q5", "5%"),
        Column("q75", "75%"),
        Column("q95", "95%"),
        Column("q99_5", "99.5%"),
        Column("tvar99", "TVaR 99%"),
        Column("diversification", "Diversification"),
    ],
    "The reserve summed over joined draws. Diversification is the sum of the triangles' own TVaR "
    "99%, less the total's. Each origin counts for its whole period.",
)
ALLOCATION = TableSpec(
    "Allocation",
    [
        *_NAMES,
        _STATUS,
        _RESERVE,
        Column("standalone_tvar99", "Own TVaR 99%"),
        Column("tvar95", "Of TVaR 95%"),
        Column("tvar99", "Of TVaR 99%"),
        Column("tvar99_5", "Of TVaR 99.5%"),
    ],
    "Each line's mean reserve in the draws where the total is worst. The lines sum to the total's "
    "TVaR.",
)
RISK = TableSpec(
    "Risk",
    [
        *_NAMES,
        _STATUS,
        Column("earned_reserve", "Reserve"),
        Column("undiscounted", "Unpaid"),
        Column("discounted", "Discounted"),
        Column("duration", "Duration", "factor"),
        Column("cdr_sd", "1-year SD"),
        Column("cdr_q99_5", "1-year 99.5%"),
        Column("risk_margin", "Risk margin"),
        Column("risk_margin_confidence", "Its confidence", "percent"),
        Column("risk_adjustment", "Risk adjustment"),
    ],
    "The one-year move is next year's estimate of the ultimate less today's, undiscounted; up is "
    "adverse. Duration is in years. Totals are diversified, so only the means sum.",
)
MOST_NOTES = 8


@dataclass(frozen=True, eq=False)
class RiskTable:
    """A table to show, and the sentences that go with it."""

    spec: TableSpec
    rows: pl.DataFrame
    lines: Sequence[str] = ()


def risk_tables(book: BookExhibit) -> list[RiskTable]:
    """Those that tell something new: a single triangle has no totals. The file's rows lead."""
    if (found := book.aggregate) is None:
        return []
    tables = []
    if len(book.exhibits) > 1:
        lines = [found.dependence_note, *_record(book, "totals", "company totals")]
        tables.append(_shown(book, TOTALS, found.totals, [*lines, *_notes(found.totals)]))
        several = found.allocation.filter(pl.len().over("scope", "company") > 1)
        tables += [_shown(book, ALLOCATION, several)] if len(several) else []
    if (rows := found.table) is not None:
        lines = list(dict.fromkeys([*risk_statements(book), *_basis(book), *_notes(rows)]))
        if all(exhibit.basis.loss_definition == "paid" for exhibit in book.fitted):
            rows = rows.drop("undiscounted")
        tables.append(_shown(book, RISK, rows, lines))
    return tables


def risk_statements(book: BookExhibit) -> list[str]:
    """State the whole file's one-year risk, present value and margins, if they were asked for."""
    if book.aggregate is None or book.aggregate.table is None:
        return []
    total, said = book.aggregate.table.row(-1, named=True), []
    if total["cdr_sd"] is not None:
        sd, worst = _amounts(total, "cdr_sd", "cdr_q99_5")
        high = f"a 99.5% quantile of {worst}"
        said.append(f"Next year's move in the estimate has an SD of {sd}, and {high}.")
    if total["discounted"] is not None:
        (value,) = _amounts(total, "discounted")
        years = f", with a duration of {total['duration']:.1f} years" if total["duration"] else ""
        said.append(f"{_discounting(book)}, the unpaid losses are worth {value}{years}.")
    for name, label in (
        ("risk_margin", "The cost-of-capital margin is {}, which implies"),
        ("risk_adjustment", "The risk adjustment is {}, for"),
        ("margin", "The margin given, {}, implies"),
    ):
        if total[name] is not None:
            level = share(total[f"{name}_confidence"], 1)
            said.append(f"{label.format(*_amounts(total, name))} a confidence level of {level}.")
    if len(book.exhibits) == 1:
        said += book.exhibits[0].risk.notes
    elif total["discounted"] is None and book.aggregate.table["discounted"].is_not_null().any():
        said.append("The total has no present value, as some triangles' losses are not payments.")
    return said


def _shown(
    book: BookExhibit, spec: TableSpec, rows: pl.DataFrame, lines: Sequence[str] = ()
) -> RiskTable:
    """Name the totals, and leave out the rows and columns that repeat others."""
    companies = len({exhibit.triangle.company for exhibit in book.exhibits})
    scope = pl.col("scope")
    if len(book.exhibits) == 1:
        rows = rows.filter(scope="triangle")
    elif companies == 1:
        rows = rows.filter(scope != "company")
    elif spec is RISK:
        rows = rows.filter((scope != "company") | (pl.len().over("company") > 2))
    whole = "All companies" if companies > 1 else "Total"
    rows = rows.with_columns(
        company=pl.when(scope == "file").then(pl.lit(whole)).otherwise("company"),
        line=pl.when((scope == "triangle") | (spec is ALLOCATION))
        .then("line")
        .otherwise(pl.lit("All lines")),
    ).sort(scope != "file", "company", scope != "company", "line")
    hidden = ["status"] if (rows["status"] == "ok").all() else []
    if companies == 1 and spec is not TOTALS:
        hidden.append("company")
    if rows["units"].n_unique() > 1:
        spec = TableSpec(
            spec.title, [*spec.columns, Column("units", "Unit", "count")], spec.caption
        )
    return RiskTable(spec, rows.drop(hidden), lines)


def _basis(book: BookExhibit) -> list[str]:
    assert book.aggregate is not None and book.aggregate.table is not None
    rows, settings = book.aggregate.table, book.settings
    lines = [*book.aggregate.method_notes]
    if rows["cdr_method"].eq("emergence").any():
        lines += _record(book, "one_year", "one-year moves")
    if rows["discounted"].is_not_null().any():
        lines.append("Payments fall in the middle of each period.")
    if rows["risk_margin"].is_not_null().any():
        lines.append(
            f"The risk margin is {share(settings['cost_of_capital'], 2)} a year on the one-year "
            "99.5% move, which runs off with the discounted reserve."
        )
        if settings["taper"] < 1:
            lines[-1] += (
                f" It is tapered by {settings['taper']:g} a year, to no less than "
                f"{settings['taper_floor']:g}."
            )
    if levels := rows["risk_adjustment_confidence"].drop_nulls().to_list():
        lines.append(
            f"The risk adjustment is the {share(levels[0], 1)} quantile of the present value, less "
            "its mean."
        )
    return [*lines, "These cover reserve risk only, and are not a regulatory calculation."]


def _discounting(book: BookExhibit) -> str:
    rate = book.settings["discount"]
    if isinstance(rate, str):
        return f"Discounted at the spot rates of {rate}"
    return f"Discounted at {share(rate, 2)}" if rate else "With no discounting"


def _record(book: BookExhibit, figure: str, subject: str) -> list[str]:
    """Quote the backtests of a figure, over all their valuations."""
    assert book.aggregate is not None
    records = [record for record in book.aggregate.records if record.figure == figure]
    if not records:
        return []
    cases = sum(record.cases for record in records)
    held, above = (
        sum(record.cases * getattr(record, name) for record in records) / cases
        for name in ("coverage_90", "above_99_5")
    )
    return [
        f"In backtests of {number(cases)} {subject} at {counted(len(records), 'valuation')}, the "
        f"90% intervals of {book.aggregate.recorded_model} held {share(held)}, and "
        f"{share(above, 1)} passed the 99.5% quantile."
    ]


def _notes(rows: pl.DataFrame) -> list[str]:
    notes = rows["notes"].filter(rows["notes"] != "").unique(maintain_order=True).reverse()
    more = len(notes) - MOST_NOTES
    rest = [f"The CSV file has {counted(more, 'more note')}."] if more > 0 else []
    return [*notes.head(MOST_NOTES), *rest]


def _amounts(row: dict[str, Any], *names: str) -> list[str]:
    decimals = decimals_for(max(abs(row[name] or 0) for name in (*names, "reserve")))
    return [f"{number(row[name], decimals)}{unit_text(row['units'])}" for name in names]
