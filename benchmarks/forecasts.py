"""The sections on forecasts. `benchmarks.results` runs them."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache
from itertools import product
from typing import Any

import numpy as np
import polars as pl

from benchmarks.result_page import (
    MODEL_COLUMNS,
    by_year,
    informed_over_default,
    section,
    summary,
    table,
    with_size,
)
from benchmarks.trials import BOTH, Trials
from lossbench import Triangle, forecast
from lossbench.calibration.backtesting import check_backtest, score_jobs
from lossbench.schemas.prior_set import PriorSet
from lossbench.scoring.backtest import Backtest

FORECASTER = "forecast_stack"
YEARS_AHEAD = 3
COLUMNS = (
    "Cases",
    "Failed",
    "Unconverged",
    "Ratio",
    "Median ratio",
    "In dollars",
    "Won",
    "90% cover",
    "K-S",
)
# The share of the ultimate that the made-up book has paid, and reported, by each lag.
PAID = (0.25, 0.5, 0.68, 0.8, 0.88, 0.93, 0.96, 0.98, 0.995, 1)
REPORTED = (0.55, 0.78, 0.88, 0.94, 0.97, 0.985, 0.995, 1, 1, 1)
STEADY_PREMIUMS = {"$500,000": 500, "$5m": 5_000, "$100m": 100_000}


@cache
def default_forecast(trials: Trials) -> Backtest:
    """The recommended forecast at every valuation that has a next origin."""
    return trials.run([FORECASTER], trials.years[:-1], forecast_horizon=YEARS_AHEAD)


@section("by year", "by years ahead", "by line", "by size", "market factor")
def forecast_valuations(trials: Trials) -> Iterator[str]:
    years, found = trials.years[:-1], default_forecast(trials)
    yield by_year(found.scores, COLUMNS)
    yield summary(
        found.forecasts_ahead.rename({"horizon": "years ahead"}), ["years ahead"], COLUMNS
    )
    yield summary(found.scores, ["line"], COLUMNS)
    yield summary(with_size(found.scores), ["premium"], COLUMNS)

    own = dict(zip(years, found.prior_sets, strict=True))
    variants = [
        _scores(trials, "1: As of each valuation", own),
        _scores(trials, "2: The same, with no market factor", own, market_factor=False),
        _scores(trials, f"3: As of {years[0]} throughout", dict.fromkeys(years, own[years[0]])),
    ]
    yield summary(pl.concat(variants), ["priors used"], COLUMNS)


@section("models", "priors")
def forecasts(trials: Trials) -> Iterator[str]:
    models = ("cape_cod", "ar1", "ssm", "dynamic_glm", "gas", "credibility", FORECASTER)
    scores = trials.run(models, [trials.valuation - 1], BOTH, forecast_horizon=YEARS_AHEAD).scores
    yield summary(scores, ["model", "priors"], MODEL_COLUMNS)
    yield informed_over_default(scores)


@section("forecasts")
def steady_book(trials: Trials) -> Iterator[str]:
    """The default forecast of a book that has run at 80% in each of the ten years to 2025."""
    rows = []
    for line, premium in product(("WC", "PP", "OO", ""), STEADY_PREMIUMS.values()):
        ultimates = np.full((10, 1), 0.8 * premium)
        square = Triangle.of(
            paid=ultimates * PAID,
            reported=ultimates * REPORTED,
            incurred=ultimates * np.ones(10),
            premium=[premium] * 10,
            first_origin=2016,
            units=1000,
        )
        row = forecast(replace(square, line=line).cut(2025)).table.row(0, named=True)
        rows.append(f"{row['loss_ratio']:.1%} ({row['q5']:.0%} to {row['q95']:.0%})")
    lines = zip(("WC", "PP", "OO", "None given"), np.reshape(rows, (4, -1)), strict=True)
    yield table(["Line", *STEADY_PREMIUMS], ([line, *cells] for line, cells in lines))


def _scores(
    trials: Trials, label: str, priors: Mapping[int, PriorSet], **options: Any
) -> pl.DataFrame:
    """The scores of `credibility`, which needs no sampler, under these priors at each valuation."""
    study = check_backtest(trials.book, trials.config(["credibility"], priors))
    model = study.model("credibility", **options)
    jobs = [
        study.job(model, scored, own, "informed")
        for year, own in priors.items()
        for scored in study.scored_cases("forecast", year)
    ]
    scores = score_jobs(study, jobs, list(priors), trials.learner.run, [], []).scores
    return scores.with_columns(pl.lit(label).alias("priors used"))
