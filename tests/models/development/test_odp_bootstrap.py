from dataclasses import replace

import chainladder as cl
import numpy as np
import pytest

from lossbench.models.development.mack import Mack
from lossbench.models.development.odp_bootstrap import ODPBootstrap
from lossbench.schemas.errors import UnsupportedDataError
from lossbench.schemas.triangle import Triangle

MODEL = ODPBootstrap(seed=1)


@pytest.fixture(scope="module")
def taylor_ashe():
    return Triangle.of(paid=cl.load_sample("genins").values[0, 0])


# RAA has a negative increment. The warnings are chainladder's own.
@pytest.mark.parametrize("name", ["genins", "raa"])
def test_agrees_with_chainladder_within_simulation_error(name):
    sample, draws = cl.load_sample(name), 5000
    resampled = cl.BootstrapODPSample(n_sims=draws, random_state=1).fit_transform(sample)
    full = cl.Chainladder().fit(resampled).full_triangle_.values[:, 0, :, 9]
    theirs = (full - resampled.latest_diagonal.values[:, 0, :, 0]).sum(axis=1)
    fit = MODEL.with_options(draws=draws).fit(Triangle.of(paid=sample.values[0, 0]))
    ours = fit.predict().reserves.sum(axis=1)
    assert fit.parameters["dispersion"] == pytest.approx(resampled.scale_)
    assert abs(ours.mean() - theirs.mean()) < 3.5 * theirs.std() * np.sqrt(2 / draws)
    assert ours.std() == pytest.approx(theirs.std(), rel=0.06)


def test_losses_that_fall_give_negative_reserves():
    paid = [[100, 150, 141, 135], [110, 170, 157], [120, 178], [130]]
    reserves = MODEL.fit(Triangle.of(paid=paid)).predict().reserves
    expected = Mack().fit(Triangle.of(paid=paid)).predict().mean_ultimates - [135, 157, 178, 130]
    np.testing.assert_allclose(reserves.mean(axis=0), expected, atol=0.3)
    assert (reserves[:, 1:3] < 0).all()


def test_dollars_and_thousands_give_the_same_draws(taylor_ashe):
    thousands = replace(taylor_ashe, paid=taylor_ashe.paid / 1000, units=1000)
    np.testing.assert_allclose(
        MODEL.fit(taylor_ashe).predict().ultimates, MODEL.fit(thousands).predict().ultimates * 1000
    )


@pytest.mark.parametrize(
    ("where", "value"),
    [(np.add.outer(range(10), range(10)) < 3, np.nan), ((2, 3), np.nan), (([4, 9], [0, 0]), 0)],
    ids=["late start", "hole", "zeros"],
)
def test_centres_on_the_chain_ladder_with_gaps_and_zeros(taylor_ashe, where, value):
    paid = taylor_ashe.paid.copy()
    paid[where] = value
    triangle = Triangle.of(paid=paid)
    np.testing.assert_allclose(
        MODEL.fit(triangle).predict().mean_ultimates,
        Mack().fit(triangle).predict().mean_ultimates,
        rtol=0.03,
    )


@pytest.mark.parametrize(
    "paid",
    [[[1, 3], [2, 5]], [[4], [5]], [[0, 0], [0]], [[4, 4, 4], [5, 5], [6]]],
    ids=["square", "one lag", "all zero", "no development"],
)
def test_nothing_to_develop_gives_no_reserve(paid):
    assert not MODEL.fit(Triangle.of(paid=paid)).predict().reserves.any()


def test_unstable_resamples_are_reported():
    fit = MODEL.fit(Triangle.of(paid=[[1, 90, 91, 95], [2, 3, 70], [40, 41], [5]]))
    assert "changed sign" in fit.estimate.notes[0]


@pytest.mark.parametrize(
    ("paid", "remedy"), [([[1, 2], [3]], "chain_ladder"), ([[5, 6, 0], [4, 6], [3]], "mack")]
)
def test_says_what_it_cannot_take(paid, remedy):
    with pytest.raises(UnsupportedDataError, match=f"Use {remedy}"):
        MODEL.fit(Triangle.of(paid=paid))
