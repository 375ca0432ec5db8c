"""Maximum likelihood, against the paper's equations written with dense matrices and SciPy."""

import re

import numpy as np
import pytest
from scipy import optimize, stats

from lossbench import GPHurdle, GPHurdleVirtual, GPMulti, GPPlain, Triangle, load_fit, save_fit
from lossbench.models.development.gp import maximum_likelihood, priors
from lossbench.models.development.gp.single import gp_summary

ML = {"hyperparameters": "maximum_likelihood", "seed": 1}
SIDE = 6
ORIGIN, LAG = np.indices((SIDE, SIDE)).reshape(2, -1)
KNOWN = ORIGIN + LAG < SIDE


def company(seed, zeros=()):
    noise = np.random.default_rng(seed).normal(size=SIDE**2) * 0.03 * 0.7**LAG
    ilr = (0.3 * np.exp(-((LAG - 1) ** 2) / 7) * (1 + 0.2 * np.sin(ORIGIN)) + noise).clip(1e-3)
    ilr = np.where(KNOWN, ilr, np.nan).reshape(SIDE, SIDE)
    for cell in zeros:
        ilr[cell] = 0.0
    return ilr.ravel(), Triangle.of(paid=100 * ilr.cumsum(axis=1), premium=[100] * SIDE)


def point_of(fit):
    """Log kernel parameters, then log noise by lag in raw ILR."""
    kernel = [fit.parameters[name][0] for name in priors.KERNEL[:5]]
    return np.append(kernel, np.log(fit.parameters["noise_sd"][0]))


def covariances(point, scale):
    """Of the surface and of the noise on the whole square, in raw ILR."""
    rho_1, rho_2, eta, theta_1, theta_2, *sigma = np.exp(point)
    gaps = ((ORIGIN[:, None] - ORIGIN) / rho_1) ** 2 + ((LAG[:, None] - LAG) / rho_2) ** 2
    h_1, h_2 = ORIGIN / ORIGIN[KNOWN].std(ddof=1), np.log(LAG + 1)
    kernel = eta**2 * np.exp(-gaps / 2) + theta_1 * np.outer(h_1, h_1)
    kernel += theta_2 * np.outer(h_2, h_2)
    return scale**2 * kernel, np.diag(np.array(sigma)[LAG] ** 2 + 1e-6 * scale**2)


def given(point, ilr, mean, seen, wanted):
    """The log density of the seen cells in units of their spread, and the wanted ones' law."""
    scale = np.nanstd(ilr, ddof=1)
    total, error = sum(covariances(point, scale)), (ilr - mean)[seen]
    own, cross = total[seen][:, seen], total[wanted][:, seen]
    gain = np.linalg.solve(own, cross.T).T
    density = stats.multivariate_normal(cov=own / scale**2).logpdf(error / scale)
    return density, mean[wanted] + gain @ error, total[wanted][:, wanted] - gain @ cross.T


def stated(fit):
    return float(re.search(r"log likelihood (\S+)\)", " ".join(fit.estimate.notes))[1])


def nearby(point, scale, step=0.15):
    """Points one step away along each axis, within the search's bounds."""
    lower = np.log([0.5, 0.5, 1e-6, 1e-6, 1e-6, *[1e-3 * scale] * SIDE])
    for moved in point + step * np.vstack([np.eye(len(point)), -np.eye(len(point))]):
        inside = (moved >= lower - 1e-9).all() and (moved[:2] <= np.log(2 * SIDE) + 1e-9).all()
        if inside and (np.diff(moved[5:]) <= 0).all():
            yield moved


