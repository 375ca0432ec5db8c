from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from lossbench import AR1, PriorSet, load_priors
from lossbench.calibration.backtesting import backtest
from lossbench.calibration.prior_diff import what_moved
from lossbench.calibration.promotion import Check, as_of_valuation, decide
from lossbench.calibration.recalibration import decide_promotion, recalibrate, register
from lossbench.models.registry import BUILT_IN
from lossbench.schemas.prior_set import ModelPrior
from lossbench.schemas.prior_store import PriorStore
from lossbench.scoring.cache import FitCache
from lossbench.scoring.comparison import Comparison
from lossbench.scoring.config import StudyConfig
from lossbench.scoring.runner import run_jobs
from lossbench.scoring.study import Study

AMOUNTS = ("paid", "reported", "incurred")


@pytest.fixture(scope="module")
def book(simulate_company):
    return [simulate_company(seed, origins=14) for seed in range(6)]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return partial(run_jobs, cache=FitCache(tmp_path_factory.mktemp("fits")))


def scrambled(book, year):
    """Every cell after the year is changed, and every premium after the next."""
    rng, changed = np.random.default_rng(0), []
    for triangle in book:
        later = triangle.calendar_years > year
        noise = np.where(later, rng.uniform(-1, 3, later.shape), 1)
        premium = np.where(triangle.calendar_years[:, 0] > year + 1, 0, triangle.premium)
        amounts = {name: getattr(triangle, name) * noise for name in AMOUNTS}
        changed.append(replace(triangle, premium=premium, **amounts))
    return changed


@pytest.mark.parametrize("name", BUILT_IN)
def test_no_model_is_handed_anything_that_depends_on_later_cells(book, name):
    def inputs(triangles):
        jobs = Study(triangles, StudyConfig(models=(name,))).jobs(name, 1997)
        return [(job.model, job.case, job.ultimates, job.target, job.peers) for job in jobs]

    assert len(inputs(book)) == len(book)
    assert inputs(scrambled(book, 1997)) == inputs(book)


def test_later_cells_change_no_prior_no_weight_and_no_prediction(book, run):
    models = ("development_stack", "forecast_stack")
    config = StudyConfig(models=models, valuations=(1997,), priors=("informed",), draws=200)
    true, false = backtest(book, config, run), backtest(scrambled(book, 1997), config, run)
    assert true.prior_sets == false.prior_sets
    assert true.prior_sets[0].models >= {*models, "ssm", "ar1", "csr", "paid_incurred"}
    assert [fit.quantiles for fit in true.results] == [fit.quantiles for fit in false.results]
    assert true.scores["crps"].null_count() == 0
    assert (true.scores["actual"] != false.scores["actual"]).all()


def test_a_first_version_is_promoted_and_next_years_meets_it(book, run, paid_triangle):
    store, config = PriorStore(), StudyConfig(models=("ar1",), as_of=2000)
    first = register(recalibrate(book, config, run), store)
    assert (first.priors.name, first.priors.trial.as_of) == ("2000.1", 1997)
    assert first.decision.promote
    assert AR1(line_of_business="WC").resolved(paid_triangle).prior_source == "2000.1 WC"
    assert recalibrate(scrambled(book, 2000), config, run).priors.lines == first.priors.lines

    second = recalibrate(book, config.model_copy(update={"as_of": 2001}), run, store.champion())
    assert [check.against for check in second.decision.checks] == ["default priors", "champion"]
    assert second.decision.promote
    assert "target_lr" in what_moved(first.priors, second.priors)["parameter"]

    store.promote(store.save(first.priors.model_copy(update={"data_hash": "restated"})).name)
    assert "became champion during this run" in register(second, store).decision.reason
    assert store.champion().name == "2000.2"


def version(as_of=2010, models=("ssm",), **fields):
    lines = {"WC": dict.fromkeys(models, ModelPrior())}
    return PriorSet(as_of=as_of, revision=1, data_hash="", lines=lines, **fields)


def check(ratio, low, extra_failures=0):
    return Check("forecast", "ssm", "champion", Comparison(99, ratio, low, 2, 0.5), extra_failures)


@pytest.mark.parametrize(
    ("candidate", "outcome", "reason"),
    [
        (version(), check(1.01, 0.99), "Promoted"),
        (version(), check(1.01, 1.005), "1.010 of the CRPS"),
        (version(), check(1.05, 0.9), "1.050 of the CRPS"),
        (version(), check(0.5, 0.4, extra_failures=1), "fails 1 more"),
        (version(sample=True), check(0.5, 0.4), "never displaces"),
        (version(2008), check(0.5, 0.4), "has seen later years"),
        (version(models=("ar1",)), check(0.5, 0.4), "lacks ssm"),
    ],
)
def test_the_champion_stays_unless_the_candidate_is_not_worse(candidate, outcome, reason):
    decision = decide(candidate, version(2009), [outcome])
    assert reason in decision.reason
    assert decision.promote == (reason == "Promoted")


@pytest.mark.parametrize(("insurers", "promote"), [(29, False), (30, True)])
def test_few_insurers_cannot_displace_priors_from_an_industry(insurers, promote):
    better = Check("forecast", "ssm", "champion", Comparison(99, 0.5, 0.4, 0.6, 1, insurers))
    decision = decide(version(2026), load_priors(2016), [better])
    assert decision.promote == promote and promote != ("--update latest" in decision.why)


def test_a_recommended_model_that_had_no_held_out_case_stops_the_promotion(book, run):
    found = recalibrate(book, StudyConfig(models=("ar1",), as_of=2000), run)
    untested = {**found.priors.recommended, "development": "mack"}
    candidate = found.priors.model_copy(update={"recommended": untested})
    decision = decide_promotion(candidate, found.backtest, None).decision
    assert found.decision.promote and "mack, shares no held-out case" in decision.why


def test_a_shipped_update_meets_a_candidate_at_any_valuation_through_its_ancestors():
    forms = [as_of_valuation(load_priors(2025), year) for year in (2025, 2023, 2020, 2015, 2005)]
    assert [form and form.as_of for form in forms] == [2025, 2022, 2016, 2006, None]
