"""Run jobs in this process, without Prefect: for Python users, tests and benchmarks."""

from collections.abc import Sequence

from threadpoolctl import threadpool_limits

from lossbench.scoring.cache import FitCache
from lossbench.scoring.jobs import Job, run_job
from lossbench.scoring.results import FitResult


def run_jobs(
    jobs: Sequence[Job], stage: str = "", cache: FitCache | None = None
) -> list[FitResult]:
    """A `Runner`. Bind a cache with `functools.partial(run_jobs, cache=FitCache())`."""
    results, missing = cache.split(jobs) if cache else ({}, list(range(len(jobs))))
    with threadpool_limits(1):
        for position in missing:
            results[position] = run_job(jobs[position])
            if cache:
                cache.put(jobs[position], results[position])
    return [results[position] for position in range(len(jobs))]
