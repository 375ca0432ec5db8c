"""The sections of a reserve's report: the booked number first, and the method in an appendix."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import polars as pl

from lossbench.reports.exhibit import brief, text
from lossbench.reports.exhibit.blocks import (
    folded_triangles,
    notes_table,
    risk_sections,
    table,
    workings,
)
from lossbench.reports.exhibit.booked_tables import BY_ORIGIN, earned_table, expected_payments
from lossbench.reports.exhibit.diagnostics.audit_table import audit_blocks
from lossbench.reports.exhibit.diagnostics.sections import diagnostic_sections
from lossbench.reports.exhibit.figures import waterfall
from lossbench.reports.exhibit.own_record import (
    OWN_RECORD,
    PAST_SELECTIONS,
    WEIGHTS,
    record_figure,
    record_sentence,
)
from lossbench.reports.exhibit.review_tables import (
    ACTUAL_AND_EXPECTED,
    CLOSING,
    MOVEMENT_SPECS,
    SELECTION_SPECS,
    bridge,
)
from lossbench.reports.exhibit.summary import reserve_summary
from lossbench.reports.exhibit.tables import CASH_FLOW, FACTORS, METHODS, RESERVE_RANGE, by_triangle
from lossbench.reports.formatting import UNKNOWN
from lossbench.reports.page import Answer, Beside, Block, Bullets, Chart, Folded, Section, Table
from lossbench.reserving.disclosures import Disclosures
from lossbench.reserving.exhibit import BookExhibit, Exhibit
from lossbench.schemas.exhibits import TOTAL

NOT_STATED = "Not stated"


def first_screen(book: BookExhibit) -> list[Block]:
    warnings = brief.first_warnings(book)
    beside = [Answer("", warnings, "warning")] if warnings else []
    answer = Answer(text.headline(book), [" ".join(brief.lead(book))])
    return [answer, Beside([table(*reserve_summary(book)), *beside])]


def reserve_sections(book: BookExhibit, figures: Mapping[Exhibit, bytes]) -> list[Section]:
    booked = dict(zip(book.exhibits, book.booked.exhibits, strict=True))
    review = {
        exhibit: _review(book, exhibit, booked[exhibit], png) for exhibit, png in figures.items()
    }
    method = {exhibit: _method(exhibit) for exhibit in figures}
    if len(book.exhibits) == 1:
        (middle,), (appendix,) = review.values(), method.values()
    else:
        middle = [
            Section("Change since last time", _bridge(book.exhibits)),
            Section("Expected payments", [table(*expected_payments(book, book.booked.fitted))]),
            Section("Triangles", folded_triangles(book, review)),
        ]
        said: list[Block] = [Bullets(text.book_statements(book)), table(*by_triangle(book))]
        appendix = [
            Section("Models", said),
            Section("Notes", notes_table(book.exhibits)),
            Section("Inside each triangle", folded_triangles(book, method)),
        ]
    warnings = brief.ranked_warnings(book)
    return [
        Section("The reserve", first_screen(book)),
        *middle,
        *risk_sections(book.booked),
        Section("Disclosures", _disclosures(book)),
        Section(
            "Appendix",
            [
                Section(
                    "Every warning",
                    [Bullets(warnings)] if len(warnings) > brief.MOST_WARNINGS else [],
                ),
                *appendix,
                Section("Audit trail", audit_trail(book)),
            ],
        ),
    ]


def audit_trail(book: BookExhibit) -> list[Block]:
    rows = Table(["Item", "Value"], text.audit_rows(book), labels=2)
    return [rows, *([Folded("How the data was read", [Bullets(book.notes)])] if book.notes else ())]


def _review(book: BookExhibit, exhibit: Exhibit, booked: Exhibit, figure: bytes) -> list[Section]:
    """What a reviewer reads of one triangle."""
    caption = "The bands are central 50% and 90% intervals."
    moved = [*_bridge([exhibit]), *workings(exhibit, [ACTUAL_AND_EXPECTED])]
    moved += workings(
        exhibit, [s for s in MOVEMENT_SPECS if s is not ACTUAL_AND_EXPECTED], folded=True
    )
    selected = [*text.selection(exhibit), *workings(exhibit, SELECTION_SPECS[:2])]
    selected += [
        *workings(exhibit, SELECTION_SPECS[2:], folded=True),
        *workings(exhibit, [PAST_SELECTIONS]),
    ]
    return [
        Section("Change since last time", moved),
        Section(
            "By origin", [table(BY_ORIGIN, earned_table(booked)), Chart("fans", figure, caption)]
        ),
        Section("Selections", selected),
        Section("Expected payments", [table(*expected_payments(book, [booked]))]),
    ]


def _method(exhibit: Exhibit) -> list[Section]:
    """How the model came to its figure for one triangle, and the checks on its data."""
    model = [
        *workings(exhibit, [METHODS]),
        *workings(exhibit, [RESERVE_RANGE, FACTORS, CASH_FLOW], folded=True),
    ]
    return [
        Section("Method", [Bullets(text.method_statements(exhibit))]),
        Section("The model's reserve", model),
        Section("The book's own record", _own_record(exhibit)),
        Section("Inside the model", [*_weights(exhibit), *audit_blocks(exhibit)]),
        *diagnostic_sections(exhibit, exhibit.industry),
    ]


def _bridge(exhibits: Sequence[Exhibit]) -> list[Block]:
    if not (moved := [exhibit for exhibit in exhibits if "movement" in exhibit.workings]):
        return []
    spec, rows = bridge(moved)
    caption = "From the previous reserve to this one. Blue lowers the reserve; orange raises it."
    return [Chart("waterfall", waterfall(rows.head(-1)), caption), table(spec, rows)]


def _disclosures(book: BookExhibit) -> list[Block]:
    stated = Disclosures(**book.settings.get("disclosures", {})).by_topic()
    caption = (
        "These are the actuary's own statements, from `[reserve.disclosures]` in the config. Their "
        "topics follow ASOP 41 and 43. lossbench checks none of them, and this report makes no "
        "claim of compliance with any standard."
    )
    rows = [[topic, said or NOT_STATED] for topic, said in stated.items()]
    if not any(stated.values()):
        return [f"{NOT_STATED}: {'; '.join(stated).lower()}.", caption]
    return [Table(["Topic", "Statement"], rows, 2, caption)]


def _own_record(exhibit: Exhibit) -> list[Block]:
    said, rows = record_sentence(exhibit), exhibit.workings.get("history", pl.DataFrame())
    if rows.is_empty():
        return [*said]
    caption = (
        "Each method, run again at the end of earlier periods. On the right, a bar above nil is a "
        "reserve that now looks too low by that method's own lights."
    )
    chart = Chart("own_record", record_figure(rows), caption)
    return [*said, chart, Folded("The figures", [table(OWN_RECORD, rows)])]


def _weights(exhibit: Exhibit) -> list[Block]:
    if (rows := exhibit.workings.get("weights")) is None:
        return []
    totals, reserve = rows.filter(origin=TOTAL).drop("origin"), exhibit.total["reserve"]
    closing = pl.DataFrame({"method": CLOSING, "contribution": reserve})
    whole = table(WEIGHTS, pl.concat([totals, closing], how="diagonal"))
    last = ["" if cell == UNKNOWN else cell for cell in whole.rows[-1]]
    by_origin = table(WEIGHTS, rows.filter(pl.col("origin") != TOTAL))
    return [
        replace(whole, rows=[*whole.rows[:-1], last]),
        Folded("By origin", [replace(by_origin, caption="")]),
    ]
