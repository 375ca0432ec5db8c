"""The traditional methods, against chainladder and published figures."""

from dataclasses import replace

import chainladder as cl
import numpy as np
import pytest

from lossbench import Mack, Triangle, get_model
from lossbench.models.development.tails import Tail
from lossbench.models.development.traditional.averages import average_factors
from lossbench.schemas.errors import InputError, UnsupportedDataError

RULES = ("link_ratios", "bornhuetter_ferguson", "benktander", "cape_cod_reserve")


def sample(name):
    """One of chainladder's samples and a growing premium, in its form and in ours."""
    source = cl.load_sample(name).set_backend("numpy")
    losses, premium = source.values[0, 0], source.latest_diagonal
    earned = 1.5 * np.nanmax(losses) * 1.03 ** np.arange(len(losses))
    premium.values = earned.reshape(premium.shape)
    first = int(str(source.origin[0]))
    return source, premium, Triangle.of(paid=losses, premium=earned, first_origin=first)


def predict(name, triangle, **options):
    return get_model(name, **{"seed": 1, "draws": 200, **options}).fit(triangle).predict()


def ultimates_of(method):
    return method.ultimate_.values[0, 0, :, 0]


@pytest.mark.parametrize("average", ["volume", "simple", "regression"])
@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ({}, {}),
        ({"periods": 3}, {"n_periods": 3}),
        ({"drop_high": 1, "drop_low": 1}, {"drop_high": 1, "drop_low": 1}),
        ({"periods": 5, "drop_high": 2}, {"n_periods": 5, "drop_high": 2}),
        ({"exclude": [[1982, 1], ["1984", 3]]}, {"drop": [("1982", 12), ("1984", 36)]}),
        (
            {"periods": 5, "drop_low": 1, "exclude": [[1987, 1]]},
            {"n_periods": 5, "drop_low": 1, "drop": [("1987", 12)]},
        ),
    ],
)
def test_averages_and_exclusions_agree_with_chainladder(average, ours, theirs):
    source, _, triangle = sample("raa")
    oracle = cl.Chainladder().fit(cl.Development(average=average, **theirs).fit_transform(source))
    found = predict("link_ratios", triangle, average=average, **ours)
    assert found.mean_ultimates == pytest.approx(ultimates_of(oracle), rel=1e-9)


def test_the_median_is_that_of_chainladders_link_ratios():
    source, _, triangle = sample("genins")
    medians = np.nanmedian(source.link_ratio.values[0, 0], axis=0)
    assert average_factors(triangle.paid, "median") == pytest.approx(medians)


@pytest.mark.parametrize("tail", ["none", 1.05, "exponential"])
@pytest.mark.parametrize(
    ("name", "options", "method"),
    [
        ("link_ratios", {}, cl.Chainladder()),
        ("bornhuetter_ferguson", {"loss_ratio": 0.7}, cl.BornhuetterFerguson(apriori=0.7)),
        ("benktander", {"loss_ratio": 0.7}, cl.Benktander(apriori=0.7, n_iters=2)),
        ("benktander", {"loss_ratio": 0.5, "iterations": 4}, cl.Benktander(0.5, n_iters=4)),
        ("cape_cod_reserve", {}, cl.CapeCod()),
        ("cape_cod_reserve", {"trend": 0.05, "decay": 0.8}, cl.CapeCod(trend=0.05, decay=0.8)),
    ],
)
def test_methods_agree_with_chainladder_with_and_without_a_tail(name, options, method, tail):
    source, premium, triangle = sample("genins")
    pattern = cl.Development(n_periods=5).fit_transform(source)
    if tail != "none":
        pattern = (cl.TailConstant(tail) if tail == 1.05 else cl.TailCurve()).fit_transform(pattern)
    oracle = ultimates_of(method.fit(pattern, sample_weight=premium))
    found = Tail(method=tail).add_to(predict(name, triangle, periods=5, **options), 1)
    latest = triangle.latest("paid")
    # chainladder trends by days, so a leap year moves it a little.
    assert found.mean_ultimates - latest == pytest.approx(oracle - latest, rel=2e-4, abs=1e-6)
    assert found.ultimates.mean(axis=0) == pytest.approx(found.mean_ultimates, rel=1e-12)


def test_quarterly_development_of_yearly_origins_agrees_with_chainladder():
    source = cl.load_sample("quarterly")["paid"].set_backend("numpy")
    triangle = Triangle.of(paid=source.values[0, 0], first_origin=1995)
    triangle = replace(triangle, lag_years=0.25, first_age_years=0.25)
    oracle = cl.Chainladder().fit(cl.Development(average="simple").fit_transform(source))
    found = predict("link_ratios", triangle, average="simple")
    assert found.mean_ultimates == pytest.approx(ultimates_of(oracle))


def test_the_plain_rule_has_macks_standard_errors():
    triangle = sample("genins")[2]
    found = predict("link_ratios", triangle, draws=40_000).ultimates
    errors = Mack().fit(triangle).parameters["standard_error"]
    assert found.std(axis=0) == pytest.approx(errors, rel=0.02, abs=1e-6)
    assert found.sum(axis=1).std() == pytest.approx(2_447_095, rel=0.02)
    recent = predict("link_ratios", triangle, draws=40_000, periods=2).ultimates
    assert recent[:, -1].std() / recent[:, -1].mean() > errors[-1] / found[:, -1].mean()


