"""`lossbench serve` as a user meets it: real servers, a real schedule and a real browser."""

import json
import shutil
import signal
import sqlite3
from contextlib import closing
from dataclasses import replace
from types import SimpleNamespace

import httpx
import numpy as np
import polars as pl
import psutil
import pytest
from mlflow import MlflowClient

from lossbench import read_book
from lossbench.mlflow.registry import MODEL_NAME
from lossbench.schemas.prior_store import PriorStore

pytestmark = pytest.mark.slow

ENDED = ("COMPLETED", "FAILED", "CRASHED", "CANCELLED")


@pytest.fixture(scope="module")
def serve(start_command, free_ports, eventually):
    def start(home, *arguments, auth=None, **variables):
        ports = free_ports(2)
        variables |= {"LOSSBENCH_AUTH": ":".join(auth)} if auth else {}
        flags = ("--prefect-port", ports[0], "--mlflow-port", ports[1], "--workers", 1)
        process = start_command(home, "serve", *flags, *arguments, **variables)
        eventually(lambda: "Ready" in process.transcript() or process.poll() is not None)
        assert process.poll() is None, process.transcript()
        prefect, mlflow = (f"http://127.0.0.1:{port}" for port in ports)
        api = httpx.Client(base_url=f"{prefect}/api", auth=auth, timeout=120)

        def runs(deployment):
            only = {"deployments": {"name": {"any_": [deployment]}}, "sort": "START_TIME_ASC"}
            found = api.post("flow_runs/filter", json=only).json()
            return [run for run in found if run["state_type"] in ENDED]

        def run(name, **parameters):
            deployment = api.get(f"deployments/name/{name}/{name}").json()["id"]
            path = f"deployments/{deployment}/create_flow_run"
            made = api.post(path, json={"parameters": parameters}).raise_for_status().json()
            return eventually(lambda: [r for r in runs(name) if r["id"] == made["id"]], pause=2)[0]

        return SimpleNamespace(
            process=process, home=home, prefect=prefect, mlflow=mlflow, api=api, runs=runs, run=run
        )

    return start


@pytest.fixture(scope="module")
def folders(tmp_path_factory, write_book, cheap_config):
    root = tmp_path_factory.mktemp("served")
    write_book(root / "annual" / "book.csv", last_year=2005)
    write_book(root / "data" / "book.csv", companies=2)
    write_book(root / "private" / "book.csv", companies=2)
    table = '[serve]\ndata_folders = ["data"]\nannual_data = "annual"\n'
    (root / "serve.toml").write_text(cheap_config + table)
    return root


@pytest.fixture(scope="module")
def page():
    from playwright.sync_api import sync_playwright

    executable = shutil.which("chromium") or shutil.which("chromium-browser")
    assert executable, "These tests need Chromium on PATH."
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=executable).new_page()
        page.set_viewport_size({"width": 1600, "height": 1000})
        page.set_default_timeout(300_000)
        page.blocked = []

        def block(route):
            page.blocked.append(route.request.url)
            route.abort()

        page.context.route(lambda url: not url.startswith("http://127.0.0.1:"), block)
        yield page


def stops_everything(process, how):
    family = psutil.Process(process.pid).children(recursive=True)
    process.send_signal(how)
    return process.wait(300) == 0 and family and not psutil.wait_procs(family, 60)[1]


