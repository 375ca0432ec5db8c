"""The README's table: the pooled rows of docs/results.md, each beside a like-for-like rival."""

from collections.abc import Iterator

import polars as pl

from benchmarks.any_book import PAID_ALONE, against_booked, poorer_scores, ultimate_scores
from benchmarks.forecasts import default_forecast
from benchmarks.result_page import section, shown, table
from benchmarks.standard_panel import paid_scores
from benchmarks.trials import Trials
from lossbench.scoring.comparison import summarise


@section("table")
def headline(trials: Trials) -> Iterator[str]:
    ultimates, mack = ultimate_scores(trials), "Mack; neither has a tail"
    rows = [
        _row("Losses paid by lag 10", mack, paid_scores(trials)),
        _row("The same, from paid losses alone", mack, poorer_scores(trials, PAID_ALONE)),
        _row("Ultimate losses", "Mack, with the same tail", ultimates),
        _row(
            "The same, in absolute error", "The insurer's own estimate", against_booked(ultimates)
        ),
        _row(
            "Next year's loss ratio",
            "Cape Cod; neither has a tail",
            default_forecast(trials).scores,
        ),
    ]
    yield table(["Task", "Rival", "Valuations", "Ratio", "Median ratio", "90% cover"], rows)


def _row(task: str, rival: str, scores: pl.DataFrame) -> list[str]:
    pooled = summarise(scores)
    figures = (shown(pooled[name], 2) for name in ("crps_ratio", "median_ratio", "coverage_90"))
    return [task, rival, str(scores["valuation"].n_unique()), *figures]
