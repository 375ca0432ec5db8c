import numpy as np
import pytest
from scipy import optimize, stats
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tsa.holtwinters import Holt

from lossbench.models.score_driven import Components, ScoreDriven
from lossbench.models.score_driven.posterior import importance_sample
from lossbench.schemas.errors import FitError, InputError

LEVEL = ScoreDriven()
RATIOS = LEVEL.simulate(
    {"mean.level": 0.7, "mean.kappa_level": 0.5, "variance.level": -7}, 60, seed=1
)
X = {"rate": np.random.default_rng(0).normal(size=1500)}

# Each coefficient's true value, and a tolerance of about four standard errors.
RECOVERIES = {
    "normal, both parameters, d=1/2": (
        ScoreDriven("normal", {"mean": Components(), "variance": Components("ar1")}, 0.5),
        {
            "mean.kappa_level": (0.4, 0.1),
            "variance.kappa_level": (0.15, 0.07),
            "variance.phi": (0.9, 0.1),
        },
    ),
    "lognormal, slope and season": (
        ScoreDriven("lognormal", Components("random_walk_slope", 4, stochastic_season=True)),
        {
            "mean_of_log.kappa_level": (0.3, 0.08),
            "mean_of_log.kappa_slope": (0.01, 0.007),
            "mean_of_log.kappa_season": (0.1, 0.04),
            "mean_of_log.cos_1": (0.2, 0.03),
            "variance_of_log.level": (-9, 0.15),
        },
    ),
    "student_t, autoregression and an effect, d=0": (
        ScoreDriven("student_t", Components("constant", ar=2, explanatory=["rate"]), 0),
        {
            "location.level": (5, 0.3),
            "location.kappa_ar": (1.0, 0.17),
            "location.ar_1": (0.3, 0.13),
            "location.ar_2": (0.4, 0.13),
            "location.effect.rate": (2, 0.12),
            "df.level": (1.1, 0.8),
        },
    ),
    "gamma, AR(1) level and a fixed season": (
        ScoreDriven("gamma", Components("ar1", season=12, harmonics=1)),
        {
            "mean.level": (-0.4, 0.06),
            "mean.kappa_level": (0.4, 0.09),
            "mean.phi": (0.8, 0.09),
            "mean.sin_1": (0.3, 0.05),
            "shape.level": (3.5, 0.15),
        },
    ),
}


@pytest.mark.parametrize("name", RECOVERIES)
def test_coefficients_are_recovered_from_a_simulated_series(name):
    model, truth = RECOVERIES[name]
    x = X if "effect" in name else None
    y = model.simulate({key: value for key, (value, _) in truth.items()}, 1500, x, seed=4)
    fit = model.fit(y, x)
    assert fit.converged
    for key, (value, tolerance) in truth.items():
        assert fit.coefficients[key] == pytest.approx(value, abs=tolerance), key
    assert stats.kstest(fit.residuals["quantile"], "norm").pvalue > 0.01
    assert fit.residuals["score"].std() == pytest.approx(1, abs=0.08)


def test_a_normal_trend_is_holts_exponential_smoothing():
    model = ScoreDriven(dynamics=Components("random_walk_slope"))
    truth = {"mean.level": 10, "mean.kappa_level": 0.5, "mean.kappa_slope": 0.1}
    y = model.simulate(truth, 200, seed=2)
    fit, oracle = model.fit(y), Holt(y, initialization_method="estimated").fit()
    np.testing.assert_allclose(fit.fitted, oracle.fittedvalues, atol=5e-3)


def test_a_stochastic_season_forgets_its_initial_values():
    model = ScoreDriven(dynamics=Components(season=12, stochastic_season=True))
    kappas = {"mean.kappa_level": 0.3, "mean.kappa_season": 0.05}
    y, zeros = model.simulate(kappas, 300, seed=0), np.zeros(len(model.coefficient_names))
    wrong = {f"mean.cos_{wave}": 1.0 for wave in range(1, 7)}
    theta = np.array([model.vector(kappas | start, zeros) for start in ({}, wrong)])
    final = model.system.filter(theta, y, np.zeros((1, 300, 3))).final
    np.testing.assert_allclose(final[0], final[1], atol=0.01)


@pytest.mark.parametrize(("worst", "alpha"), [(15, 0.0), (40, 0.0), (30, 0.8)])
def test_the_robust_objective_is_the_sum_of_the_k_worst_losses(worst, alpha):
    fit = LEVEL.fit(RATIOS, worst=worst, alpha=alpha)
    losses = -stats.norm.logpdf(RATIOS, fit.fitted, np.sqrt(fit.parameters["variance"]))
    penalty = alpha * fit.coefficients["mean.kappa_level"] ** 2
    assert fit.objective == pytest.approx((1 - alpha) * np.sort(losses)[-worst:].sum() + penalty)
    assert np.sort(losses)[-worst] < 0

    def slack(v):
        level, errors = v[0], []
        for value in RATIOS:
            errors.append(value - level)
            level += v[1] * errors[-1]
        return v[3] + v[4:] - (np.log(2 * np.pi) + v[2] + np.square(errors) / np.exp(v[2])) / 2

    constrained = optimize.minimize(
        lambda v: (1 - alpha) * (worst * v[3] + v[4:].sum()) + alpha * v[1] ** 2,
        np.array([0.7, 0.5, -7, 0, *np.ones(60)]),
        method="SLSQP",
        bounds=[(0.5, 1), (0, 1.5), (-9, -4), (None, None), *[(0, None)] * 60],
        constraints={"type": "ineq", "fun": slack},
    )
    assert fit.objective == pytest.approx(constrained.fun, abs=5e-3)


