from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from lossbench import Mack, PaidIncurred, Tail, Triangle, load_priors
from lossbench.models.development.tails import has_tail

SPEED = 0.25


def book(size, noise=0.03, case=0.6):
    """A workers' compensation book that pays a quarter of what is left each year, for ever, with
    right reserves; and each origin's true amount unpaid at each lag."""
    rng = np.random.default_rng(0)
    premium = 20_000 * 1.04 ** np.arange(size)
    left = 0.7 * premium[:, None] * (1 - SPEED) ** np.arange(1, size + 1)
    paid = np.cumsum(left * SPEED / (1 - SPEED) * rng.lognormal(0, noise, left.shape), axis=1)
    known = np.add.outer(range(size), range(size)) < size
    paid, reported, incurred = (np.where(known, paid + s * left, np.nan) for s in (0, case, 1))
    triangle = Triangle.of(
        paid=paid,
        reported=reported,
        incurred=incurred,
        premium=premium,
        first_origin=2025 - size,
        line="WC",
        units=1000,
    )
    return triangle, left


def tailed(triangle, measure="paid"):
    prediction = Mack(seed=1, draws=2000, loss_definition=measure).fit(triangle).predict()
    return Tail.of("auto", load_priors(), triangle).add_to(prediction, 1)


def test_the_latest_shipped_version_learned_a_tail_and_the_released_ones_did_not():
    assert has_tail(load_priors()) and has_tail(load_priors(2007))
    assert not has_tail(load_priors("2016.0"))
    triangle, _ = book(4)
    assert Tail.of("auto", load_priors("2016.0"), triangle).source == "default"


@pytest.mark.parametrize("size", [4, 7, 10, 14])
def test_the_tail_is_found_from_any_last_lag(size):
    triangle, left = book(size)
    totals, truth = tailed(triangle).tail.sum(axis=1), left[:, -1].sum()
    assert np.median(totals) == pytest.approx(truth, rel=0.25)
    assert np.quantile(totals, 0.05) < truth < np.quantile(totals, 0.95)


def test_a_young_book_pays_most_of_its_tail_by_ten_years():
    triangle, left = book(4)
    prediction = tailed(triangle)
    to_ten = left[:, -1].sum() * (1 - (1 - SPEED) ** 6)
    low, high = np.quantile(prediction.tail_within(6).sum(axis=1), [0.05, 0.95])
    assert to_ten / 3 < low < to_ten < high < 2 * to_ten
    assert (
        stats.spearmanr(prediction.tail.sum(1), prediction.cells[..., -1].sum(1)).statistic > 0.05
    )


@pytest.mark.parametrize("measure", ["paid", "reported"])
@pytest.mark.parametrize("size", [4, 10])
def test_the_cash_flow_of_each_draw_adds_up_to_its_reserve(size, measure):
    prediction = tailed(book(size)[0], measure)
    everything = np.ones((size, prediction.steps, 1))
    assert prediction.emergence(everything)[:, 0] == pytest.approx(prediction.reserves.sum(axis=1))
    assert prediction.tail_within(prediction.steps) == pytest.approx(prediction.tail)


def test_paid_and_reported_losses_reach_the_same_ultimate():
    triangle, _ = book(10)
    paid, reported = (tailed(triangle, m).mean_ultimates.sum() for m in ("paid", "reported"))
    assert reported == pytest.approx(paid, rel=0.03)


def test_open_reserves_move_the_tail_and_the_oldest_origin_keeps_its_own():
    triangle, left = book(10)
    held = {m: 2 * triangle.losses(m) - triangle.paid for m in ("reported", "incurred")}
    usual, doubled = tailed(triangle).tail, tailed(replace(triangle, **held)).tail
    assert doubled.mean() > 1.5 * usual.mean()
    assert usual[:, 0].mean() == pytest.approx(left[0, -1], rel=0.25)


def test_a_book_that_has_finished_paying_gets_no_tail():
    paid = np.where(np.add.outer(range(10), range(10)) < 10, 9000.0, np.nan)
    paid[:, 0] = 6000
    done = Triangle.of(paid=paid, reported=paid, incurred=paid, line="WC", units=1000)
    assert not tailed(done).tail.any()


def test_a_version_without_the_stack_draws_the_lags_to_ten_step_by_step():
    triangle, left = book(4)
    plain = Mack(seed=1, draws=2000).fit(triangle).predict()
    prediction = Tail.of("auto", load_priors("2016.0.1"), triangle).add_to(plain, 1)
    assert prediction.tail_steps.shape[2] == 6
    low, high = np.quantile(prediction.tail_within(6).sum(axis=1), [0.05, 0.95])
    assert low < left[:, -1].sum() * (1 - (1 - SPEED) ** 6) < high


def test_the_tail_leaves_the_models_own_draws_alone():
    triangle, _ = book(6)
    plain = PaidIncurred(line_of_business="WC", seed=1, draws=200).fit(triangle).predict()
    first, again = (Tail.of("auto", load_priors(), triangle).add_to(plain, 1) for _ in range(2))
    assert first.cells is plain.cells
    assert np.array_equal(first.tail, again.tail)
