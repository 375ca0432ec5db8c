import numpy as np
import pytest
import statsmodels.api as sm
from scipy import special

from lossbench.models.dynamic_glm import (
    Constant,
    Constraint,
    DynamicGLM,
    InfeasibleError,
    Jumps,
    Observations,
    Seasonal,
    Smooth,
    Transition,
    cross_validate,
)
from lossbench.models.dynamic_glm.structure import difference_matrix
from lossbench.schemas.errors import FitError, InputError

FAMILIES = {
    "gaussian": sm.families.Gaussian(),
    "poisson": sm.families.Poisson(),
    "gamma": sm.families.Gamma(sm.families.links.Log()),
    "logistic": sm.families.Binomial(),
}


def portfolio(loss, periods=12, rows=60, level=0.0, seed=0):
    rng = np.random.default_rng(seed)
    period = rng.permutation(np.repeat(np.arange(periods), rows))
    x, offset = rng.normal(size=period.size), rng.uniform(0, 0.5, period.size)
    eta = np.broadcast_to(level, periods)[period] + 0.4 * x + offset
    y = {
        "poisson": rng.poisson(np.exp(eta)),
        "gamma": rng.gamma(2, np.exp(eta) / 2),
        "logistic": rng.random(period.size) < special.expit(eta),
    }.get(loss, eta + rng.normal(size=period.size))
    weights = rng.uniform(0.5, 2, period.size)
    return Observations.of(y, period, {"x": x}, weights=weights, offset=offset)


@pytest.mark.parametrize("loss", FAMILIES)
@pytest.mark.parametrize(("term", "large"), [(Smooth(), 1e10), (Jumps(), 1e4)])
def test_a_growing_penalty_tends_to_the_static_glm(loss, term, large):
    data = portfolio(loss, periods=40, rows=20)
    static = sm.GLM(
        data.y, data.design, FAMILIES[loss], offset=data.offset, var_weights=data.weights
    ).fit(tol=1e-13)
    gaps = [
        np.abs(
            DynamicGLM(loss, term, penalty, penalty).fit(data).coefficients - static.params
        ).max()
        for penalty in (1, large)
    ]
    assert gaps[0] > 0.05
    assert gaps[1] < 1e-5


@pytest.mark.parametrize(("loss", "level"), [("quantile", 0.2), ("absolute", 0.5)])
def test_pinball_losses_tend_to_quantile_regression(loss, level):
    data = portfolio(loss)
    scaled = (data.y - data.offset) * data.weights, data.design * data.weights[:, None]
    static = sm.QuantReg(*scaled).fit(level, p_tol=1e-9)
    fit = DynamicGLM(loss, Jumps(), jump_penalty=1e3, quantile=level).fit(data)
    assert np.abs(fit.coefficients - static.params).max() < 1e-3


@pytest.mark.parametrize("loss", FAMILIES)
def test_newton_steps_reach_the_optimum_of_the_problem_written_out(loss):
    import cvxpy as cp

    data = portfolio(loss, periods=8, rows=25, level=np.repeat([0, 0.8], 4))
    jumps, smooth = cp.Variable((8, 2)), cp.Variable((8, 2))
    path = jumps + smooth
    eta = cp.sum(cp.multiply(data.design, path[data.period]), axis=1) + data.offset
    losses = {
        "gaussian": cp.square(data.y - eta),
        "poisson": cp.exp(eta) - cp.multiply(data.y, eta),
        "gamma": cp.multiply(data.y, cp.exp(-eta)) + eta,
        "logistic": cp.logistic(eta) - cp.multiply(data.y, eta),
    }
    rough = 2 * cp.sum(cp.abs(cp.diff(jumps))) + 30 * cp.sum_squares(cp.diff(smooth, 2))
    problem = cp.Problem(cp.Minimize(data.weights @ losses[loss] + rough), [path[:, 1] <= 0.4])
    problem.solve(solver=cp.CLARABEL, canon_backend="SCIPY")
    model = DynamicGLM(loss, [Jumps(), Smooth(2)], 30, 2, [Constraint("x", upper=0.4)])
    np.testing.assert_allclose(model.fit(data).coefficients, path.value, atol=1e-3)


