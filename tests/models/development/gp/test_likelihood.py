"""The compiled likelihood and conditioning, against dense NumPy and SciPy."""

import numpy as np
import pytest
from scipy import special, stats

from lossbench import Triangle
from lossbench.models.development.gp import equations, graph, priors
from lossbench.models.development.gp.design import incremental_ratios
from lossbench.models.development.gp.multi import GPMulti
from lossbench.models.development.gp.single import GPHurdle, GPHurdleVirtual, GPPlain

KERNEL = np.array([2.5, 1.7, 0.9, 0.2, 0.4, 0.3, 1.5])
CORRELATION = np.array([[1, 0.8, -0.2], [0.8, 1, 0.1], [-0.2, 0.1, 1]])


def triangle(seed, origins, lags, zeros=()):
    ilr = np.random.default_rng(seed).uniform(0.02, 0.6, (origins, lags))
    for cell in zeros:
        ilr[cell] = 0
    known = np.add.outer(np.arange(origins), np.arange(lags)) < max(origins, lags)
    paid = np.where(known, 1000 * ilr.cumsum(axis=1), np.nan)
    return Triangle.of(paid=paid, premium=[1000] * origins)


def posterior_at(model, triangles, correlation=CORRELATION):
    """One draw, at fixed hyperparameters."""
    count, lags = len(triangles), triangles[0].shape[1]
    ratios = np.array([incremental_ratios(t, "paid") for t in triangles])
    design = model.design(triangles[0], ratios[1:])
    used = len(KERNEL) if model.calendar_kernel else 5
    parameters = {
        **dict(zip(priors.KERNEL[:used], np.log(KERNEL)[:, None], strict=False)),
        "noise_sd": np.linspace(0.1, 0.03, lags)[None],
        "correlation": correlation[None, :count, :count],
        "censored_scores": np.random.default_rng(0).normal(size=(1, design.latents)),
        "peer_ilr": ratios[1:],
    }
    return model.posterior(triangles[0], parameters)


def dense(model, posterior, wanted):
    """In raw ILR, from the equations: the covariance of every company's cells, their covariance
    with the first company's surface at the wanted points, and that surface's own."""
    design = posterior.design
    count, size, lags = len(design.ilr), len(design.cells), design.shape[1]
    scale = np.nanstd(design.ilr, ddof=1)
    origin, lag = np.concatenate([design.cells, wanted]).T
    data = {"origin": origin, "lag": lag, "envelope": np.ones(len(lag))}
    data["origin_sd"] = np.nonzero(design.known)[0].std(ddof=1)
    if model.calendar_kernel:
        data["calendar"] = origin + lag
    if model.priors and "mean_ilr_covariance" in model.priors:
        expected = np.sqrt(design.mean**2 + design.mean_covariance.diagonal())[:lags]
        data["envelope"] = expected[np.minimum(lag, lags - 1)] / expected.max()
    names = [name.removeprefix("log_") for name in priors.KERNEL]
    k = equations.covariance(data, dict(zip(names, KERNEL, strict=True)), model.kernel)
    k = scale**2 * k + design.mean_covariance[np.ix_(lag, lag)]
    noise = np.append(np.linspace(0.1, 0.03, lags) ** 2, 0.03**2 + (0.05 * scale) ** 2)
    noise = np.tile(noise[lag[:size]] + 1e-6 * scale**2, count)
    r = CORRELATION[:count, :count]
    return (
        np.kron(r, k[:size, :size]) + np.diag(noise),
        np.kron(r[:1], k[size:, :size]),
        k[size:, size:],
    )


