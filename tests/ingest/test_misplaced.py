"""Warnings of a premium far out of line, and of a column repeated between lines."""

from dataclasses import replace

import numpy as np
import pytest

from lossbench.ingest.book import read_book


def scaled(triangle, row, factor, columns=("premium",)):
    changes = {name: getattr(triangle, name).copy() for name in columns}
    for values in changes.values():
        values[row] *= factor
    return replace(triangle, **changes)


@pytest.fixture
def two_lines(simulate_company):
    lines = (simulate_company(1, "OO"), simulate_company(2, "WC"))
    return [replace(line.cut(1997), company="Acme") for line in lines]


@pytest.mark.parametrize("row", [0, 1, 5, 9])
@pytest.mark.parametrize("factor", [0.1, 0, -1, 1000])
def test_a_stray_premium_is_named_alone(paid_triangle, row, factor):
    (warning,) = read_book(scaled(paid_triangle, row, factor)).warnings
    assert warning.startswith(f"Premium is far out of line in origin WC company 1 {1988 + row}:")
    assert "So it is" not in warning


def test_the_warning_shows_the_neighbours_and_lists_the_other_strays(read):
    text = "AY,12,Premium / 2018,50,100 / 2019,52,9 / 2020,54,110 / 2021,56,120 / 2022,58,1300"
    (warning,) = read(text).warnings
    assert "2019: 9 beside 100 and 110" in warning and "So it is in '2022'" in warning


@pytest.mark.parametrize(
    ("row", "columns"),
    [
        (5, ("premium", "paid", "reported", "incurred")),
        (5, ("paid", "reported", "incurred")),
        (slice(5, None), ("premium",)),
    ],
    ids=["a small year", "a good year", "a lasting change"],
)
def test_a_real_change_in_the_book_is_no_stray(paid_triangle, row, columns):
    assert not read_book(scaled(paid_triangle, row, 0.1, columns)).warnings


@pytest.mark.parametrize("column", ["premium", "paid"])
@pytest.mark.parametrize(("rows", "said"), [(3, "1991"), (slice(None), "10 origins")])
def test_a_column_repeated_between_lines_is_named(two_lines, column, rows, said):
    source, copy = two_lines
    values = getattr(copy, column).copy()
    values[rows] = getattr(source, column)[rows]
    warnings = read_book([source, replace(copy, **{column: values})]).warnings
    wanted = f"The {column} column is repeated between lines: 'OO and WC Acme in {said}'."
    assert sum(warning.startswith(wanted) for warning in warnings) == 1


def test_round_figures_and_other_companies_may_be_equal(two_lines):
    planned = [replace(line, premium=np.full(10, 30_000.0)) for line in two_lines]
    assert not read_book(planned).warnings
    assert not read_book([two_lines[0], replace(two_lines[0], line="WC", company="B")]).warnings
