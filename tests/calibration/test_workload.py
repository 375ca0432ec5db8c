from collections import Counter

import pytest

from lossbench.calibration.backtesting import BacktestStage, backtest, check_backtest
from lossbench.calibration.recalibration import RecalibrationStage, check_recalibration, recalibrate
from lossbench.calibration.workload import backtest_fits, recalibration_fits
from lossbench.scoring.cache import FitCache
from lossbench.scoring.config import StudyConfig
from lossbench.scoring.runner import run_jobs


@pytest.mark.parametrize("kind", ["backtest", "recalibrate"])
def test_a_run_has_the_stages_and_the_fits_that_its_progress_expects(simulate_company, kind):
    book, asked, named = [simulate_company(seed, origins=14) for seed in range(5)], Counter(), []
    config = StudyConfig(models=("ar1", "mack"), as_of=2000, draws=100)

    def run(jobs, label):
        asked.update(job.model.name for job in jobs)
        return run_jobs(jobs, label, FitCache())

    def stage(name, function, *arguments):
        named.append(name)
        return function(*arguments)

    if kind == "backtest":
        config = config.model_copy(update={"priors": ("default", "informed")})
        stages, expected = BacktestStage, backtest_fits(book, check_backtest(book, config))
        backtest(book, config, run, stage=stage)
    else:
        stages, expected = RecalibrationStage, recalibration_fits(check_recalibration(book, config))
        recalibrate(book, config, run, stage=stage)
    del asked["cape_cod"]  # A baseline that the run adds itself, in no time.
    assert expected == asked
    assert named == list(stages)
