import json
from dataclasses import replace

import numpy as np
import pytest

from lossbench import load_priors
from lossbench.calibration.paid_incurred.blend import quantile_loss
from lossbench.calibration.paid_incurred.learner import NEW_YEAR_WIDENING, learn_industry
from lossbench.calibration.paid_incurred.rates import learn_movements
from lossbench.calibration.paid_incurred.rows import Replay
from lossbench.calibration.paid_incurred.shocks import PRIOR_SD
from lossbench.calibration.paid_incurred.training_data import Examples, Market
from lossbench.models.development.paid_incurred import PaidIncurred
from lossbench.models.development.paid_incurred.movements import NOISE_FLOOR, Movements
from lossbench.models.development.paid_incurred.priors import (
    AGES,
    METHODS,
    OUTPUTS,
    as_arrays,
)
from lossbench.models.development.paid_incurred.shocks import SHOCKS
from lossbench.schemas.triangle import MEASURES, Triangle
from lossbench.scoring.cases import known_by, standard_panel

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

DEFAULTS = as_arrays({})
LAGS = np.arange(10)


def companies(line, count, speed, seed, sound="incurred", shock=1.0):
    """Complete squares for 1980-1999. The `sound` measure knows what is left to pay, and the
    other one guesses. From 1998 on, `shock` multiplies the payments and no reserve foresees it."""
    rng = np.random.default_rng(seed)
    triangles = []
    for company in range(count):
        premium = np.full(20, rng.lognormal(9, 1))
        expected = 0.7 * premium[:, None] * speed * (1 - speed) ** LAGS
        steps = expected * rng.gamma(10, 0.1, (20, 1)) * rng.gamma(10, 0.1, (20, 10))
        left = steps[:, ::-1].cumsum(axis=1)[:, ::-1] - steps
        calendar = np.add.outer(np.arange(1980, 2000), LAGS)
        paid = np.cumsum(steps * np.where(calendar >= 1998, shock, 1.0), axis=1)
        reserves = {
            name: paid + share * left * rng.lognormal(0, 0.15 if name == sound else 0.7, left.shape)
            for name, share in (("reported", 0.6), ("incurred", 1.0))
        }
        triangles.append(
            Triangle.of(
                paid=paid,
                **reserves,
                premium=premium,
                first_origin=1980,
                line=line,
                company=f"{company:03}",
                units=1000,
            )
        )
    return triangles


@pytest.fixture(scope="module")
def industry():
    fast = companies("fast", 40, 0.5, seed=1)
    slow = companies("slow", 40, 0.25, seed=2, sound="reported")
    (thin,) = companies("thin", 1, 0.25, seed=3)
    steady = 0.7 * thin.premium[:, None] * (1 - 0.75 ** (LAGS + 1))
    return known_by([*fast, *slow, replace(thin, paid=steady)], 1999)


@pytest.fixture(scope="module")
def learned(industry):
    return learn_industry(industry)


def test_every_line_gets_plain_priors_that_the_model_takes(learned):
    assert set(learned) == {"fast", "slow", "thin", "ALL"}
    for values in json.loads(json.dumps(learned, allow_nan=False)).values():
        assert PaidIncurred(priors=values).priors == values


def test_each_lines_rates_are_recovered(learned):
    for line, speed in (("fast", 0.5), ("slow", 0.25)):
        truth = 0.7 * speed * (1 - speed) ** LAGS[1:]
        np.testing.assert_allclose(learned[line]["paid_per_premium"], truth, rtol=0.08, atol=0.001)


def test_a_thin_line_is_shrunk_toward_all_lines(learned):
    def pull(line):
        own, overall = (learned[key]["paid_growth"][0] for key in (line, "ALL"))
        return (own - 0.75) / (overall - 0.75)

    assert abs(pull("slow")) < 0.2 < pull("thin") < 1