CASES = {
    "plain": (GPPlain(), [triangle(1, 10, 10)]),
    "wide": (GPPlain(kernel="matern32", calendar_kernel=True), [triangle(2, 5, 13)]),
    "two by two": (GPPlain(), [triangle(2, 2, 2)]),
    "14 cells": (GPPlain(), [triangle(8, 4, 5)]),
    "24 cells, in whole vectors": (GPPlain(), [triangle(9, 3, 9)]),
    "informed": (GPHurdle(priors=priors.STARTING), [triangle(3, 9, 6, [(0, 5), (2, 3)])]),
    "virtual": (GPHurdleVirtual(kernel="matern52"), [triangle(4, 10, 10, [(0, 9), (1, 7)])]),
    "multi": (
        GPMulti(calendar_kernel=True, priors=priors.STARTING),
        [triangle(5, 6, 6, [(0, 4)]), triangle(6, 6, 6, [(0, 4), (1, 2)]), triangle(7, 6, 6)],
    ),
}


@pytest.mark.parametrize(("model", "triangles"), CASES.values(), ids=CASES)
def test_the_conditional_mean_and_covariance_match_a_dense_calculation(model, triangles):
    posterior = posterior_at(model, triangles)
    design, wanted = posterior.design, np.argwhere(triangles[0].future("paid"))
    cells, cross, own = dense(model, posterior, wanted)
    residuals = posterior.evaluate(posterior.theta[0])[1] * design.scale
    ((_, mean, covariance),) = posterior.surfaces(wanted)
    expected = design.mean[wanted[:, 1]] + cross @ np.linalg.solve(cells, residuals.ravel())
    assert mean[0] == pytest.approx(expected, abs=1e-9)
    assert covariance[0] == pytest.approx(own - cross @ np.linalg.solve(cells, cross.T), abs=1e-10)

    completed = residuals + design.mean[design.cells[:, 1]]
    recorded = np.pad(design.ilr, ((0, 0), (0, 0), (0, 1)))[:, *design.cells.T]
    assert np.maximum(completed, 0) == pytest.approx(recorded, abs=1e-9)


def test_the_mean_by_lag_is_conditioned_like_any_other_normal():
    model, triangles = CASES["informed"]
    posterior = posterior_at(model, triangles)
    design, wanted = posterior.design, np.array([[0, lag] for lag in range(6)])
    cells, prior = dense(model, posterior, wanted)[0], design.mean_covariance
    cross = prior[:6, design.cells[:, 1]]
    residuals = posterior.evaluate(posterior.theta[0])[1][0] * design.scale
    ((_, mean, covariance),) = posterior.surfaces(wanted, mean_only=True)
    assert mean[0] == pytest.approx(design.mean[:6] + cross @ np.linalg.solve(cells, residuals))
    assert covariance[0] == pytest.approx(prior[:6, :6] - cross @ np.linalg.solve(cells, cross.T))


@pytest.mark.parametrize("case", CASES)
def test_the_likelihood_over_the_scores_is_the_dense_tobit_likelihood(case):
    model, triangles = CASES[case]
    posterior = posterior_at(model, triangles)
    design, theta = posterior.design, posterior.theta[0].copy()
    covariance = dense(model, posterior, np.zeros((0, 2), int))[0] / design.scale**2
    recorded = np.pad(design.ilr, ((0, 0), (0, 0), (0, 1)))[:, *design.cells.T].ravel()
    values, seen = design.residuals().ravel(), recorded > 0
    expected = stats.multivariate_normal(cov=covariance[np.ix_(seen, seen)]).logpdf(values[seen])
    if not design.latents:
        assert posterior.evaluate(theta)[0] == pytest.approx(expected, rel=1e-9)
        return

    # The density of the scores must be the joint normal density of the cells, times the Jacobian.
    def hidden(step):
        return posterior.evaluate(theta + np.pad(step, (len(theta) - len(step), 0)))[1].ravel()[
            ~seen
        ]

    jacobian = [(hidden(step) - hidden(-step)) / 2e-5 for step in 1e-5 * np.eye(design.latents)]
    value, completed = posterior.evaluate(theta)
    joint = stats.multivariate_normal(cov=covariance).logpdf(completed.ravel())
    value += stats.norm.logpdf(theta[-design.latents :]).sum()
    assert value == pytest.approx(joint + np.linalg.slogdet(jacobian)[1], abs=1e-4)
    # And high scores must reach the bounds, so that no part of the region is left out.
    theta[-design.latents :] = 7
    assert posterior.evaluate(theta)[1].ravel()[~seen] == pytest.approx(values[~seen], abs=1e-3)


