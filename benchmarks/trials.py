"""Backtests that share one book, one `Learner`, the workers and the fit cache."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

from lossbench.calibration.backtesting import backtest, check_backtest, choose_priors
from lossbench.calibration.derivation import Learner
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

RESERVER = "paid_incurred"
FIRST_VALUATION, TEST_VALUATION = 1997, 2007
BOTH = ("default", "informed")


@dataclass
class Trials:
    """`valuation` is the test year of reserves; forecasts are tested a year earlier. `companies`
    and `as_of` shrink every backtest, for a quick try. Fits run through `learner.run`."""

    learner: Learner
    valuation: int = TEST_VALUATION
    companies: int | None = None
    as_of: int | None = None

    @cached_property
    def book(self) -> Sequence[Triangle]:
        return read_book().triangles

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

    @cached_property
    def plain(self) -> Backtest:
        """The recommended model and Mack at the test year, on paid losses at lag 10."""
        return self.run((RESERVER, "mack"))

    def priors(self, year: int) -> PriorSet:
        """The recommended model's priors, and the tail's, as of this year."""
        study = check_backtest(self.book, self.config(years=[year]))
        priors = choose_priors(self.book, study, self.learner).sets[year]["informed"]
        assert priors is not None
        return priors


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
