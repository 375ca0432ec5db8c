"""The sections on the standard panel: the recommended reserve, then the other models.
`benchmarks.results` runs them."""

import math
from collections.abc import Iterator
from functools import cache

import polars as pl

from benchmarks.result_page import (
    MODEL_COLUMNS,
    by_year,
    informed_over_default,
    section,
    summary,
    with_size,
)
from benchmarks.trials import BOTH, FIRST_VALUATION, Trials


@cache
def paid_scores(trials: Trials) -> pl.DataFrame:
    """The recommended reserve at every valuation, against the losses paid by lag 10."""
    return trials.reserves(trials.years).scores


@section("by year", "by line", "by size")
def valuations(trials: Trials) -> Iterator[str]:
    scores = paid_scores(trials)
    yield by_year(scores)
    yield summary(scores, ["line"])
    yield summary(with_size(scores), ["premium"])


@section("models", "priors")
def reserves(trials: Trials) -> Iterator[str]:
    models = ("mack", "odp_bootstrap", "chain_ladder", "csr", "gp_hurdle_virtual")
    scores = trials.run(models, priors=BOTH).scores
    yield summary(scores, ["model", "priors"], MODEL_COLUMNS)
    yield informed_over_default(scores)


@section("models", "convergence")
def defaults(trials: Trials) -> Iterator[str]:
    models = (
        "mack",
        "odp_bootstrap",
        "chain_ladder",
        "csr",
        "gp_plain",
        "gp_hurdle",
        "gp_hurdle_virtual",
        "gp_multi",
        "cape_cod",
        "ar1",
        "ssm",
        "dynamic_glm",
        "gas",
        "credibility",
        "forecast_stack",
    )
    scores = trials.run(models, [FIRST_VALUATION], ["default"]).scores
    yield summary(scores, ["task", "model"], MODEL_COLUMNS)
    shares = scores.group_by("model").agg(ok=(pl.col("status") == "ok").mean())["ok"]
    yield f"At least {math.floor(100 * min(shares))}% of each model's fits converge."
