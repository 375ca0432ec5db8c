"""The stages that a backtest and a recalibration share: reading the book, and logging the run."""

from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path

from prefect import get_run_logger
from prefect.artifacts import create_markdown_artifact

from lossbench.calibration.recalibration import Recalibration
from lossbench.flows.fitting.runner import FlowRunner
from lossbench.flows.steps.outputs import StudyResult, backtest_of
from lossbench.flows.steps.request import Request
from lossbench.flows.steps.stages import Stages
from lossbench.flows.steps.summary import (
    RunResult,
    added_evidence,
    leaderboard_text,
    markdown,
    remarks,
)
from lossbench.flows.tracking.run import TrackedRun, tracked
from lossbench.ingest.book import Book
from lossbench.mlflow import datasets, registry, study_runs, tracking
from lossbench.reports.backtest.update import LEGEND
from lossbench.scoring.config import RESERVE_OPTIONS
from lossbench.scoring.study import Study


class SharedStage(StrEnum):
    """The stages with which both flows begin and end, as progress and Prefect's UI name them."""

    INGEST = "Ingest and validate"
    CUT = "Cut cases"
    REPORT = "Write the report"
    LOG = "Log to MLflow"


def ingest(request: Request) -> Book:
    """Read and validate the request's data, and log what the reader had to say."""
    book = request.read_book()
    for note in book.notes:
        get_run_logger().info("%s", note)
    for warning in book.warnings:
        get_run_logger().warning("%s", warning)
    return book


@contextmanager
def tracked_study(request: Request, study: Study, stages: Stages) -> Iterator[TrackedRun]:
    """The study's MLflow run. Prefect gets its link as soon as MLflow has answered."""
    with tracked(request.kind, request.describe(study.config)) as run:
        stages.watchers.append(run.link_when_ready)
        yield run


def queue_scores(
    run: TrackedRun, request: Request, study: Study, result: StudyResult, fit: FlowRunner
) -> None:
    """Send the dataset and the scores to MLflow, which writes them while the report is drawn."""
    scored = backtest_of(result)
    shared = {"data_hash": scored.data_hash} | scored.config.model_dump(
        include={"seed", "preset", "loss_definition", "ultimates_model", *RESERVE_OPTIONS}
    )
    tags = {}
    if isinstance(result, Recalibration):
        run.log(registry.mirror, result.priors.name)
        if result.parent is None:
            run.log(study_runs.log_risk_records, result.priors.risk_records or [])
        tags = {
            "prior_version": result.priors.name,
            "promoted": result.decision.promote,
            "decision": result.decision.reason,
            **({} if result.is_unchanged else registry.lineage_tags(result.priors)),
        }
    counts = {"fits_run": fit.fitted, "fits_cached": fit.cached, "fitting_seconds": fit.seconds}
    run.log(tracking.log, None, counts, tags)
    data = datasets.of_triangles(request.source_names(), scored.data_hash, study.triangles)
    run.log(datasets.log_dataset, data)
    run.log(study_runs.log_children, study_runs.children(scored), shared)


def log_run(run: TrackedRun, result: StudyResult, folder: Path, files: list[Path]) -> None:
    """Send the files to MLflow and wait for it, and show the leaderboard in Prefect."""
    run.log_files(folder, files)
    text = markdown(leaderboard_text(result), [*remarks(result), f"Files: {folder}"])
    create_markdown_artifact(text, key="leaderboard", description="Leaderboard, all lines")
    if (evidence := added_evidence(result)) is not None:
        text = markdown(evidence, [LEGEND])
        create_markdown_artifact(text, key="update", description="What the update moved")


def run_result(result: StudyResult, folder: Path, fit: FlowRunner, run: TrackedRun) -> RunResult:
    return RunResult(
        findings=result,
        folder=folder,
        fitted=fit.fitted,
        cached=fit.cached,
        fitting_seconds=fit.seconds,
        flow_run_id=run.flow_run_id,
        mlflow_run_id=run.run_id,
        mlflow_url=run.url,
        problem=run.problem,
    )