class TestOneServer:
    @pytest.fixture(scope="class")
    @staticmethod
    def served(serve, folders):
        served = serve(folders / "home", "--config", folders / "serve.toml", "--cron", "* * * * *")
        yield served
        assert stops_everything(served.process, signal.SIGTERM)

    def test_both_addresses_are_printed_and_answer_on_loopback_alone(self, served):
        for address in (served.prefect, served.mlflow):
            assert address in served.process.transcript()
            assert httpx.get(f"{address}/", timeout=120).status_code == 200
        family = psutil.Process(served.process.pid).children()
        listening = [c for p in family for c in p.net_connections() if c.status == "LISTEN"]
        assert {connection.laddr.ip for connection in listening} == {"127.0.0.1"}

    def test_pages_of_other_sites_are_refused(self, served):
        for url in (f"{served.prefect}/api/health", f"{served.mlflow}/version"):
            answer = httpx.get(url, headers={"Origin": "http://other.test"}, timeout=120)
            assert answer.status_code == 403 and "access-control-allow-origin" not in answer.headers
        assistant = f"{served.mlflow}/ajax-api/3.0/mlflow/assistant/config"
        assert httpx.get(assistant, timeout=120).status_code == 404

    def test_a_second_server_on_the_workspace_is_refused(self, served, start_command):
        second = start_command(served.home, "serve")
        assert second.wait(300) == 2 and served.prefect in second.transcript()

    def test_a_browser_starts_a_run_and_compares_its_models(self, served, page, eventually):
        deployment = served.api.get("deployments/name/backtest/backtest").json()["id"]
        page.goto(f"{served.prefect}/v2/deployments/deployment/{deployment}/run")
        page.get_by_text("quick is a sample of companies").wait_for()
        choices = {"preset": ["quick"], "models": ["mack", "cape_cod"], "lines": ["WC"]}
        for field, options in choices.items():
            for option in options:
                page.get_by_role("button", name=f"Select {field}").click()
                page.get_by_role("option", name=option, exact=True).click()
                page.keyboard.press("Escape")
                page.get_by_role("listbox").wait_for(state="hidden")
        page.get_by_role("spinbutton", name="as_of").fill("2006")
        with page.expect_response("**/create_flow_run") as submitted:
            page.get_by_role("button", name="Submit").click()
        assert submitted.value.status == 201, submitted.value.text()
        (run,) = eventually(lambda: served.runs("backtest"), pause=2)
        assert run["state_type"] == "COMPLETED", run["state"]["message"]
        assert (run["parameters"]["models"], run["parameters"]["as_of"]) == (
            choices["models"],
            2006,
        )

        client = MlflowClient(served.mlflow)
        experiment = client.get_experiment_by_name("lossbench").experiment_id
        own = f"tags.`prefect.flow_run_id` = '{run['id']}'"
        page.goto(f"{served.mlflow}/#/experiments/{experiment}/runs?workflowType=machine_learning")
        search = page.get_by_placeholder("metrics.rmse < 1")
        search.fill(f"tags.line = 'WC' and {own}")
        search.press("Enter")
        page.get_by_text("3 matching runs").wait_for()
        page.get_by_role("gridcell", name=f"backtest {run['name']}").get_by_role("button").click()
        for name in ("mack default WC", "cape_cod default WC"):
            page.get_by_role("row").filter(has_text=name).get_by_role("checkbox").first.check()
        page.get_by_role("button", name="Compare", exact=True).click()
        page.get_by_text("Comparing 2 Runs").wait_for()
        metrics = page.get_by_role("grid").last
        children = client.search_runs([experiment], f"tags.line = 'WC' and {own}")
        for child in children:
            for name in ("crps", "coverage_90"):
                shown = f"{round(child.data.metrics[name], 3):g}"
                metrics.get_by_text(shown, exact=True).first.wait_for()
        assert len(children) == 2

        parent = child.data.tags["mlflow.parentRunId"]
        figure = {"run_uuid": parent, "path": "figures/leaderboard.png"}
        image = httpx.get(f"{served.mlflow}/get-artifact", params=figure, timeout=120)
        assert image.content.startswith(b"\x89PNG")
        page.goto(child.data.tags["prefect.flow_run_url"])
        page.get_by_text(run["name"]).first.wait_for()
        assert page.blocked == []

    def test_the_cron_recalibrates_once_while_the_data_stays_the_same(self, served, eventually):
        def worked():
            return [run for run in served.runs("annual") if run["state_name"] != "Skipped"]

        eventually(lambda: len(worked()) >= 2, seconds=1200, pause=2)
        first, second, *_ = worked()
        assert (first["state_name"], second["state_name"]) == ("Completed", "Unchanged")
        assert first["auto_scheduled"] and "Registered 2005.1" in first["state"]["message"]
        assert [path.name for path in (served.home / "priors").glob("2*")] == ["2005.1.json"]

    def test_a_promotion_shows_in_mlflow(self, served, start_command, page, eventually):
        eventually((served.home / "priors" / "2005.1.json").exists)
        assert start_command(served.home, "priors", "promote", "2005").wait(600) == 0
        client = MlflowClient(served.mlflow, served.mlflow)
        assert client.get_model_version_by_alias(MODEL_NAME, "champion").tags["priors"] == "2005.1"
        page.goto(f"{served.mlflow}/#/models/{MODEL_NAME}")
        page.get_by_text("champion").first.wait_for()

    def test_a_form_reads_only_in_the_data_folders(self, served, folders):
        refused = served.run("reserve", file=str(folders / "private" / "book.csv"))
        assert refused["state_type"] == "FAILED"
        assert "not in a data folder" in refused["state"]["message"]
        assert served.run("reserve", file="book.csv", model="mack")["state_type"] == "COMPLETED"
        (reserves,) = (served.home / "runs").glob("*-reserve-*/reserves.csv")
        assert pl.read_csv(reserves, infer_schema=False).filter(origin="total").height == 2

    def test_the_monitor_deployment_runs(self, served, folders):
        rng = np.random.default_rng(0)
        period = np.repeat(np.arange(2000, 2012), 20)
        table = {"period": period, "exposure": 1.0, "claims": rng.poisson(3, len(period))}
        pl.DataFrame(table).write_csv(folders / "data" / "policies.csv")
        run = served.run("monitor", file="policies.csv")
        assert run["state_type"] == "COMPLETED", run["state"]["message"]
        assert list((served.home / "runs").glob("*-monitor-*/report.html"))


