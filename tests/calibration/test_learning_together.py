import pytest

from lossbench.calibration.learning import learn_together
from lossbench.scoring.config import StudyConfig
from lossbench.scoring.runner import run_jobs
from lossbench.scoring.study import Study


def test_models_share_their_rounds_and_a_later_year_starts_from_an_earlier(simulate_company):
    book = [simulate_company(seed, origins=12) for seed in range(5)]
    study = Study(book, StudyConfig(models=("chain_ladder", "ar1"), draws=200, as_of=1999))
    first, later, batches = [("chain_ladder", 1997), ("ar1", 1997)], ("ar1", 1999), []

    def run(jobs, label):
        batches.append({(job.model.name, job.case.valuation) for job in jobs})
        return run_jobs(jobs)

    together = learn_together(study, [*first, later], run)
    assert batches == [set(first), set(first), {later}]
    for pair in first:
        assert together[pair] == learn_together(study, [pair], run_jobs)[pair]
    warm, cold = (
        found[later].lines["WC"].values
        for found in (together, learn_together(study, [later], run_jobs))
    )
    assert warm != cold and warm["target_lr__loc"] == pytest.approx(
        cold["target_lr__loc"], abs=0.05
    )
