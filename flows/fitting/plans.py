"""Run the plans of `reserve` and `forecast`: in this process, or on workers if that pays."""

import time
from collections.abc import Callable, Sequence

from lossbench.flows.fitting.dispatch import Fits, dispatch
from lossbench.flows.fitting.pools import open_pool
from lossbench.reserving.exhibit import Exhibit
from lossbench.reserving.fit import Attempt, failed_exhibit, run_plan
from lossbench.reserving.plan import Plan
from lossbench.schemas.errors import FitError, InputError

MOST_CAUSES = 5
# Each worker imports and loads the models anew, which pays only for a long run.
POOL_SECONDS = 40.0
# The first fit is not timed, as it includes compiling.
TIMED_FITS = 3

OnProgress = Callable[[int, int], None]
"""Told how many triangles are done, and how many there are."""


def fit_book(plans: Sequence[Plan], workers: int, progress: OnProgress | None) -> list[Exhibit]:
    """The exhibit of every plan. If all of them failed, raise their causes."""
    attempts = _attempts(plans, workers, progress or _quiet)
    exhibits = [exhibit for exhibit, _ in attempts]
    if not all(exhibit.failed for exhibit in exhibits):
        return exhibits
    causes = list(dict.fromkeys(exhibit.basis.failure for exhibit in exhibits))
    if len(exhibits) > 1:
        causes = [f"None of the {len(exhibits)} triangles could be fitted.", *causes[:MOST_CAUSES]]
    raise (InputError if all(refused for _, refused in attempts) else FitError)("\n".join(causes))


def run_plans(plans: Sequence[Plan], workers: int) -> list[Exhibit]:
    """The exhibit of every plan, failed or not."""
    return [exhibit for exhibit, _ in _attempts(plans, workers, _quiet)]


def _quiet(done: int, total: int) -> None:
    """Report no progress."""


def _attempts(plans: Sequence[Plan], workers: int, report: OnProgress) -> list[Attempt]:
    """Fit every plan. The first few run here, and show whether the rest are worth workers."""
    attempts: list[Attempt] = []

    def run_here(some: Sequence[Plan]) -> None:
        for plan in some:
            attempts.append(run_plan(plan))
            report(len(attempts), len(plans))

    report(0, len(plans))
    run_here(plans[:1])
    started = time.perf_counter()
    run_here(plans[1 : 1 + TIMED_FITS])
    rest = plans[1 + TIMED_FITS :]
    seconds = (time.perf_counter() - started) / TIMED_FITS * len(rest)
    if min(workers, len(rest)) < 2 or seconds < POOL_SECONDS:
        run_here(rest)
        return attempts
    return attempts + _in_workers(
        rest, workers, lambda done: report(len(attempts) + done, len(plans))
    )


def _in_workers(
    plans: Sequence[Plan], workers: int, report: Callable[[int], None]
) -> list[Attempt]:
    attempts: dict[int, Attempt] = {}
    reported = 0

    def report_each_new(_seconds_left: float, _workers: int) -> None:
        nonlocal reported
        while reported < len(attempts):
            reported += 1
            report(reported)

    def failure(plan: Plan, cause: str) -> Attempt:
        return failed_exhibit(plan, cause, plan.notes), False

    items = dict(enumerate(plans))
    fits = Fits(items, lambda plan: plan.wanted, run_plan, failure, attempts.__setitem__)
    with open_pool(workers, scheduler=None) as pool:
        dispatch(fits, pool, report_each_new)
    return [attempts[position] for position in items]
