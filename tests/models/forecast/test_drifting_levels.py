"""The `dynamic_glm` and `gas` forecasters."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

from lossbench.models.dynamic_glm import jones_gerber
from lossbench.models.forecast.dynamic_glm import PRIOR_DEGREES, DynamicGLMForecast
from lossbench.models.forecast.gas import GAS
from lossbench.models.forecast.history import History
from lossbench.models.forecast.readings import PRIOR_VARIATION
from lossbench.schemas.errors import UnsupportedDataError
from lossbench.schemas.triangle import Triangle

RATIOS = np.array([0.60, 0.63, 0.58, 0.66, 0.70, 0.68, 0.75, 0.79, 0.76, 0.82])
SEASON = np.array([0.2, -0.05, -0.15, 0.0])
QUARTERLY = 0.7 + np.tile(SEASON, 6) + np.random.default_rng(0).normal(0, 0.03, 24)
MODELS = [
    DynamicGLMForecast(seed=1),
    GAS(seed=1),
    GAS(seed=1, distribution="normal", level="ar1"),
    GAS(seed=1, distribution="gamma"),
    GAS(seed=1, distribution="lognormal"),
]
each_model = pytest.mark.parametrize("model", MODELS, ids=lambda model: model.identity()[:70])


def book(ratios, first=1990, premium=1000.0):
    premium = np.full(len(ratios), premium)
    return Triangle.of(paid=np.array(ratios) * premium, premium=premium, first_origin=first)


def forecast(model, triangle, periods=1, premium=1000.0, **options):
    target = triangle.upcoming([premium] * periods)
    return model.fit(triangle).predict(target_triangle=target, **options).loss_ratios


@each_model
def test_it_follows_a_drift_and_widens_with_horizon_noise_and_less_premium(model):
    draws = forecast(model, book(RATIOS), 5)
    expected = forecast(model, book(RATIOS), 5, include_process_noise=False)
    assert 0.73 < draws[:, 0].mean() < 0.84
    np.testing.assert_allclose(draws.mean(axis=0), expected.mean(axis=0), atol=0.01)
    assert 0 < expected[:, 0].std() < draws[:, 0].std() < draws[:, 4].std()
    assert np.corrcoef(draws[:, 3], draws[:, 4])[0, 1] > 0.3
    assert forecast(model, book(RATIOS), premium=100.0).std() > 1.5 * draws[:, 0].std()


@each_model
def test_it_predicts_from_another_history_without_refitting(model):
    fit = model.fit(book(RATIOS))
    assert fit.predict(book([*RATIOS, 0.95, 1.0])).loss_ratios.mean() > 0.86


@each_model
def test_an_uncertain_ultimate_counts_for_less(model):
    settled = History.of(book([*RATIOS, 1.1]), "paid")
    green = replace(settled, sd=np.append(np.zeros(10), 0.5))
    means = [model.fit(history).predict().loss_ratios.mean() for history in (green, settled)]
    assert means[0] < 0.85 < means[1]


@each_model
@pytest.mark.parametrize(
    "ratios",
    [[0, 0.9, np.nan, 0, 0.2, 3.0, 0, np.nan], [0] * 6, [0.7] * 10, [0.5, 0.6], [0.6, -0.1, 0.5]],
    ids=str,
)
def test_awkward_histories_give_bounded_means(model, ratios):
    fit = model.fit(book(ratios))
    draws = fit.predict(target_triangle=book(ratios).upcoming([1000.0] * 10)).loss_ratios
    assert fit.diagnostics.converged
    assert draws.min() >= 0
    assert draws.mean(axis=0).max() < 3 * max(np.nanmax(ratios), 0.01)


@pytest.mark.parametrize(
    "model",
    [DynamicGLMForecast(seed=1, seasonal=True), GAS(seed=1), GAS(seed=1, seasonality="stochastic")],
)
def test_quarterly_seasons_are_forecast_in_phase(model):
    triangle = book(QUARTERLY, "2000Q1")
    np.testing.assert_allclose(forecast(model, triangle, 4).mean(axis=0), 0.7 + SEASON, atol=0.05)
    later = book(QUARTERLY[1:], "2000Q2")
    assert model.fit(triangle).predict(later).loss_ratios.mean() == pytest.approx(0.9, abs=0.05)


@pytest.mark.parametrize(
    ("model", "ratios", "message"),
    [
        (GAS(), [0.5], "too short"),
        (DynamicGLMForecast(), [0.5, np.nan], "too short"),
        (GAS(seasonality="deterministic"), RATIOS, "needs quarterly origins"),
        (DynamicGLMForecast(seasonal=True), RATIOS, "needs quarterly origins"),
    ],
)
def test_what_cannot_be_fitted_gets_a_clear_error(model, ratios, message):
    with pytest.raises(UnsupportedDataError, match=message):
        model.fit(book(ratios))


def test_at_a_given_penalty_the_dynamic_glm_is_jones_gerber_credibility():
    draws = forecast(DynamicGLMForecast(seed=1, penalty=4, draws=50_000), book(RATIOS))
    assert draws.mean() == pytest.approx(jones_gerber(RATIOS, 4, 1)[-1], abs=2e-3)


def test_penalties_are_weighed_by_the_likelihood_of_the_changes():
    parameters = DynamicGLMForecast().fit(book(RATIOS)).parameters
    changes, differences = np.diff(RATIOS / RATIOS.mean()), np.diff(np.eye(10), axis=0)
    densities = []
    for penalty in parameters["penalty"]:
        noise = PRIOR_VARIATION**2 / (1 + 1 / penalty)
        shape = noise * (differences @ differences.T + np.eye(9) / penalty)
        densities.append(stats.multivariate_t(shape=shape, df=PRIOR_DEGREES).logpdf(changes))
    np.testing.assert_allclose(parameters["probability"], special.softmax(densities), rtol=1e-6)
