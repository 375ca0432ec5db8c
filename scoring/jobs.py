"""One fit of one model to one case, scored where it runs."""

import hashlib
import inspect
import logging
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np

from lossbench.models.base import Model, Parameters
from lossbench.models.development.base import DevelopmentFit, DevelopmentModel
from lossbench.models.development.tails import Tail
from lossbench.models.forecast.base import ForecastFit, ForecastModel
from lossbench.models.priors import InformedModel
from lossbench.schemas.errors import LossbenchError
from lossbench.schemas.triangle import Triangle
from lossbench.scoring.cases import Case
from lossbench.scoring.development import DEVELOPMENT_SCORING_VERSION, score_development
from lossbench.scoring.metrics import score
from lossbench.scoring.one_year import NextYear, score_one_year
from lossbench.scoring.outcomes import DevelopmentOutcome, Outcome
from lossbench.scoring.results import Fan, FitResult, Moments, headline

# Raise this with any change to how a fit is scored, or to the sampler.
SCORING_VERSION = 3

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Job:
    """Self-contained: a worker needs no disk. `priors` is the label that the scores will carry.

    A job with no outcome is fitted to learn priors from, and returns moments instead of scores.
    A forecast job names the model that develops its `ultimates`, and its `target` origins.
    Where columns or lags are hidden from the model, `whole` is the case with them, for scoring.
    With `next_year`, the model is fitted again a year later, and scored on its move.
    """

    model: Model
    case: Case
    priors: str = "default"
    outcome: Outcome | None = None
    ultimates: DevelopmentModel | None = None
    target: Triangle | None = None
    peers: tuple[Triangle, ...] = ()
    tail: Tail = field(default_factory=Tail)
    whole: Case | None = None
    next_year: NextYear | None = None

    def key(self) -> str:
        """A hash of everything that decides the result."""
        models = [model for model in (self.model, self.ultimates) if model is not None]
        triangles = [t for t in (self.case.triangle, self.target, *self.peers) if t is not None]
        parts = [
            SCORING_VERSION,
            self.case.valuation,
            [(model.identity(), _foreign_source(type(model))) for model in models],
            [triangle.fingerprint() for triangle in triangles],
            self.outcome and (self.outcome.values.tolist(), self.outcome.complete),
        ]
        if isinstance(self.outcome, DevelopmentOutcome):
            whole, hindsight = self.whole or self.case, self.outcome.hindsight
            parts += [
                DEVELOPMENT_SCORING_VERSION,
                (whole.triangle.fingerprint(), whole.off_panel),
                (self.outcome.measure, None if hindsight is None else hindsight.tolist()),
                self.tail.method != "none" and self.tail.identity(),
            ]
        if self.next_year is not None:
            parts += self.next_year.identity()
        return hashlib.sha256(repr(parts).encode()).hexdigest()

    def labels(self) -> dict[str, Any]:
        """The fields of a result that say which fit it is."""
        whole = self.whole or self.case
        booked, priors = whole.booked_reserve, self.model.priors_used
        return {
            "task": self.model.task,
            "model": self.model.name,
            "priors": self.priors,
            "prior_source": priors.label if priors.version else self.tail.source,
            "line": self.case.line,
            "company": self.case.company,
            "valuation": self.case.valuation,
            "log_size": whole.triangle.log_size,
            "off_panel": whole.off_panel,
            "booked_reserve": booked if np.isfinite(booked) else None,
        }

    def failure(self, cause: str) -> FitResult:
        return FitResult(**self.labels(), status="failed", error=cause)


Runner = Callable[[Sequence[Job], str], list[FitResult]]
"""Runs jobs and returns their results in order. The text names the stage, for progress."""