@pytest.mark.parametrize("mean", [0.3, 5.0, 60.0])
def test_a_bound_deep_in_the_tail_has_its_exact_probability(mean):
    model = GPHurdle(priors={"mean_ilr_loc": [0.4, mean]})
    posterior = posterior_at(model, [triangle(1, 2, 2, [(0, 1)])])
    design = posterior.design
    covariance = dense(model, posterior, np.zeros((0, 2), int))[0] / design.scale**2
    values = design.residuals()[0]
    weights = np.linalg.solve(covariance[:2, :2], covariance[:2, 2])
    centre, sd = weights @ values[:2], np.sqrt(covariance[2, 2] - weights @ covariance[:2, 2])
    below = special.log_ndtr((values[2] - centre) / sd)
    value, completed = posterior.evaluate(posterior.theta[0])
    seen = stats.multivariate_normal(cov=covariance[:2, :2]).logpdf(values[:2])
    assert value == pytest.approx(seen + below, rel=1e-10)
    quantile = special.ndtri_exp(below + special.log_ndtr(posterior.theta[0, -1]))
    assert completed[0, 2] == pytest.approx(centre + sd * quantile, rel=1e-9)


@pytest.mark.parametrize("case", [*CASES, "single correlation"])
def test_the_gradient_matches_finite_differences(case):
    from lossbench.models.development.gp.likelihood import log_likelihood

    model, triangles = CASES.get(case, CASES["multi"])
    posterior = posterior_at(
        model, triangles, CORRELATION if case in CASES else 0.6 + 0.4 * np.eye(3)
    )
    theta, arrays = posterior.theta[0], posterior.design.padded_arrays()
    arguments = [arrays[name] for name in graph.GEOMETRY + graph.CELLS]
    value, gradient = log_likelihood(theta, *arguments)
    assert value == posterior.evaluate(theta)[0]

    count, rng = len(triangles), np.random.default_rng(1)
    start = len(KERNEL) + posterior.design.capacity
    for _ in range(5):
        step = 1e-6 * theta * rng.normal(size=len(theta))
        links = step[start : start + count**2].reshape(count, count)
        links[:] = (links + links.T if case in CASES else 1e-6) * (1 - np.eye(count))
        change = (
            log_likelihood(theta + step, *arguments)[0]
            - log_likelihood(theta - step, *arguments)[0]
        )
        assert gradient @ step == pytest.approx(change / 2, rel=1e-4)


@pytest.mark.parametrize("kind", ["single", "pairwise"])
def test_any_links_give_a_positive_definite_correlation_matrix(kind):
    links = np.random.default_rng(0).normal(
        0, 1.5, (200, len(graph.correlation_exponents(5, kind)))
    )
    matrices = graph.correlation_matrix(links, 5, kind)
    assert matrices.diagonal(0, 1, 2) == pytest.approx(1)
    assert matrices == pytest.approx(matrices.mT)
    assert (np.linalg.eigvalsh(matrices) > 0).all()


def test_the_pairwise_prior_treats_every_pair_alike():
    exponents = graph.correlation_exponents(4, "pairwise")
    partial = 2 * np.random.default_rng(0).beta(exponents, exponents, (20_000, 6)) - 1
    matrices = graph.correlation_matrix(np.arctanh(partial), 4, "pairwise")
    # Uniform over 4 x 4 correlation matrices, each entry has variance 1 / 5.
    assert matrices.var(axis=0)[np.tril_indices(4, -1)] == pytest.approx(0.2, rel=0.04)
