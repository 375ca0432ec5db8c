"""Which models a version names: those that a fresh process can load, whatever their names."""

import os
import subprocess
import sys
from dataclasses import replace
from functools import partial

import pytest

from lossbench import PaidIncurred, PriorSet, StudyConfig
from lossbench.calibration.own_learners import OWN_LEARNERS, OwnLearner, OwnPriors
from lossbench.calibration.recalibration import recalibrate
from lossbench.calibration.recommendation import can_recommend, learned_on_ultimates
from lossbench.models import registry
from lossbench.reports.backtest.risk import risk_blocks
from lossbench.schemas.prior_store import PriorStore
from lossbench.scoring.cases import year_range
from lossbench.scoring.runner import run_jobs

OWN_MODELS = """
from lossbench import ForecastStack, Mack

class OwnMack(Mack):
    name = "own_mack"

class OwnStack(ForecastStack):
    name = "own_stack"
    default_priors = {"credibility": 1.0, "cape_cod": 1.0}
    starting_priors = {}
"""


@pytest.fixture(scope="module")
def book(simulate_company):
    return [simulate_company(seed, origins=12) for seed in range(6)]


@pytest.fixture(autouse=True)
def package(tmp_path, monkeypatch):
    """A folder on the import path, with the module `firm`."""
    (tmp_path / "firm.py").write_text(OWN_MODELS)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(registry, "_registered", {})
    monkeypatch.setattr(registry, "_renamed", {})
    yield tmp_path
    sys.modules.pop("firm", None)


def install(package, entry_point):
    metadata = package / "firm-1.0.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text("Metadata-Version: 2.1\nName: firm\nVersion: 1.0\n")
    (metadata / "entry_points.txt").write_text(f"[lossbench.models]\n{entry_point}\n")
    # The listing of a folder on the import path is kept for as long as its time stands.
    os.utime(package, (0, 0))


def favouring(winner, jobs, label):
    """A runner under which one model has a tenth of its true error."""
    return [
        fit.model_copy(update={"score": replace(fit.score, crps=fit.score.crps / 10)})
        if fit.model == winner and fit.score
        else fit
        for fit in run_jobs(jobs, label)
    ]


def recalibrated(book, models, winner=None, incumbent=None, **options):
    config = StudyConfig(models=models, draws=100, **options)
    return recalibrate(book, config, partial(favouring, winner), incumbent)


def test_a_users_own_models_are_passed_over_and_the_notes_say_how_to_use_them(book):
    models = ("firm:OwnMack", "mack", "firm:OwnStack")
    found = recalibrated(book, models, "own_mack", ultimates_model="firm:OwnMack")
    for priors in (found.priors, found.priors.trial):
        assert priors.recommended["development"] == priors.ultimates_model == "mack"
        assert priors.recommended["forecast"] in ("credibility", "cape_cod")
        assert learned_on_ultimates(priors) == "firm:OwnMack"
    notes = " ".join(found.backtest.notes)
    assert "own_mack would be the development model" in notes
    for flag in ("--model firm:OwnMack", "--model firm:OwnStack", "--ultimates-model firm:OwnMack"):
        assert flag in notes


def test_an_installed_model_is_recommended_and_a_fresh_process_loads_it(book, package):
    install(package, "own_mack = firm:OwnMack")
    models = ("firm:OwnMack", "mack", "credibility")
    found = recalibrated(book, models, "own_mack", ultimates_model="firm:OwnMack")
    assert found.priors.recommended["development"] == found.priors.ultimates_model == "own_mack"
    assert not any("installed" in note for note in found.backtest.notes)
    script = "import lossbench; lossbench.get_model('own_mack')"
    subprocess.run([sys.executable, "-c", script], cwd=package, check=True)


def test_a_model_that_its_name_alone_does_not_give_is_never_recommended(package):
    install(package, "own_mack = firm:OwnMack")

    @registry.register
    class Namesake(PaidIncurred):
        name = "own_mack"

    needs_options = registry.model_class("chainladder").model_construct()
    for model in (Namesake(), registry.get_model("ours=link_ratios"), needs_options):
        assert not can_recommend(model)
    assert can_recommend(PaidIncurred())


def test_a_champion_whose_model_is_unknown_does_not_stop_the_next_recalibration(book):
    recommended = {"development": "own_mack", "forecast": "cape_cod"}
    champion = PriorStore().save(
        PriorSet(as_of=1997, data_hash="", lines={}, recommended=recommended)
    )
    found = recalibrated(book, ("mack", "credibility"), incumbent=champion)
    assert [c.task for c in found.decision.checks if c.against == "champion"] == ["forecast"]
    assert any("development model is not known here" in note for note in found.backtest.notes)


class Successor(PaidIncurred):
    name = "successor"

    def member_versions(self):
        return {"paid_incurred": PaidIncurred.version}


def test_a_new_model_is_learned_tested_and_recommended_by_its_abilities(book, monkeypatch):
    given = {}

    class SuccessorLearner(OwnLearner):
        def needs(self, known, as_of):
            return [("paid_incurred", as_of - 2)]

        def learn(self, known, measure, needed):
            ((pair, lines),) = needed.items()
            given[year_range(known)[1]] = pair[1]
            return OwnPriors({line: prior.values for line, prior in lines.items()})

    monkeypatch.setitem(OWN_LEARNERS, "successor", SuccessorLearner)
    monkeypatch.setitem(registry.BUILT_IN, "successor", "successor:Successor")
    monkeypatch.setitem(sys.modules, "lossbench.models.successor", sys.modules[__name__])
    unsampled = {"development_stack": {"priors": {"chain_ladder": 0.0, "csr": 0.0}}}
    found = recalibrated(book, ("development_stack", "successor"), "successor", options=unsampled)

    assert found.priors.recommended == {"development": "successor"}
    assert all(earlier == year - 2 for year, earlier in given.items())
    assert set(found.rolling.priors) == {1998, 2000, 2002} <= set(given)
    assert all(
        one.models >= {"successor", "paid_incurred"} for one in found.rolling.priors.values()
    )
    assert {(r.model, r.failed) for r in found.priors.condition_records} == {("successor", 0)}
    assert found.priors.emergence.valuations == [1998, 1999, 2000, 2002]
    assert risk_blocks(found.priors)[0].startswith("successor at each valuation")
