"""What `reserve` shows of a book's own record, and its answers on books unlike the industry's."""

from dataclasses import replace

import chainladder as cl
import numpy as np
import polars as pl
import pytest

from lossbench import ReadOptions, Triangle, read_book, reserve
from lossbench.reports.exhibit.text import statements
from lossbench.schemas.notes import WarningNote

BLANK = np.full((10, 10), np.nan)


def exhibit_of(triangle, **choices):
    return reserve(triangle, **{"draws": 200, **choices}).exhibits[0]


def warnings_of(exhibit):
    return " ".join(note for note in exhibit.basis.notes if isinstance(note, WarningNote))


@pytest.mark.parametrize("tail", ["auto", "none", "bondy", 1.05])
def test_an_auditor_can_reperform_the_reserve_from_the_files(paid_triangle, tail, tmp_path):
    reserve(paid_triangle, tail=tail, draws=200).write(tmp_path)
    weights, reserves = (
        pl.read_csv(tmp_path / name, schema_overrides={"origin": pl.String})
        for name in ("weights.csv", "reserves.csv")
    )
    part = (pl.col("development") * pl.col("weight")).fill_null(0) + pl.col("tail") * pl.col(
        "tail_weight"
    )
    sums = weights.group_by("origin", maintain_order=True).agg(
        pl.sum("contribution", "weight"), part=part.sum()
    )
    assert sums["contribution"].to_list() == pytest.approx(reserves["reserve"].to_list(), abs=1e-6)
    assert sums["part"][:-1].to_list() == pytest.approx(
        reserves["reserve"][:-1].to_list(), abs=1e-6
    )
    assert sums["weight"].to_list() == pytest.approx([1] * 11)
    chain_ladder = weights.filter(method="paid_chain_ladder")["development"][-1]
    assert chain_ladder == pytest.approx(exhibit_of(paid_triangle, model="mack").total["reserve"])


@pytest.mark.parametrize("model", [None, "mack"])
def test_every_reserve_writes_and_shows_the_books_own_record(paid_triangle, model, tmp_path):
    reserve(paid_triangle, model=model, draws=200).write(tmp_path)
    history = pl.read_csv(tmp_path / "history.csv")
    assert history["valuation"].unique(maintain_order=True).to_list() == [1993, 1994, 1995, 1996]
    paid_since = (
        paid_triangle.latest("paid")[:9].sum() - paid_triangle.cut(1996).latest("paid").sum()
    )
    assert history.filter(valuation=1996)["emerged"].to_list() == pytest.approx([paid_since] * 6)
    assert (history["emerged"] - history["expected"]).to_list() == pytest.approx(
        history["error"].to_list()
    )
    page = (tmp_path / "report.html").read_text()
    assert "4 earlier valuations" in page and "run again at the end of earlier periods" in page
    assert (tmp_path / "weights.csv").exists() == (model is None)


def test_quarters_are_tested_at_quarter_ends():
    paid = [[100, 150, 165, 170], [110, 168, 183], [120, 177], [130]]
    history = exhibit_of(Triangle.of(paid=paid, first_origin="2023Q1")).workings["history"]
    assert set(history["valuation"]) == {"2023Q2", "2023Q3"}


def test_a_book_with_no_past_says_so(tmp_path):
    found = reserve(Triangle.of(paid=[[100, 150], [110]]), draws=100)
    found.write(tmp_path)
    assert pl.read_csv(tmp_path / "history.csv").is_empty()
    assert "too short to test" in " ".join(statements(found.exhibits[0]))


def test_reported_losses_that_equal_paid_are_not_believed(paid_triangle):
    alone = replace(paid_triangle, reported=BLANK, incurred=BLANK)
    found = exhibit_of(replace(alone, reported=alone.paid))
    assert found.total["reserve"] == pytest.approx(exhibit_of(alone).total["reserve"])
    assert "reported losses hold no case reserves" in warnings_of(found)


def test_a_lone_paid_diagonal_gives_way_to_the_reported_triangle(paid_triangle, simulate_company):
    diagonal = np.where(paid_triangle.calendar_years == 1997, paid_triangle.paid, np.nan)
    book = replace(paid_triangle, paid=diagonal, incurred=BLANK)
    found = exhibit_of(book, tail="none")
    unpaid = (simulate_company(1).paid[:, -1] - paid_triangle.latest("paid")).sum()
    assert found.basis.loss_definition == "reported"
    assert found.total["unpaid"] == pytest.approx(unpaid, rel=0.1)
    assert "--loss-definition reported" in warnings_of(exhibit_of(book, loss_definition="paid"))


def test_incurred_losses_that_hold_no_ibnr_get_a_flag_that_works():
    cells = cl.load_sample("raa").values[0, 0]
    origin, lag = np.nonzero(np.isfinite(cells))
    raa = pl.DataFrame({"origin": 1981 + origin, "lag": lag + 1, "incurred": cells[origin, lag]})
    assert "--column reported=NAME" in warnings_of(exhibit_of(raa))
    mended = exhibit_of(read_book(raa, ReadOptions(columns={"reported": "incurred"})), tail="none")
    assert mended.total["reserve"] == pytest.approx(52_135, rel=0.15)
    assert "IBNR" not in warnings_of(mended)


def test_a_range_far_wider_than_macks_is_explained():
    found = exhibit_of(read_book(cl.load_sample("abc"), ReadOptions(units=1000)))
    assert any("times Mack's standard error" in note for note in found.basis.notes)


def test_a_book_that_has_stopped_developing_gets_no_tail():
    paid = np.where(np.add.outer(range(10), range(10)) < 10, 9000.0, np.nan)
    paid[:, 0] = 6000
    found = exhibit_of(Triangle.of(paid=paid, line="WC", units=1000))
    assert (found.total["reserve"], found.total["tail"]) == (pytest.approx(3000), 0)
    assert "Development has stopped by lag 10, so there is no tail." in found.basis.notes


def test_a_large_triangle_gets_fewer_draws_unless_they_are_given(paid_triangle):
    known = np.add.outer(range(60), range(60)) < 60
    paid = np.where(known, 1 - 0.8 ** np.arange(1, 61), np.nan) * 1e6
    monthly = Triangle.of(paid=paid, first_origin="2021M01")
    assert reserve(monthly, model="mack").settings["draws"] == 1600
    assert reserve(monthly, model="mack", draws=2000).settings["draws"] == 2000
    assert reserve(paid_triangle, model="mack").settings["draws"] == 10_000