def test_weight_goes_to_the_reserves_that_tell_the_truth(learned):
    def booked_over_case(line):
        weights = dict(zip(METHODS, np.mean(learned[line]["weight_loc"], axis=1), strict=True))
        return weights["booked"] - weights["case"]

    assert booked_over_case("fast") > booked_over_case("slow") + 1


def test_unseen_companies_get_calibrated_and_better_predictions(learned):
    squares = [one.select(slice(10, None)) for one in companies("fast", 60, 0.5, seed=4)]
    errors, ranks = {}, {}
    for name, priors in (("default", None), ("informed", learned["fast"])):
        # This industry has no shocks to whole years, which the learner's widening allows for.
        model = PaidIncurred(priors=priors, draws=400, seed=1, spread=1 / NEW_YEAR_WIDENING)
        gaps = np.array(
            [
                (model.fit(one.cut(1999)).predict().ultimates.sum(axis=1) - one.paid[:, -1].sum())
                / one.premium.sum()
                for one in squares
            ]
        )
        errors[name], ranks[name] = np.abs(np.median(gaps, axis=1)).mean(), (gaps < 0).mean(axis=1)
    assert errors["informed"] < 0.8 * errors["default"]
    # All companies share the error in the learned level, so their ranks are not independent.
    assert ranks["informed"].mean() == pytest.approx(0.5, abs=0.12)
    assert np.mean(np.abs(ranks["informed"] - 0.5) < 0.45) == pytest.approx(0.9, abs=0.08)
    assert np.mean(np.abs(ranks["informed"] - 0.5) < 0.25) == pytest.approx(0.5, abs=0.15)


def test_a_turn_in_the_cycle_is_read_from_the_latest_years():
    calm, adverse = (
        learn_industry(known_by(companies("A", 30, 0.4, seed=5, shock=shock), 1999))["A"]
        for shock in (1.0, 1.25)
    )
    assert adverse["cycle_year"] == 1999
    assert abs(calm["cycle_bias"]) < 0.03
    assert adverse["cycle_bias"] > 0.08


def test_complete_squares_date_the_cycle_after_their_last_origin():
    assert learn_industry(companies("A", 3, 0.4, seed=5))["A"]["cycle_year"] == 2000


def test_the_spread_of_movements_between_companies_is_recovered():
    rng = np.random.default_rng(0)
    drift_scale, noise_loc = np.array([0.05, 0.1, 0.2]), np.array([-2.5, -2.0, -1.0])
    drift = rng.normal(0, drift_scale, (600, 3))
    noise = np.hypot(np.exp(rng.normal(noise_loc, 0.4, (600, 3))), NOISE_FLOOR)
    surprise = drift[..., None] + noise[..., None] * rng.standard_t(4, (600, 3, 20))
    ones = np.ones_like(surprise)
    found = learn_movements([Movements(surprise, ones, ones)], DEFAULTS)
    assert found["drift_scale"] == pytest.approx(drift_scale, rel=0.1)
    assert found["noise_loc"] == pytest.approx(noise_loc, abs=0.08)
    assert found["noise_scale"] == pytest.approx([0.4] * 3, rel=0.12)


def test_the_loss_gradient_matches_finite_differences(industry):
    examples = Examples.of(Market.of(industry[:2])).without(["incurred"])
    rows = Replay(examples, DEFAULTS, 0, 1998).payment_rows()
    rng = np.random.default_rng(0)
    outputs, direction = rng.normal(0, 0.3, (2, len(OUTPUTS), len(AGES), len(rows)))
    above, below = (quantile_loss(rows, outputs + h * direction)[0] for h in (1e-6, -1e-6))
    slope = quantile_loss(rows, outputs)[1]
    assert (slope * direction).sum() == pytest.approx((above - below) / 2e-6, rel=1e-5)


