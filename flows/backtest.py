"""The backtest flow: fit models at past valuations, and score them on what happened next."""

from typing import Any

from prefect import flow

from lossbench.calibration.backtesting import BacktestStage, backtest
from lossbench.calibration.workload import backtest_fits
from lossbench.flows.fitting.runner import fit_runner
from lossbench.flows.steps.outputs import write_outputs
from lossbench.flows.steps.request import Request
from lossbench.flows.steps.stages import Opaque, flow_stages
from lossbench.flows.steps.summary import RunResult
from lossbench.flows.steps.tasks import (
    SharedStage,
    ingest,
    log_run,
    queue_scores,
    run_result,
    tracked_study,
)


@flow(name="backtest", validate_parameters=False, persist_result=False)
def backtest_flow(request: Request, settings: dict[str, Any] | None = None) -> Opaque[RunResult]:
    """Compare models at past valuations. `settings` is there to be read in the UI."""
    with flow_stages(len([*SharedStage, *BacktestStage]), request.watchers) as stage:
        book = stage(SharedStage.INGEST, ingest, request)
        study = stage(SharedStage.CUT, request.cut_cases, book)

        with tracked_study(request, study, stage) as run:
            with fit_runner(request.settings, stage) as fit:
                fit.expect(study, backtest_fits(book.triangles, study))
                scored = backtest(book.triangles, study, fit, stage=stage)

            queue_scores(run, request, study, scored, fit)
            files = stage(SharedStage.REPORT, write_outputs, scored, request.folder)
            stage(SharedStage.LOG, log_run, run, scored, request.folder, files)

    return Opaque(run_result(scored, request.folder, fit, run))
