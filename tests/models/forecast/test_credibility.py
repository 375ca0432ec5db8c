from dataclasses import replace

import numpy as np
import pytest

from lossbench import Credibility, Mack, Triangle, UnsupportedDataError, load_priors
from lossbench.calibration.credibility import WIDENING, ForecastLearner
from lossbench.models.forecast.credibility.features import SPREAD


def forecast(triangle, model=None, periods=1, **options):
    fit = (model or Credibility(seed=1)).fit(Mack(seed=1).fit(triangle).predict())
    target = triangle.upcoming([triangle.premium[-1]] * periods)
    return fit, fit.predict(target_triangle=target, **options).loss_ratios


def test_booked_reserves_move_the_forecast_and_their_absence_is_noted(paid_triangle):
    fit, usual = forecast(paid_triangle)
    strengthened = forecast(replace(paid_triangle, incurred=paid_triangle.incurred * 1.5))[1]
    assert np.median(strengthened) > 1.15 * np.median(usual)
    assert not fit.estimate.notes
    paid_only = Triangle.of(paid=paid_triangle.paid, premium=paid_triangle.premium)
    assert "no incurred losses" in forecast(paid_only)[0].estimate.notes[0]


def test_years_share_a_drift_and_expected_ratios_have_the_same_mean(paid_triangle):
    model = Credibility(seed=1, draws=40_000)
    drawn = forecast(paid_triangle, model, 3)[1]
    expected = forecast(paid_triangle, model, 3, include_process_noise=False)[1]
    assert expected.mean(axis=0) == pytest.approx(drawn.mean(axis=0), rel=0.005)
    assert (expected.std(axis=0) < drawn.std(axis=0)).all()
    assert drawn[:, 2].std() > drawn[:, 0].std()
    assert np.corrcoef(drawn.T)[0, 1] > 0.3


def test_an_old_market_level_is_forgotten(paid_triangle):
    def median(year):
        priors = {"market_loss_ratio": 2.0, "market_year": year, "location": [0, -0.5] + [0] * 5}
        return np.median(forecast(paid_triangle, Credibility(seed=1, priors=priors))[1])

    assert median(1997) > median(1990) > median(1900)
    assert median(1900) == pytest.approx(median(1800))


@pytest.mark.parametrize(
    ("version", "overrides", "reading", "locates"),
    [
        ("2007.0", None, "plain", "median"),
        ("2007.0.1", None, "robust", "mean"),
        ("2007.0.1", {"robust_reading": 0}, "plain", "mean"),
    ],
)
def test_a_version_brings_the_options_it_was_learned_under(
    version, overrides, reading, locates, paid_triangle
):
    model = Credibility(priors=overrides).with_prior_set(load_priors(version), paid_triangle)
    assert (model.reading, model.locates) == (reading, locates)
    assert model.priors.keys() == Credibility.default_priors.keys()


def test_quarters_are_refused():
    with pytest.raises(UnsupportedDataError, match="ssm, ar1 and gas"):
        Credibility().fit(Triangle.of(paid=[5, 6], premium=[9, 9], first_origin="2020Q1"))


def test_an_industry_of_identical_companies_gets_no_credibility_and_its_true_spread():
    rng, book = np.random.default_rng(0), []
    for company in range(150):
        ratios = np.exp(rng.normal(-0.2, 0.2, 16)) - 0.15
        losses = np.outer(ratios * 4900, np.ones(10))
        square = Triangle.of(
            paid=losses, incurred=losses, premium=[4900] * 16, first_origin=1988, units=1000
        )
        book.append(replace(square, line="WC", company=str(company)).cut(2003))
    learned = ForecastLearner().learn(book, "paid").credibility["WC"]
    assert learned["market_loss_ratio"] == pytest.approx(np.exp(-0.2) - 0.15, abs=0.03)
    assert learned["location"][0][1] == pytest.approx(-1, abs=0.2)
    # These books have no gap and pay at once, so only the constant and slowness (1) are in play.
    spread = dict(zip(SPREAD, learned["spread"][0], strict=True))
    scale = np.exp(spread["constant"] + spread["slowness"])
    assert scale / WIDENING == pytest.approx(0.2, rel=0.12)