def test_an_example_sees_only_what_was_known_in_its_year(industry):
    triangle = industry[0]
    examples = Examples.of(Market.of([triangle]))
    (row,) = np.flatnonzero(examples.year == 1995)
    then = triangle.cut(1995).select(slice(-10, None))
    for measure in MEASURES:
        np.testing.assert_allclose(getattr(examples.known, measure)[row], then.losses(measure))
    paid_since = triangle.latest("paid")[6:16] - then.latest("paid")
    payments = Replay(examples, DEFAULTS, 0, 1998).payments
    assert np.nansum(payments[row], axis=1) == pytest.approx(paid_since)


def test_order_and_units_change_nothing(industry):
    few = industry[:3] + industry[-3:]
    amounts = (*MEASURES, "premium")
    in_dollars = [
        replace(one, **{name: getattr(one, name) * 1000 for name in amounts}, units=1.0)
        for one in reversed(few)
    ]
    assert learn_industry(in_dollars) == learn_industry(few)


def test_lags_not_yet_seen_keep_their_defaults(industry):
    growth = learn_industry(known_by(industry, 1986))["fast"]["paid_growth"]
    assert growth[6:] == DEFAULTS["paid_growth"][6:].tolist()
    assert growth[0] == pytest.approx(0.5, abs=0.05)


def test_a_paid_only_book_teaches_paid_rates_alone(industry):
    unknown = np.full((20, 10), np.nan)
    priors = learn_industry(
        [replace(one, reported=unknown, incurred=unknown) for one in industry[:4]]
    )
    assert priors["fast"]["case_left"] == DEFAULTS["case_left"].tolist()
    assert priors["fast"]["paid_growth"][0] == pytest.approx(0.5, abs=0.08)


def test_books_that_can_teach_little_or_nothing(industry):
    no_premium = replace(industry[0], premium=np.full(20, np.nan))
    quarterly = Triangle.of(paid=[[1, 2], [1]], premium=[3, 3], first_origin="2020Q1")
    assert learn_industry([no_premium, quarterly]) == {"ALL": PaidIncurred.default_priors}
    young = learn_industry(known_by(industry[:2], 1981))
    assert young["fast"]["effects"] == PaidIncurred.default_priors["effects"]
    mixed = learn_industry([*known_by(industry[:2], 1981), *industry[-2:]])
    assert set(mixed) == {"fast", "slow", "thin", "ALL"}


def test_the_reserves_held_at_lag_ten_are_learned_by_line():
    def holding(line, share, seed):
        return [
            replace(one, incurred=one.incurred + share * one.paid)
            for one in companies(line, 12, 0.4, seed)
        ]

    learned = learn_industry(known_by([*holding("long", 0.1, 1), *holding("short", 0.0, 2)], 1999))
    assert learned["long"]["held_per_paid"] == pytest.approx(0.1, abs=0.01)
    assert learned["short"]["held_per_paid"] < 0.01


def test_shocks_are_learned_from_how_origins_err(learned):
    # Here every origin errs by much the same share, however small, and as much early as late.
    sizes = dict(zip(SHOCKS, learned["fast"]["shocks"], strict=True))
    for name in ("origin_power", "late_emergence"):
        assert sizes[name] < SHOCKS[name] - PRIOR_SD


def test_shipped_shocks_calibrate_next_years_payments_out_of_time(schedule_p):
    priors, ranks = load_priors(2007).trial, []
    later = {(one.line, one.company): one.paid for one in schedule_p}
    next_year = np.arange(1, 10), np.arange(9, 0, -1)
    for seed, case in enumerate(standard_panel(schedule_p, priors.as_of).cases):
        model = PaidIncurred(draws=100, seed=seed).with_prior_set(priors, case.triangle)
        cells = model.fit(case.triangle).predict().cells[:, *next_year]
        ranks.append((cells.sum(axis=1) < later[case.line, case.company][next_year].sum()).mean())
    assert 0.43 <= np.mean(np.abs(np.array(ranks) - 0.5) < 0.25) <= 0.58
