import chainladder as cl
import numpy as np
import pytest
from scipy import stats

from lossbench import Mack, Triangle
from lossbench.scoring.comparison import summarise
from lossbench.scoring.config import StudyConfig
from lossbench.scoring.runner import run_jobs
from lossbench.scoring.study import Study
from lossbench.scoring.tables import scores_table


def sample(name):
    source = cl.load_sample(name)
    return source, Triangle.of(paid=np.asarray(source.set_backend("numpy").values)[0, 0])


@pytest.mark.parametrize(
    ("name", "reserve", "error"), [("genins", 18_680_856, 2_447_095), ("raa", 52_135, 26_909)]
)
def test_published_reserves_and_standard_errors(name, reserve, error):
    source, triangle = sample(name)
    fit = Mack(seed=1).fit(triangle)
    assert round((fit.predict().mean_ultimates - triangle.latest("paid")).sum()) == reserve
    assert round(float(fit.parameters["total_standard_error"])) == error
    oracle = cl.MackChainladder().fit(
        cl.Development(sigma_interpolation="mack").fit_transform(source)
    )
    by_origin = np.nan_to_num(oracle.mack_std_err_.values[0, 0, :, -1])
    assert fit.parameters["standard_error"] == pytest.approx(by_origin)


def test_the_draws_have_macks_errors_and_a_lognormal_total():
    fit = Mack(seed=1, draws=40_000).fit(sample("raa")[1])
    prediction = fit.predict()
    mean, spread = prediction.mean_ultimates.sum(), fit.parameters["total_standard_error"]
    sigma = np.sqrt(np.log1p((spread / mean) ** 2))
    lognormal = stats.lognorm(sigma, scale=mean * np.exp(-(sigma**2) / 2))
    assert stats.kstest(prediction.ultimates.sum(axis=1), lognormal.cdf).statistic < 0.01
    errors = fit.parameters["standard_error"]
    assert prediction.ultimates.std(axis=0) == pytest.approx(errors, rel=0.02, abs=1e-6)


def test_zeros_and_decreasing_losses_are_data():
    triangle = Triangle.of(paid=[[0, 10, 9, 9], [4, 12, 11], [0, 0], [5]])
    prediction = Mack(seed=1).fit(triangle).predict()
    assert prediction.mean_ultimates == pytest.approx([9, 11, 0, 5 * 22 / 4 * 20 / 22])


def test_the_panel_score_matches_an_independent_script(schedule_p):
    study = Study(schedule_p, StudyConfig(models=("mack",)))
    summary = summarise(scores_table(run_jobs(study.jobs("mack", 1997))))
    assert (summary["cases"], summary["failed"]) == (352, 0)
    assert summary["crps"] == pytest.approx(0.0308, rel=0.03)
    assert summary["coverage_90"] == pytest.approx(0.71, abs=0.02)
