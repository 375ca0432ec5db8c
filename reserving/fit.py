"""Fit the model that a triangle's plan names, and build its exhibit."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np
import polars as pl

from lossbench.models.development.base import DevelopmentFit, DevelopmentModel
from lossbench.models.development.experience_stack.model import ExperienceStack
from lossbench.models.forecast.base import ForecastFit, ForecastModel
from lossbench.models.stacking import Stack
from lossbench.reserving.config import ForecastConfig, ReserveConfig
from lossbench.reserving.exhibit import Basis, Exhibit
from lossbench.reserving.forecast_exhibit import forecast_exhibit
from lossbench.reserving.forecast_notes import movement_notes
from lossbench.reserving.history import history_table, width_notes
from lossbench.reserving.method_weights import weights_table
from lossbench.reserving.plan import Candidate, Plan
from lossbench.reserving.reserve_exhibit import reserve_exhibit
from lossbench.reserving.risk.draws import risk_draws
from lossbench.reserving.track_record import Fitted, quote_record
from lossbench.schemas.errors import InputError, LossbenchError, UnsupportedDataError
from lossbench.schemas.notes import note_about
from lossbench.schemas.predictions import DevelopmentPrediction
from lossbench.schemas.triangle import Array

Attempt = tuple[Exhibit, bool]
"""An exhibit, and whether it failed because of the input."""
Fit = TypeVar("Fit", DevelopmentFit, ForecastFit)

_TAILS: dict[str | float, str] = {
    "bondy": "A Bondy tail",
    "exponential": "An exponential tail",
    "inverse_power": "An inverse power tail",
}
_log = logging.getLogger(__name__)


def run_plan(plan: Plan) -> Attempt:
    """Fit and summarise one triangle. A bad fit gives a failed exhibit, never an exception."""
    notes = list(plan.notes)
    if not plan.candidates:
        return failed_exhibit(plan, plan.refusal, notes), True
    try:
        if isinstance(plan.config, ForecastConfig):
            return _forecast(plan, plan.config, notes), False
        assert isinstance(plan.config, ReserveConfig)
        return replace(_reserve(plan, plan.config, notes), industry=plan.industry), False
    except LossbenchError as error:
        return failed_exhibit(plan, str(error), notes), isinstance(error, InputError)
    except Exception as error:
        _log.info("%s failed on %s", plan.wanted.name, plan.triangle.label, exc_info=True)
        return failed_exhibit(plan, f"{type(error).__name__}: {error}", notes), False


def _reserve(plan: Plan, config: ReserveConfig, notes: list[str]) -> Exhibit:
    fit, reason = _first_able(plan, lambda candidate: _develop(plan, candidate), notes)
    prediction = _predict(plan, fit, notes)
    exhibit = reserve_exhibit(
        prediction, _basis(plan, fit, reason, notes), config.expected_loss_ratio
    )
    risk = risk_draws(prediction, exhibit.payout, fit.model, config, plan.curve, plan.emergence)
    workings = {**exhibit.workings, **_own_record(plan, fit, prediction)}
    if "weights" in workings:
        exhibit = exhibit.noting(*width_notes(prediction, exhibit.table, workings["history"]))
    return replace(exhibit, risk=risk, workings=workings)


def _own_record(
    plan: Plan, fit: DevelopmentFit, prediction: DevelopmentPrediction
) -> dict[str, pl.DataFrame]:
    """The book's own record, whichever the model, and the weights if the model rests on it."""
    if isinstance(fit.model, ExperienceStack):
        projection = fit.model.projection(fit.triangle)
        weights = weights_table(prediction, projection, plan.tail.projection(prediction))
        return {"history": history_table(projection), "weights": weights}
    measure = fit.model.loss_definition
    recorder = ExperienceStack(loss_definition=measure, industry_priors=plan.industry_priors)
    return {"history": history_table(recorder.projection(fit.triangle))}


def _forecast(plan: Plan, config: ForecastConfig, notes: list[str]) -> Exhibit:
    assert plan.development_model is not None
    development = _develop(plan, plan.development_model)
    name = development.model.name
    developed = _predict(plan, development, notes)
    end = (
        f"lag {developed.triangle.shape[1]}, with no tail" if developed.tail is None else "ultimate"
    )
    notes.append(f"Past origins are developed by {name} to {end}.")
    if plan.selected_ultimates is not None:
        developed = _centred_on(plan.selected_ultimates, developed)
        notes[-1] = f"Past origins are at their selected ultimates, with the spread of {name}."
    notes += [note_about(name, note) for note in development.estimate.notes]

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
    basis = _basis(plan, fit, reason, [*notes, *movement_notes(fit, prediction.target)])
    if not development.diagnostics.converged:
        caution = f"The fit of {name}, under this forecast, did not converge."
        basis = replace(basis, status="unconverged", notes=(*basis.notes, caution))
    return forecast_exhibit(prediction, fit, basis)


def _centred_on(ultimates: Array, developed: DevelopmentPrediction) -> DevelopmentPrediction:
    tail = np.zeros_like(developed.ultimates) if developed.tail is None else developed.tail
    return replace(developed, tail=tail + ultimates - developed.mean_ultimates)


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
    tail, lags = plan.tail, fit.triangle.shape[1]
    prediction = fit.predict()
    if (tailed := tail.add_to(prediction, fit.model.seed)) is prediction:
        return prediction
    if tail.method == "auto":
        assert tailed.tail is not None
        notes.append(
            f"A learned tail extends development past lag {lags} to ultimate (priors: "
            f"{tail.source}). The industry's tail takes the reserves held after ten years to be "
            "about right."
            if np.any(tailed.tail)
            else f"Development has stopped by lag {lags}, so there is no tail."
        )
    else:
        name = _TAILS.get(tail.method, f"A tail factor of {tail.method}")
        notes.append(f"{name} extends development past lag {lags}.")
    return tailed


def _basis(plan: Plan, fit: DevelopmentFit | ForecastFit, reason: str, notes: list[str]) -> Basis:
    model = fit.model
    triangle = fit.triangle if isinstance(fit, DevelopmentFit) else fit.history.triangle
    details = model.details(triangle, fit.parameters)
    weights: dict[str, float] = details["weights"] if isinstance(model, Stack) else {}
    notes = [*notes, *fit.estimate.notes]
    changed = model.name in plan.config.options or (
        isinstance(model, Stack) and weights.keys() != model.weights.keys()
    )
    changed |= isinstance(model, ForecastModel) and model.on_level is not None
    assert plan.version is not None
    source, measure = model.priors_used, model.loss_definition
    fitted = Fitted(model.task, model.name, source, triangle, measure, plan.tail.method, changed)
    quote = quote_record(plan.version, fitted)
    return Basis(
        model=model.name,
        priors=source.label,
        loss_definition=measure,
        status=fit.diagnostics.status,
        reason=reason,
        notes=tuple(notes),
        seed=model.seed,
        diagnostics=fit.diagnostics,
        details=details,
        weights=weights,
        track_record=plan.track_record,
        record_source=plan.record_source,
        tail=plan.tail.method,
        tail_priors=plan.tail.source,
        record=quote.record,
        record_sentence=quote.sentence,
    )


def failed_exhibit(plan: Plan, cause: str, notes: Sequence[str]) -> Exhibit:
    """The exhibit of a triangle that got no figures."""
    model = plan.candidates[0].model if plan.candidates else plan.wanted
    basis = Basis(
        model=model.name,
        priors=model.priors_used.label,
        loss_definition=model.loss_definition,
        status="failed",
        notes=(*notes, cause),
        failure=cause,
    )
    return Exhibit(plan.triangle, basis)
