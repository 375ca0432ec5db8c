from lossbench.calibration.learning import ROUNDS, learn_together
from lossbench.scoring.config import StudyConfig
from lossbench.scoring.runner import run_jobs
from lossbench.scoring.study import Study


def test_models_and_years_share_their_rounds_and_learn_what_each_would_alone(simulate_company):
    book = [simulate_company(seed, origins=12) for seed in range(5)]
    study = Study(book, StudyConfig(models=("chain_ladder", "ar1"), draws=200))
    wanted, batches = [("chain_ladder", 1997), ("ar1", 1997), ("ar1", 1999)], []

    def run(jobs, label):
        batches.append({(job.model.name, job.case.valuation) for job in jobs})
        return run_jobs(jobs)

    together = learn_together(study, wanted, run)
    assert batches == [set(wanted)] * len(ROUNDS)
    # Learned alone, each from a book that ends at its year.
    assert together == {
        pair: learn_together(study.as_of(pair[1]), [pair], run_jobs)[pair] for pair in wanted
    }
    assert together["ar1", 1997] != together["ar1", 1999]
