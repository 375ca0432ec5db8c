"""report.html of `reserve` and `forecast`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import polars as pl

from lossbench.reports.exhibit import text
from lossbench.reports.exhibit.diagnostics.audit_table import audit_blocks
from lossbench.reports.exhibit.diagnostics.sections import diagnostic_sections
from lossbench.reports.exhibit.figures import forecast_figure, reserve_figure, waterfall
from lossbench.reports.exhibit.own_record import OWN_RECORD, WEIGHTS, record_figure, record_sentence
from lossbench.reports.exhibit.review_tables import CLOSING, MOVEMENT_SPECS, SELECTION_SPECS, bridge
from lossbench.reports.exhibit.risk import risk_tables
from lossbench.reports.exhibit.tables import (
    CASH_FLOW,
    TABLE_SPECS,
    TableSpec,
    amount_decimals,
    summary,
)
from lossbench.reports.formatting import UNKNOWN, counted, line_name, number, share
from lossbench.reports.page import (
    Answer,
    Block,
    Bullets,
    Chart,
    Folded,
    Section,
    Table,
    Tone,
    write_page,
)
from lossbench.reserving.exhibit import BookExhibit, Exhibit
from lossbench.schemas.exhibits import TOTAL

# A figure takes longer to draw than most models take to fit.
MOST_DETAILED = 12
# A tail can pay for decades, and a reviewer's attention goes to the first years.
CASH_FLOW_YEARS = 15
MOST_RESTATED = 50
MOST_TOTALS = 25


def draw_figures(book: BookExhibit) -> dict[Exhibit, bytes]:
    """Draw a PNG for each of the largest triangles, which the page shows in full."""
    draw = reserve_figure if book.task == "development" else forecast_figure
    ranked = sorted(book.fitted, key=lambda e: (not e.overrides, -e.total["ultimate"]))
    largest = set(ranked[:MOST_DETAILED])
    return {exhibit: draw(exhibit) for exhibit in book.fitted if exhibit in largest}


def write_exhibit_page(book: BookExhibit, figures: Mapping[Exhibit, bytes], path: Path) -> None:
    """Write the report: one triangle in full, or a summary of several with the largest in full."""
    if len(book.exhibits) == 1:
        ((exhibit, figure),) = figures.items()
        sections = _triangle_sections(book, exhibit, figure)
        scope = exhibit.triangle.label.removeprefix("The triangle") or "One triangle"
    else:
        sections, scope = _book_sections(book, figures), counted(len(book.exhibits), "triangle")
    first = sections[0]
    warnings = [Answer("Check how the file was read.", book.warnings, "warning")]
    sections[0] = Section(first.title, [*(warnings if book.warnings else ()), *first.blocks])
    sections.append(Section("Data", [Bullets([*book.notes, text.provenance(book)])]))
    write_page(path, text.TITLES[book.task], scope, sections)


def _triangle_sections(book: BookExhibit, exhibit: Exhibit, figure: bytes) -> list[Section]:
    sound = exhibit.basis.status == "ok"
    alone = len(book.exhibits) == 1
    said = text.answer_lines(book) if alone else text.statements(exhibit)
    answer = Answer(text.answer(exhibit), said, "plain" if sound else "warning")
    caption = f"What {exhibit.basis.model} predicts. The bands are central 50% and 90% intervals."
    return [
        Section("The answer", [answer, Chart("fans", figure, caption)]),
        Section("Selections", _workings(exhibit, SELECTION_SPECS)),
        Section("Roll-forward", [*_bridge([exhibit]), *_workings(exhibit, MOVEMENT_SPECS)]),
        *(
            Section(spec.title, _tables(spec, spec.rows_of(exhibit)))
            for spec in TABLE_SPECS[book.task]
        ),
        *(_risk_sections(book) if alone else ()),
        *(_reserve_checks(exhibit) if book.task == "development" else ()),
        Section("Backtests", _track_record(exhibit)),
    ]


def _reserve_checks(exhibit: Exhibit) -> list[Section]:
    return [
        Section("The book's own record", _own_record(exhibit)),
        Section("Inside the model", [*_weights(exhibit), *audit_blocks(exhibit)]),
        *diagnostic_sections(exhibit, exhibit.industry),
    ]


def _own_record(exhibit: Exhibit) -> list[Block]:
    said, rows = record_sentence(exhibit), exhibit.workings.get("history", pl.DataFrame())
    if rows.is_empty():
        return [*said]
    caption = (
        "Each method, run again at the end of earlier periods. On the right, a bar above nil is a "
        "reserve that now looks too low by that method's own lights."
    )
    chart = Chart("own_record", record_figure(rows), caption)
    return [*said, chart, Folded("The figures", [_table(OWN_RECORD, rows)])]


def _weights(exhibit: Exhibit) -> list[Block]:
    if (rows := exhibit.workings.get("weights")) is None:
        return []
    totals, reserve = rows.filter(origin=TOTAL).drop("origin"), exhibit.total["reserve"]
    closing = pl.DataFrame({"method": CLOSING, "contribution": reserve})
    table = _table(WEIGHTS, pl.concat([totals, closing], how="diagonal"))
    last = ["" if cell == UNKNOWN else cell for cell in table.rows[-1]]
    by_origin = _table(WEIGHTS, rows.filter(pl.col("origin") != TOTAL))
    return [
        replace(table, rows=[*table.rows[:-1], last]),
        Folded("By origin", [replace(by_origin, caption="")]),
    ]


def _book_sections(book: BookExhibit, figures: Mapping[Exhibit, bytes]) -> list[Section]:
    tone: Tone = "warning" if text.has_trouble(book) else "plain"
    details: list[Block] = [
        Folded(
            exhibit.triangle.label,
            [b for section in _triangle_sections(book, exhibit, figure) for b in section.blocks],
        )
        for exhibit, figure in figures.items()
    ]
    if len(figures) < len(book.fitted):
        first = ", those with selections first" if book.having("selected") else ""
        details.insert(0, f"The {len(figures)} largest{first}. The workbook has every triangle.")
    return [
        Section("The answer", [Answer(text.headline(book), text.answer_lines(book), tone)]),
        Section("Failures", _notes(book.failures)),
        Section("Summary", [_table(*summary(book))]),
        *_risk_sections(book),
        Section("Roll-forward", _bridge(book.exhibits)),
        Section("Triangles", details),
        Section("Notes", _notes(book.fitted)),
    ]


def _risk_sections(book: BookExhibit) -> list[Section]:
    """The rows of the whole file stay in view; those of many companies are folded."""
    sections = []
    for shown in risk_tables(book):
        table, count = _table(shown.spec, shown.rows), len(shown.rows.filter(scope="file"))
        blocks: list[Block] = [table]
        if len(shown.rows) > MOST_TOTALS and count:
            rest = replace(table, rows=table.rows[count:], caption="")
            blocks = [replace(table, rows=table.rows[:count]), Folded("The other rows", [rest])]
        lines = [Bullets(shown.lines)] if shown.lines else []
        sections.append(Section(shown.spec.title, [*blocks, *lines]))
    return sections


def _notes(exhibits: list[Exhibit]) -> list[Block]:
    rows = [[e.triangle.label, e.basis.model, " ".join(e.basis.notes)] for e in exhibits]
    rows = [row for row in rows if row[-1]]
    return [Table(["Triangle", "Model", "Notes"], rows, labels=3)] if rows else []


def _bridge(exhibits: Sequence[Exhibit]) -> list[Block]:
    if not (moved := [exhibit for exhibit in exhibits if "movement" in exhibit.workings]):
        return []
    spec, rows = bridge(moved)
    caption = "From the previous reserve to this one. Blue lowers the reserve; orange raises it."
    return [Chart("waterfall", waterfall(rows), caption), _table(spec, rows)]


def _workings(exhibit: Exhibit, specs: Sequence[TableSpec]) -> list[Block]:
    blocks: list[Block] = []
    for spec in specs:
        rows = spec.rows_of(exhibit) if spec.source in exhibit.workings else pl.DataFrame()
        if spec.source == "restated" and len(rows) > MOST_RESTATED:
            blocks.append(f"The {MOST_RESTATED} largest restatements; restated.csv has them all.")
            rows = rows.top_k(MOST_RESTATED, by=pl.col("change").abs())
        if len(rows):
            table = _table(spec, rows)
            blocks.append(Folded(spec.title, [table]) if spec in SELECTION_SPECS[2:] else table)
    return blocks


def _tables(spec: TableSpec, rows: pl.DataFrame) -> list[Block]:
    if rows.is_empty():
        return ["Nothing is left to develop."]
    table = _table(spec, rows)
    if spec is not CASH_FLOW or len(rows) <= CASH_FLOW_YEARS + 1:
        return [table]
    later = rows[CASH_FLOW_YEARS:]
    amount = number(later["mean"].to_numpy().sum(), amount_decimals(rows, spec.known_in(rows)))
    span = f"{later['calendar_year'][0]} to {later['calendar_year'][-1]}: {amount} more"
    return [
        replace(table, rows=table.rows[:CASH_FLOW_YEARS]),
        Folded(span, [replace(table, rows=table.rows[CASH_FLOW_YEARS:], caption="")]),
    ]


def _table(spec: TableSpec, rows: pl.DataFrame) -> Table:
    columns, cells = spec.as_text(rows)
    labels = max((i for i, column in enumerate(columns, 1) if column.kind == "text"), default=1)
    strong = [len(cells) - 1] if cells[-1][0] in ("Total", CLOSING) else []
    return Table([column.heading for column in columns], cells, labels, spec.caption, strong)


def _track_record(exhibit: Exhibit) -> list[Block]:
    basis = exhibit.basis
    records = sorted(basis.track_record, key=lambda record: record.crps_ratio)
    if not records:
        return []
    rows = [
        [r.model, r.priors, number(r.cases), number(r.crps_ratio, 2), share(r.coverage_90)]
        for r in records
    ]
    own = [row for row, record in enumerate(records) if record == basis.record]
    scope = ", with ten lags, every column and no tail" if records[0].task == "development" else ""
    caption = (
        f"{line_name(records[0].line)}: how each model did on held-out years{scope}, from "
        f"{basis.record_source}. Lower error is better; coverage should be near 90%."
    )
    header = ["Model", "Priors", "Cases", "Error against the baseline", "In the 90% interval"]
    return [Table(header, rows, 2, caption, own)]