def test_exposure_multiplies_the_poisson_mean():
    data = Observations.of([2, 30, 0, 8], [0, 0, 1, 1], exposure=[10, 90, 20, 80])
    fit = DynamicGLM("poisson", penalty=0).fit(data)
    np.testing.assert_allclose(fit.fitted, [3.2, 28.8, 1.6, 6.4])


@pytest.mark.parametrize("loss", [*FAMILIES, "absolute"])
def test_a_planted_jump_is_found_in_its_period(loss):
    level = 1.2 * (np.arange(24) >= 15) - 0.01 * np.arange(24)
    data = portfolio(loss, periods=24, rows=150, level=level)
    model = DynamicGLM(loss, {"intercept": [Smooth(), Jumps()]}, penalty=3e3, jump_penalty=15)
    fit = model.fit(data)
    parts = fit.components("intercept")
    steps = np.diff(parts["jumps"], prepend=0)
    assert np.argmax(steps) == 15
    assert steps[15] > 0.6
    np.testing.assert_allclose(parts["jumps"] + parts["smooth"], fit.path("intercept"))
    assert np.ptp(fit.path("x")) == 0


@pytest.mark.parametrize("periods", [14, 90])
def test_seasonality_repeats_sums_to_zero_and_is_forecast(periods):
    season, t = np.array([1.0, -2, 0.5, 0.5]), np.arange(periods + 5)
    y = 3 + 0.1 * t + season[t % 4]
    fit = DynamicGLM(dynamics=[Smooth(2), Seasonal(4)]).fit(Observations.of(y[:periods]))
    np.testing.assert_allclose(
        fit.components("intercept")["seasonal"][:8], [*season] * 2, atol=1e-7
    )
    np.testing.assert_allclose(fit.forecast(5)[:, 0], y[periods:], atol=1e-6)


@pytest.mark.parametrize("unit", [1e-4, 1, 1e7])
def test_the_unit_of_the_data_does_not_matter(unit):
    y = np.array([1.0, 1.2, 0.9, 3.1, 3.0, 2.8])
    fit = DynamicGLM(dynamics=Jumps(), jump_penalty=0.6 * unit).fit(Observations.of(y * unit))
    expected = [3.4 / 3] * 3 + [8.6 / 3] * 3
    np.testing.assert_allclose(fit.path("intercept") / unit, expected, atol=1e-4)


def test_linear_monotone_and_dated_constraints_hold():
    data = portfolio("poisson", level=np.sin(np.arange(12)))
    limits = [
        Constraint({"intercept": 1, "x": 2}, upper=1),
        Constraint("intercept", lower=0, difference=1),
        Constraint("x", 0.1, 0.1, periods=[3]),
    ]
    free, held = (DynamicGLM("poisson", constraints=c).fit(data) for c in ((), limits))
    assert (free.coefficients @ [1, 2]).max() > 1.2
    assert (held.coefficients @ [1, 2]).max() < 1 + 1e-7
    assert np.diff(held.path("intercept")).min() > -1e-7
    assert held.path("x")[3] == pytest.approx(0.1, abs=1e-7)


def test_a_transition_gives_the_posterior_mode_for_a_likelihood_loss():
    data = portfolio("poisson")
    kalman = DynamicGLM("poisson", Transition(np.eye(2), 0.01)).fit(data)
    plain = DynamicGLM("poisson", Smooth(), penalty=1 / (2 * 0.01)).fit(data)
    np.testing.assert_allclose(kalman.coefficients, plain.coefficients, atol=1e-8)


