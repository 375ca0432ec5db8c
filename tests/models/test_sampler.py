import os
import subprocess
import sys

import arviz
import numpy as np
import pytest

from lossbench.models.convergence import rhat_and_ess
from lossbench.models.sampler import diagnose

FIT = """
import sys, lossbench
triangle = lossbench.Triangle.of(paid=[60, 70, 65, 80, 72], premium=[100] * 5, units=1e5)
print(lossbench.SSM(seed=1).fit(triangle).predict().loss_ratios.mean(), "pymc" in sys.modules)
"""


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


@pytest.mark.slow
def test_cached_code_gives_the_same_answer_without_pymc_and_survives_damage(tmp_path):
    def fit():
        environment = os.environ | {"LOSSBENCH_COMPILE_CACHE": str(tmp_path)}
        return subprocess.check_output(
            [sys.executable, "-c", FIT], env=environment, text=True
        ).split()

    answer, imported = fit()
    assert imported == "True"
    assert fit() == [answer, "False"]
    (stored,) = tmp_path.glob("*.bin")
    stored.write_bytes(stored.read_bytes()[:-100])
    assert fit() == [answer, "True"]
