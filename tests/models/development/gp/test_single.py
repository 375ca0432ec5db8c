import json
import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy import special

from lossbench import InputError, Mack, Triangle
from lossbench.models.development.gp import priors
from lossbench.models.development.gp.single import GPHurdle, GPHurdleVirtual, GPPlain, gp_summary
from lossbench.schemas.errors import UnsupportedDataError

SMALL_ILR = np.array([[0.7, 0.25, 0.0], [0.5, 0.45, np.nan], [0.9, np.nan, np.nan]])
SMALL = Triangle.of(paid=100 * SMALL_ILR.cumsum(axis=1), premium=[100] * 3)


@pytest.fixture(scope="module")
def fit(simulate_company):
    return GPHurdleVirtual(seed=1).fit(simulate_company(1).cut(1997))


def with_options(fit, **options):
    return replace(fit, model=fit.model.with_options(**options))


def literal_posterior(informed, draws=500_000):
    """The model as the paper writes it, on `SMALL`: draws of everything from the prior, the latent
    surface included, weighted by the Tobit likelihood."""
    rng = np.random.default_rng(0)
    scale, spread = np.nanstd(SMALL_ILR, ddof=1), np.std([0, 0, 0, 1, 1, 2], ddof=1)
    shape, rate = priors.length_prior(3)
    rho = spread * rate / rng.gamma(shape, size=(2, draws, 1, 1))
    eta, *theta = np.abs(rng.normal(size=(3, draws, 1, 1)))
    sigma = -np.sort(-np.abs(rng.normal(size=(draws, 3))))
    mean = np.array([0.5, 0.4, 0.3, 0.2])
    if informed:
        eta = rng.lognormal(-0.5, 0.3, eta.shape)
        ratios = special.expit(rng.normal([0.5, 1.5], 0.7, (draws, 2)))
        sigma = np.column_stack([rng.lognormal(0.2, 0.4, draws), ratios]).cumprod(axis=1)
        mean = rng.normal([0.6, 0.3, 0.1], [0.2, 0.1, 0.1], (draws, 3))
        mean = np.column_stack([mean, mean[:, -1] - 0.1])

    def smooth(length, points):
        distance = np.subtract.outer(np.arange(points), np.arange(points)) / length
        return np.linalg.cholesky(np.exp(-(distance**2) / 2) + 1e-9 * np.eye(points))

    surface = eta * smooth(rho[0], 3) @ rng.normal(size=(draws, 3, 4)) @ smooth(rho[1], 4).mT
    surface += np.sqrt(theta[0]) * rng.normal(size=eta.shape) * np.arange(3)[:, None] / spread
    surface += np.sqrt(theta[1]) * rng.normal(size=eta.shape) * np.log([1, 2, 3, 4])
    if informed:
        surface *= np.hypot([0.6, 0.3, 0.1, 0.1], [0.2, 0.1, 0.1, 0.1]) / np.hypot(0.6, 0.2)
    surface = mean[..., None, :] + scale * surface
    noise = scale * np.column_stack([sigma, np.hypot(sigma[:, -1], 0.05)])[:, None]
    ilr = np.column_stack([SMALL_ILR, np.zeros(3)])
    z = (np.nan_to_num(ilr) - surface) / noise
    terms = np.where(ilr > 0, -(z**2) / 2 - np.log(noise), special.log_ndtr(z))
    weights = special.softmax(terms.sum(axis=(1, 2), where=np.isfinite(ilr)))
    future = np.maximum(surface + noise * rng.normal(size=surface.shape), 0)
    return weights, {
        "log_lag_length": np.log(rho[1].ravel()),
        "log_amplitude": np.log(eta.ravel()),
        "log_lag_trend": np.log(theta[1].ravel()),
        "log_noise": np.log(sigma[:, 0]),
        "last_noise": scale * sigma[:, -1],
        "last_mean": np.broadcast_to(mean[..., 2], draws),
        "reserve": 100 * future.sum(axis=(1, 2), where=np.isnan(ilr)),
    }