def test_an_update_re_estimates_history_and_keeps_the_earlier_estimates():
    y = [1.0, 1.1, 0.9, 1.0, 2.0, 2.5]
    first = DynamicGLM(penalty=3).fit(Observations.of(y[:4], range(2001, 2005)))
    fit = first.update(Observations.of(y[4:5], [2005])).update(Observations.of(y[5:], [2006]))
    whole = DynamicGLM(penalty=3).fit(Observations.of(y))
    np.testing.assert_allclose(fit.coefficients, whole.coefficients)
    assert [len(earlier.coefficients) for earlier in fit.earlier] == [4, 5]
    np.testing.assert_array_equal(fit.earlier[0].coefficients, first.coefficients)
    assert fit.path("intercept")[3] > first.path("intercept")[3] + 0.2
    later = fit.predict(Observations.of([np.nan], [2009]))
    assert later == pytest.approx(fit.path("intercept")[-1])


def test_cross_validation_smooths_stable_data_more_than_moving_data():
    stable, moving = (
        cross_validate(DynamicGLM("gamma"), portfolio("gamma", 24, level=level)).model.penalty
        for level in (0.0, np.sin(np.arange(24) / 2))
    )
    assert stable > 20 * moving


def test_each_fold_is_scored_by_a_fit_to_the_periods_before_it():
    data, model = portfolio("gaussian"), DynamicGLM(dynamics=Jumps(2), jump_penalty=7)
    result = cross_validate(model, data, jump_penalties=[50, 7], folds=3)
    for t, losses in zip(result.held_out, result.losses, strict=True):
        test = data.take(data.period == t)
        errors = test.y - model.fit(data.head(t)).predict(test)
        assert losses[1] == pytest.approx(test.weights @ errors**2, rel=1e-4)


def test_differences_of_any_order():
    values = np.random.default_rng(0).normal(size=9)
    for order in range(6):
        np.testing.assert_allclose(difference_matrix(order, 9) @ values, np.diff(values, order))


@pytest.mark.parametrize("loss", ["poisson", "quantile"])
def test_infeasible_constraints_are_named(loss):
    limits = [Constraint("x", lower=1), Constraint({"x": 2}, upper=1)]
    with pytest.raises(InfeasibleError, match=r"infeasible.*1 <= x <= inf; -inf <= 2 \* x <= 1"):
        DynamicGLM(loss, constraints=limits).fit(portfolio(loss))


@pytest.mark.parametrize("loss", ["gamma", "quantile"])
def test_a_solver_failure_is_an_error(loss):
    with pytest.raises(FitError, match=r"solver.*max_iterations"):
        DynamicGLM(loss, max_iterations=1).fit(portfolio(loss))


@pytest.mark.parametrize(
    ("model", "y", "message"),
    [
        (DynamicGLM(dynamics=Smooth(3)), [1, 2], "too short: 2 period"),
        (DynamicGLM(dynamics=Seasonal(4)), [1, 2, 3], "too short"),
        (DynamicGLM("gamma"), [1, 0, 2], r"y\[1\] is 0, but must be positive"),
        (DynamicGLM("poisson"), [1, 2, -1], r"y\[2\] is -1, but must be zero or more"),
        (DynamicGLM("poisson"), [0, 0, 0], "Every response is 0"),
        (DynamicGLM("logistic"), [2, 0], "between 0 and 1"),
        (DynamicGLM(dynamics={"age": Constant()}), [1, 2], "no coefficient 'age'"),
        (DynamicGLM(penalty=0), [1, np.nan, 2], "penalty of 0"),
    ],
)
def test_bad_input_gets_a_clear_error(model, y, message):
    with pytest.raises(InputError, match=message):
        model.fit(Observations.of(y))


def test_a_redundant_feature_is_named():
    data = Observations.of([1, 2, 3, 4], features={"a": [0, 1, 0, 1], "b": [1, 0, 1, 0]})
    with pytest.raises(InputError, match="feature 'b'"):
        DynamicGLM().fit(data)


def test_cross_validation_refuses_a_short_series():
    with pytest.raises(InputError, match="too short to choose a penalty"):
        cross_validate(DynamicGLM(), Observations.of([1, 2, 3]))
