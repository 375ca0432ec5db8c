from dataclasses import replace

import numpy as np
import pytest

from lossbench import AR1, SSM, InputError, Mack, Triangle
from lossbench.models.forecast import families
from lossbench.models.forecast.ar1.dynamics import NAMES
from lossbench.models.forecast.ar1.model import build
from lossbench.models.forecast.history import History

RATIOS = np.array([0.62, 0.71, 0.66, 0.80, 0.74, 0.69, 0.58, 0.77])
PREMIUM = np.linspace(20, 90, len(RATIOS))


def series(ratios, premium=PREMIUM, first_origin=1990):
    return Triangle.of(
        paid=ratios * premium, premium=premium, first_origin=first_origin, units=1000
    )


@pytest.mark.parametrize("family", families.FAMILIES)
def test_each_family_has_the_given_mean_and_variance(scipy_density, family):
    found = families.log_density(family, RATIOS, 0.7, 0.02).eval(mode="FAST_COMPILE")
    assert found == pytest.approx(scipy_density(family, RATIOS, 0.7, 0.02), rel=1e-5)


@pytest.mark.parametrize(("family", "period"), [("gamma", 1), ("lognormal", 0.25), ("normal", 1)])
def test_the_density_is_that_of_the_equations(evaluator, family, period):
    theta, model = np.array([0.7, -0.4, -4.0, -1.5]), AR1(loss_family=family, recency_decay=0.9)
    ratios = np.where(np.arange(8) == 3, np.nan, RATIOS)
    history = History.of(series(ratios, first_origin=1990 if period == 1 else "1990Q1"), "paid")
    logp = build(model.data(history), family, period).compile_logp(mode="FAST_COMPILE")
    literal = evaluator(model.pymc_model(history, {}))
    assert logp({"theta": theta}) == pytest.approx(literal(dict(zip(NAMES, theta, strict=True))))

    data, origins = model.equation_data(history), np.array([0, 1, 2, 4, 5, 6, 7])
    assert data["follows"].tolist() == [0, 1, 1, 0, 1, 1, 1]
    assert data["previous"][data["follows"] > 0] == pytest.approx(RATIOS[[0, 1, 4, 5, 6]])
    assert data["premium"] == pytest.approx(PREMIUM[origins])
    assert data["weight"] == pytest.approx(0.9 ** (period * (7 - origins)))


@pytest.mark.slow
def test_parameters_are_recovered_from_a_long_series():
    rng, ratios = np.random.default_rng(2), [0.7]
    for _ in range(300):
        mean = 0.7 + 0.6 * (ratios[-1] - 0.7)
        ratios.append(rng.gamma(mean**2 / 0.01, 0.01 / mean))
    fit = AR1(seed=1).fit(series(np.array(ratios[1:]), np.full(300, 1e5), 1700))
    assert np.tanh(fit.parameters["reversion"] / 2).mean() == pytest.approx(0.6, abs=0.1)
    assert np.exp(fit.parameters["target_lr"]).mean() == pytest.approx(0.7, abs=0.04)
    assert np.exp(fit.parameters["base_sigma"]).mean() == pytest.approx(0.01, rel=0.2)


def test_without_process_noise_the_draws_are_the_expected_ratio():
    fit = AR1(seed=1, draws=1200).fit(series(RATIOS))
    phi, target = np.tanh(fit.parameters["reversion"] / 2), np.exp(fit.parameters["target_lr"])
    means = fit.predict(include_process_noise=False).loss_ratios[:, 0]
    assert means == pytest.approx(target + phi * (RATIOS[-1] - target), abs=0.01)
    assert fit.predict().loss_ratios.std() > 1.5 * means.std()


def test_a_green_origin_pulls_the_next_by_a_power_of_its_developed_share():
    share = np.array([1, 1, 1, 1, 0.9, 0.81, 0.49, 0.04])
    ratios = np.append(RATIOS[:-1], 1.5)
    history = replace(History.of(series(ratios), "paid"), developed_share=share)
    model = AR1(seed=1, draws=1200, maturity_power=0.5)
    assert model.data(history)["follows"][:8] == pytest.approx(np.append(0, share[:-1] ** 0.5))

    fit = model.fit(history)
    phi, target = np.tanh(fit.parameters["reversion"] / 2), np.exp(fit.parameters["target_lr"])
    means = fit.predict(include_process_noise=False).loss_ratios[:, 0]
    assert means == pytest.approx(target + phi * 0.2 * (1.5 - target), abs=0.01)


@pytest.mark.parametrize("model", [AR1, SSM])
def test_zero_and_unknown_ratios_are_fitted_and_the_zero_is_reported(model):
    ratios = np.array([0.6, 0.0, 0.7, np.nan, 0.5, 0.65, 0.4, 0.55])
    fit = model(seed=1).fit(series(ratios, PREMIUM * 10))
    assert fit.estimate.notes == ("1 loss ratio(s) of zero or less were read as 1.00% (gamma).",)
    assert 0.2 < np.median(fit.predict().loss_ratios) < 0.9


@pytest.mark.parametrize("model", [AR1, SSM])
def test_losses_against_almost_no_premium_are_left_out_and_reported(model):
    fit = model(seed=1).fit(series(np.append(RATIOS[:-1], 35), np.append(PREMIUM[:-1] * 500, 800)))
    assert fit.estimate.notes[0].startswith("Origin 1997 has a very high loss ratio")
    assert fit.predict().loss_ratios.mean() < 1


def test_a_later_target_is_reached_through_the_periods_between():
    fit = AR1(seed=1).fit(series(RATIOS))
    three = fit.predict(
        target_triangle=Triangle.of(premium=[90] * 3, first_origin=1998, units=1000)
    )
    third = fit.predict(target_triangle=Triangle.of(premium=[90], first_origin=2000, units=1000))
    assert third.origins == ("2000",)
    assert np.array_equal(third.loss_ratios[:, 0], three.loss_ratios[:, 2])


def test_misuse_is_explained(paid_triangle):
    with pytest.raises(InputError, match="not developed to ultimate"):
        AR1().fit(paid_triangle)
    with pytest.raises(InputError, match="developed on paid"):
        AR1(loss_definition="incurred").fit(Mack().fit(paid_triangle).predict())
    with pytest.raises(InputError, match="no origin after 1997"):
        AR1().fit(series(RATIOS)).predict(target_triangle=series(RATIOS))
    with pytest.raises(ValueError, match="unknown prior 'target_log_lr_loc'"):
        AR1(priors={"target_log_lr_loc": 0.0})
    with pytest.raises(ValueError, match="needs line_of_business"):
        AR1(informed_priors_version="2007")