def test_a_restart_catches_up_and_a_password_guards_both_servers(
    serve, folders, write_book, start_command, eventually, tmp_path
):
    """The workspace last ran, by its record, two Aprils ago; a year's data has come since."""
    home, auth = folders / "home", ("anna", "hunter2")
    home.mkdir(exist_ok=True)
    record = {"format_version": 1, "done_until": "2020-04-01T06:00:01Z"}
    (home / "annual.json").write_text(json.dumps(record))
    write_book(folders / "annual" / "book.csv", last_year=2006)
    served = serve(home, "--config", folders / "serve.toml", auth=auth)
    (run,) = eventually(lambda: [r for r in served.runs("annual") if "catch-up" in r["tags"]])
    assert "Registered 2006.1" in run["state"]["message"]
    assert PriorStore(home / "priors").load("2006.1").as_of == 2006
    for url in (f"{served.prefect}/api/admin/version", f"{served.mlflow}/version"):
        assert httpx.get(url, timeout=120).status_code == 401
        assert httpx.get(url, auth=auth, timeout=120).status_code == 200

    # Another workspace, as on another machine, uses these servers by URL.
    elsewhere = {
        "PREFECT_API_URL": f"{served.prefect}/api".replace("//", "//anna:hunter2@"),
        "MLFLOW_TRACKING_URI": served.mlflow.replace("//", "//anna:hunter2@"),
        "MLFLOW_EXPERIMENT_NAME": "elsewhere",
    }
    backtest = ("backtest", folders / "data" / "book.csv", "--model", "mack")
    command = start_command(tmp_path / "other", *backtest, **elsewhere)
    assert command.wait(900) == 0, command.transcript()
    parent = command.transcript().rpartition("/runs/")[2][:32]
    report = {"run_uuid": parent, "path": "report.html"}
    assert httpx.get(f"{served.mlflow}/get-artifact", params=report, auth=auth).is_success
    flow_runs = served.api.post("flow_runs/filter", json={"sort": "END_TIME_DESC"}).json()
    assert [run["state_type"] for run in flow_runs if not run["deployment_id"]] == ["COMPLETED"]

    guest = serve(tmp_path / "other", **elsewhere)
    assert served.prefect in guest.process.transcript()
    assert served.mlflow in guest.process.transcript()
    assert len(psutil.Process(guest.process.pid).children()) == 1
    assert stops_everything(guest.process, signal.SIGINT)

    def left_running(database, query):
        with closing(sqlite3.connect(home / database / f"{database}.db")) as connection:
            return connection.execute(query).fetchall()

    in_mlflow = ("mlflow", "select 1 from runs where status = 'RUNNING'")
    deployment = served.api.get("deployments/name/backtest/backtest").json()["id"]
    long = {"parameters": {"models": ["ar1"], "valuations": [1997, 1998, 1999], "as_of": 2006}}
    served.api.post(f"deployments/{deployment}/create_flow_run", json=long).raise_for_status()
    eventually(lambda: left_running(*in_mlflow))
    assert stops_everything(served.process, signal.SIGTERM)
    assert not left_running(*in_mlflow)
    assert not left_running("prefect", "select 1 from flow_run where state_type = 'RUNNING'")
    files = [path for folder in (home, tmp_path) for path in folder.rglob("*") if path.is_file()]
    assert not [path for path in files if b"hunter2" in path.read_bytes()]


def test_the_schedule_updates_the_shipped_priors_from_three_triangles(
    serve, simulate_company, eventually, tmp_path
):
    (tmp_path / "annual").mkdir()
    for seed, line in enumerate(("WC", "CA", "Homeowners")):
        triangle = replace(simulate_company(seed, line, 10, 2017), company="Acme").cut(2026)
        read_book([triangle]).write(tmp_path / "annual" / f"{line}.csv")
    served = serve(tmp_path / "home", "--data-folder", tmp_path / "annual", "--cron", "* * * * *")

    def worked():
        return [run for run in served.runs("annual") if run["state_name"] != "Skipped"]

    first, *_ = eventually(worked, seconds=1200, pause=2)
    assert first["auto_scheduled"] and "Registered 2026.1" in first["state"]["message"]
    store = PriorStore(served.home / "priors")
    update = store.load("2026.1").update
    assert update.parent == store.shipped()[-1].name
    assert {one.line for one in update.lines} == {"WC", "CA", "HO"}
    client = MlflowClient(served.mlflow, served.mlflow)
    tags = client.get_model_version_by_alias(MODEL_NAME, "priors-2026").tags
    assert (tags["parent"], tags["added_triangles"]) == (update.parent, "3")

    again = served.run("recalibrate", data=["WC.csv"], update="2026.1")
    assert again["state_type"] == "COMPLETED", again["state"]["message"]
    assert [path.name for path in store.folder.glob("2*")] == ["2026.1.json"]
    assert stops_everything(served.process, signal.SIGTERM)
