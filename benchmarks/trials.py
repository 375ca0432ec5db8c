"""Backtests that share one book, its priors, the workers and the fit cache."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import polars as pl

from benchmarks.kept_priors import KeepingLearner
from benchmarks.result_page import against
from lossbench.calibration.backtesting import (
    ComparedPriors,
    backtest,
    check_backtest,
    score_models,
)
from lossbench.calibration.learning import Learned, LearningJob
from lossbench.flows.fitting.dispatch import Fits, dispatch
from lossbench.flows.fitting.pools import Pool, open_pool
from lossbench.ingest.book import read_book
from lossbench.schemas.errors import LossbenchError
from lossbench.schemas.prior_set import PriorSet
from lossbench.schemas.triangle import Triangle
from lossbench.scoring.backtest import Backtest
from lossbench.scoring.cache import FitCache
from lossbench.scoring.config import StudyConfig
from lossbench.scoring.jobs import Job, Runner, run_job
from lossbench.scoring.results import FitResult
from lossbench.scoring.runner import run_jobs
from lossbench.scoring.study import Study

RESERVER = "experience_stack"
FIRST_VALUATION, TEST_VALUATION = 1997, 2007
# Tables that do not take every valuation pool those this many years before the test year.
YEARS_BEFORE = (10, 5, 0)
BOTH = ("default", "informed")


@dataclass(eq=False)
class Trials:
    """`valuation` is the test year of reserves; forecasts are tested a year earlier. `companies`
    and `as_of` shrink every backtest, for a quick try. Fits run through `learner.run`."""

    learner: KeepingLearner
    valuation: int = TEST_VALUATION
    companies: int | None = None
    as_of: int | None = None

    @cached_property
    def book(self) -> Sequence[Triangle]:
        return read_book().triangles

    @property
    def years(self) -> range:
        """Every valuation up to the test year."""
        return range(FIRST_VALUATION, self.valuation + 1)

    @property
    def spaced_years(self) -> list[int]:
        """Every fifth valuation, back from the test year."""
        return [year for before in YEARS_BEFORE if (year := self.valuation - before) in self.years]

    def config(
        self,
        models: Sequence[str] = (RESERVER,),
        years: Iterable[int] = (),
        priors: Sequence[str] = ("informed",),
        **options: Any,
    ) -> StudyConfig:
        """By default, the recommended model at the test year, under priors as of then."""
        return StudyConfig(
            models=tuple(models),
            valuations=tuple(years) or (self.valuation,),
            priors=tuple(priors),
            **{"companies": self.companies, "as_of": self.as_of, **options},
        )

    def run(self, *arguments: Any, **options: Any) -> Backtest:
        """The backtest of the `config` of these arguments."""
        config = self.config(*arguments, **options)
        return backtest(self.book, config, self.learner.run, self.learner)

    def reserves(
        self, years: Iterable[int] = (), models: Sequence[str] = (RESERVER,), **options: Any
    ) -> Backtest:
        """As `run`, for models that take no priors but those of `priors`. It fits nothing else."""
        config = self.config(models, years, **options)
        sets = {year: {"informed": one} for year, one in self.priors(config.valuations).items()}
        study = check_backtest(self.book, config)
        return score_models(study, ComparedPriors(sets, ()), self.learner.run)

    def to_ultimate(self, **options: Any) -> pl.DataFrame:
        """The recommended model's scores against hindsight. Mack, its baseline, has its tail."""
        found = self.reserves(models=(RESERVER, "mack"), target="hindsight", tail="auto", **options)
        return against(found.scores.filter(model=RESERVER), found.scores.filter(model="mack"))

    @cached_property
    def plain(self) -> Backtest:
        """The recommended model and Mack at the test year, on paid losses at lag 10."""
        return self.reserves(models=(RESERVER, "mack"))

    def priors(self, years: Sequence[int]) -> dict[int, PriorSet]:
        """The recommended model's priors, and the tail's, as of each year."""
        return self.learner.by_year(self.study, years)

    @property
    def test_priors(self) -> PriorSet:
        """Those of the test year."""
        return self.priors([self.valuation])[self.valuation]

    @cached_property
    def study(self) -> Study:
        """The recommended model on the standard panel, at any valuation."""
        config = StudyConfig(models=(RESERVER,), companies=self.companies, as_of=self.as_of)
        return Study(self.book, config)


@contextmanager
def cached_runner(workers: int | None) -> Iterator[Runner]:
    """Fit what the workspace's cache lacks: by default on every core, or in this process if 1."""
    if workers == 1:
        yield partial(run_jobs, cache=FitCache())
        return
    with open_pool(workers, scheduler=None) as pool:
        yield PoolRunner(pool)


@dataclass
class PoolRunner:
    """A `Runner` and `LearningRunner` on a pool's workers, with no Prefect."""

    pool: Pool
    cache: FitCache = field(default_factory=FitCache)
    learned: dict[Hashable, Learned] = field(default_factory=dict)

    def __call__(self, jobs: Sequence[Job], stage: str) -> list[FitResult]:
        results, missing = self.cache.split(jobs)

        def keep(position: int, result: FitResult) -> None:
            self.cache.put(jobs[position], result)
            results[position] = result

        items = {position: jobs[position] for position in missing}
        self._dispatch(Fits(items, lambda job: job.model, run_job, Job.failure, keep))
        return [results[position] for position in range(len(jobs))]

    def learn(self, jobs: Sequence[LearningJob], label: str) -> list[Learned]:
        new = {n: job for n, job in enumerate(jobs) if job.key not in self.learned}

        def keep(position: int, learned: Learned) -> None:
            self.learned[jobs[position].key] = learned

        def stop(job: LearningJob, cause: str) -> Learned:
            raise LossbenchError(f"{label}: {cause}")

        self._dispatch(Fits(new, lambda job: job.model, LearningJob.run, stop, keep))
        return [self.learned[job.key] for job in jobs]

    def _dispatch(self, fits: Fits[Any, Any]) -> None:
        if fits.items:
            dispatch(fits, self.pool, lambda seconds_left, workers: None)
