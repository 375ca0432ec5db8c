import numpy as np
import pytest
from scipy import integrate, linalg, special, stats

from lossbench.models.score_driven import DISTRIBUTIONS, Components, ScoreDriven, kernel

POINTS = [(0.3, -1.0, 1.0), (-0.5, 1.2, -0.5), (1.0, 0.1, 3.0)]


def law(name, f):
    return {
        "normal": lambda: stats.norm(f[0], np.exp(f[1] / 2)),
        "lognormal": lambda: stats.lognorm(np.exp(f[1] / 2), scale=np.exp(f[0])),
        "student_t": lambda: stats.t(2 + np.exp(f[2]), f[0], np.exp(f[1] / 2)),
        "gamma": lambda: stats.gamma(np.exp(f[1]), scale=np.exp(f[0] - f[1])),
    }[name]()


@pytest.fixture(params=[(name, f) for name in DISTRIBUTIONS for f in POINTS], ids=str)
def case(request):
    name, f = request.param
    return DISTRIBUTIONS[name], np.array(f[: len(DISTRIBUTIONS[name].parameters)])


def test_the_score_is_the_gradient_of_scipys_log_density(case):
    distribution, f = case
    y, steps = np.array([0.2, 1.1, 6.0]), np.eye(len(f)) * 1e-5
    up, down = ([law(distribution.name, f + s * h).logpdf(y) for h in steps] for s in (1, -1))
    scores = [distribution.score(value, f) for value in y]
    np.testing.assert_allclose(scores, np.subtract(up, down).T / 2e-5, rtol=1e-6, atol=1e-8)
    densities = [distribution.log_density(value, f) for value in y]
    np.testing.assert_allclose(densities, law(distribution.name, f).logpdf(y))


def test_the_information_is_the_variance_of_the_score(case):
    distribution, f = case
    z = np.linspace(-7, 7, 1401)
    y = law(distribution.name, f).ppf(special.ndtr(z))
    scores = np.array([distribution.score(value, f) for value in y])
    products = scores[:, :, None] * scores[:, None, :] * stats.norm.pdf(z)[:, None, None]
    expected = integrate.simpson(products, x=z, axis=0)
    np.testing.assert_allclose(distribution.information(f), expected, rtol=1e-5, atol=1e-7)


def test_draws_and_moments_follow_the_density(case):
    distribution, f = case
    oracle = law(distribution.name, f)
    draws = distribution.draw(np.tile(f, (3000, 1)), np.random.default_rng(0))
    assert stats.kstest(draws, oracle.cdf).pvalue > 0.001
    np.testing.assert_allclose(distribution.moments(f), oracle.stats())
    assert distribution.frozen(f).cdf(0.7) == pytest.approx(oracle.cdf(0.7))


@pytest.mark.parametrize("scaling", [0, 0.5, 1])
@pytest.mark.parametrize("last", [1, 2, 3])
def test_the_filter_scales_by_a_power_of_the_information(case, scaling, last):
    distribution, f = case
    names = distribution.parameters[:last]
    model = ScoreDriven(distribution.name, dict.fromkeys(names, Components()), scaling)
    levels = {f"{name}.level": f[i] for i, name in enumerate(distribution.parameters)}
    theta = model.vector(levels, np.zeros(9))[None]
    found = model.system.filter(theta, np.array([1.7]), np.zeros((1, 1, 3)), record=True).scores
    power = linalg.fractional_matrix_power(distribution.information(f)[:last, :last], -scaling)
    np.testing.assert_allclose(found[0, 0, : len(names)], power @ distribution.score(1.7, f)[:last])


@pytest.mark.parametrize("x", [0.01, 1.0, 9.9, 250.0])
def test_polygammas(x):
    np.testing.assert_allclose(kernel.polygammas(x), special.polygamma([0, 1], x), rtol=1e-10)


def test_a_very_narrow_gamma_keeps_its_digits():
    f = [0.0, 11.0]
    expected = law("gamma", f).logpdf(1.002)
    assert DISTRIBUTIONS["gamma"].log_density(1.002, f) == pytest.approx(expected, abs=1e-8)
