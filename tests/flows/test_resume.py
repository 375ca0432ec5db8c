"""Commands that are killed, and commands that share a workspace."""

import signal
import sqlite3
from contextlib import closing, suppress

import psutil
import pytest

from lossbench.calibration.backtesting import backtest
from lossbench.ingest.book import read_book
from lossbench.schemas.scores import read_scores
from lossbench.scoring.config import StudyConfig

pytestmark = pytest.mark.slow

COMPANIES = 30


def column(database, query):
    with suppress(sqlite3.OperationalError):
        if database.exists():
            with closing(sqlite3.connect(database)) as connection:
                return [value for (value,) in connection.execute(query)]
    return []


@pytest.fixture
def workspace(tmp_path, write_book, own_models, start_command):
    book = write_book(tmp_path / "book.csv", companies=COMPANIES)
    # While the brake is on, a fit is slow enough that the run is still going when it is killed.
    (tmp_path / "slow.toml").write_text(f"[options.moody]\nbrake = '{tmp_path / 'brake'}'")

    class Workspace:
        home = tmp_path / "home"
        expected = backtest(read_book(book).triangles, StudyConfig(models=("mack",))).scores

        def start(self, out):
            flags = ("--model", "own_models:Moody", "--config", tmp_path / "slow.toml")
            rest = ("--workers", 1, "--out", tmp_path / out)
            return start_command(self.home, "backtest", book, *flags, *rest, cwd=own_models)

        def cached(self):
            return len(list(self.home.glob("cache/*/*.fit")))

        def in_mlflow(self):
            query = "select status from runs where name like 'backtest %' order by start_time"
            return column(self.home / "mlflow" / "mlflow.db", query)

        def in_prefect(self):
            query = "select state_type from flow_run order by start_time"
            return column(self.home / "prefect" / "prefect.db", query)

        def has_the_expected_scores(self, out):
            columns = ("company", "mean", "sd", "crps", "pit")
            found = read_scores(tmp_path / out / "scores.parquet")
            return found.select(columns).equals(self.expected.select(columns))

    return Workspace()


def test_after_kill_9_a_rerun_does_only_what_is_missing(workspace, eventually, tmp_path):
    def interrupt(how, whole_family=False):
        before, runs = workspace.cached(), len(workspace.in_mlflow())
        process = workspace.start("out")
        eventually(
            lambda: workspace.cached() > before and "RUNNING" in workspace.in_mlflow()[runs:]
        )
        family = psutil.Process(process.pid).children(recursive=True)
        for member in [process, *family] if whole_family else [process]:
            member.send_signal(how)
        process.wait(300)
        eventually(lambda: not any(map(is_alive, family)))
        return process

    def is_alive(process):
        with suppress(psutil.NoSuchProcess):
            return process.status() != psutil.STATUS_ZOMBIE

    (tmp_path / "brake").touch()
    stopped = interrupt(signal.SIGTERM)
    assert stopped.returncode == 130 and "Traceback" not in stopped.transcript()
    assert (workspace.in_mlflow(), workspace.in_prefect()) == (["KILLED"], ["CRASHED"])
    interrupt(signal.SIGKILL)
    assert workspace.in_mlflow() == ["KILLED"] * 2
    interrupt(signal.SIGKILL, whole_family=True)
    assert workspace.in_mlflow()[-1] == "RUNNING" and not (tmp_path / "out").exists()

    (tmp_path / "brake").unlink()
    kept = workspace.cached()
    rerun = workspace.start("out")
    assert rerun.wait(900) == 0, rerun.transcript()
    assert f"{2 * COMPANIES - kept} fits were run, and {kept} came" in rerun.transcript()
    assert workspace.has_the_expected_scores("out")
    assert workspace.in_mlflow() == ["KILLED"] * 3 + ["FINISHED"]
    assert workspace.in_prefect() == ["CRASHED"] * 3 + ["COMPLETED"]


def test_two_runs_may_start_together_in_a_new_workspace(workspace):
    both = {out: workspace.start(out) for out in ("first", "second")}
    for out, process in both.items():
        assert process.wait(900) == 0, process.transcript()
        assert workspace.has_the_expected_scores(out)
    assert (workspace.in_mlflow(), workspace.in_prefect()) == (["FINISHED"] * 2, ["COMPLETED"] * 2)
