"""A recalibration, from the command line, against real Prefect and MLflow."""

import contextlib
import io
import json
import math
from itertools import pairwise
from pathlib import Path
from types import SimpleNamespace

import httpx
import polars as pl
import pytest

from lossbench.cli import main
from lossbench.flows.launch import run_backtest
from lossbench.flows.reserving import reserve
from lossbench.ingest.book import read_book
from lossbench.mlflow.registry import MODEL_NAME
from lossbench.mlflow.tracking import connect, experiment_id
from lossbench.schemas.prior_store import PriorStore, read_priors
from lossbench.schemas.scores import read_excluded, read_horizons, read_leaderboard, read_scores
from lossbench.schemas.triangle import data_hash
from lossbench.scoring.config import StudyConfig

STAGES = [
    *("Ingest and validate", "Cut cases", "Learn trial priors", "Score held-out years"),
    *("Learn from all years", "Backtest by condition", "Learn totals and one-year risk"),
    *("Decide on promotion", "Register priors", "Write the report", "Log to MLflow"),
]


def lossbench(*arguments):
    text = io.StringIO()
    with (
        contextlib.redirect_stdout(text),
        contextlib.redirect_stderr(text),
        pytest.raises(SystemExit) as ended,
    ):
        main([str(argument) for argument in arguments])
    return ended.value.code, text.getvalue()


@pytest.fixture(scope="module")
def recalibrated(prefect_server, new_home, write_book, cheap_config, tmp_path_factory):
    folder, home = tmp_path_factory.mktemp("run"), new_home()
    book = write_book(folder / "book.csv", companies=5, lines=("WC", "PP"))
    (folder / "cheap.toml").write_text(cheap_config)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("LOSSBENCH_HOME", str(home))
        patch.delenv("MLFLOW_TRACKING_URI", raising=False)
        code, text = lossbench(
            *("recalibrate", book, "--config", folder / "cheap.toml", "--seed", 3),
            *("--workers", 1, "--out", folder / "out"),
        )
        assert code == 0, text
        client = connect()
        runs = client.search_runs([experiment_id(client)])
    (parent,) = [run for run in runs if run.data.tags["kind"] == "recalibrate"]
    return SimpleNamespace(
        home=home,
        book=book,
        out=folder / "out",
        text=text,
        client=client,
        parent=parent,
        children=[run for run in runs if run is not parent],
        store=PriorStore(home / "priors"),
    )


def test_the_terminal_shows_progress_the_leaderboard_and_the_report(recalibrated):
    text = recalibrated.text
    best = pl.read_csv(recalibrated.out / "leaderboard.csv").filter(line="ALL")
    assert all(f"{crps:.4f}" in text for crps in best["crps"])
    for number, name in enumerate(STAGES, 1):
        assert f"Stage {number} of {len(STAGES)}: {name}" in text
    assert " left in all" in text and "Registered prior version 2006.1" in text
    assert str(recalibrated.out / "report.html") in text
    assert "INFO" not in text and "Traceback" not in text
    assert "Finished in state Completed" in next((recalibrated.home / "logs").iterdir()).read_text()


def test_the_files_fit_their_schemas(recalibrated):
    out = recalibrated.out
    scores = read_scores(out / "scores.parquet")
    entries = scores.group_by("model", "priors").len().sort("model", "priors").rows()
    assert entries == [("ar1", "default", 10), ("ar1", "informed", 10), ("mack", "default", 10)]
    assert scores["crps"].is_finite().all()
    assert len(read_leaderboard(out / "leaderboard.csv")) == 3 * 3
    assert read_excluded(out / "excluded.csv").is_empty()
    assert read_horizons(out / "horizons.parquet")["horizon"].max() == 9
    assert read_priors(out / "priors.json") == recalibrated.store.load("2006.1")
    assert not list(out.glob(".*"))


