"""An exhibit as the terminal shows it: one table and a few lines."""

import sys
from collections import Counter

import polars as pl

from lossbench.reports.exhibit import brief, text
from lossbench.reports.exhibit.review_tables import bridge
from lossbench.reports.exhibit.risk import risk_statements
from lossbench.reports.exhibit.summary import first_table
from lossbench.reports.exhibit.tables import BASIS, TableSpec
from lossbench.reports.formatting import UNKNOWN, counted
from lossbench.reserving.exhibit import BookExhibit
from lossbench.schemas.notes import WarningNote

MOST_ROWS = 40
MOST_NOTES = 8
LONGEST_NAME = 30
LEAST_FIGURES = 4


def terminal_table(book: BookExhibit, width: int) -> pl.DataFrame:
    """The table to print: by origin for one triangle, else by triangle.

    The last columns are dropped if `width` is too little, since a folded row would be misread.
    """
    spec, rows = first_table(book)
    # What is the same in every row is said once, in the lines below the table.
    said = [
        c for c in BASIS if c.name in rows and (c.name == "priors" or rows[c.name].n_unique() == 1)
    ]
    spec, rows = TableSpec("", [c for c in spec.columns if c not in said]), rows.head(MOST_ROWS)
    columns, cells = spec.as_text(rows)
    table = {c.heading: [_brief(row[i]) for row in cells] for i, c in enumerate(columns)}
    least = LEAST_FIGURES + sum(column.kind == "text" for column in columns)
    widths = [2 + max(map(len, [heading, *column])) for heading, column in table.items()]
    while len(table) > least and sum(widths[: len(table)]) > width:
        table.popitem()
    return pl.DataFrame(table)


def movement_table(book: BookExhibit) -> pl.DataFrame:
    """The roll-forward to print, summed over the triangles."""
    spec, rows = bridge(book.having("movement"))
    columns, cells = spec.as_text(rows)
    return pl.DataFrame(cells, [column.heading for column in columns], orient="row")


def terminal_lines(book: BookExhibit) -> list[str]:
    """The sentences to print under the table."""
    if book.task == "development":
        warnings = brief.first_warnings(book, on_reading=False)
        said = [*brief.lead(book), *risk_statements(book.booked)]
        return [text.headline(book), *said, *warnings, _basis(book)]
    if len(book.exhibits) == 1:
        return [text.headline(book), *text.statements(book.exhibits[0])]
    hidden = len(book.exhibits) - MOST_ROWS
    more = [f"The files have the other {counted(hidden, 'triangle')}."] if hidden > 0 else []
    return [*more, text.headline(book), *text.book_statements(book), *_book_notes(book)]


def as_text(book: BookExhibit) -> str:
    """The table and its sentences as plain text, with every warning on how the data was read."""
    table = terminal_table(book, sys.maxsize)
    rows = [table.columns, *table.rows()]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.rjust, row, widths)) for row in rows]
    return "\n".join([*lines, "", *terminal_lines(book), *map(WarningNote, book.warnings)])


def _basis(book: BookExhibit) -> str:
    """Date a reserve, and name its models, its priors and how its fits went."""
    bases = [exhibit.basis for exhibit in book.exhibits]
    models = ", ".join(dict.fromkeys(basis.model for basis in bases))
    labels = dict.fromkeys(basis.priors for basis in bases)
    priors = ", ".join(labels) if len(labels) <= MOST_NOTES else counted(len(labels), "set")
    fits = ", ".join(f"{n:,} {status}" for status, n in Counter(b.status for b in bases).items())
    dated = f"Valued{text.as_at(book)}. " if book.valuation_date else ""
    outcome = f"Fits: {fits}" if len(bases) > 1 else f"Fit: {bases[0].status}"
    return f"{dated}Model: {models}. Priors: {priors}. {outcome}."


def _book_notes(book: BookExhibit) -> list[str]:
    """List the failures, then each note with how many triangles it is about."""
    lines = []
    for exhibit in book.failures:
        label = exhibit.triangle.label
        lines.append(f"{label} failed: {exhibit.basis.failure.removeprefix(f'{label}: ')}")
    notes = [(note, e.triangle.label) for e in book.fitted for note in e.basis.notes]
    labels = dict(notes)
    counts = Counter(note for note, _ in notes).most_common()
    for note, count in sorted(counts, key=lambda pair: not isinstance(pair[0], WarningNote)):
        lines.append(f"{labels[note] if count == 1 else counted(count, 'triangle')}: {note}")
    if len(lines) > MOST_NOTES:
        lines[MOST_NOTES:] = [f"The report has {counted(len(lines) - MOST_NOTES, 'more note')}."]
    return lines


def _brief(cell: str) -> str:
    cell = "-" if cell == UNKNOWN else " ".join(cell.split())
    return cell if len(cell) <= LONGEST_NAME else f"{cell[: LONGEST_NAME - 3]}..."
