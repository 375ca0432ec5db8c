"""The scheduled recalibration, which does nothing new unless the data or the settings are new."""

import hashlib
from datetime import UTC, datetime
from typing import Any

from filelock import FileLock, Timeout
from prefect import State, flow, get_run_logger
from prefect.states import Completed

from lossbench.calibration.recalibration import Recalibration, can_stand_alone
from lossbench.flows.forms import served_settings
from lossbench.flows.recalibrate import recalibrate_flow
from lossbench.flows.schedule import AnnualRecord, annual_record
from lossbench.flows.steps.request import Request
from lossbench.models.development.tails import TAIL_OWNER
from lossbench.models.priors import version_for
from lossbench.schemas.errors import InputError, LossbenchError
from lossbench.schemas.lines import ALL_LINES
from lossbench.schemas.prior_store import PriorStore
from lossbench.schemas.storage import workspace_home
from lossbench.schemas.triangle import data_hash
from lossbench.scoring.config import RESERVE_OPTIONS


@flow(name="recalibrate", persist_result=False)
def annual_flow() -> State[Any]:
    """Recalibrate on the annual data folder, as of its last year, unless nothing has changed."""
    workspace_home().mkdir(parents=True, exist_ok=True)
    lock = FileLock(workspace_home() / "annual.lock")
    try:
        lock.acquire(timeout=0)
    except Timeout:
        return Completed(name="Skipped", message="Another annual run is still at work.")
    try:
        return _recalibrate_if_new()
    finally:
        lock.release()


def _recalibrate_if_new() -> State[Any]:
    started, settings = datetime.now(UTC), served_settings()
    if settings.serve.annual_data is None:
        raise InputError("The annual run has no data. Start `lossbench serve` with --annual-data.")
    study = settings.study.model_copy(update={"as_of": None})
    request = Request(
        "recalibrate", settings.model_copy(update={"study": study}), settings.serve.annual_data
    )
    fingerprint, last = _fingerprint(request), annual_record()
    kept = {version.name for version in PriorStore().versions()}
    if fingerprint == last.fingerprint and last.version in kept:
        last.model_copy(update={"done_until": started}).save()
        return Completed(name="Unchanged", message=f"The data is that of version {last.version}.")

    finished = recalibrate_flow.fn(_as_update_if_thin(request)).value
    if finished.problem:
        raise LossbenchError(finished.problem)
    assert isinstance(finished.findings, Recalibration)
    version = finished.findings.priors.name
    AnnualRecord(done_until=started, fingerprint=fingerprint, version=version).save()
    if finished.findings.is_unchanged:
        return Completed(name="Unchanged", message=f"Nothing in the data is new to {version}.")
    return Completed(message=f"Registered {version}. {finished.findings.decision.reason}")


def _as_update_if_thin(request: Request) -> Request:
    """An update of the version in use, if one learned from nothing could not take its place."""
    if request.parent is not None:
        return request
    book = request.read_book()
    if can_stand_alone(book.triangles, request.config_for(book), PriorStore()):
        return request
    parent = version_for("latest", ALL_LINES, TAIL_OWNER)
    get_run_logger().info(
        "The data is too thin to learn from alone, so it updates %s.", parent.name
    )
    study = request.settings.study.model_copy(update={"update": parent.name, "models": ()})
    settings = request.settings.model_copy(update={"study": study})
    return Request("recalibrate", settings, settings.serve.annual_data)


def _fingerprint(request: Request) -> str:
    """A hash of the data and of the settings that can change the priors."""
    book = request.read_book()
    config = request.config_for(book)
    # A record from before there were updates must still match.
    unused = {*RESERVE_OPTIONS, *([] if config.update else ["update"])}
    settings = config.model_dump_json(exclude=unused)
    content = data_hash(book.triangles) + settings
    return hashlib.sha256(content.encode()).hexdigest()
