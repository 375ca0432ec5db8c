"""From a triangle's plan to its exhibit, in this process or in several."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from queue import SimpleQueue
from typing import TypeVar

import numpy as np

from lossbench.flows.reserving_choice import Candidate, Plan
from lossbench.flows.reserving_config import ForecastConfig, ReserveConfig
from lossbench.models.development.base import DevelopmentFit, DevelopmentModel
from lossbench.models.development.tail import with_bondy_tail
from lossbench.models.forecast.base import ForecastFit, ForecastModel
from lossbench.models.stacking import Stack
from lossbench.schemas.errors import InputError, LossbenchError, UnsupportedDataError
from lossbench.schemas.predictions import DevelopmentPrediction
from lossbench.scoring.exhibit import Basis, Exhibit
from lossbench.scoring.exhibit_forecast import forecast_exhibit
from lossbench.scoring.exhibit_reserves import reserve_exhibit

# Each worker imports and loads the models anew, which pays only for a long run.
POOL_SECONDS = 40.0
# The first fit is not timed, as it includes compiling.
TIMED_FITS = 3

Outcome = tuple[Exhibit, bool]
"""An exhibit, and whether it failed because of the input."""
Fit = TypeVar("Fit", DevelopmentFit, ForecastFit)

_log = logging.getLogger(__name__)


def run_plans(plans: Sequence[Plan], workers: int) -> Iterator[Outcome]:
    """In order. The first few fits show whether the rest are worth starting workers for."""
    yield from map(run_plan, plans[:1])
    started = time.perf_counter()
    yield from map(run_plan, plans[1 : 1 + TIMED_FITS])
    rest = plans[1 + TIMED_FITS :]
    seconds = (time.perf_counter() - started) / TIMED_FITS * len(rest)
    workers = min(workers, len(rest))
    if workers < 2 or seconds < POOL_SECONDS:
        yield from map(run_plan, rest)
        return
    yield from _in_workers(rest, workers)


def _in_workers(plans: Sequence[Plan], count: int) -> Iterator[Outcome]:
    from lossbench.flows.worker import Worker, WorkerDied

    workers = [Worker() for _ in range(count)]
    idle: SimpleQueue[Worker] = SimpleQueue()
    for worker in workers:
        idle.put(worker)

    def run(plan: Plan) -> Outcome:
        worker = idle.get()
        try:
            return worker.call(run_plan, plan)
        except WorkerDied as death:
            return _failure(plan, [*plan.notes, str(death)]), False
        finally:
            idle.put(worker)

    with ThreadPoolExecutor(count) as threads:
        try:
            yield from threads.map(run, plans)
        finally:
            for worker in workers:
                worker.close()


def run_plan(plan: Plan) -> Outcome:
    """Never raises for a bad fit: the failure is the exhibit."""
    notes = list(plan.notes)
    if not plan.candidates:
        return _failure(plan, notes), True
    try:
        if isinstance(plan.config, ForecastConfig):
            return _forecast(plan, plan.config, notes), False
        assert isinstance(plan.config, ReserveConfig)
        return _reserve(plan, plan.config, notes), False
    except LossbenchError as error:
        return _failure(plan, [*notes, str(error)]), isinstance(error, InputError)
    except Exception as error:
        _log.info("%s failed on %s", plan.wanted.name, plan.triangle.label, exc_info=True)
        return _failure(plan, [*notes, f"{type(error).__name__}: {error}"]), False


def _reserve(plan: Plan, config: ReserveConfig, notes: list[str]) -> Exhibit:
    fit, reason = _first_able(plan, lambda candidate: _develop(plan, candidate), notes)
    prediction = _predict(plan, fit, notes)
    return reserve_exhibit(prediction, _basis(plan, fit, reason, notes), config.expected_loss_ratio)


def _forecast(plan: Plan, config: ForecastConfig, notes: list[str]) -> Exhibit:
    assert plan.developer is not None
    development = _develop(plan, plan.developer)
    name = development.model.name
    developed = _predict(plan, development, notes)
    end = (
        f"lag {developed.triangle.shape[1]}, with no tail" if developed.tail is None else "ultimate"
    )
    notes.append(f"Past origins are developed by {name} to {end}.")
    notes += [f"{name}: {note}" for note in development.estimate.notes]

    def fit_to_history(candidate: Candidate) -> ForecastFit:
        assert isinstance(candidate.model, ForecastModel)
        return candidate.model.fit(developed)

    fit, reason = _first_able(plan, fit_to_history, notes)
    target = plan.triangle.upcoming(config.premiums)
    prediction = fit.predict(target_triangle=target)
    if target is None:
        notes.append(
            f"No coming origin has a premium, so {prediction.origins[0]} takes the latest one. "
            "--premium sets another."
        )
    basis = _basis(plan, fit, reason, notes)
    if not development.diagnostics.converged:
        caution = f"The fit of {name}, under this forecast, did not converge."
        basis = replace(basis, status="unconverged", notes=(*basis.notes, caution))
    return forecast_exhibit(prediction, fit.history, basis)


def _first_able(plan: Plan, fit: Callable[[Candidate], Fit], notes: list[str]) -> tuple[Fit, str]:
    """Only a refusal of the data moves on to the next candidate. A fit that breaks is a failure."""
    refusals: list[UnsupportedDataError] = []
    for candidate in plan.candidates:
        try:
            found = fit(candidate)
        except UnsupportedDataError as refusal:
            refusals.append(refusal)
            continue
        notes += [
            f"{passed.model.name} cannot take this triangle. {refusal}"
            for passed, refusal in zip(plan.candidates, refusals, strict=False)
        ]
        return found, candidate.reason
    raise refusals[0]


def _develop(plan: Plan, candidate: Candidate) -> DevelopmentFit:
    assert isinstance(candidate.model, DevelopmentModel)
    return candidate.model.fit(plan.triangle, candidate.peers)


def _predict(plan: Plan, fit: DevelopmentFit, notes: list[str]) -> DevelopmentPrediction:
    prediction = fit.predict()
    if plan.config.tail == "none":
        return prediction
    notes.append(f"A Bondy tail extends development past lag {fit.triangle.shape[1]}.")
    return with_bondy_tail(prediction, np.random.default_rng([fit.model.seed or 0, 3]))


def _basis(plan: Plan, fit: DevelopmentFit | ForecastFit, reason: str, notes: list[str]) -> Basis:
    model = fit.model
    triangle = fit.triangle if isinstance(fit, DevelopmentFit) else fit.history.triangle
    details = model.details(triangle, fit.parameters)
    weights: dict[str, float] = details["weights"] if isinstance(model, Stack) else {}
    notes = [*notes, *fit.estimate.notes]
    changed = model.name in plan.config.options or (
        isinstance(model, Stack) and weights.keys() != model.weights.keys()
    )
    if changed and plan.track_record:
        notes.append(f"The backtests are of {model.name} with its usual options and members.")
    return Basis(
        model=model.name,
        priors=getattr(model, "prior_source", "default"),
        loss_definition=model.loss_definition,
        status=fit.diagnostics.status,
        reason=reason,
        notes=tuple(notes),
        seed=model.seed,
        diagnostics=fit.diagnostics,
        details=details,
        weights=weights,
        track_record=plan.track_record,
        record_source=plan.record_source,
    )


def _failure(plan: Plan, notes: list[str]) -> Exhibit:
    model = plan.candidates[0].model if plan.candidates else plan.wanted
    priors = getattr(model, "prior_source", "default")
    basis = Basis(model.name, priors, model.loss_definition, "failed", notes=tuple(notes))
    return Exhibit(plan.triangle, basis)