def test_the_published_mortgage_reserve_with_an_uncertain_tail():
    triangle = sample("mortgage")[2]
    model = get_model("link_ratios", tail=1.05, tail_standard_error=0.02, tail_sigma=71, seed=1)
    fit = model.with_options(draws=40_000).fit(triangle)
    reserves = fit.predict().reserves.sum(axis=1)
    assert round(reserves.mean()) == 16_875_555
    assert round(float(fit.parameters["total_standard_error"])) == 4_053_668
    assert reserves.std() == pytest.approx(4_053_668, rel=0.02)


@pytest.mark.parametrize("factors", [[2.0, None, 1.5], {1: 2.0, 3: 1.5}, {"1": 2.0, "3": 1.5}])
def test_typed_factors_replace_averages(factors):
    triangle = Triangle.of(paid=[[10, 30, 60, 61], [10, 30, 60], [10, 30], [10]])
    found = predict("link_ratios", triangle, factors=factors)
    assert found.mean_ultimates == pytest.approx([61, 90, 90, 60])


def test_selections_that_the_triangle_has_no_place_for_are_warned_of():
    triangle = Triangle.of(paid=[[10, 30], [10]], first_origin=2020)
    model = get_model("link_ratios", exclude=[[2020, 1], [2021, 1], [1999, 1]], factors={2: 1.1})
    fit = model.fit(triangle)
    notes = " ".join(fit.estimate.notes)
    assert "2021 has no link from lag 1" in notes and "1999 has no link" in notes
    assert "typed from lag 2 is not used" in notes and "factor there is 1" in notes
    assert fit.predict().mean_ultimates.tolist() == [30, 10]


@pytest.mark.parametrize(
    ("options", "reserves"),
    [
        ({"loss_ratio": [0.1, 0.5, 0.8]}, [0, 50, 120]),
        ({"loss_ratio": {2020: 0.1, "2021": 0.5, 2022: 0.8, 2023: 9}}, [0, 50, 120]),
        ({"loss_ratio": 0.8, "trend": 0.6}, [0, 50, 120]),
        ({"loss_ratio": "mature"}, [0, 50, 75]),
        ({}, [0, 190 / 350 * 100, 190 / 350 * 150]),
    ],
)
def test_loss_ratios_by_origin_by_trend_and_from_the_mature_origins(options, reserves):
    paid = [[25, 50, 100], [40, 80], [10]]
    triangle = Triangle.of(paid=paid, premium=[200] * 3, first_origin=2020)
    found = predict("bornhuetter_ferguson", triangle, **options)
    assert found.reserves.mean(axis=0) == pytest.approx(reserves)


@pytest.mark.parametrize(
    ("name", "options", "premium", "message"),
    [
        ("benktander", {}, None, "needs premium"),
        ("benktander", {"loss_ratio": [0.7]}, [9, 9], "1 values for 2 origins"),
        ("benktander", {"loss_ratio": {1: 0.7}}, [9, 9], "lacks origin 2"),
        ("benktander", {"loss_ratio": 70}, [9, 9], "loss_ratio"),
        ("link_ratios", {"basis": "reported"}, None, "reported losses"),
        ("link_ratios", {"factors": [0]}, None, "factors"),
    ],
)
def test_what_cannot_be_done_is_refused_with_its_cause(name, options, premium, message):
    with pytest.raises((InputError, UnsupportedDataError), match=message):
        predict(name, Triangle.of(paid=[[1, 2], [3]], premium=premium), **options)


def test_an_origin_without_premium_takes_the_chain_ladder_and_says_so():
    triangle = Triangle.of(paid=[[25, 50, 100], [40, 80], [10]], premium=[200, 0, 200])
    fit = get_model("cape_cod_reserve").fit(triangle)
    assert fit.predict().mean_ultimates == pytest.approx([100, 160, 10 + 0.75 * 200 * 110 / 250])
    assert any("Origin 2 has no positive premium" in note for note in fit.estimate.notes)


@pytest.mark.parametrize("name", RULES)
@pytest.mark.parametrize("average", ["volume", "simple", "regression", "median"])
@pytest.mark.parametrize(
    "paid",
    [[[0, 0, 5, 4], [0, 3, 6], [2, None, 3], [0]], [[0, 0], [0], [0], [0]], [5, 6, 7, 8]],
)
def test_zeros_holes_and_a_single_lag_give_finite_answers(name, average, paid):
    found = predict(name, Triangle.of(paid=paid, premium=[10] * 4), average=average, tail=1.1)
    assert np.isfinite(found.ultimates).all()


@pytest.mark.parametrize("name", RULES)
@pytest.mark.parametrize("tail", ["none", 1.05, "bondy"])
def test_a_rule_on_reported_losses_gives_their_ultimates_as_payments(name, tail, paid_triangle):
    restated, own = (
        Tail(method=tail).add_to(predict(name, paid_triangle, **options), 1)
        for options in ({"basis": "reported"}, {"loss_definition": "reported"})
    )
    assert restated.ultimates == pytest.approx(own.ultimates)
    assert restated.reserves == pytest.approx(own.ultimates - paid_triangle.latest("paid"))
    paid_out = restated.emergence(np.ones((10, restated.steps, 1)))[:, 0]
    assert paid_out == pytest.approx(restated.reserves.sum(axis=1))
