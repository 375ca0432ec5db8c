"""How forecasts use the market factor, and what they forget as the priors age."""

import numpy as np
import pytest

from lossbench import AR1, SSM, CapeCod, MarketFactor, Triangle, load_priors
from lossbench.models.forecast.history import History

MARKET = MarketFactor(
    line="WC",
    year=2010,
    move=[0.1, 0.15, 0.12],
    move_by_size=[0.05, 0.05, 0.05],
    sd=[0.04, 0.06, 0.08],
    blind_sd=[0.07, 0.1, 0.12],
)
TYPICAL = np.exp(8.5)


def steady(last_origin, ratio=0.8, premium=TYPICAL, years=10):
    return Triangle.of(
        paid=[ratio * premium] * years,
        premium=[premium] * years,
        first_origin=last_origin - years + 1,
        units=1000,
        line="WC",
    )


def factors(book, periods=4, **options):
    """Cape Cod forecasts a steady book with no spread of its own, which leaves the market's."""
    model = CapeCod(**{"market_factor": MARKET, "draws": 20_000, **options})
    target = book.upcoming([book.premium[-1]] * periods)
    return model.fit(book).predict(None, target, include_process_noise=False).loss_ratios / 0.8


@pytest.mark.parametrize(
    ("last_origin", "moves", "sd"),
    [
        (2010, [0.1, 0.15, 0.12, 0.12], [0.04, 0.06, 0.08, 0.08]),
        (2011, [0.05, 0.02, 0.02, 0.02], [0.04, 0.06, 0.08, 0.08]),
        (2025, [0, 0, 0, 0], [0.07, 0.1, 0.12, 0.12]),
        (2005, [0, 0, 0, 0], [0.07, 0.1, 0.12, 0.12]),
    ],
)
def test_a_move_is_expected_only_in_the_years_that_it_was_learned_for(last_origin, moves, sd):
    drawn = factors(steady(last_origin))
    assert np.log(drawn.mean(axis=0)) == pytest.approx(moves, abs=1e-3)
    assert np.log(drawn).std(axis=0) == pytest.approx(sd, rel=0.02)


def test_large_books_follow_the_market_more():
    drawn = factors(steady(2010, premium=TYPICAL * np.exp(2)), 1)
    assert np.log(drawn.mean()) == pytest.approx(0.15, abs=1e-3)


def test_a_quarter_gets_its_share_of_the_year():
    book = Triangle.of(
        paid=[0.8 * TYPICAL / 4] * 8, premium=[TYPICAL / 4] * 8, first_origin="2009Q1", units=1000
    )
    assert np.log(factors(book).mean(axis=0)) == pytest.approx([0.025, 0.05, 0.075, 0.1], abs=1e-3)


def test_companies_of_a_line_meet_the_same_market_whatever_their_seeds():
    one, other = factors(steady(2025), seed=1), factors(steady(2025, premium=90), seed=2)
    assert one == pytest.approx(other)
    elsewhere = factors(steady(2025), market_factor=MARKET.model_copy(update={"line": "PP"}))
    assert abs(np.corrcoef(one[:, 0], elsewhere[:, 0])[0, 1]) < 0.03


def test_the_users_trend_replaces_the_move_and_keeps_the_doubt():
    drawn = factors(steady(2010), 1, on_level={"trend": 0})
    assert (drawn.mean(), drawn.std()) == pytest.approx((1, 0.04), abs=1e-3)


@pytest.mark.parametrize(("model", "key"), [(AR1, "target_lr__loc"), (SSM, "target_log_lr_loc")])
def test_old_priors_pull_no_book_toward_their_market(model, key):
    released = load_priors("2016.0")
    priors = released.model_copy(update={"markets": {"WC": MARKET}})

    def level(book, version=priors, **options):
        informed = model(loss_definition="paid", **options).with_prior_set(version, book)
        return np.exp(informed.priors_for(History.of(book, "paid"))[key])

    industry = level(steady(2025), released)
    assert industry < 0.7
    assert level(steady(2010)) == industry
    assert industry < level(steady(2025, years=1)) < level(steady(2025))
    assert level(steady(2025)) == pytest.approx(0.8, abs=0.04)
    assert level(steady(2025), priors={key: -1.0}) == np.exp(-1)


def test_informed_priors_bring_the_market_unless_it_is_turned_off():
    priors = load_priors("2016.0").model_copy(update={"markets": {"ALL": MARKET}})
    assert AR1().with_prior_set(priors, steady(2010)).market_factor == MARKET
    assert AR1(market_factor=False).with_prior_set(priors, steady(2010)).market_factor is False
