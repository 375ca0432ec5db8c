"""Fit results as tables: one row per fit, and one per fit and horizon or part."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import polars as pl

from lossbench.models.registry import BASELINES
from lossbench.scoring.cases import Exclusion
from lossbench.scoring.metrics import Score
from lossbench.scoring.results import FitResult

CASE = ["task", "line", "company", "valuation"]
ENTRY = ["task", "model", "priors"]

_LABELS: dict[str, Any] = {
    **dict.fromkeys(["task", "model", "priors", "line", "company"], pl.String),
    "valuation": pl.Int64,
    "status": pl.String,
}
_SCORE: dict[str, Any] = dict.fromkeys([field.name for field in fields(Score)], pl.Float64)
_CONTEXT: dict[str, Any] = {
    **dict.fromkeys(["exposure", "latest", "log_size", "seconds"], pl.Float64),
    "complete": pl.Boolean,
    "prior_source": pl.String,
    "error": pl.String,
}
_SAMPLER: dict[str, Any] = {
    **dict.fromkeys(["max_rhat", "min_ess", "divergence_rate"], pl.Float64),
    "attempts": pl.Int64,
}
_RESERVES: dict[str, Any] = {
    "off_panel": pl.Boolean,
    **dict.fromkeys(["booked", "booked_reserve", "next_year_pit"], pl.Float64),
}


def scores_table(results: Sequence[FitResult], baselines: Sequence[FitResult] = ()) -> pl.DataFrame:
    """With `baseline_crps`, the score of the task's baseline on the same case.

    Baselines are looked for among the results and among `baselines`, which get no rows and
    come first.
    """
    reference = {
        _values(result, CASE): result.score.crps
        for result in (*results, *baselines)
        if result.model == BASELINES[result.task] and result.score is not None
    }
    rows = [
        (
            *_values(result, _LABELS),
            *_values(result.score, _SCORE),
            reference.get(_values(result, CASE)),
            *_values(result, _CONTEXT),
            *_values(result.diagnostics, _SAMPLER),
            " ".join(result.notes),
            *_values(result, _RESERVES),
        )
        for result in results
    ]
    schema = _LABELS | _SCORE | {"baseline_crps": pl.Float64} | _CONTEXT | _SAMPLER
    schema |= {"notes": pl.String} | _RESERVES
    return pl.DataFrame(rows, schema, orient="row").fill_nan(None)


def horizons_table(results: Sequence[FitResult]) -> pl.DataFrame:
    rows = [
        (
            *_values(result, _LABELS),
            horizon,
            *_values(score, _SCORE),
            _exposure_at(result, horizon),
            result.latest,
        )
        for result in results
        for horizon, score in enumerate(result.horizons, start=1)
    ]
    schema = _LABELS | {"horizon": pl.Int64} | _SCORE
    return pl.DataFrame(rows, schema | {"exposure": pl.Float64, "latest": pl.Float64}, orient="row")


def forecast_scores_ahead(
    results: Sequence[FitResult], baselines: Sequence[FitResult] = ()
) -> pl.DataFrame:
    """The scores table of the forecasts, with a row for each origin ahead: its `horizon`.

    A failed fit has a row at horizon 1 only.
    """
    last = max((len(fit.horizons) for fit in results if fit.task == "forecast"), default=0)
    tables = []
    for horizon in range(1, max(last, 1) + 1):
        scores = scores_table(_at_horizon(results, horizon), _at_horizon(baselines, horizon))
        tables.append(scores.with_columns(horizon=pl.lit(horizon, pl.Int64)))
    return pl.concat(tables)


def _at_horizon(results: Sequence[FitResult], horizon: int) -> list[FitResult]:
    """The forecasts that reach so many origins ahead, with that origin's score as their own."""
    forecasts = [fit for fit in results if fit.task == "forecast"]
    if horizon == 1:
        return forecasts
    moved = []
    for fit in forecasts:
        if len(fit.horizons) >= horizon:
            own = {"score": fit.horizons[horizon - 1], "exposure": _exposure_at(fit, horizon)}
            moved.append(fit.model_copy(update=own))
    return moved


def _exposure_at(result: FitResult, horizon: int) -> float | None:
    """Each origin of a forecast has its own premium."""
    if result.task == "forecast" and result.fan is not None:
        return result.fan.size[horizon - 1]
    return result.exposure


def parts_table(results: Sequence[FitResult]) -> pl.DataFrame:
    """A row for each origin year and each calendar year of each development fit."""
    rows = [
        (*_values(result, _LABELS), part.kind, part.year, *_values(part.score, _SCORE))
        for result in results
        for part in result.parts
    ]
    schema = _LABELS | {"part": pl.String, "year": pl.Int64} | _SCORE
    return pl.DataFrame(rows, schema, orient="row")


def excluded_table(excluded: Sequence[Exclusion]) -> pl.DataFrame:
    schema = {field.name: pl.String for field in fields(Exclusion)} | {"valuation": pl.Int64}
    return pl.DataFrame([_values(row, schema) for row in excluded], schema, orient="row")


def _values(record: object, names: Any) -> tuple[Any, ...]:
    return tuple(None if record is None else getattr(record, name) for name in names)
