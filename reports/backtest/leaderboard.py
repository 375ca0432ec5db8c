"""The leaderboard of each task of a backtest: its models, ranked by their scores."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import polars as pl

from lossbench.models.registry import BASELINES
from lossbench.schemas.lines import ALL_LINES
from lossbench.scoring.backtest import Backtest
from lossbench.scoring.results import FitResult
from lossbench.scoring.views import is_baseline

TITLES = {"development": "Reserves", "forecast": "Forecast loss ratios"}

# A bootstrap over fewer triangles than this gives intervals that are far too narrow.
LEAST_TRIANGLES = 10
# A score on part of the cases is not comparable with one on all of them.
LEAST_SHARE_SCORED = 0.9


@dataclass(frozen=True, eq=False)
class Entry:
    """A model under one set of priors: its leaderboard row over all lines, and its scores."""

    model: str
    priors: str
    summary: dict[str, Any]
    scores: pl.DataFrame

    @property
    def label(self) -> str:
        """The entry's name in a table or a legend."""
        return self.model if self.priors == "default" else f"{self.model} ({self.priors})"

    @property
    def phrase(self) -> str:
        """The entry's name in a sentence."""
        return self.model if self.priors == "default" else f"{self.model} with {self.priors} priors"

    @cached_property
    def scored(self) -> pl.DataFrame:
        """The rows of `scores` that have a score, which a failed fit does not."""
        return self.scores.drop_nulls("crps")

    @cached_property
    def triangles(self) -> int:
        return self.scored.n_unique(["line", "company"])

    @property
    def is_testable(self) -> bool:
        """Whether there are triangles enough for intervals and calibration tests."""
        return self.triangles >= LEAST_TRIANGLES


@dataclass(frozen=True, eq=False)
class Leaderboard:
    """The ranking of one task's models, over all lines. `entries` are best first."""

    backtest: Backtest
    task: str
    entries: list[Entry]

    @property
    def title(self) -> str:
        return TITLES[self.task]

    @property
    def baseline(self) -> str:
        """The baseline's name in the report. It says so if other models may have a tail."""
        name = BASELINES[self.task]
        plain = self.baseline_model is not None and not self.backtest.config.reaches_past_last_lag
        return name if plain else f"{name} with no tail"

    @property
    def baseline_model(self) -> str | None:
        """The model whose entry is the baseline. None if `mack` was given a tail, and competes."""
        name = BASELINES[self.task]
        tailed = self.task == "development" and not is_baseline(self.backtest.config, name)
        return None if tailed else name

    @cached_property
    def contenders(self) -> list[Entry]:
        """The entries that were scored on nearly as many cases as any."""
        most = max(len(entry.scored) for entry in self.entries)
        return [e for e in self.entries if len(e.scored) >= max(LEAST_SHARE_SCORED * most, 1)]

    @property
    def is_small(self) -> bool:
        """Whether no entry has triangles enough for intervals and calibration tests."""
        return not any(entry.is_testable for entry in self.entries)

    def featured(self, count: int) -> list[Entry]:
        """The leading models, each under its best priors, and the baseline if it ran."""
        best: dict[str, Entry] = {}
        for entry in self.contenders:
            best.setdefault(entry.model, entry)
        others = [name for name in best if name != self.baseline_model]
        kept = {self.baseline_model, *others[: count - (self.baseline_model in best)]}
        return [entry for name, entry in best.items() if name in kept]

    def results(self, entry: Entry) -> list[FitResult]:
        """The entry's scored fits."""
        return [
            result
            for result in self.backtest.results
            if (result.model, result.priors) == (entry.model, entry.priors) and result.score
        ]


def leaderboards(backtest: Backtest) -> list[Leaderboard]:
    """Build a leaderboard for each task that the backtest ran."""
    overall = backtest.leaderboard.filter(line=ALL_LINES).unique(
        ["task", "model", "priors"], keep="first", maintain_order=True
    )
    scores = backtest.scores.partition_by("task", "model", "priors", as_dict=True)
    entries: dict[str, list[Entry]] = {}
    for row in overall.iter_rows(named=True):
        own = scores[row["task"], row["model"], row["priors"]]
        entries.setdefault(row["task"], []).append(Entry(row["model"], row["priors"], row, own))
    return [Leaderboard(backtest, task, found) for task, found in entries.items()]
