from contextlib import closing

import pytest
from prefect import flow

from lossbench.calibration.learning import learn_together
from lossbench.flows.fitting.pools import LocalPool
from lossbench.flows.fitting.runner import FlowRunner
from lossbench.flows.steps.stages import Stages
from lossbench.scoring.config import StudyConfig
from lossbench.scoring.runner import run_jobs
from lossbench.scoring.study import Study

pytestmark = pytest.mark.usefixtures("prefect_server")


def test_workers_learn_what_one_process_does_and_each_year_once(simulate_company):
    name, years = "paid_incurred", (1996, 1999)
    triangles = [simulate_company(seed, origins=11) for seed in range(8)]
    study = Study(triangles, StudyConfig(models=(name,)))
    with closing(LocalPool(2)) as pool:
        stage = Stages(1)
        runner, pairs = FlowRunner(pool, stage), [(name, year) for year in years]
        flow(lambda: stage("Learn", learn_together, study, pairs, runner), name="test")()

    # The workers have stopped, so these can only be the results from before.
    found = learn_together(study.as_of(1999), pairs, runner)
    assert found == learn_together(study, pairs, run_jobs)
    assert found[pairs[0]] != found[pairs[1]]
