"""Run the two main flows from Python, with Prefect and MLflow, as the commands do."""

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from lossbench.flows.fitting.progress import terminal_progress
from lossbench.flows.runtime.logs import logging_to_file
from lossbench.flows.session import prefect_session
from lossbench.flows.settings import Settings
from lossbench.flows.steps.request import Kind, Request
from lossbench.flows.steps.summary import RunResult
from lossbench.ingest.book import Book
from lossbench.schemas.read_options import ReadOptions
from lossbench.scoring.config import StudyConfig


def run_backtest(
    data: Any = (),
    config: StudyConfig | None = None,
    *,
    reading: ReadOptions | None = None,
    out: str | Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> RunResult:
    """Compare models at past valuations, as `lossbench backtest` does.

    It starts a temporary Prefect server if it has none, writes the report, and logs to MLflow.

    Args:
        data: Files, folders, frames or triangles; by default, the bundled Schedule P data.
        config: The models, valuations, priors and other choices.
        reading: How to read `data`, such as its units.
        out: The folder for the files; by default, a new one in the workspace.
        workers: Processes that fit; by default, one for each core.
        scheduler: The address of a Dask cluster to fit on.
        progress: Whether to show progress on standard error.

    Returns:
        The run, whose `findings` have the `leaderboard` and each fit's `scores`.
    """
    settings = Settings().overridden(out=out, workers=workers, scheduler=scheduler)
    return launch(_request("backtest", data, settings, config, reading), progress)


def run_recalibration(
    data: Any = (),
    config: StudyConfig | None = None,
    *,
    reading: ReadOptions | None = None,
    out: str | Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
    update: str | int | None = None,
) -> RunResult:
    """Learn, test and register priors, as `lossbench recalibrate` does.

    The arguments are those of `run_backtest`. `update` names a version to start from, such as
    `latest`: it moves only what the data inform. The result's `findings` is a `Recalibration`.
    """
    settings = Settings().overridden(out=out, workers=workers, scheduler=scheduler)
    if update is not None:
        config = (config or settings.study).model_copy(update={"update": str(update)})
    return launch(_request("recalibrate", data, settings, config, reading), progress)


def launch(
    request: Request, progress: bool, show_book: Callable[[Book], None] = lambda _: None
) -> RunResult:
    """Check the request, start Prefect and run its flow. `show_book` sees the data beforehand."""
    settings = _preflight(request, show_book)
    with ExitStack() as stack:
        if progress:
            request.watchers.append(stack.enter_context(terminal_progress()))
        stack.enter_context(prefect_session())
        from lossbench.flows.backtest import backtest_flow
        from lossbench.flows.recalibrate import recalibrate_flow

        chosen = backtest_flow if request.kind == "backtest" else recalibrate_flow
        return chosen(request, settings).value


def _preflight(request: Request, show_book: Callable[[Book], None]) -> dict[str, Any]:
    """Try the flow's first two stages, so that a mistake is refused before any server starts.

    Returns the settings as Prefect's UI shows them.
    """
    with logging_to_file():
        book = request.read_book()
        study = request.cut_cases(book)
    show_book(book)
    return request.describe(study.config)


def _request(
    kind: Kind,
    data: Any,
    settings: Settings,
    config: StudyConfig | None,
    reading: ReadOptions | None,
) -> Request:
    given = {"study": config or settings.study, "reading": reading or settings.reading}
    return Request(kind, settings.model_copy(update=given), data)