@pytest.mark.parametrize("informed", [False, True])
def test_the_integrated_hurdle_model_matches_the_literal_latent_surface(informed):
    given = {
        "log_amplitude_loc": -0.5,
        "log_amplitude_scale": 0.3,
        "log_noise_loc": 0.2,
        "log_noise_scale": 0.4,
        "noise_decay_loc": [0.5, 1.5],
        "noise_decay_scale": [0.7],
        "mean_ilr_loc": [0.6, 0.3, 0.1],
        "mean_ilr_covariance": np.diag([0.04, 0.01, 0.01]).tolist(),
    }
    fits = [
        GPHurdleVirtual(seed=s, draws=1000, priors=given if informed else None).fit(SMALL)
        for s in range(4)
    ]
    ours = {
        name: np.concatenate([fit.parameters[name] for fit in fits]) for name in fits[0].parameters
    }
    ours["last_noise"], ours["last_mean"] = ours["noise_sd"][:, -1], ours["mean_ilr"][:, -1]
    ours["reserve"] = np.concatenate([fit.predict().reserves.sum(axis=1) for fit in fits])
    weights, literal = literal_posterior(informed)
    assert 1 / (weights @ weights) > 250
    for name, values in literal.items():
        mean = weights @ values
        sd = np.sqrt(weights @ (values - mean) ** 2)
        assert ours[name].mean() == pytest.approx(mean, abs=0.17 * sd + 1e-9), name
        assert ours[name].std() == pytest.approx(sd, rel=0.15, abs=1e-9), name


def test_hurdle_paths_never_decrease_and_plain_ones_can(fit):
    steps = np.diff(fit.predict().cells, axis=2)
    assert fit.diagnostics.converged and steps.min() == 0
    assert np.diff(GPPlain(seed=1).fit(fit.triangle).predict().cells, axis=2).min() < 0


def test_noise_falls_with_the_lag(fit):
    assert (np.diff(fit.parameters["noise_sd"]) < 0).all()


@pytest.mark.parametrize("options", [{}, {"partial_bayesian": True}, {"conditioning": "raw"}])
def test_the_variance_split_adds_up_to_the_variance_of_the_draws(fit, options):
    fit = with_options(fit, draws=10_000, **options)
    split = gp_summary(fit).variance
    assert min(split.process, split.model, split.hyperparameter) >= 0
    assert split.total == pytest.approx(fit.predict().reserves.sum(axis=1).var(), rel=0.1)


def test_the_partial_bayesian_variant_drops_the_model_variance(fit):
    full, partial = (
        gp_summary(with_options(fit, partial_bayesian=p), 200).variance for p in (False, True)
    )
    assert partial.model < 1e-6 * full.model and partial.total < full.total / 5


def test_the_hurdle_probability_is_the_share_of_zero_increments(fit):
    summary, ilr = (
        gp_summary(fit, 300),
        np.diff(fit.triangle.paid, prepend=0) / fit.triangle.premium[:, None],
    )
    zeros = (np.diff(fit.predict().cells, axis=2)[:, 1:, -1] == 0).mean()
    assert summary.hurdle_probability[-1] == pytest.approx(0.9 * zeros, abs=0.06)
    assert summary.hurdle_probability[0] < 0.01
    assert np.nanmean(np.abs(summary.surface - ilr)) < 0.015


def test_details_are_json(fit):
    details = json.loads(
        json.dumps(fit.model.details(fit.triangle, fit.parameters), allow_nan=False)
    )
    assert list(details) == [
        "length_scale_years",
        "noise_sd",
        "hurdle_probability",
        "reserve_variance",
    ]
    assert len(details["noise_sd"]) == len(details["hurdle_probability"]) == 10


def test_a_calendar_kernel_finds_a_calendar_effect():
    rng, years = np.random.default_rng(0), np.add.outer(np.arange(10), np.arange(10))
    ilr = 0.3 + 0.1 * np.sin(years) + rng.normal(0, 0.005, (10, 10))
    triangle = Triangle.of(paid=np.where(years < 10, ilr.cumsum(axis=1), np.nan), premium=[1] * 10)
    found = GPPlain(seed=1, calendar_kernel=True, kernel="matern52").fit(triangle).parameters
    assert found["log_calendar_amplitude"].mean() > found["log_amplitude"].mean()
    assert found["noise_sd"].mean() < 0.015


