from dataclasses import replace

import chainladder as cl
import numpy as np
import pytest

from lossbench import Triangle
from lossbench.models.development.cash_flows import expected_steps, year_of_step
from lossbench.models.development.mack import Mack
from lossbench.models.development.merz_wuthrich import merz_wuthrich
from lossbench.models.development.one_year import first_year_share, one_year_method, one_year_moves
from lossbench.models.development.tails import Tail
from lossbench.models.registry import get_model
from lossbench.schemas.risk_priors import Emergence


def sample(name):
    return Triangle.of(paid=cl.load_sample(name).values[0, 0])


def mack(triangle, draws=20_000):
    return Mack(draws=draws, seed=1).fit(triangle).predict()


def test_merz_wuthrich_gives_the_published_errors():
    by_origin = [566.17, 1486.56, 3923.10, 9722.86, 28442.62, 20954.29, 28119.32, 53320.82]
    assert merz_wuthrich(sample("mw2008"))[0] == pytest.approx([0, *by_origin, 81080.55], abs=0.01)
    assert merz_wuthrich(sample("mw2014"))[0, -1] == pytest.approx(1842.85, abs=0.01)


def test_the_years_run_off_as_published_and_sum_to_macks_variance():
    years = merz_wuthrich(sample("genins"))[:, -1]
    published = [1778968, 1177727, 885178, 607736, 428681, 267503, 128557, 96764, 49055]
    assert years == pytest.approx(published, abs=1)
    assert np.hypot.reduce(years) == pytest.approx(2_447_095, abs=1)


def test_a_year_of_a_quarterly_triangle_is_four_steps():
    paid = cl.load_sample("genins").values[0, 0]
    steps = merz_wuthrich(Triangle.of(paid=paid))[:, -1]
    years = merz_wuthrich(Triangle.of(paid=paid, first_origin="2020Q1"))[:, -1]
    assert years == pytest.approx([np.hypot.reduce(steps[i : i + 4]) for i in (0, 4, 8)])


def test_macks_moves_have_the_exact_sd_and_the_bootstraps_quantile():
    prediction = mack(sample("genins"), 10_000)
    moves = one_year_moves(prediction, one_year_method(Mack(), prediction))
    assert moves.std(ddof=1) == pytest.approx(1_778_968, abs=1)
    # The published figure is itself simulated, with a standard error of about 0.1 million.
    assert np.quantile(moves, 0.995) == pytest.approx(4.83e6, abs=0.15e6)


@pytest.mark.parametrize("name", ["mw2008", "mw2014", "genins"])
def test_regression_on_macks_draws_finds_merz_wuthrich(name):
    moves = one_year_moves(mack(sample(name)), "regression")
    assert moves.std() == pytest.approx(merz_wuthrich(sample(name))[0, -1], rel=0.02)


def test_regression_on_few_draws_does_not_explain_noise():
    triangle = sample("mw2014")
    predictions = [Mack(draws=100, seed=seed).fit(triangle).predict() for seed in range(200)]
    variance = np.mean([one_year_moves(one, "regression").var() for one in predictions])
    assert variance == pytest.approx(1842.85**2, rel=0.07)


def test_a_tail_adds_to_the_move_but_not_all_of_its_doubt(paid_triangle):
    plain = mack(paid_triangle)
    tail = np.random.default_rng(0).lognormal(10, 0.5, plain.cells.shape[:2])
    tailed = replace(plain, tail=tail, tail_timing=np.full(2, 0.5))
    assert one_year_method(Mack(), tailed) == "regression"
    extra = one_year_moves(tailed, "regression").var() - one_year_moves(plain, "regression").var()
    # One origin of ten pays half of its tail within the year.
    assert extra == pytest.approx(tail.sum(axis=1).var() / 20, rel=0.1)


def test_the_learned_emergence_scales_the_models_own_errors(paid_triangle):
    prediction = get_model("paid_incurred", draws=2000, seed=1).fit(paid_triangle).predict()
    totals, share = prediction.ultimates.sum(axis=1), first_year_share(prediction)
    learned = Emergence(power=9, adverse=1, powers={"WC": 0.5})
    moves = one_year_moves(prediction, "emergence", learned)
    assert 0.3 < share < 0.6
    assert moves == pytest.approx(np.sqrt(share) * (np.sort(totals) - totals.mean()))
    sooner = one_year_moves(prediction, "emergence", learned.model_copy(update={"adverse": 0.0}))
    assert moves[-5] < sooner[-5] <= np.sort(totals)[-5] - np.median(totals)


@pytest.mark.parametrize("method", ["merz_wuthrich", "regression", "emergence"])
def test_a_finished_triangle_does_not_move(simulate_company, method):
    assert np.abs(one_year_moves(mack(simulate_company(1), 100), method)).max() < 1e-6


def test_expected_steps_sum_to_the_reserve_with_its_tail(paid_triangle):
    prediction = Tail(method="auto").add_to(mack(paid_triangle, 200), 1)
    reserves = prediction.mean_ultimates - paid_triangle.latest("paid")
    assert expected_steps(prediction).sum(axis=1) == pytest.approx(reserves)


def test_an_overdue_step_falls_in_the_first_year():
    triangle = Triangle.of(paid=[[1, 2, 3, 4], [1], [1, 2], [1]])
    assert year_of_step(triangle, "paid", 3)[1:].tolist() == [[0, 0, 0], [0, 0, 1], [0, 1, 2]]