def test_the_plain_model_reaches_an_independent_maximum_and_predicts_by_kriging():
    ilr, triangle = company(0)
    fit, scale, mean = GPPlain(**ML).fit(triangle), np.nanstd(ilr, ddof=1), np.zeros(SIDE**2)

    def loss(x):
        return -given(np.append(x[:5], np.cumsum(x[:4:-1])[::-1]), ilr, mean, KNOWN, ~KNOWN)[0]

    bounds = [np.log([0.5, 12])] * 2 + [np.log([1e-6, 100])] * 3 + [(0, 7)] * (SIDE - 1)
    bounds.append(np.log([1e-3 * scale, scale]))
    found = optimize.minimize(loss, [1, 1, 0, -3, -3, *[0.3] * 5, -5], bounds=bounds)
    best, centre, spread = given(point_of(fit), ilr, mean, KNOWN, ~KNOWN)
    assert fit.diagnostics.converged
    assert best == pytest.approx(stated(fit), abs=0.006)
    assert best == pytest.approx(-found.fun, abs=0.01)

    reserve = fit.predict().ultimates.sum(axis=1) - 100 * np.nansum(ilr)
    sd = 100 * np.sqrt(spread.sum())
    assert reserve.mean() == pytest.approx(100 * centre.sum(), abs=0.06 * sd)
    assert reserve.std() == pytest.approx(sd, rel=0.05)
    assert gp_summary(fit, 20).variance.hyperparameter == pytest.approx(0, abs=1e-12)


def test_the_hurdle_model_maximises_the_tobit_likelihood_and_draws_censored_cells_from_it():
    ilr, triangle = company(0, zeros=[(0, 4), (1, 4)])
    model, mean, zero = GPHurdle(**ML), 0.5 - 0.1 * LAG, ilr == 0
    fit, scale = model.fit(triangle), np.nanstd(ilr, ddof=1)

    def tobit(point):
        density, centre, spread = given(point, ilr, mean, ilr > 0, zero)
        return density + np.log(stats.multivariate_normal(centre, spread).cdf([0, 0]))

    point = point_of(fit)
    assert fit.diagnostics.converged
    assert tobit(point) == pytest.approx(stated(fit), abs=0.02)
    assert max(map(tobit, nearby(point, scale))) < tobit(point) + 1e-3

    _, centre, spread = given(point, ilr, mean, ilr > 0, zero)
    latent = np.random.default_rng(0).multivariate_normal(centre, spread, 400_000)
    wanted = latent[(latent <= 0).all(axis=1)].sum(axis=1)
    posterior = model.posterior(triangle, fit.parameters)
    drawn = [posterior.evaluate(theta)[1][0, -2:].sum() for theta in posterior.theta]
    drawn = scale * np.array(drawn) + mean[zero].sum()
    assert drawn.mean() == pytest.approx(wanted.mean(), abs=0.15 * wanted.std())
    assert drawn.std() == pytest.approx(wanted.std(), rel=0.15)


@pytest.mark.parametrize("correlation", ["single", "pairwise"])
def test_several_companies_maximise_their_joint_likelihood(monkeypatch, correlation):
    monkeypatch.setattr(GPMulti, "virtual", False)
    ilrs, triangles = zip(company(0), company(1), strict=True)
    fit = GPMulti(correlation=correlation, **ML).fit(triangles[0], triangles[1:])
    scale = np.nanstd(ilrs, ddof=1)
    error = (np.array(ilrs) - 0.5 + 0.1 * LAG)[:, KNOWN].ravel()

    def joint(point, r):
        kernel, noise = (part[KNOWN][:, KNOWN] for part in covariances(point, scale))
        total = np.kron([[1, r], [r, 1]], kernel) + np.kron(np.eye(2), noise)
        return stats.multivariate_normal(cov=total / scale**2).logpdf(error / scale)

    point, r = point_of(fit), fit.parameters["correlation"][0, 0, 1]
    assert joint(point, r) == pytest.approx(stated(fit), abs=0.006)
    assert max(joint(other, r) for other in nearby(point, scale)) < joint(point, r) + 1e-3
    assert joint(point, r - 0.02) < joint(point, r)


def test_a_search_that_stops_early_is_unconverged(monkeypatch):
    monkeypatch.setattr(maximum_likelihood, "MAX_ITERATIONS", 1)
    assert not GPPlain(**ML).fit(company(0)[1]).diagnostics.converged


def test_a_fit_with_a_learned_mean_and_a_calendar_kernel_is_saved_whole(tmp_path):
    model = GPHurdleVirtual(priors=priors.STARTING, calendar_kernel=True, draws=50, **ML)
    fit = model.fit(company(2)[1])
    save_fit(fit, tmp_path / "fit.npz")
    assert "log_calendar_length" in fit.parameters
    assert (load_fit(tmp_path / "fit.npz").predict().cells == fit.predict().cells).all()


def test_the_option_is_in_the_identity():
    assert GPPlain(**ML).identity() != GPPlain().identity()
