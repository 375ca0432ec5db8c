from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from lossbench.models.development.mack import Mack
from lossbench.models.development.tails import Tail
from lossbench.reserving.exhibit import Basis
from lossbench.reserving.reserve_exhibit import reserve_exhibit
from lossbench.reserving.summaries import spread
from lossbench.schemas.triangle import Triangle

PAID = [[100, 150, 165], [110, 168], [120]]
REPORTED = [[140, 160, 165], [150, 180], [170]]
FIRST_FACTOR = 318 / 210


def exhibit_of(triangle, measure="paid", tail=False, loss_ratio=None):
    prediction = Mack(loss_definition=measure, seed=1, draws=500).fit(triangle).predict()
    basis = Basis("mack", "default", measure, "ok", seed=1, tail="bondy" if tail else "none")
    return reserve_exhibit(Tail(method=basis.tail).add_to(prediction, 1), basis, loss_ratio)


def test_quantiles_and_tvar_match_the_normal_distribution():
    draws = stats.norm.ppf((np.arange(100_000) + 0.5) / 100_000)[::-1, None]
    found = spread(draws)
    assert found["sd"] == pytest.approx(1, abs=1e-3)
    assert found["q99_5"] == pytest.approx(stats.norm.ppf(0.995), abs=1e-3)
    assert found["tvar99"] == pytest.approx(stats.norm.pdf(stats.norm.ppf(0.99)) / 0.01, abs=1e-3)


def test_tvar_counts_only_its_share_of_tied_draws():
    draws = np.array([0.0] * 99 + [100.0])[:, None]
    assert spread(draws)["tvar95"] == pytest.approx(20)
    assert spread(draws)["tvar99_5"] == pytest.approx(100)


def test_the_benchmarks_match_chainladder():
    cl = pytest.importorskip("chainladder")
    raa = cl.load_sample("raa")
    premium = np.linspace(20_000, 30_000, 10)
    exposure = raa.latest_diagonal.copy()
    exposure.values = premium.reshape(exposure.values.shape)
    triangle = Triangle.of(paid=raa.values[0, 0], premium=premium, first_origin=1981)

    def reserves(model):
        return np.nan_to_num(model.ibnr_.values.ravel())

    given = exhibit_of(triangle, loss_ratio=0.8).table[:-1]
    bf = cl.BornhuetterFerguson(apriori=0.8).fit(raa, sample_weight=exposure)
    np.testing.assert_allclose(given["bf_reserve"], reserves(bf), atol=1e-6)
    exhibit = exhibit_of(triangle)
    cape_cod = cl.CapeCod(trend=0, decay=1).fit(raa, sample_weight=exposure)
    np.testing.assert_allclose(exhibit.table["bf_reserve"][:-1], reserves(cape_cod), atol=1e-6)
    ladder = cl.Chainladder().fit(raa)
    np.testing.assert_allclose(exhibit.table["mack_reserve"][:-1], reserves(ladder), atol=1e-6)
    assert round(exhibit.total["sd"]) == round(exhibit.total["mack_se"]) == 26_909


@pytest.mark.parametrize("measure", ["paid", "reported"])
def test_unpaid_and_ibnr_differ_by_the_case_reserves(measure):
    total = exhibit_of(Triangle.of(paid=PAID, reported=REPORTED), measure).total
    assert total["unpaid"] == pytest.approx(total["ultimate"] - 453)
    assert total["ibnr"] == pytest.approx(total["ultimate"] - 515)
    assert total["reserve"] == total["unpaid" if measure == "paid" else "ibnr"]


@pytest.mark.parametrize(
    ("measure", "unknown"),
    [("paid", {"ibnr"}), ("reported", {"unpaid"}), ("incurred", {"unpaid", "ibnr"})],
)
def test_what_one_measure_cannot_tell_is_null(measure, unknown):
    total = exhibit_of(Triangle.of(**{measure: PAID}), measure).total
    assert {name for name in ("unpaid", "ibnr") if total[name] is None} == unknown
    assert total["bf_reserve"] is None and total["loss_ratio"] is None


def test_a_spread_that_mack_cannot_estimate_is_null_and_not_zero():
    table = exhibit_of(Triangle.of(paid=[[100, 150], [110]])).table
    for name in ("sd", "mack_se", "q99_5", "tvar99"):
        assert table[name].to_list() == [0, None, None]


def test_cash_flow_follows_the_diagonals():
    flow = exhibit_of(Triangle.of(paid=PAID, first_origin=2021)).workings["cash_flow"]
    assert flow["calendar_year"].to_list() == [2024, 2025]
    expected = [16.8 + 120 * (FIRST_FACTOR - 1), 120 * FIRST_FACTOR * 0.1]
    assert flow["mean"].to_list() == pytest.approx(expected)


def test_quarters_are_summed_into_calendar_years():
    triangle = Triangle.of(paid=[[90, 140, 160, 165], *PAID], first_origin="2022Q4")
    exhibit = exhibit_of(triangle)
    flow = exhibit.workings["cash_flow"]
    assert flow["calendar_year"].to_list() == [2023, 2024]
    assert flow["cumulative"][-1] == pytest.approx(exhibit.total["reserve"])
    assert exhibit.workings["factors"]["age_months"].to_list() == [3, 6, 9, 12]


def test_a_tail_reaches_the_cash_flow_the_factors_and_the_benchmarks():
    # The first origin reached the last lag two years ago, and its tail cannot fall in the past.
    paid = [[90, 140, 160, 168], [95, 150, 170, 179], [92, 141, 163, 170], *PAID]
    triangle = Triangle.of(paid=paid, first_origin=2018)
    plain, tailed = exhibit_of(triangle), exhibit_of(triangle, tail=True)
    flow, factor = tailed.workings["cash_flow"], tailed.workings["factors"]["model"][-1]
    assert flow["calendar_year"][0] == 2024
    assert flow["mean"].sum() == pytest.approx(tailed.total["reserve"])
    assert flow["cumulative_q95"][-1] == pytest.approx(tailed.total["q95"])
    assert factor == pytest.approx(tailed.total["ultimate"] / plain.total["ultimate"])
    assert factor > 1.01
    assert tailed.total["mack_reserve"] == pytest.approx(tailed.total["reserve"])
    assert "no tail" in plain.basis.notes[-1]
    assert [note[:41] for note in tailed.basis.notes] == [
        "The Mack reserves have a tail factor of t",
        "Warning: The data on origin 2018 to 2019 ",
    ]


def test_the_models_factors_are_those_of_its_own_projection():
    prediction = Mack(seed=1).fit(Triangle.of(paid=PAID)).predict()
    own = np.array([[100, 150, 165], [110, 168, 201.6], [120, 240, 288]])
    exhibit = reserve_exhibit(replace(prediction, expected=own), Basis("own", "", "paid", "ok"))
    factors = exhibit.workings["factors"]
    assert factors["model"].to_list() == pytest.approx([2, 1.2, 1])
    assert factors["chain_ladder"].to_list() == pytest.approx([FIRST_FACTOR, 1.1, 1])
