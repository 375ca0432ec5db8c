import polars as pl
import pytest
from pandera.errors import SchemaErrors

from lossbench.schemas.cells import CANONICAL, cell_schema


def table(*rows):
    rows = [("WC", "a", origin, lag, paid, None, None, prem) for origin, lag, paid, prem in rows]
    kinds = [pl.String] * 3 + [pl.Int64] + [pl.Float64] * 4
    return pl.DataFrame(rows, schema=dict(zip(CANONICAL, kinds, strict=True)), orient="row")


def test_zeros_falls_and_a_late_start_are_valid():
    cells = table(("2021", 3, 0, 9), ("2021", 2, 5, None), ("2021", 4, -1, 9))
    assert cell_schema().validate(cells, lazy=True).equals(cells)


def test_every_failure_comes_with_its_row():
    cells = table(
        ("2021", 1, 5, 9),
        ("2021", 1, 5, 9),
        ("2021", 3, float("inf"), 8),
        ("x", 0, 5, 9),
        ("2022Q1", 1, 5, 9),
    )
    with pytest.raises(SchemaErrors) as caught:
        cell_schema().validate(cells, lazy=True)
    assert set(caught.value.failure_cases.select("check", "index").rows()) == {
        ("unique key", 0),
        ("unique key", 1),
        ("finite", 2),
        ("one premium", 2),
        ("no hole in paid", 2),
        ("period", 3),
        ("positive", 3),
        ("one origin grain", 4),
    }


def test_types_are_checked():
    with pytest.raises(SchemaErrors, match="Float64"):
        cell_schema().validate(table(("2021", 1, 5, 9)).cast({"paid": pl.String}), lazy=True)
