"""An exhibit as the terminal shows it: one table and a few lines."""

from collections import Counter

import polars as pl

from lossbench.reports.exhibit import text
from lossbench.reports.exhibit.review_tables import bridge
from lossbench.reports.exhibit.tables import BASIS, HEADLINE_COLUMNS, ORIGIN, TableSpec, summary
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
    if len(book.exhibits) == 1:
        spec, rows = TableSpec("", [ORIGIN, *HEADLINE_COLUMNS[book.task]]), book.exhibits[0].table
    else:
        spec, rows = summary(book)
        # What is the same in every row is said once, in the lines below the table.
        said = [c for c in BASIS if c.name == "priors" or rows[c.name].n_unique() == 1]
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
    if len(book.exhibits) == 1:
        return [text.headline(book), *text.answer_lines(book)]
    hidden = len(book.exhibits) - MOST_ROWS
    more = [f"The files have the other {counted(hidden, 'triangle')}."] if hidden > 0 else []
    return [*more, text.headline(book), *text.answer_lines(book), *_book_notes(book)]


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
