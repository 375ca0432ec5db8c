from dataclasses import replace

import arviz
import numpy as np
import pytest

from lossbench.models import sampler
from lossbench.models.convergence import rhat_and_ess
from lossbench.models.sampler import Sampling, diagnose, sample, shared


def chains(correlation, seed=0):
    noise = np.random.default_rng(seed).normal(size=(3, 4, 500))
    for step in range(1, 500):
        noise[..., step] += correlation * noise[..., step - 1]
    return noise


@pytest.mark.parametrize("correlation", [-0.4, 0.0, 0.6, 0.95])
def test_diagnostics_match_arviz(correlation):
    draws = chains(correlation)
    draws[1] = draws[1].round(1)
    draws[2, 0] *= 2
    rhat, ess = rhat_and_ess(draws)
    assert rhat == pytest.approx([float(arviz.rhat(each)) for each in draws], abs=1e-6)
    assert ess == pytest.approx([float(arviz.ess(each)) for each in draws], rel=0.01)


def test_each_criterion_can_fail_a_fit():
    good = chains(0.0)
    assert diagnose(good, 0.01).converged
    assert not diagnose(good, 0.011).converged
    assert not diagnose(chains(0.97), 0).converged
    assert not diagnose(good * np.array([1, 1, 1, 3])[:, None], 0).converged
    assert not diagnose(np.ones_like(good), 0).converged


def with_transforms(data):
    import pymc as pm

    with pm.Model() as model:
        d = shared(data)
        rate = pm.Gamma("rate", d["prior"][0], d["prior"][1], shape=2)
        share = pm.Dirichlet("share", d["votes"].astype(float))
        pm.Deterministic("first", share[0] * d["scale"])
        pm.Potential("likelihood", pm.logp(pm.Poisson.dist(rate), d["counts"]).sum())
    return model


def test_a_compiled_model_gives_the_conjugate_posterior_of_each_set_of_data():
    rng, sampling = np.random.default_rng(0), Sampling(draws=4000)
    for counts, votes in ([[3, 9], [5, 14], [4, 10]], [2, 5, 3]), ([[30, 1]] * 3, [9, 1, 2]):
        counts, votes = np.array(counts), np.array(votes, dtype=np.int32)
        data = {"votes": votes, "prior": np.array([2.0, 1.0]), "counts": counts, "scale": 10.0}
        found = sample(with_transforms, data, rng, sampling=sampling).parameters
        shape = 2 + counts.sum(axis=0)
        assert found["rate"].mean(axis=0) == pytest.approx(shape / 4, rel=0.03)
        assert found["rate"].std(axis=0) == pytest.approx(shape**0.5 / 4, rel=0.06)
        assert found["share"].mean(axis=0) == pytest.approx(votes / votes.sum(), abs=0.01)
        assert found["first"] == pytest.approx(10 * found["share"][:, 0])


CONJUGATE = {
    "votes": np.array([2, 5, 3], dtype=np.int32),
    "prior": np.array([2.0, 1.0]),
    "counts": np.array([[3, 9], [5, 14], [4, 10]]),
    "scale": 10.0,
}
TOO_SHORT = Sampling(draws=40, attempts=5, extend=True)


def conjugate_fit(sampling):
    return sample(with_transforms, CONJUGATE, np.random.default_rng(1), sampling=sampling)


def first_draws(found):
    return found.parameters["rate"].reshape(2, -1, 2)[:, : TOO_SHORT.draws]


def test_chains_that_are_too_short_are_extended_until_they_converge():
    first, found = conjugate_fit(replace(TOO_SHORT, attempts=1)), conjugate_fit(TOO_SHORT)
    assert not first.diagnostics.converged and found.diagnostics.converged
    assert np.array_equal(first_draws(found), first_draws(first))
    rate, shape = found.parameters["rate"], 2 + CONJUGATE["counts"].sum(axis=0)
    assert len(rate) == TOO_SHORT.draws * 2**found.diagnostics.attempts
    assert rate.mean(axis=0) == pytest.approx(shape / 4, rel=0.06)
    assert rate.std(axis=0) == pytest.approx(shape**0.5 / 4, rel=0.2)
    # The checks cover the earlier draws too.
    whole = min(float(arviz.ess(each.reshape(2, -1))) for each in rate.T)
    assert whole >= 0.99 * found.diagnostics.min_ess


@pytest.mark.parametrize("limit", ["MAX_RHAT_TO_EXTEND", "MAX_DIVERGENCE_RATE", None])
def test_chains_start_again_if_they_disagree_or_diverge_and_by_default(limit, monkeypatch):
    first = conjugate_fit(replace(TOO_SHORT, attempts=1))
    if limit:
        monkeypatch.setattr(sampler, limit, -1)
    found = conjugate_fit(replace(TOO_SHORT, attempts=2, extend=bool(limit)))
    assert len(found.parameters["rate"]) == 4 * TOO_SHORT.draws
    assert not np.isin(first_draws(first), found.parameters["rate"]).any()


def test_a_low_depth_shortens_the_moves():
    def move(depth):
        rate = conjugate_fit(Sampling(attempts=1, max_depth=depth)).parameters["rate"]
        return np.abs(np.diff(rate, axis=0)).mean()

    assert move(1) < 0.75 * move(10)
