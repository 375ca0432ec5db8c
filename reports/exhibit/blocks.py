"""Turn an exhibit's tables into the blocks of a page."""

from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from lossbench.reports.exhibit.review_tables import CLOSING
from lossbench.reports.exhibit.risk import risk_tables
from lossbench.reports.exhibit.tables import TableSpec
from lossbench.reports.page import Block, Bullets, Folded, Section, Table
from lossbench.reserving.exhibit import BookExhibit, Exhibit

MOST_RESTATED = 50
MOST_TOTALS = 25


def table(spec: TableSpec, rows: pl.DataFrame) -> Table:
    columns, cells = spec.as_text(rows)
    labels = max((i for i, column in enumerate(columns, 1) if column.kind == "text"), default=1)
    strong = [row for row, own in enumerate(cells) if own[0] in ("Total", CLOSING)][-1:]
    return Table([column.heading for column in columns], cells, labels, spec.caption, strong)


def workings(exhibit: Exhibit, specs: Sequence[TableSpec], folded: bool = False) -> list[Block]:
    """The table of each spec for which the exhibit has rows, under its title."""
    blocks: list[Block] = []
    for spec in specs:
        has_it = not spec.source or spec.source in exhibit.workings
        rows = spec.rows_of(exhibit) if has_it else pl.DataFrame()
        if spec.source == "restated" and len(rows) > MOST_RESTATED:
            blocks.append(f"The {MOST_RESTATED} largest restatements; restated.csv has them all.")
            rows = rows.top_k(MOST_RESTATED, by=pl.col("change").abs())
        if len(rows):
            blocks.append((Folded if folded else Section)(spec.title, [table(spec, rows)]))
    return blocks


def risk_sections(book: BookExhibit) -> list[Section]:
    """The rows of the whole file stay in view; those of many companies are folded."""
    sections = []
    for shown in risk_tables(book):
        whole, count = table(shown.spec, shown.rows), len(shown.rows.filter(scope="file"))
        blocks: list[Block] = [whole]
        if len(shown.rows) > MOST_TOTALS and count:
            rest = replace(whole, rows=whole.rows[count:], caption="")
            blocks = [replace(whole, rows=whole.rows[:count]), Folded("The other rows", [rest])]
        lines = [Bullets(shown.lines)] if shown.lines else []
        sections.append(Section(shown.spec.title, [*blocks, *lines]))
    return sections


def notes_table(exhibits: Sequence[Exhibit]) -> list[Block]:
    rows = [[e.triangle.label, e.basis.model, " ".join(e.basis.notes)] for e in exhibits]
    rows = [row for row in rows if row[-1]]
    return [Table(["Triangle", "Model", "Notes"], rows, labels=3)] if rows else []


def folded_triangles(book: BookExhibit, each: dict[Exhibit, list[Section]]) -> list[Block]:
    """Each triangle's sections under its name, with their titles."""
    blocks: list[Block] = [
        Folded(exhibit.triangle.label, [part for part in sections if part.blocks])
        for exhibit, sections in each.items()
    ]
    if len(each) < len(book.fitted):
        first = ", those with selections first" if book.having("selected") else ""
        blocks.insert(0, f"The {len(each)} largest{first}. The workbook has every triangle.")
    return blocks