def test_mlflow_has_a_child_for_each_model_priors_and_line(recalibrated):
    scores = read_scores(recalibrated.out / "scores.parquet")
    assert len(recalibrated.children) == 3 * 3
    assert len({frozenset(run.data.metrics) for run in recalibrated.children}) == 1
    for run in recalibrated.children:
        tags, metrics = run.data.tags, run.data.metrics
        own = scores.filter(model=tags["model"], priors=tags["priors"])
        own = own if tags["line"] == "ALL" else own.filter(line=tags["line"])
        assert metrics["crps"] == pytest.approx(own["crps"].mean())
        assert next(iter(metrics.items())) == ("_crps", metrics["crps"])
        assert sorted(metrics)[:3] == ["_coverage_90", "_crps", "_crps_ratio"]
        assert metrics["coverage_90"] == pytest.approx(own["pit"].is_between(0.05, 0.95).mean())
        assert math.isnan(metrics["max_rhat"]) == (tags["model"] == "mack")
        assert tags["mlflow.parentRunId"] == recalibrated.parent.info.run_id
        assert (run.info.status, run.data.params["valuation"]) == ("FINISHED", "1996")


def test_the_parent_run_says_how_to_repeat_it(recalibrated):
    parent, client = recalibrated.parent, recalibrated.client
    assert parent.info.status == "FINISHED"
    assert parent.data.params["seed"] == "3" and parent.data.params["draws"] == "500"
    assert parent.data.params["data_hash"] == data_hash(read_book(recalibrated.book).triangles)
    assert parent.data.params["code_version"].startswith("0.")
    files = {entry.path for entry in client.list_artifacts(parent.info.run_id)}
    assert {"scores.parquet", "report.html", "priors.json", "details.json"} <= files
    figures = {entry.path for entry in client.list_artifacts(parent.info.run_id, "figures")}
    assert "figures/leaderboard.png" in figures
    assert parent.info.artifact_uri.startswith(recalibrated.home.as_uri())


def test_the_data_is_the_runs_dataset(recalibrated):
    import mlflow.data

    (given,) = recalibrated.parent.inputs.dataset_inputs
    assert given.dataset.name == "book.csv"
    assert given.dataset.digest == recalibrated.parent.data.params["data_hash"][:32]
    assert mlflow.data.get_source(given).uri == str(recalibrated.book)
    profile = {"triangles": 10, "lines": ["PP", "WC"], "first_year": 1977, "last_year": 2006}
    assert json.loads(given.dataset.profile) == profile


def test_prefect_shows_the_stages_and_the_two_runs_link_to_each_other(recalibrated, prefect_server):
    parent = recalibrated.parent
    run_id = parent.data.tags["prefect.flow_run_id"]
    assert parent.data.tags["prefect.flow_run_url"].endswith(f"/runs/flow-run/{run_id}")
    run = httpx.get(f"{prefect_server}/flow_runs/{run_id}").json()
    assert run["state_type"] == "COMPLETED" and run["parameters"]["settings"]["seed"] == 3

    def own(what):
        only = {"flow_runs": {"id": {"any_": [run_id]}}}
        return httpx.post(f"{prefect_server}/{what}/filter", json=only).json()

    graph = httpx.get(f"{prefect_server}/flow_runs/{run_id}/graph-v2").json()
    nodes = dict(graph["nodes"])

    def labels(node, edges):
        return {nodes[edge["id"]]["label"] for edge in node[edges]}

    stages = {node["label"]: node for node in nodes.values() if not node["encapsulating"]}
    assert list(stages) == STAGES
    for earlier, later in pairwise(STAGES):
        assert labels(stages[later], "parents") == {earlier}
    (fits,) = [node for node in nodes.values() if node["label"] == "Backtesting: ar1"]
    assert labels(fits, "encapsulating") == {"Score held-out years"}
    artifacts = {artifact["key"] or artifact["type"]: artifact for artifact in own("artifacts")}
    assert parent.info.run_id in artifacts["mlflow-run"]["data"]
    assert "| ar1 | informed |" in artifacts["leaderboard"]["data"]
    assert artifacts["progress"]["data"] == 100