def run_job(job: Job) -> FitResult:
    """Never raises for a bad fit: the failure is the result."""
    started = time.perf_counter()
    try:
        fit, converged = _fit(job)
        if job.outcome is None:
            found: dict[str, Any] = {"moments": _moments(fit.model, fit.parameters)}
        elif isinstance(fit, DevelopmentFit) and job.next_year is not None:
            later = fit.model.fit(job.next_year.triangle, job.next_year.peers)
            converged = converged and later.diagnostics.converged
            found = _score_move(fit, later, job)
        elif isinstance(fit, DevelopmentFit):
            found = _score_development(fit, job)
        else:
            found = _score_forecast(fit, job.target, job.outcome)
    except LossbenchError as error:
        return job.failure(str(error))
    except Exception as error:
        _log.exception("%s failed on %s", job.model.name, job.case.triangle.label)
        return job.failure(f"{type(error).__name__}: {error}")
    return FitResult(
        **job.labels(),
        **found,
        status="ok" if converged else "unconverged",
        notes=fit.estimate.notes,
        diagnostics=fit.diagnostics,
        seconds=time.perf_counter() - started,
    )


def _fit(job: Job) -> tuple[DevelopmentFit | ForecastFit, bool]:
    """A forecast has converged only if the ultimates under it have too."""
    if isinstance(job.model, DevelopmentModel):
        development = job.model.fit(job.case.triangle, job.peers)
        return development, development.diagnostics.converged
    assert isinstance(job.model, ForecastModel) and job.ultimates is not None
    development = job.ultimates.fit(job.case.triangle, job.peers)
    forecast = job.model.fit(development.predict())
    return forecast, forecast.diagnostics.converged and development.diagnostics.converged


def _moments(model: Model, parameters: Parameters) -> Moments:
    assert isinstance(model, InformedModel)
    draws = np.column_stack([parameters[parameter.name] for parameter in model.pooled])
    covariance = np.atleast_2d(np.cov(draws, rowvar=False))
    return Moments(mean=draws.mean(axis=0).tolist(), covariance=covariance.tolist())


def _score_development(fit: DevelopmentFit, job: Job) -> dict[str, Any]:
    assert isinstance(job.outcome, DevelopmentOutcome)
    prediction = job.tail.add_to(fit.predict(), fit.model.seed)
    scores = score_development(
        prediction, job.whole or job.case, job.outcome, _tie_breaker(fit.model)
    )
    return {**scores, "details": fit.model.details(fit.triangle, fit.parameters)}


def _score_move(fit: DevelopmentFit, later: DevelopmentFit, job: Job) -> dict[str, Any]:
    assert isinstance(job.outcome, DevelopmentOutcome) and job.next_year is not None
    now, then = (job.tail.add_to(one.predict(), fit.model.seed) for one in (fit, later))
    case, rng = job.whole or job.case, _tie_breaker(fit.model)
    emergence = job.next_year.emergence
    return score_one_year(fit.model, (now, then), emergence, case, job.outcome, rng)


def _score_forecast(fit: ForecastFit, target: Triangle | None, outcome: Outcome) -> dict[str, Any]:
    prediction, rng = fit.predict(target_triangle=target), _tie_breaker(fit.model)
    ratios, actual = prediction.loss_ratios, outcome.values.tolist()
    first = headline(ratios[:, 0], actual[0], rng)
    later = [score(ratios[:, i], actual[i], rng) for i in range(1, len(actual))]
    return {
        **first,
        "complete": outcome.complete,
        "exposure": prediction.target.premium[0],
        "horizons": [first["score"], *later],
        "fan": Fan.of(
            prediction.target,
            ratios,
            outcome.values,
            fit.history.loss_ratio,
            prediction.target.premium,
        ),
        "details": fit.model.details(fit.history.triangle, fit.parameters),
    }


def _tie_breaker(model: Model) -> np.random.Generator:
    return np.random.default_rng([model.seed or 0, 2])


@cache
def _foreign_source(model: type[Model]) -> str:
    """A user's class rarely keeps its `version` up, so its code is part of the key."""
    if model.__module__.startswith("lossbench."):
        return ""
    try:
        return inspect.getsource(inspect.getmodule(model) or model)
    except (OSError, TypeError):
        return f"a class defined interactively at {time.time()}"
