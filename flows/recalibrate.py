"""The main flow: learn or update priors, test them on held-out years, and register them."""

from typing import Any

from prefect import flow

from lossbench.calibration.promotion import incumbent_for
from lossbench.calibration.recalibration import RecalibrationStage, recalibrate, register
from lossbench.calibration.updating.recalibration import UpdateStage, recalibrate_update
from lossbench.calibration.workload import recalibration_fits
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
from lossbench.schemas.prior_store import PriorStore

REGISTER = "Register priors"


@flow(name="recalibrate", validate_parameters=False, persist_result=False)
def recalibrate_flow(request: Request, settings: dict[str, Any] | None = None) -> Opaque[RunResult]:
    """Derive, test and register priors. `settings` is there to be read in the UI."""
    store, parent = PriorStore(), request.parent
    own_stages = UpdateStage if parent else RecalibrationStage
    with flow_stages(len([*SharedStage, *own_stages, REGISTER]), request.watchers) as stage:
        book = stage(SharedStage.INGEST, ingest, request)
        study = stage(SharedStage.CUT, request.cut_cases, book)
        incumbent = incumbent_for(store, max(study.last_year, parent.as_of if parent else 0))

        with tracked_study(request, study, stage) as run:
            with fit_runner(request.settings, stage) as fit:
                if parent:
                    decided = recalibrate_update(study, parent, fit, incumbent, stage)
                else:
                    fit.expect(study, recalibration_fits(study))
                    decided = recalibrate(book.triangles, study, fit, incumbent, stage)

            registered = stage(REGISTER, register, decided, store)
            queue_scores(run, request, study, registered, fit)
            files = stage(SharedStage.REPORT, write_outputs, registered, request.folder)
            stage(SharedStage.LOG, log_run, run, registered, request.folder, files)

    return Opaque(run_result(registered, request.folder, fit, run))
