"""The market factor, learned from made-up industries whose cycle is known."""

from dataclasses import replace

import numpy as np
import pytest

from lossbench import Triangle
from lossbench.calibration.credibility import ForecastLearner
from lossbench.scoring.cases import known_by

YEARS, LINES = 18, ("CA", "OO", "PP", "WC")


def industry(pass_through, shock, seed=0):
    """Each line's unusual premium growth lowers the next loss ratios by `pass_through` of itself,
    and each year adds a lasting `shock`. In the last year WC grows fast and PP shrinks."""
    rng, book = np.random.default_rng(seed), []
    for line in LINES:
        growth = rng.uniform(-0.07, 0.07, YEARS)
        growth[-1] = {"WC": 0.07, "PP": -0.07}.get(line, 0)
        steps = -pass_through * np.append(0, growth[:-1]) + rng.normal(0, shock, YEARS)
        for company in range(25):
            premium = 3500 * np.exp((0.04 + growth).cumsum())
            ratio = 0.7 * np.exp(steps.cumsum() + rng.normal(0, 0.15) + rng.normal(0, 0.03, YEARS))
            losses = np.outer(ratio * premium, np.ones(10))
            square = Triangle.of(
                paid=losses, incurred=losses, premium=premium, first_origin=1990, units=1000
            )
            book.append(replace(square, line=line, company=str(company)))
    return known_by(book, 1989 + YEARS)


def markets(book):
    return ForecastLearner().learn(book, "paid").markets


def test_premium_growth_that_foretold_past_years_foretells_the_next():
    book = industry(pass_through=1, shock=0)
    learned = markets(book)
    size = (np.log([triangle.premium[-3:].mean() for triangle in book]).mean() - 8.5) / 2
    wc, pp = (learned[line] for line in ("WC", "PP"))
    apart = [market.move[0] + size * market.move_by_size[0] for market in (wc, pp)]
    assert (wc.year, len(wc.move)) == (2007, 3)
    assert apart[1] - apart[0] == pytest.approx(0.14, abs=0.05)
    assert wc.blind_sd[0] > 1.5 * wc.sd[0]


def test_a_shock_that_nothing_foretells_becomes_shared_uncertainty():
    calm, shaken = (markets(industry(pass_through=0, shock=shock))["WC"] for shock in (0, 0.08))
    assert calm.sd[0] < 0.025 and abs(calm.move[0]) < 0.01
    assert shaken.sd[0] == pytest.approx(0.08, rel=0.25)
    assert shaken.sd[2] > 1.3 * shaken.sd[0]


def test_a_learner_that_has_seen_later_years_learns_an_earlier_one_as_a_new_learner_does():
    book, learner = industry(pass_through=1, shock=0.03)[::5], ForecastLearner()
    learner.learn(book, "paid")
    earlier = known_by(book, 2000)
    assert learner.learn(earlier, "paid") == ForecastLearner().learn(earlier, "paid")


def test_a_book_with_no_outcome_yet_has_no_market():
    assert markets(known_by(industry(1, 0)[::10], 1993)) is None
