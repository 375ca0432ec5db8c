"""The sections of docs/results.md on the standard panel: the recommended reserve, then the other
models. `benchmarks.results` runs them."""

import math
from collections.abc import Iterator

import polars as pl

from benchmarks.result_page import (
    MODEL_COLUMNS,
    informed_over_default,
    section,
    shown,
    summary,
    with_size,
)
from benchmarks.trials import BOTH, FIRST_VALUATION, RESERVER, Trials
from lossbench.scoring.comparison import summary_table


@section("by size")
def recommended(trials: Trials) -> Iterator[str]:
    yield summary(with_size(trials.plain.scores.filter(model=RESERVER)), ["premium"])


@section("mean", "by year", "by line")
def valuations(trials: Trials) -> Iterator[str]:
    scores = trials.run(years=range(FIRST_VALUATION, trials.valuation + 1)).scores
    yearly = summary_table(scores, ["valuation"])
    passed, failed = (yearly["ks"] <= yearly["ks_critical"]).sum(), yearly["failed"].sum()
    yield (
        f"Over the {len(yearly)} valuations its mean ratio to Mack is "
        f"{shown(yearly['crps_ratio'].mean())}, and it passes K-S in {passed}. "
        f"Of its {len(scores):,} fits, {failed or 'none'} failed."
    )
    yield summary(scores, ["valuation"])
    yield summary(scores, ["line"])


@section("models", "priors")
def reserves(trials: Trials) -> Iterator[str]:
    models = ("mack", "odp_bootstrap", "chain_ladder", "csr", "gp_hurdle_virtual")
    scores = trials.run(models, priors=BOTH).scores
    yield summary(scores, ["model", "priors"], MODEL_COLUMNS)
    yield informed_over_default(scores)


@section("models", "convergence")
def defaults(trials: Trials) -> Iterator[str]:
    models = (
        *("mack", "odp_bootstrap", "chain_ladder", "csr"),
        *("gp_plain", "gp_hurdle", "gp_hurdle_virtual", "gp_multi"),
        *("cape_cod", "ar1", "ssm", "dynamic_glm", "gas", "credibility", "forecast_stack"),
    )
    scores = trials.run(models, [FIRST_VALUATION], ["default"]).scores
    yield summary(scores, ["model"], MODEL_COLUMNS)
    shares = scores.group_by("model").agg(ok=(pl.col("status") == "ok").mean())["ok"]
    yield f"At least {math.floor(100 * min(shares))}% of each model's fits converge."
