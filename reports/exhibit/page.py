"""report.html of `reserve` and `forecast`."""

from collections.abc import Mapping
from pathlib import Path

from lossbench.reports.exhibit import text
from lossbench.reports.exhibit.blocks import folded_triangles, notes_table, table
from lossbench.reports.exhibit.figures import forecast_figure, reserve_figure
from lossbench.reports.exhibit.reserve_page import audit_trail, first_screen, reserve_sections
from lossbench.reports.exhibit.summary import first_table
from lossbench.reports.exhibit.tables import TABLE_SPECS
from lossbench.reports.formatting import counted, line_name, number, share
from lossbench.reports.page import (
    Answer,
    Block,
    Chart,
    Section,
    Table,
    Tone,
    render_blocks,
    write_page,
)
from lossbench.reserving.exhibit import BookExhibit, Exhibit

# A figure takes longer to draw than most models take to fit.
MOST_DETAILED = 12


def draw_figures(book: BookExhibit) -> dict[Exhibit, bytes]:
    """Draw a PNG for each of the largest triangles, which the page shows in full."""
    draw = reserve_figure if book.task == "development" else forecast_figure
    ranked = sorted(book.fitted, key=lambda e: (not e.overrides, -e.total["ultimate"]))
    largest, pairs = (
        set(ranked[:MOST_DETAILED]),
        zip(book.exhibits, book.booked.exhibits, strict=True),
    )
    return {exhibit: draw(booked) for exhibit, booked in pairs if exhibit in largest}


def write_exhibit_page(book: BookExhibit, figures: Mapping[Exhibit, bytes], path: Path) -> None:
    """Write the report: one triangle in full, or a summary of several with the largest in full."""
    about = [counted(len(book.exhibits), "triangle")]
    if len(book.exhibits) == 1:
        about = [book.exhibits[0].triangle.label.removeprefix("The triangle") or "One triangle"]
    if book.task == "forecast":
        write_page(path, "Loss ratio forecast", about[0], _forecast_sections(book, figures))
        return
    about += filter(None, [text.amounts_in(book.fitted[0])])
    about += [f"Actuary: {name}" for name in [book.settings["disclosures"]["actuary"]] if name]
    title, subtitle = f"Reserves{text.as_at(book)}", " \N{MIDDLE DOT} ".join(about)
    write_page(path, title, subtitle, reserve_sections(book, figures))


def as_html(book: BookExhibit) -> str:
    """The report's first screen, for a notebook."""
    if book.task == "development":
        return render_blocks(first_screen(book))
    return render_blocks([Answer(text.headline(book)), table(*first_table(book))])


def _forecast_sections(book: BookExhibit, figures: Mapping[Exhibit, bytes]) -> list[Section]:
    each = {exhibit: _forecast_of(exhibit, figure) for exhibit, figure in figures.items()}
    if len(book.exhibits) == 1:
        (sections,) = each.values()
    else:
        tone: Tone = "warning" if text.has_trouble(book) else "plain"
        sections = [
            Section("The answer", [Answer(text.headline(book), text.book_statements(book), tone)]),
            Section("Failures", notes_table(book.failures)),
            Section("Summary", [table(*first_table(book))]),
            Section("Triangles", folded_triangles(book, each)),
            Section("Notes", notes_table(book.fitted)),
        ]
    doubts = (
        [Answer("Check how the file was read.", book.warnings, "warning")] if book.warnings else []
    )
    first = Section(sections[0].title, [*doubts, *sections[0].blocks])
    return [first, *sections[1:], Section("Audit trail", audit_trail(book))]


def _forecast_of(exhibit: Exhibit, figure: bytes) -> list[Section]:
    tone: Tone = "plain" if exhibit.basis.status == "ok" else "warning"
    answer = Answer(text.forecast_answer(exhibit), text.statements(exhibit), tone)
    caption = f"What {exhibit.basis.model} predicts. The bands are central 50% and 90% intervals."
    return [
        Section("The answer", [answer, Chart("fans", figure, caption)]),
        *(
            Section(spec.title, [table(spec, spec.rows_of(exhibit))])
            for spec in TABLE_SPECS["forecast"]
        ),
        Section("Backtests", _track_record(exhibit)),
    ]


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
    caption = (
        f"{line_name(records[0].line)}: how each model did on held-out years, from "
        f"{basis.record_source}. Lower error is better; coverage should be near 90%."
    )
    header = ["Model", "Priors", "Cases", "Error against the baseline", "In the 90% interval"]
    return [Table(header, rows, 2, caption, own)]
