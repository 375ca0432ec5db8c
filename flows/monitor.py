"""The monitoring flow: read a portfolio, fit its paths, report and log."""

from dataclasses import dataclass
from pathlib import Path

from prefect import flow, get_run_logger

from lossbench.flows.runtime.workspace import output_folder, readable, staged
from lossbench.flows.steps.stages import flow_stages
from lossbench.flows.tracking.run import tracked
from lossbench.ingest.portfolio import read_portfolio
from lossbench.mlflow import datasets, monitor_runs
from lossbench.models.dynamic_glm.monitoring import Monitoring, monitor
from lossbench.reports.monitor.report import cautions, headline, movements, write_monitor_report
from lossbench.schemas.monitor import MonitorConfig
from lossbench.schemas.monitor_tables import FILES
from lossbench.schemas.read_options import ReadOptions
from lossbench.schemas.storage import file_hash


@dataclass(frozen=True, eq=False)
class MonitorRun:
    """What the monitoring flow returns. `problem` says why MLflow lacks the run, if it does."""

    monitoring: Monitoring
    folder: Path
    mlflow_run_id: str
    mlflow_url: str
    problem: str


@flow(name="monitor", persist_result=False)
def monitor_flow(
    file: str,
    config: MonitorConfig | None = None,
    reading: ReadOptions | None = None,
    out: str | None = None,
) -> MonitorRun:
    """Fit a GLM whose coefficients move over time, and list those that moved.

    Args:
        file: A CSV, Excel or Parquet file with a row for each quote, policy, claim or cell.
        config: The columns and the model. Columns not named are recognised by their headings.
        reading: How the file was saved, if that cannot be recognised.
        out: The folder for the results. By default a new one in the workspace.
    """
    path, folder = readable(file), output_folder(out, "monitor")
    with flow_stages(4) as stage:
        portfolio = stage("Ingest and validate", read_portfolio, path, config, reading)
        params = {"file": path.name, **portfolio.config.model_dump(mode="json", exclude_none=True)}
        if path.is_file():
            params["data_hash"] = file_hash(path)
        with tracked("monitor", params) as run:
            monitoring = stage("Fit the paths", monitor, portfolio)
            run.log(monitor_runs.log_monitor, monitor_runs.MonitorRecord.of(monitoring))
            if "data_hash" in params:
                profile = {"rows": sum(len(segment.y) for segment in portfolio.segments)}
                data = datasets.Dataset([str(path)], params["data_hash"], profile)
                run.log(datasets.log_dataset, data)
            files = stage("Write the report", _write, monitoring, folder)
            stage("Log to MLflow", run.log_files, folder, files)
    logger = get_run_logger()
    for line in (*portfolio.notes, headline(monitoring), *movements(monitoring)):
        logger.info("%s", line)
    for line in (*portfolio.warnings, *cautions(monitoring)):
        logger.warning("%s", line)
    return MonitorRun(monitoring, folder, run.run_id, run.url, run.problem)


def _write(monitoring: Monitoring, folder: Path) -> list[Path]:
    outdated = ["figures/paths-*-*.png", "figures/effects-*-*.png", *FILES]
    with staged(folder, outdated) as scratch:
        written = write_monitor_report(monitoring, scratch)
    return [folder / path.relative_to(scratch) for path in written]
