from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

from lossbench.ingest.portfolio import read_portfolio
from lossbench.schemas.errors import InputError
from lossbench.schemas.monitor import MonitorConfig

FILE = """Policy ID,Quote Month,Region,Age,Claim Count,Exposure
1,2024-01,north,30,0,1
2,2024-01,south,40,1,0.5
3,2024-02,south,50,2,1
4,2024-02,,20,0,0.5
5,2024-04,south,30,0,0
6,2024-04,south,60,1,1
"""


@pytest.fixture
def read(tmp_path):
    def read(text=FILE, **options):
        (tmp_path / "book.csv").write_text(text)
        return read_portfolio(tmp_path / "book.csv", MonitorConfig(**options))

    return read


def test_columns_are_recognised_and_features_centred(read):
    portfolio = read()
    config, (segment,) = portfolio.config, portfolio.segments
    assert (config.loss, config.response, config.exposure) == ("poisson", "Claim Count", "Exposure")
    assert segment.labels == ("2024-01", "2024-02", "2024-03", "2024-04")
    assert segment.period.tolist() == [0, 0, 1, 1, 3]
    assert list(segment.features) == ["Region=(blank)", "Region=north", "Age"]
    assert segment.features["Age"] @ segment.exposure == pytest.approx(0)
    notes = " ".join(portfolio.notes)
    assert "'Policy ID'" in notes
    assert "relative to 'south'" in notes
    assert "1 row(s) have no weight or exposure" in notes


def test_named_columns_match_however_they_are_spelled(read):
    (segment,) = read(features=("age",), factors=("AGE",), fixed=("region",)).segments
    assert "Age=60" in segment.features
    assert segment.fixed == {"Region=(blank)", "Region=north"}


def days(first, step, count):
    return [date.fromisoformat(first) + timedelta(step * k) for k in range(count)]


@pytest.mark.parametrize(
    ("values", "grain", "labels"),
    [
        ([3, 5], None, ["3", "4", "5"]),
        ([1999, 2000], None, ["1999", "2000"]),
        ([202312, 202401], None, ["2023-12", "2024-01"]),
        (["2023Q4", "2024Q1"], None, ["2023Q4", "2024Q1"]),
        (["Dec 2023", "Jan 2024"], "year", ["2023", "2024"]),
        (["2020-W53", "2021-W01"], None, ["2020-12-28", "2021-01-04"]),
        (["2024-03-31", "2024-06-30"], None, ["2024Q1", "2024Q2"]),
        (days("2024-01-03", 7, 3), None, ["2024-01-01", "2024-01-08", "2024-01-15"]),
        (days("2024-01-01", 1, 2), None, ["2024-01-01", "2024-01-02"]),
        (days("2024-01-01", 5, 72), None, [f"2024-{month:02}" for month in range(1, 13)]),
    ],
)
def test_periods(values, grain, labels):
    frame = pl.DataFrame({"period": values, "amount": np.ones(len(values))})
    assert list(read_portfolio(frame, MonitorConfig(grain=grain)).segments[0].labels) == labels


def test_yes_and_no_are_a_logistic_response(read):
    portfolio = read("week,converted\n1,Yes\n2,no\n3,TRUE\n")
    assert portfolio.config.loss == "logistic"
    assert portfolio.segments[0].y.tolist() == [1, 0, 1]


@pytest.mark.parametrize(
    ("old", "new", "options", "message"),
    [
        (
            "50,2,1",
            "50,-2,1",
            {},
            r"book.csv, row 4: '-2' under 'Claim Count' must be zero or more",
        ),
        ("50,2,1", "50,2,0", {}, "row 4: '0.0' under 'Exposure' must be positive"),
        ("50,2,1", ",2,1", {}, "row 4: '' under 'Age' must be a number"),
        ("3,2024-02", "3,soon", {}, "row 4: 'soon' under 'Quote Month' must be a date"),
        ("3,2024-02", "3,1924-02", {}, "runs from 1924-02 to 2024-04"),
        ("Age", "Amount", {}, "cannot tell which column is the response"),
        ("", "", {"response": "cost"}, "no column 'cost'"),
        ("", "", {"response": "Age"}, "say how to model 'Age' with --loss"),
        ("", "", {"grain": "week"}, "whole months"),
        ("", "", {"features": ("Age",), "fixed": ("Age",)}, "two roles"),
        ("", "", {"loss": "gamma", "response": "Claim Count"}, "positive for the gamma loss"),
        ("Age", "intercept", {}, "Rename one"),
    ],
)
def test_bad_input_is_named(read, old, new, options, message):
    with pytest.raises(InputError, match=message):
        read(FILE.replace(old, new), **options)
