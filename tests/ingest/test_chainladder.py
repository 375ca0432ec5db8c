"""chainladder as an oracle: its raw sample files, and its Triangle in both directions."""

from dataclasses import replace
from pathlib import Path

import chainladder as cl
import numpy as np
import polars as pl
import pytest
from chainladder.utils.data._manifest import SAMPLES

from lossbench.ingest.book import read_book
from lossbench.schemas.read_options import ReadOptions
from lossbench.schemas.triangle import Triangle

DATA = Path(cl.__file__).parent / "utils" / "data"
ONE_DIAGONAL = "friedland_gl_self_insurer"
APART = (ONE_DIAGONAL, "clrd", "clrd2025")
COLUMNS = {
    "friedland_qs": {"reported": "Net Reported Claims"},
    "friedland_xol": {"reported": "Net Reported Claims"},
    "friedland_us_auto": {"company": "Scenario"},
    "friedland_uspp": {"company": "Scenario"},
}
THEIR_NAMES = {
    "paid": ("paid", "Paid", "Paid Claims", "values", "loss"),
    "reported": ("Reported Claims", "Net Reported Claims", "Case Incurred"),
    "incurred": ("incurred", "Incurred"),
}
CUMULATIVE = [name for name, sample in SAMPLES.items() if sample["cumulative"]]


def reserve(losses):
    """The volume-weighted chain ladder, over the pairs in which both amounts are known."""
    square = losses.copy()
    latest = np.zeros(len(losses))
    for lag in range(losses.shape[1]):
        if lag:
            both = np.isfinite(losses[:, lag - 1] + losses[:, lag])
            before = losses[both, lag - 1].sum()
            factor = losses[both, lag].sum() / before if before else 1
            square[:, lag] = np.where(
                np.isnan(losses[:, lag]), square[:, lag - 1] * factor, losses[:, lag]
            )
        latest = np.where(np.isnan(losses[:, lag]), latest, losses[:, lag])
    return np.nansum(square[:, -1] - latest)


def their_reserves(triangle):
    ibnr = cl.Chainladder().fit(triangle).ibnr_.set_backend("numpy")
    return np.nansum(ibnr.values, axis=(2, 3))


@pytest.mark.parametrize("name", [name for name in CUMULATIVE if name not in APART])
def test_a_raw_sample_gives_its_chain_ladder_reserve(name):
    book = read_book(DATA / f"{name}.csv", ReadOptions(columns=COLUMNS.get(name, {})))
    sample = cl.load_sample(name)
    pairs = [
        (measure, column)
        for measure, names in THEIR_NAMES.items()
        for column in sample.columns
        if column in names
    ]
    assert pairs
    expected = their_reserves(sample[[column for _, column in pairs]])
    ours = [[reserve(each.losses(measure)) for measure, _ in pairs] for each in book.triangles]
    np.testing.assert_allclose(ours, expected, rtol=1e-9, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "year"), [("clrd", 1997), ("clrd2025", 2006)])
def test_the_schedule_p_samples_give_each_lines_reserve(name, year):
    book = read_book(DATA / f"{name}.csv")
    sample = cl.load_sample(name)["CumPaidLoss"].groupby("LOB").sum()
    expected = their_reserves(sample[sample.valuation < str(year + 1)])[:, 0]
    cells = book.cells.group_by("line", "origin", "lag").agg(pl.col("paid").sum())
    ours = [reserve(each.cut(year).paid) for each in read_book(cells).triangles]
    np.testing.assert_allclose(sorted(ours), sorted(expected), rtol=1e-9)


def test_a_lone_diagonal_loads_though_it_has_no_chain_ladder():
    (triangle,) = read_book(DATA / f"{ONE_DIAGONAL}.csv").triangles
    assert triangle.latest_lag("paid").tolist() == list(range(11, 0, -1))
    assert triangle.latest("paid").sum() == np.nansum(
        cl.load_sample(ONE_DIAGONAL)["Paid Claims"].values
    )


@pytest.mark.parametrize("name", ["raa", "quarterly", "liab"])
def test_their_triangle_reads_as_its_file_does(name):
    sample, expected = cl.load_sample(name), read_book(DATA / f"{name}.csv").triangles
    assert read_book(sample).triangles == expected
    assert read_book(sample.dev_to_val()).triangles == expected


def test_their_increments_are_accumulated():
    sample = cl.load_sample("raa")
    assert read_book(sample.cum_to_incr()).triangles == read_book(sample).triangles


@pytest.mark.parametrize(
    ("first", "first_age"),
    [("2021", 1), ("2021", 0.5), ("2021Q2", 0.25), ("2021H2", 0.5), ("2021M11", 1 / 12)],
)
def test_a_triangle_goes_there_and_back(first, first_age):
    triangle = Triangle.of(
        paid=[[1, 2, 3], [4, 5], [6]],
        premium=[7, 8, 9],
        first_origin=first,
        line="WC",
        company="07",
    )
    triangle = replace(triangle, first_age_years=first_age)
    assert read_book(read_book(triangle).to_chainladder()).triangles == (triangle,)


def test_their_empty_cells_are_not_silently_zero_or_unknown():
    triangle = Triangle.of(paid=[[1, 2, 3], [0, 5], [6]], first_origin=2021)
    theirs = read_book(triangle).to_chainladder()
    theirs.values[theirs.values == 0] = np.nan
    assert "zero and unknown alike" in read_book(theirs).warnings[0]
    assert read_book(theirs, ReadOptions(dashes="zero")).triangles == (triangle,)
