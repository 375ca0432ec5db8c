"""Run a flow's stages as named Prefect tasks, with their dependencies and the run's progress."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, ParamSpec, TypeVar

from prefect import State, allow_failure, get_run_logger, task
from prefect.artifacts import create_progress_artifact, update_progress_artifact
from prefect.cache_policies import NO_CACHE
from prefect.states import Failed

from lossbench.flows.fitting.progress import Progress, Watcher, every

P = ParamSpec("P")
T = TypeVar("T")

# About how long the report and MLflow take after the last fit.
_CLOSING_SECONDS = 10


class Opaque(Generic[T]):
    """Holds a flow's large result, in which Prefect would search every number for futures."""

    def __init__(self, value: T) -> None:
        self.value = value


@dataclass(frozen=True, eq=False)
class _Ended:
    """A finished stage. `upstream` is every stage that it depends on, directly or not."""

    result: object
    state: State[Any]
    upstream: set["_Ended"]


class Stages:
    """`stage(name, function, *arguments)` calls the function as a task and returns its result.

    A stage that is given an earlier stage's result depends on that stage, and Prefect's UI draws
    the arrow, unless other arrows imply it. Tasks started within a stage are folded inside it.
    """

    def __init__(self, count: int, watchers: Sequence[Watcher] = ()) -> None:
        self.watchers = list(watchers)
        self._count, self._started = count, time.monotonic()
        self._ended: list[_Ended] = []
        self._name = ""
        self._statuses: list[str] = []
        self._finish: float | None = None

    def __call__(
        self, name: str, function: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs
    ) -> T:
        given = [value for value in (*args, *kwargs.values()) if value is not None]
        used = {ended for ended in self._ended if any(ended.result is value for value in given)}
        implied = {earlier for ended in used for earlier in ended.upstream}
        self._name, self._statuses = str(name), []
        self._show()
        after = [ended.state for ended in used - implied]
        work = partial(function, *args, **kwargs)
        result, state = run_task(self._name, work, after, lambda _: self._why_failed())
        self._ended.append(_Ended(result, state, used | implied))
        return result

    def count_fits(self, statuses: Sequence[str]) -> None:
        """Note how some of this stage's fits ended. A stage whose fits all fail shows Failed."""
        self._statuses += statuses

    def show_fits(self, label: str, done: int, total: int, seconds_left: float) -> None:
        """Report the fits in hand, and how long these and all later fits should take."""
        self._finish = time.monotonic() + seconds_left + _CLOSING_SECONDS
        self._show(label, done, total)

    def end_fits(self) -> None:
        """Note that no later stage fits anything."""
        self._finish = time.monotonic() + _CLOSING_SECONDS

    def _why_failed(self) -> str:
        failed = set(self._statuses) == {"failed"}
        return f"All {len(self._statuses)} fits failed." if failed else ""

    def _show(self, label: str = "", done: int = 0, total: int = 0) -> None:
        number, spent = len(self._ended) + 1, time.monotonic() - self._started
        left = None if self._finish is None else max(self._finish - time.monotonic(), 1)
        now = Progress(number, self._name, done, total, left, self._count, label, spent)
        for watcher in self.watchers:
            watcher(now)


@contextmanager
def flow_stages(count: int, watchers: Sequence[Watcher] = ()) -> Iterator[Stages]:
    """The `count` stages of the current flow run. Its progress also goes to an artifact and to
    the run's log; an outage of Prefect costs only these."""
    artifact: Any = create_progress_artifact(0, description="Starting")
    logger = get_run_logger()

    def update(percent: float, text: str) -> None:
        logger.info("%s", text)
        try:
            update_progress_artifact(artifact, percent, text)
        except Exception:
            logging.getLogger(__name__).warning("Progress did not reach Prefect", exc_info=True)

    in_prefect = every(5, lambda now: update(100 * now.share_done, str(now)))
    yield Stages(count, [*watchers, in_prefect])
    update(100, "Every stage is done")


def run_task(
    name: str,
    work: Callable[[], T],
    after: Sequence[State[Any]] = (),
    failure: Callable[[T], str] = lambda _: "",
) -> tuple[T, State[Any]]:
    """Call `work` as a task run of this name, and return its result and the run's final state.

    If `failure` finds something to say of the result, the task shows Failed with that message and
    the flow goes on. An exception fails the task too, and is raised.

    Prefect searches every value in a task's arguments and result for futures, which is slow for a
    book of triangles. So the data stays in the closure, and only states pass through Prefect.
    """
    results: list[T] = []

    def run() -> State[Any] | None:
        results.append(work())
        message = failure(results[0])
        return Failed(message=message) if message else None

    state = _task(name, run, wait_for=[allow_failure(s) for s in after], return_state=True)
    if not results:
        state.result()
    return results[0], state


@task(name="step", task_run_name="{name}", cache_policy=NO_CACHE, persist_result=False)
def _task(name: str, run: Callable[[], State[Any] | None]) -> State[Any] | None:
    return run()