def test_informed_fits_give_each_pooled_parameter_in_the_shape_of_its_prior(paid_triangle):
    model, triangle = GPHurdle(seed=1, priors=priors.STARTING), paid_triangle.select(lags=6)
    fit, values = model.fit(triangle), model.prior_values(triangle)
    for pooled in model.pooled:
        draws = fit.parameters[pooled.name]
        assert draws.shape[1:] == np.shape(values[pooled.loc]) and (draws.std(axis=0) > 0).all()


def test_holes_and_negative_increments_are_taken_and_noted(paid_triangle):
    paid = paid_triangle.paid.copy()
    paid[2, 3], paid[0, 9] = np.nan, paid[0, 8] - 5
    fit = GPHurdle(seed=1, draws=33).fit(replace(paid_triangle, paid=paid))
    assert fit.diagnostics.converged and "1 negative increment as zero" in fit.estimate.notes[0]
    assert fit.predict().reserves.shape == (33, 10)


def test_a_complete_square_has_no_reserve():
    square = Triangle.of(paid=[[50, 80, 90], [60, 85, 99], [55, 88, 95]], premium=[100] * 3)
    fit = GPHurdleVirtual(seed=1, draws=10).fit(square)
    assert not fit.predict().reserves.any() and gp_summary(fit, 5).variance.total == 0


@pytest.mark.parametrize(
    ("shape", "message"),
    [
        ((1, 5), "two origins"),
        ((5, 1), "two origins"),
        ((41, 2), "up to 40"),
        ((23, 23), "500 known"),
    ],
)
def test_sizes_past_the_limits_are_refused(shape, message):
    with pytest.raises(UnsupportedDataError, match=f"{message}.*chain_ladder"):
        GPPlain().fit(Triangle.of(paid=np.ones(shape), premium=np.ones(shape[0])))


def test_the_papers_conditioning_needs_the_papers_mean(paid_triangle):
    with pytest.raises(UnsupportedDataError, match="conditioning='censored'"):
        GPHurdleVirtual(conditioning="raw", priors=priors.STARTING).fit(paid_triangle)


def test_only_a_gaussian_process_has_a_summary(paid_triangle):
    with pytest.raises(InputError, match="not a Gaussian process"):
        gp_summary(Mack().fit(paid_triangle))


@pytest.mark.slow
def test_a_quarterly_triangle_of_more_than_ten_lags():
    rng, known = np.random.default_rng(0), np.add.outer(np.arange(14), np.arange(14)) < 14
    paid = (150 * 0.8 ** np.arange(14) * rng.gamma(50, 1 / 50, (14, 14))).cumsum(axis=1)
    triangle = Triangle.of(
        paid=np.where(known, paid, np.nan), premium=[1000] * 14, first_origin="2020Q1"
    )
    fit = GPHurdleVirtual(seed=1).fit(triangle)
    low, high = np.quantile(fit.predict().ultimates.sum(axis=1), [0.01, 0.99])
    assert fit.diagnostics.converged and low < paid[:, -1].sum() < high < 1.3 * low


@pytest.mark.slow
def test_fresh_and_cached_code_draw_the_same_bits(tmp_path):
    script = """
import hashlib, sys
from lossbench.ingest.schedule_p import schedule_p_triangle
from lossbench.models.development.gp.single import GPHurdleVirtual
cells = GPHurdleVirtual(seed=1).fit(schedule_p_triangle("WC", 353, 1997)).predict().cells
print(hashlib.sha256(cells.tobytes()).hexdigest(), "pymc" in sys.modules)
"""
    caches = {"LOSSBENCH_COMPILE_CACHE": str(tmp_path), "NUMBA_CACHE_DIR": str(tmp_path / "numba")}
    fresh, cached = (
        subprocess.check_output(
            [sys.executable, "-c", script], env=os.environ | caches, text=True
        ).split()
        for _ in range(2)
    )
    assert (fresh[1], cached[1]) == ("True", "False") and fresh[0] == cached[0]
