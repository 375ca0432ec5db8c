"""Old priors and fits predict as they did. Every figure here is that of release 0.2.0."""

import pytest

from lossbench import (
    DevelopmentStack,
    Mack,
    PaidIncurred,
    Tail,
    Triangle,
    load_fit,
    load_priors,
    save_fit,
)
from lossbench.models.development.paid_incurred.legacy import LegacyProjection
from lossbench.models.development.paid_incurred.priors import as_arrays

TRIANGLE = Triangle.of(
    paid=[[300, 520, 640, 700], [340, 610, 720], [290, 560], [410]],
    reported=[[600, 700, 740, 750], [690, 790, 840], [580, 720], [800]],
    premium=[1000, 1100, 1050, 1200],
    first_origin=2004,
    line="WC",
    units=1000,
)
MODEL = PaidIncurred(seed=1, draws=200)
STACK = DevelopmentStack(seed=1, draws=200, priors={"chain_ladder": 0.0, "csr": 0.0})
BOTH = ("fixed_credibility", "gamma_shocks")


def moments(fit):
    youngest = fit.predict().reserves[:, -1]
    return pytest.approx((youngest.mean(), youngest.std()), abs=1e-5)


@pytest.mark.parametrize(
    ("version", "overrides", "legacy", "expected"),
    [
        ("2007.0", None, BOTH, (537.7979, 161.148367)),
        ("2007.0", {"rate_scale": 0.3}, ("gamma_shocks",), (525.63701, 150.654604)),
        ("2007.0.1", None, (), (523.968268, 122.629086)),
        ("2007.0.1", {"rate_scale": 0}, ("fixed_credibility",), (534.447897, 126.771954)),
        ("2007.0.1", {"shocks": [0] * 14}, ("gamma_shocks",), (528.549264, 123.267479)),
    ],
)
def test_released_priors_are_marked_with_the_steps_they_need(version, overrides, legacy, expected):
    model = MODEL.with_options(priors=overrides).with_prior_set(load_priors(version), TRIANGLE)
    assert model.legacy == legacy
    assert moments(model.fit(TRIANGLE)) == expected


@pytest.mark.parametrize(("version", "sd"), [("2007.0", 162.102042), ("2007.0.1", 132.252039)])
def test_a_released_version_keeps_its_tail_whether_or_not_it_learned_one(version, sd):
    prediction = Mack(seed=1, draws=200).fit(TRIANGLE).predict()
    tailed = Tail.of("auto", load_priors(version), TRIANGLE).add_to(prediction, 1)
    assert tailed.tail.sum(axis=1).std() == pytest.approx(sd, abs=1e-5)


def former_projection(model, triangle):
    return LegacyProjection(triangle, "paid", as_arrays({"regular_scatter": 0}), steps=BOTH)


@pytest.mark.parametrize(
    ("model", "expected"),
    [(MODEL, (553.696373, 166.941814)), (STACK, (550.241136, 165.024858))],
    ids=["alone", "in a stack"],
)
def test_a_fit_saved_under_the_former_defaults_keeps_them(model, expected, tmp_path, monkeypatch):
    path = tmp_path / "fit.npz"
    with monkeypatch.context() as release:
        release.setattr(PaidIncurred, "version", 2)
        release.setattr(PaidIncurred, "projection", former_projection)
        save_fit(model.fit(TRIANGLE), path)
    assert moments(load_fit(path)) == expected
    save_fit(load_fit(path), path)
    assert moments(load_fit(path)) == expected


def test_a_fit_saved_under_the_defaults_of_0_2_0_keeps_its_pull_to_the_chain_ladder(
    tmp_path, monkeypatch
):
    with monkeypatch.context() as release:
        release.setattr(PaidIncurred, "version", 3)
        save_fit(MODEL.fit(TRIANGLE), tmp_path / "fit.npz")
    assert load_fit(tmp_path / "fit.npz").model.priors == {"regular_scatter": 0.09}


def test_a_new_fit_under_the_defaults_is_not_translated(tmp_path):
    save_fit(MODEL.fit(TRIANGLE), tmp_path / "fit.npz")
    assert load_fit(tmp_path / "fit.npz").model == MODEL
