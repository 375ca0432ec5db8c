"""The `Runner` of the flows: cached fits come from disk, and the rest run as Prefect tasks."""

import time
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import NoReturn

from prefect import get_run_logger

from lossbench.calibration.learning import Learned, LearningJob
from lossbench.flows.fitting.dispatch import Fits, dispatch
from lossbench.flows.fitting.fit_queue import FitTimes
from lossbench.flows.fitting.pools import Pool, open_pool
from lossbench.flows.settings import Settings
from lossbench.flows.steps.stages import Stages, run_task
from lossbench.models.base import Model
from lossbench.models.registry import BUILT_IN
from lossbench.schemas.errors import LossbenchError
from lossbench.scoring.cache import FitCache
from lossbench.scoring.jobs import Job, run_job
from lossbench.scoring.results import FitResult
from lossbench.scoring.study import Study


class FlowRunner:
    """Runs jobs inside a flow's stages, and counts the fits that it ran and that it found cached.

    A task run costs as much as a fit, so each task is one worker's share of one model's fits.
    """

    def __init__(self, pool: Pool, stages: Stages) -> None:
        self.fitted = self.cached = 0
        self.seconds = 0.0
        self._pool, self._stages = pool, stages
        self._cache, self._times = FitCache(), FitTimes()
        self._to_come: Counter[str] = Counter()
        self._models: dict[str, Model] = {}
        self._learned: dict[Hashable, Learned] = {}
        self._holds_own_model = False

    def expect(self, study: Study, fits: Mapping[str, int]) -> None:
        """Say how many fits of each model the whole run should take, for its time left."""
        self._to_come = Counter(fits)
        self._models = {name: study.model(name) for name in fits}

    def __call__(self, jobs: Sequence[Job], label: str) -> list[FitResult]:
        self._to_come -= Counter(job.model.name for job in jobs)
        results, missing = self._cache.split(jobs)
        self.cached += len(results)
        if missing:
            started = time.perf_counter()
            self._fit(jobs, missing, results, label)
            self.fitted += len(missing)
            self.seconds += time.perf_counter() - started
        self._stages.count_fits([fit.status for fit in results.values()])
        return [results[position] for position in range(len(jobs))]

    def learn(self, jobs: Sequence[LearningJob], label: str) -> list[Learned]:
        """Run on the workers those of the learning jobs that this run has not had before."""
        new = list({job.key: job for job in jobs if job.key not in self._learned}.values())

        def keep(position: int, learned: Learned) -> None:
            self._learned[new[position].key] = learned

        def report(seconds_left: float, workers: int) -> None:
            done = sum(job.key in self._learned for job in new)
            self._report(label, done, len(new), seconds_left, workers)

        def as_task(model: str, share: Callable[[], list[Learned]]) -> None:
            run_task(f"{label}: {model}", share)

        if new:
            work = Fits(dict(enumerate(new)), lambda job: job.model, LearningJob.run, _stop, keep)
            dispatch(work, self._pool, report, None, as_task, get_run_logger().warning)
            self._free_memory(job.model for job in new)
        return [self._learned[job.key] for job in jobs]

    def _fit(
        self, jobs: Sequence[Job], missing: list[int], results: dict[int, FitResult], label: str
    ) -> None:
        def keep(position: int, result: FitResult) -> None:
            self._store(jobs[position], result)
            results[position] = result

        def report(seconds_left: float, workers: int) -> None:
            self._report(label, len(results), len(jobs), seconds_left, workers)

        def as_task(model: str, share: Callable[[], list[FitResult]]) -> None:
            run_task(f"{label}: {model}", share, failure=_why_all_failed)

        items = {position: jobs[position] for position in missing}
        fits = Fits(items, lambda job: job.model, run_job, Job.failure, keep)
        dispatch(fits, self._pool, report, self._times, as_task, get_run_logger().warning)
        self._free_memory(job.model for job in items.values())

    def _free_memory(self, fitted: Iterable[Model]) -> None:
        """Replace workers that compiling or learning has left large. Not once they hold a user's
        own model, whose machine code is not kept on disk."""
        self._holds_own_model |= any(model.name not in BUILT_IN for model in fitted)
        if not self._holds_own_model:
            self._pool.free_memory()

    def _report(self, label: str, done: int, total: int, seconds_left: float, workers: int) -> None:
        later = sum(
            count * self._times.estimate(self._models[name])
            for name, count in self._to_come.items()
        )
        self._stages.show_fits(label, done, total, seconds_left + later / workers)

    def _store(self, job: Job, result: FitResult) -> None:
        try:
            self._cache.put(job, result)
        except OSError as error:
            raise LossbenchError(
                f"Cannot write to {self._cache.folder}: {error.strerror}. The fits finished so "
                "far are kept. Make room there, then run the same command again to go on."
            ) from None


@contextmanager
def fit_runner(settings: Settings, stages: Stages) -> Iterator[FlowRunner]:
    """A runner on the settings' workers or cluster. Its workers stop when the block ends."""
    with open_pool(settings.workers, settings.scheduler) as pool:
        yield FlowRunner(pool, stages)
    stages.end_fits()


def _stop(job: LearningJob, cause: str) -> NoReturn:
    raise LossbenchError(f"The priors of {job.model.name} could not be learned. {cause}")


def _why_all_failed(results: Sequence[FitResult]) -> str:
    """The commonest cause if every fit failed, else nothing. Fewer failures are logged."""
    causes = Counter(result.error for result in results if result.status == "failed")
    if not causes:
        return ""
    cause = causes.most_common(1)[0][0]
    message = f"{causes.total()} of {len(results)} fits failed, most often with: {cause}"
    if causes.total() == len(results):
        return message
    get_run_logger().warning("%s", message)
    return ""