def test_the_registry_mirrors_the_decision(recalibrated):
    client, parent = recalibrated.client, recalibrated.parent
    version = client.get_model_version_by_alias(MODEL_NAME, "priors-2006-1")
    assert (version.tags["priors"], version.run_id) == ("2006.1", parent.info.run_id)
    promoted = recalibrated.store.promotions() == ["2006.1"]
    assert parent.data.tags["promoted"] == str(promoted)
    assert ("champion" in version.aliases) == promoted


def test_a_registered_version_turns_a_table_into_reserves(recalibrated):
    """In a workspace that has never seen the version."""
    import mlflow.pyfunc

    version = recalibrated.client.get_model_version_by_alias(MODEL_NAME, "priors-2006")
    table = read_book(recalibrated.book).to_polars().filter(line="WC", company="company 1")
    table = table.filter(pl.col("origin").cast(int) > 1996)
    found = mlflow.pyfunc.load_model(version.source).predict(table.to_pandas(), {"seed": 5})
    # This version learned no tail, so its registered model adds none.
    direct = reserve(table, prior_set=recalibrated.store.load("2006.1"), seed=5, tail="none").table
    assert list(found["origin"]) == [*map(str, range(1997, 2007)), "total"]
    assert list(found["reserve"]) == direct["reserve"].to_list()
    assert found["reserve"].iloc[-1] > 0


def test_an_mlflow_outage_loses_nothing_and_shows_no_password(
    prefect_server, home, write_book, moody, dead_port, tmp_path, monkeypatch
):
    book = write_book(tmp_path / "book.csv", companies=3)
    (tmp_path / "own.toml").write_text('[options.moody]\nraises_on = "company 1"')
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://anna:hunter2@127.0.0.1:{dead_port}")
    monkeypatch.setenv("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
    code, text = lossbench(
        *("backtest", book, "--model", moody, "--line", "wc", "--workers", 1),
        *("--config", tmp_path / "own.toml"),
    )
    assert code == 1 and "run the same command again" in text and "Traceback" not in text
    assert "moody failed on 1 cases, most often with: RuntimeError: a bad day" in text
    (out,) = (home / "runs").iterdir()
    assert read_scores(out / "scores.parquet")["status"].to_list() == ["ok", "failed", "ok"]
    assert "hunter2" not in text
    assert not [p for p in home.rglob("*") if p.is_file() and b"hunter2" in p.read_bytes()]

    monkeypatch.delenv("MLFLOW_TRACKING_URI")
    config = StudyConfig(models=(moody,), options={"moody": {"raises_on": "company 1"}})
    again = run_backtest(read_book(book).triangles, config, workers=1, progress=False)
    assert (again.problem, again.fitted, again.cached) == ("", 1, 5)
    (given,) = connect().get_run(again.mlflow_run_id).inputs.dataset_inputs
    assert given.dataset.name == "Triangle"
    details = connect().download_artifacts(again.mlflow_run_id, "details.json", str(tmp_path))
    first = json.loads(Path(details).read_text())["fits"][0]
    assert first["details"] == {"correlation": [[1, 0.5], [0.5, 1]], "unknown": None}
    assert not list((home / "running").iterdir())


def test_a_prefect_server_that_is_down_is_named(write_book, dead_port, tmp_path, monkeypatch):
    monkeypatch.setenv("PREFECT_API_URL", f"http://anna:hunter2@127.0.0.1:{dead_port}/api")
    book = write_book(tmp_path / "book.csv", companies=2)
    code, text = lossbench("backtest", book, "--model", "mack", "--out", tmp_path / "out")
    assert code == 1 and "unset PREFECT_API_URL" in text and "hunter2" not in text
    assert not (tmp_path / "out").exists()
