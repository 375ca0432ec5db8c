"""The rolling backtest, the records that it leaves, and which of them an exhibit quotes."""

from dataclasses import replace

import numpy as np
import pytest

from lossbench import StudyConfig, Triangle
from lossbench.calibration.backtesting import backtest
from lossbench.calibration.derivation import Learner
from lossbench.calibration.risk import learn_risk, risk_valuations
from lossbench.calibration.track_record import (
    condition_records,
    rolling_backtest,
    rolling_valuations,
)
from lossbench.mlflow import study_runs, tracking
from lossbench.reports.backtest.recalibration import condition_table
from lossbench.reports.backtest.risk import risk_blocks
from lossbench.schemas.prior_store import read_priors, write_priors
from lossbench.scoring.conditions import condition_of
from lossbench.scoring.runner import run_jobs
from lossbench.scoring.study import Study

ALL_COLUMNS = ("paid", "reported", "incurred", "premium")
CONFIG = StudyConfig(models=("paid_incurred",), draws=200)


@pytest.fixture(scope="module")
def book(simulate_company):
    regular = [simulate_company(seed, origins=12) for seed in range(6)]
    other = simulate_company(6, origins=12)
    return [*regular, replace(other, premium=other.premium * (np.arange(12) != 4))]


@pytest.fixture(scope="module")
def rolled(book):
    study = Study(book, CONFIG)
    trial = Learner(run_jobs).derive(study.as_of(study.held_out_valuation))
    candidate = trial.model_copy(update={"as_of": study.last_year, "trial": trial})
    rolling = rolling_backtest(study, candidate, run_jobs)
    return rolling, candidate.model_copy(update={"condition_records": condition_records(rolling)})


def test_each_valuation_has_its_own_priors_and_a_sample_has_one(book, rolled):
    rolling, _ = rolled
    assert {year: priors.as_of for year, priors in rolling.priors.items()} == {
        year: year for year in (1998, 2000, 2002)
    }
    assert all(f.result.prior_source == f"{f.result.valuation}.0 WC" for f in rolling.fits)
    sample = Study(book, CONFIG.model_copy(update={"companies": 5}))
    assert rolling_valuations(sample, "paid_incurred") == [1998]


def test_the_record_with_no_tail_is_what_a_plain_backtest_finds(book, rolled):
    rolling, priors = rolled
    early = replace(rolling, fits=[fit for fit in rolling.fits if fit.result.valuation == 1998])
    (record,) = [
        r
        for r in condition_records(early)
        if (r.columns, r.shape, r.tail) == (ALL_COLUMNS, "full", False)
    ]
    config = CONFIG.model_copy(update={"valuations": (1998,), "priors": ("informed",)})
    plain = backtest(book, config).leaderboard.row(0, named=True)
    assert (record.cases, record.crps_ratio) == (6, pytest.approx(plain["crps_ratio"], abs=1e-4))
    assert {r.shape for r in priors.condition_records} == {"full", "short", "irregular"}
    assert all(r.tail for r in priors.condition_records if r.shape == "short")


def test_risk_is_learned_from_the_rolling_priors_then_stored_reported_and_logged(
    book, rolled, tmp_path
):
    (rolling, candidate), study, jobs = rolled, Study(book, CONFIG), []

    def run(asked, stage):
        jobs.extend(asked)
        return run_jobs(asked)

    priors = learn_risk(study, candidate, rolling, run)
    assert {(job.case.valuation, job.model.prior_source) for job in jobs} == {
        *((1998, "1998.0 WC"), (1999, "1998.0 WC"), (2000, "2000.0 WC"), (2002, "2002.0 WC"))
    }
    years = risk_valuations(study, "paid_incurred")
    assert priors.dependence.valuations == priors.emergence.valuations == years
    write_priors(priors, tmp_path / "priors.json")
    assert read_priors(tmp_path / "priors.json") == priors
    assert [row[:3] for row in risk_blocks(priors)[1].rows] == [[str(y), "6", "0"] for y in years]

    client = tracking.connect()
    run_id = client.create_run(tracking.experiment_id(client)).info.run_id
    study_runs.log_risk_records(client, run_id, priors.risk_records)
    logged = {m.step: m.value for m in client.get_metric_history(run_id, "one_year.coverage_90")}
    moves = [record for record in priors.risk_records if record.figure == "one_year"]
    assert logged == {record.valuation: record.coverage_90 for record in moves}


def test_records_are_stored_and_reported(rolled, tmp_path):
    _, priors = rolled
    write_priors(priors, tmp_path / "priors.json")
    assert read_priors(tmp_path / "priors.json") == priors
    (table,) = condition_table(priors)
    assert len(table.rows) == len(priors.condition_records)
    tails = {(row[0], row[table.header.index("Tail")]) for row in table.rows}
    assert tails == {("Last lag", "Neither"), ("Hindsight", "Model only")}


def test_a_long_triangle_has_no_condition():
    assert condition_of(Triangle.of(paid=np.ones((12, 12)), first_origin=2000), "paid") is None
