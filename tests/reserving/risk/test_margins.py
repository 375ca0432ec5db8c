from dataclasses import replace

import chainladder as cl
import numpy as np
import pytest

import lossbench
from lossbench import InputError, Triangle
from lossbench.models.development.tails import Tail
from lossbench.reserving.risk.discounting import DiscountCurve, predicted_payments
from lossbench.reserving.risk.margins import cost_of_capital_margin, run_off

# Every origin doubles and then grows by a quarter, so 10 + 20 is due in a year and 10 after it.
EXACT = [[10, 20, 25], [10, 20, 25], [20, 40], [20]]


@pytest.fixture(scope="module")
def genins():
    return Triangle.of(paid=cl.load_sample("genins").values[0, 0])


def first_row(source, **options):
    return lossbench.reserve(source, **{"model": "mack", **options}).risk.row(0, named=True)


def test_the_run_off_and_the_margin_are_the_published_ones(genins):
    curve = DiscountCurve(rates=(0.03,))
    payments = predicted_payments(lossbench.Mack(draws=100).fit(genins).predict(), curve)
    flows = payments.times, payments.amounts, curve
    published = [17381602, 12598695, 8735034, 5818790, 3834408, 2364307, 1239956, 521786, 85285]
    assert run_off(*flows) == pytest.approx(published, abs=1)
    assert cost_of_capital_margin(4_826_390, 0.06, *flows) == pytest.approx(811_153, abs=2)


def test_the_risk_table_ties_out(genins):
    row = first_row(genins, discount="3%", cost_of_capital=0.06)
    assert (row["discounted"], row["cdr_sd"]) == pytest.approx((17_381_602, 1_778_968), abs=1)
    assert row["risk_margin"] == pytest.approx(811_153 * row["cdr_q99_5"] / 4_826_390, rel=1e-5)
    assert row["risk_adjustment"] == pytest.approx(1.43e6, abs=0.07e6)


def test_a_margins_confidence_level_inverts_the_risk_adjustment(genins):
    margin = first_row(genins, discount=0.03, risk_adjustment=0.9)["risk_adjustment"]
    assert first_row(genins, discount=0.03, margin=margin)["margin_confidence"] == 0.9


def test_nothing_is_computed_unasked(genins):
    assert lossbench.reserve(genins, model="mack", draws=100).risk is None
    assert first_row(genins, one_year=True)["discounted"] is None
    assert first_row(genins, discount=0)["cdr_sd"] is None


def test_spot_rates_discount_mid_period_payments(tmp_path):
    (tmp_path / "rates.csv").write_text("Term;Spot rate\n2;4,0%\n1;0,02\n")
    row = first_row(Triangle.of(paid=EXACT), discount=tmp_path / "rates.csv")
    values = np.array([30 / 1.02**0.5, 10 / (1.02 * 1.04**2) ** 0.5])
    assert row["discounted"] == pytest.approx(values.sum())
    assert row["duration"] == pytest.approx(values @ [0.5, 1.5] / values.sum())


def test_quarters_are_paid_in_the_middle_of_the_quarter():
    row = first_row(Triangle.of(paid=EXACT, first_origin="2020Q1"), discount=0.1)
    assert row["discounted"] == pytest.approx(30 / 1.1**0.125 + 10 / 1.1**0.375)


def test_each_draw_is_discounted_with_its_tail(paid_triangle):
    prediction = lossbench.Mack(draws=200, seed=0).fit(paid_triangle).predict()
    tailed = Tail(method="auto").add_to(prediction, 0)
    assert predicted_payments(tailed, DiscountCurve()).present == pytest.approx(
        tailed.reserves.sum(axis=1)
    )
    curve = DiscountCurve(rates=(0.05,))
    with_tail, without = (predicted_payments(one, curve) for one in (tailed, prediction))
    assert 0 < (with_tail.present - without.present).mean() < tailed.tail.sum(axis=1).mean() / 1.05
    assert with_tail.present.mean() == pytest.approx(
        with_tail.amounts @ curve.factors(with_tail.times), rel=0.01
    )


def test_losses_that_are_not_cash_are_refused_or_paid_by_a_pattern():
    reported = Triangle.of(reported=EXACT)
    with pytest.raises(InputError, match=r"not payments.*--payment-pattern"):
        first_row(reported, discount=0.1)
    assert first_row(reported, one_year=True)["cdr_sd"] == pytest.approx(0, abs=1e-9)
    # The two open origins cost 50 each, and have 20% and 50% left to pay.
    options = {"discount": 0.1, "payment_pattern": "0.5,0.8,1", "loss_definition": "reported"}
    row = first_row(reported, **options)
    assert (row["reserve"], row["undiscounted"]) == pytest.approx((40, 35))
    assert row["discounted"] == pytest.approx(25 / 1.1**0.5 + 10 / 1.1**1.5)
    # With half of them paid, the closed origins pay their case reserves within a year.
    row = first_row(replace(reported, paid=reported.reported / 2), **options)
    assert row["discounted"] == pytest.approx((25 + 30 + 24) / 1.1**0.5 + 16 / 1.1**1.5)


@pytest.mark.parametrize("correlation", [0, 0.5, 1])
def test_a_totals_move_follows_the_correlation(simulate_company, correlation):
    book = [replace(simulate_company(1, line).cut(1997), company="a") for line in ("PP", "WC")]
    options = {"model": "mack", "one_year": True, "correlation": correlation}
    own, _, total, _ = lossbench.reserve(book, **options).risk["cdr_sd"]
    assert total == pytest.approx(own * np.sqrt(2 + 2 * correlation), rel=0.02)


@pytest.mark.parametrize(
    "option",
    [
        *({"discount": value} for value in (3, True, "inf", [0.03])),
        *({"cost_of_capital": 6}, {"risk_adjustment": 75}, {"margin": -1}),
        *({"payment_pattern": shares} for shares in ([0.5, 0.3, 0.2], [0.5, 0.9])),
    ],
)
def test_wrong_options_are_refused(option):
    with pytest.raises(InputError, match=next(iter(option))):
        first_row(Triangle.of(paid=EXACT), **option)


def test_the_taper_counts_later_capital_for_less_down_to_its_floor():
    times, amounts = np.array([29.5]), np.array([100.0])
    wanted = 0.0475 * 40 * ((1 - 0.96**17) / 0.04 + 13 * 0.5)
    found = cost_of_capital_margin(40, 0.0475, times, amounts, DiscountCurve(), 0.96, 0.5)
    assert found == pytest.approx(wanted)


def test_the_taper_is_an_option_of_the_margin(genins):
    margins = [
        first_row(genins, cost_of_capital=0.0475, **taper)["risk_margin"]
        for taper in ({"taper": 0.96}, {}, {"taper": 0.96, "taper_floor": 1})
    ]
    assert 0.9 * margins[1] < margins[0] < margins[1] == margins[2]
    with pytest.raises(InputError, match="a taper needs --cost-of-capital"):
        first_row(genins, taper=0.96)
