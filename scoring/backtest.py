"""The findings of a backtest, which reports and MLflow read."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import polars as pl

from lossbench.schemas.prior_set import PriorSet
from lossbench.scoring.cases import Exclusion
from lossbench.scoring.comparison import coverage_table, leaderboard
from lossbench.scoring.config import StudyConfig
from lossbench.scoring.results import FitResult
from lossbench.scoring.tables import (
    excluded_table,
    forecast_scores_ahead,
    horizons_table,
    parts_table,
    scores_table,
)


@dataclass(frozen=True, eq=False)
class Backtest:
    """`baselines` holds the baseline fits behind `crps_ratio` when the run did not ask for them.
    `prior_sets` are the informed priors that were used. `notes` must reach the user."""

    config: StudyConfig
    data_hash: str
    results: Sequence[FitResult]
    exclusions: Sequence[Exclusion] = ()
    baselines: Sequence[FitResult] = ()
    prior_sets: Sequence[PriorSet] = ()
    notes: Sequence[str] = ()

    @cached_property
    def scores(self) -> pl.DataFrame:
        return scores_table(self.results, self.baselines)

    @cached_property
    def horizons(self) -> pl.DataFrame:
        return horizons_table(self.results)

    @cached_property
    def forecasts_ahead(self) -> pl.DataFrame:
        return forecast_scores_ahead(self.results, self.baselines)

    @cached_property
    def parts(self) -> pl.DataFrame:
        return parts_table(self.results)

    @cached_property
    def coverage(self) -> pl.DataFrame:
        return coverage_table(self.parts)

    @cached_property
    def leaderboard(self) -> pl.DataFrame:
        return leaderboard(self.scores)

    @cached_property
    def excluded(self) -> pl.DataFrame:
        return excluded_table(self.exclusions)