def test_all_the_losses_give_maximum_likelihood():
    assert LEVEL.fit(RATIOS, worst=60).objective == pytest.approx(-LEVEL.fit(RATIOS).log_likelihood)


def test_alpha_shrinks_kappa():
    kappas = [
        LEVEL.fit(RATIOS, alpha=a).coefficients["mean.kappa_level"] for a in (0, 0.9, 0.99, 1)
    ]
    assert (np.diff(kappas) < -0.02).all()
    assert kappas[-1] == pytest.approx(0, abs=1e-4)


def test_given_initial_values_are_where_the_search_starts():
    best = LEVEL.fit(RATIOS)
    assert LEVEL.fit(RATIOS, initial=best.coefficients, max_iterations=1).converged
    far = LEVEL.fit(RATIOS, initial={"mean.level": 30, "variance.level": 9}, max_iterations=1)
    assert not far.converged
    assert far.objective > best.objective + 1


def test_components_add_up_and_a_gap_carries_the_level_over():
    model = ScoreDriven("gamma", Components(season=4, ar=[2], explanatory=["rate"]))
    y = RATIOS.copy()
    y[20] = np.nan
    fit = model.fit(y, {"rate": X["rate"][:60]})
    parts = fit.components["mean"]
    assert set(parts) == {"level", "season", "ar", "explanatory"}
    np.testing.assert_allclose(np.exp(sum(parts.values())), fit.fitted)
    assert parts["level"][21] == parts["level"][20]
    assert all(np.isnan(values).nonzero()[0].tolist() == [20] for values in fit.residuals.values())


def test_scenarios_spread_as_a_local_level_does():
    fit = LEVEL.fit(RATIOS)
    scenarios = fit.predict(6, scenarios=20_000, intervals=[0.9], seed=0)
    kappa = fit.coefficients["mean.kappa_level"]
    sd = np.sqrt(fit.parameters["variance"][0] * (1 + kappa**2 * np.arange(6)))
    lower, upper = scenarios.intervals[0.9]
    np.testing.assert_allclose(upper - lower, 2 * 1.645 * sd, rtol=0.03)
    level = fit.fitted[-1] + kappa * (RATIOS[-1] - fit.fitted[-1])
    np.testing.assert_allclose(scenarios.mean, level, atol=2e-3)


def test_diagnostics_agree_with_statsmodels_and_find_a_missing_level():
    fit = LEVEL.fit(RATIOS)
    oracle = acorr_ljungbox(fit.residuals["quantile"], [10])["lb_pvalue"].item()
    assert fit.diagnostics().ljung_box == pytest.approx(oracle)
    flat = ScoreDriven(dynamics=Components("constant")).fit(RATIOS)
    assert flat.diagnostics().ljung_box < 0.001 < oracle


def test_importance_sampling_finds_a_known_posterior():
    def log_likelihood(points):
        return -50 * ((points - 2) ** 2).sum(axis=1)

    draws, effective = importance_sample(log_likelihood, 5, 4000, np.random.default_rng(0))
    assert effective >= 400
    np.testing.assert_allclose(draws.mean(axis=0), 200 / 101, atol=0.02)
    np.testing.assert_allclose(draws.std(axis=0), 101**-0.5, rtol=0.12)


@pytest.mark.parametrize(
    ("model", "y", "options", "message"),
    [
        (LEVEL, [1, 2, 3], {}, "too short: it has 3"),
        (ScoreDriven(dynamics=Components(season=12)), RATIOS[:12], {}, "too short"),
        (ScoreDriven("gamma"), [1, 2, 0, 1, 2, 3], {}, r"y\[2\] is 0, outside the support"),
        (ScoreDriven("lognormal"), [1, -2, 3, 1, 2], {}, r"y\[1\] is -2, outside the support"),
        (LEVEL, [2] * 10, {}, "constant"),
        (LEVEL, RATIOS, {"worst": 61}, "from 1 to 60"),
        (LEVEL, RATIOS, {"alpha": 2}, "between 0 and 1"),
        (LEVEL, RATIOS, {"initial": {"mean.kappa_level": -1}}, "infeasible"),
        (LEVEL, RATIOS, {"initial": {"kappa": 1}}, "no coefficient 'kappa'"),
        (LEVEL, RATIOS, {"x": {"rate": RATIOS}}, "Give the same in both"),
    ],
)
def test_bad_input_gets_a_clear_error(model, y, options, message):
    with pytest.raises(InputError, match=message):
        model.fit(y, **options)


def test_an_explosive_start_is_an_error():
    with pytest.raises(FitError, match="overflows at the initial values"):
        LEVEL.fit(RATIOS, initial={"mean.kappa_level": 1e6})
