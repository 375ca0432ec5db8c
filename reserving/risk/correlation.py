"""The dependence between a book's triangles: the learned one, or the user's, checked."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np

from lossbench.ingest.messages import join_names
from lossbench.ingest.parsing.names import line_code
from lossbench.ingest.tables.layout import HEADER_SEARCH_ROWS
from lossbench.models.dependence import (
    DEFAULT_DEPENDENCE,
    INDEPENDENCE,
    Name,
    Scores,
    market_scores,
    matrix_scores,
)
from lossbench.reserving.risk.small_tables import Row, as_number, read_rows
from lossbench.schemas.errors import InputError
from lossbench.schemas.prior_set import PriorSet
from lossbench.schemas.risk_priors import Dependence

Matrix = Mapping[str, Mapping[str, float]]
TOLERANCE = 1e-8
_NAME_SEARCH_COLUMNS = 5
_SUMMARY = r"(?i)total|sum|average|mean"


@dataclass(frozen=True)
class Copula:
    """`scores` takes triangles' names, the draws and a seed. `note` tells the reader where the
    dependence came from, and `values` records it."""

    scores: Callable[[Sequence[Name], int, int], Scores]
    note: str
    values: object
    independent: bool = False


def choose_copula(
    correlation: float | str | None, priors: PriorSet | None, names: Sequence[Name]
) -> Copula:
    """The copula that the `correlation` option asks for, else that of the prior version."""
    if isinstance(correlation, str):
        return _from_matrix(read_matrix(correlation), correlation, names)
    if correlation is not None:
        return _from_number(correlation, len(names))
    learned = priors and priors.dependence
    if priors is None or not learned:
        usual = DEFAULT_DEPENDENCE
        return _of(
            usual,
            "These priors learned no dependence, so it is set by judgement: a correlation of "
            f"{usual.company_other} between one company's lines, and between companies of "
            f"{usual.market_same_line} in one line and {usual.market_other} across lines.",
        )
    return _of(
        learned,
        f"Dependence is learned from the backtests of prior version {priors.name}. On average, one "
        f"company's lines correlate at {learned.company_other:.2f}, and two companies at "
        f"{learned.market_same_line:.2f} in one line and {learned.market_other:.2f} across lines.",
    )


def read_matrix(path: str) -> Matrix:
    """A square table with the same names across its top and down its side. One side of the
    diagonal may be left blank, and titles, footnotes, totals and other columns are passed over."""
    labels, rows = _square(read_rows(path), path)
    matrix = np.full((len(labels), len(labels)), np.nan)
    for row, (label, *cells) in rows:
        for column, cell in enumerate(cells):
            value = as_number(cell)
            if cell and (value is None or abs(value) > 1):
                raise InputError(f"{path}, row {row}: {cell!r} is not a correlation from -1 to 1.")
            matrix[labels.index(label), column] = np.nan if value is None else value
    matrix = np.where(np.isnan(matrix), matrix.T, matrix)
    for wrong, problem in (
        (np.isnan(matrix), "is missing"),
        (np.diag(np.abs(matrix.diagonal() - 1) > TOLERANCE), "must be 1"),
        (np.abs(matrix - matrix.T) > TOLERANCE, "differs on the two sides of the diagonal"),
    ):
        for one, other in np.argwhere(wrong)[:1]:
            raise InputError(
                f"{path}: the correlation of {labels[one]} with {labels[other]} {problem}."
            )
    if (least := np.linalg.eigvalsh(matrix)[0]) < -TOLERANCE:
        raise InputError(
            f"{path}: these correlations cannot all hold at once (the matrix has the negative "
            f"eigenvalue {least:.3g}). Move the strongest ones toward 0."
        )
    return {
        label: dict(zip(labels, row, strict=True))
        for label, row in zip(labels, matrix.tolist(), strict=True)
    }


def _square(rows: list[Row], path: str) -> tuple[list[str], list[Row]]:
    """The names across the top, and the rows with only their name and the cells under those."""
    rows = [(row, [line_code(cell) for cell in cells]) for row, cells in rows]
    top, side = _corner(rows)
    header = rows[top][1] if rows else [""]
    below = [row for row in rows[top + 1 :] if not re.fullmatch(_SUMMARY, row[1][side])]
    if as_number(header[side]) is not None:
        raise InputError(
            f"{path} needs the same names across its top and down its side: it has none."
        )
    across = [index for index, name in enumerate(header) if name and index > side]
    named = {cells[side] for _, cells in below}
    columns = [index for index in across if header[index] in named]
    labels = [header[index] for index in columns]
    square = [
        (row, [cells[side], *(cells[index] for index in columns)])
        for row, cells in below
        if cells[side] in labels or any(as_number(cells[index]) is not None for index in across)
    ]
    down = [cells[0] for _, cells in square]
    if not labels or sorted(labels) != sorted(set(down)) or len(down) != len(labels):
        raise InputError(
            f"{path} must be a square table with the same names, once each, across its top "
            f"({join_names(header[index] for index in across)}) and down its side "
            f"({join_names(down)})."
        )
    return labels, square


def _corner(rows: list[Row]) -> tuple[int, int]:
    """The row and column at which the most names to the right are found again below."""
    texts = [cells for _, cells in rows]
    matches = {
        (top, side): len((set(texts[top][side + 1 :]) & set(column[top + 1 :])) - {""})
        for side, column in enumerate(islice(zip(*texts, strict=True), _NAME_SEARCH_COLUMNS))
        for top in range(min(len(texts), HEADER_SEARCH_ROWS))
    }
    return max(matches, key=matches.__getitem__, default=(0, 0))


def _of(dependence: Dependence, note: str) -> Copula:
    return Copula(partial(market_scores, dependence), note, dependence.model_dump())


def _from_number(value: float, count: int) -> Copula:
    equal = Dependence(company_other=value, market_same_line=value, market_other=value)
    if value == 0:
        note = "The triangles are taken as independent, as asked."
        return Copula(partial(market_scores, equal), note, value, independent=True)
    note = f"Every pair of triangles has a correlation of {value:g}, as asked."
    if value > 0:
        return Copula(partial(market_scores, equal), note, value)
    if 1 + value * (count - 1) < -TOLERANCE:
        raise InputError(
            f"{count} triangles cannot all have a correlation of {value:g} with each other. The "
            f"lowest possible is {-1 / (count - 1):.3g}."
        )
    return Copula(
        partial(matrix_scores, lambda one, other: 1.0 if one == other else value), note, value
    )


def _from_matrix(matrix: Matrix, path: str, names: Sequence[Name]) -> Copula:
    """The matrix names either lines, or triangles as `LINE COMPANY`."""

    def label(name: Name) -> str:
        return " ".join(filter(None, name[::-1]))

    note = f"Correlations are those of {path}."
    if all(label(name) in matrix for name in names):
        return Copula(partial(matrix_scores, lambda a, b: matrix[label(a)][label(b)]), note, matrix)
    if missing := sorted({line for _, line in names} - set(matrix)):
        raise InputError(
            f"{path} has no correlations for line {join_names(missing)}. It must name every line, "
            f"or every triangle (as {label(names[0])!r}); it names {join_names(list(matrix))}."
        )
    if len({company for company, _ in names}) > 1:
        note += " They join each company's lines; the companies are taken as independent."
    by_line = {line: dict(row) for line, row in matrix.items()}
    return _of(INDEPENDENCE.model_copy(update={"company": by_line}), note)
