"""`lossbench priors`, and the registry in real MLflow that mirrors what it does."""

from concurrent.futures import ThreadPoolExecutor, wait

import pytest

from lossbench.calibration.promotion import Decision
from lossbench.calibration.recalibration import Recalibration, register
from lossbench.cli import main
from lossbench.mlflow.registry import MODEL_NAME, mirror
from lossbench.mlflow.tracking import connect
from lossbench.schemas.prior_set import ModelPrior, PriorSet
from lossbench.schemas.prior_store import PriorStore


@pytest.fixture
def store(home):
    store = PriorStore()
    for year, weight in ((1991, 0.25), (1992, 0.5), (1992, 0.75)):
        lines = {line: {"own": ModelPrior(values={"level": weight})} for line in ("WC", "PP")}
        store.save(PriorSet(as_of=year, data_hash=f"hash{weight}", lines=lines))
    return store


@pytest.fixture
def priors(capsys):
    def run(*arguments):
        with pytest.raises(SystemExit) as ended:
            main(["priors", *arguments])
        return ended.value.code, "".join(capsys.readouterr())

    return run


def registered(alias):
    return connect().get_model_version_by_alias(MODEL_NAME, alias).tags["priors"]


def test_list_marks_the_champion(store, priors):
    store.promote("1992.1")
    rows = {line.split()[0]: line for line in priors("list")[1].splitlines()}
    assert "champion" in rows["1992.1"] and "champion" not in rows["1992.2"]


def test_show_and_diff_keep_to_the_lines_asked_for(store, priors):
    code, text = priors("show", "1992", "--line", "wc")
    assert code == 0 and "Version 1992.2" in text and "0.75" in text and "PP" not in text
    assert priors("diff", "1991", "1992")[1].split()[-3:] == ["0.25", "0.75", "0.5"]
    assert "No value differs" in priors("diff", "1991", "1991.1")[1]
    assert priors("show", "1992", "--model", "ssm")[0] == 2


def test_current_is_the_version_that_reserve_uses_before_and_after_a_promotion(store, priors):
    assert priors("sync")[0] == 0
    assert registered("current") == store.shipped()[-1].name
    assert priors("promote", "1991")[0] == 0
    assert registered("current") == "1991.1"


def test_promote_rolls_back_and_the_registry_catches_up_after_an_outage(
    store, priors, dead_port, monkeypatch
):
    store.promote("1992")
    mirror(connect())
    assert registered("champion") == registered("priors-1992") == "1992.2"

    with monkeypatch.context() as outage:
        outage.setenv("MLFLOW_TRACKING_URI", f"http://127.0.0.1:{dead_port}")
        outage.setenv("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
        code, text = priors("promote", "1991")
    assert code == 1 and "lossbench priors sync" in text
    assert (store.champion().name, registered("champion")) == ("1991.1", "1992.2")

    assert priors("sync")[0] == 0
    assert registered("champion") == "1991.1"
    assert len(connect().search_model_versions()) == len(store.versions())


def test_of_two_recalibrations_that_finish_together_only_one_promotes(store):
    def finished(year):
        candidate = PriorSet(as_of=year, data_hash="new", lines={})
        return Recalibration(candidate, None, Decision(True, "it did well", ()), incumbent=None)

    with ThreadPoolExecutor(2) as threads:
        with store.lock("promotion"):
            both = [threads.submit(register, finished(year), store) for year in (1993, 1994)]
            assert not wait(both, timeout=0.5).done
        winners = [run.result().priors.name for run in both if run.result().decision.promote]
    assert len(winners) == 1 and store.promotions() == winners
