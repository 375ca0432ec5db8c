"""`experience_stack` with the shipped priors, on books whose answer is known."""

from dataclasses import replace

import numpy as np
import pytest

from lossbench import ExperienceStack, InputError, PaidIncurred, Triangle, get_model, load_priors
from lossbench.ingest.simulation.claims import VALUATION, Family, simulate_book
from lossbench.models.development.experience_stack.record import INDUSTRY


def reserve_of(prediction):
    return (prediction.mean_ultimates - prediction.triangle.latest("paid")).sum()


def industry_weight(triangle):
    model = ExperienceStack().with_prior_set(load_priors(), triangle)
    return model.projection(triangle).mean_weights[INDUSTRY]


@pytest.mark.parametrize("version", ["latest", "default"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"speed": 0.8, "line": "WC", "case": None},
        {"speed": 0.25, "line": "PP", "size": 20, "first_origin": "2006"},
        {"speed": 0.15, "size": 40, "first_origin": "2016Q1", "growth": 0.01},
        {"speed": 0.4, "size": 36, "first_origin": "2023M01", "growth": 0.0, "case": None},
        {"case": 1.8},
        {"case": 0.0},
    ],
    ids=str,
)
def test_a_steady_book_gets_its_own_answer_whatever_its_line(exact_book, predict, options, version):
    triangle, truth = exact_book(**options)
    assert reserve_of(predict(triangle, version=version)) == pytest.approx(truth, rel=0.03)


def test_a_short_book_and_an_erratic_one_get_the_industrys_answer(exact_book):
    steady, _ = exact_book(case=None)
    steps = np.diff(steady.paid, prepend=0) * np.random.default_rng(0).lognormal(0, 1, (10, 10))
    erratic = replace(steady, paid=steps.cumsum(axis=1) / 20, premium=steady.premium / 20)
    short = Triangle.of(paid=[[900, 1500], [1000]], premium=[3000, 3100], line="CA", units=1000)
    assert industry_weight(steady) < 0.05
    assert industry_weight(erratic) > 0.9 and industry_weight(short) > 0.7


@pytest.mark.parametrize("second", [1000, 2500])
def test_a_single_link_ratio_is_not_taken_for_a_steady_book(second):
    short = Triangle.of(paid=[[900, second], [1000]], premium=[3000, 3100], line="CA", units=1000)
    assert industry_weight(short) > 0.9


def test_a_book_that_has_paid_next_to_nothing_is_not_taken_for_a_steady_one(exact_book):
    book, _ = exact_book()
    unpaid = replace(book, paid=book.paid * (np.arange(10) == 0)[:, None])
    assert industry_weight(unpaid) == pytest.approx(1)


def test_with_all_the_weight_on_the_industry_the_mean_is_that_of_paid_incurred(paid_triangle):
    weights = [[50.0] * 4, *[[0.0] * 4] * 6]
    stack, alone = (
        model.with_prior_set(load_priors(), paid_triangle).fit(paid_triangle).predict()
        for model in (ExperienceStack(seed=1, priors={"weight_loc": weights}), PaidIncurred(seed=1))
    )
    assert reserve_of(stack) == pytest.approx(reserve_of(alone), rel=0.02)


@pytest.mark.parametrize("regime", ["faster settlement", "case strengthening"])
def test_a_change_of_regime_moves_the_answer_off_the_method_that_it_spoils(predict, regime):
    family, errors = Family("", claims=5000, regime=regime, line="CA"), []
    spoiled = 1 if regime == "faster settlement" else 3
    for seed in range(5):
        book = simulate_book(family, np.random.default_rng(seed))
        known = book.cut(VALUATION).with_losses("paid")
        ultimates = ExperienceStack().projection(known).now.ultimates[spoiled, 0]
        both = np.stack([predict(known).mean_ultimates, ultimates])
        errors.append(np.abs((both - book.incurred[:, -1]).sum(axis=1)))
    own, chain_ladder = np.mean(errors, axis=0)
    assert own < 0.6 * chain_ladder


def test_the_draws_have_the_stated_means_and_spread_widens_them(paid_triangle):
    usual, wide = (
        ExperienceStack(seed=1, spread=spread).fit(paid_triangle).predict() for spread in (1, 2)
    )
    assert usual.cells.mean(axis=0) == pytest.approx(usual.expected)
    assert wide.expected == pytest.approx(usual.expected)
    assert wide.reserves.sum(1).std() == pytest.approx(2 * usual.reserves.sum(1).std(), rel=0.01)


@pytest.mark.parametrize(
    "paid",
    [[[5.0]], [[5.0, 7.0]], [[5.0], [6.0]], [[0, 0, 0], [0, 0], [0]], [[9, 4, -2], [0, 8], [-3]]],
    ids=["one cell", "one origin", "one lag", "zeros", "negative"],
)
def test_the_smallest_and_oddest_books_get_finite_answers(predict, paid):
    assert np.isfinite(predict(Triangle.of(paid=paid, units=1000)).ultimates).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"priors": {"weight_loc": [1.0]}}, "weight_loc must be 7 by 4 numbers"),
        ({"priors": {"tail_correlation": 2}}, "from -1 to 1"),
        ({"industry_priors": {"speed": 1}}, "unknown industry prior 'speed'"),
    ],
)
def test_wrong_priors_are_refused_by_name(options, message):
    with pytest.raises(InputError, match=message):
        get_model("experience_stack", **options)
