"""A process that runs functions one at a time, and keeps its compiled models between them.

The standard process pool will not do: one death breaks all of its workers, they run a user's
script again on starting, and they outlive a parent that is killed.
"""

import logging
import os
import pickle
import sys
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import cloudpickle
import psutil

from lossbench.flows.runtime.processes import Process, run_as_child, spawn, stop
from lossbench.models.compiling import notice
from lossbench.schemas.errors import LossbenchError

T = TypeVar("T")

_ONE_THREAD = dict.fromkeys(
    ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "POLARS_MAX_THREADS"], "1"
)


class WorkerDied(LossbenchError):
    """The process ended before it answered. The next call starts another."""


class Worker:
    """One worker process. It starts with the first call, unless `start` comes sooner."""

    def __init__(self, environment: Mapping[str, str] | None = None) -> None:
        self._environment = {**_ONE_THREAD, **(environment or {})}
        self._process: Process | None = None
        self._closed = False
        self._changing = threading.Lock()

    def start(self) -> Process:
        with self._changing:
            if self._closed:
                raise WorkerDied("The worker was stopped.")
            if self._process is None:
                self._process = spawn(__name__, environment=self._environment)
            return self._process

    def call(self, function: Callable[..., T], *arguments: Any) -> T:
        """Return what the function returns, or raise what it raises."""
        request = (sys.path, cloudpickle.dumps((function, arguments)))
        process = self.start()
        assert process.stdin is not None and process.stdout is not None
        try:
            pickle.dump(request, process.stdin)
            process.stdin.flush()
            # Notices of compiling come as text, ahead of the answer's bytes.
            while isinstance(answer := pickle.load(process.stdout), str):
                notice.announce(answer)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            self._stop()
            raise WorkerDied(f"The worker process died (code {process.returncode}).") from None
        succeeded, value = pickle.loads(answer)
        if not succeeded:
            raise value
        return cast(T, value)

    def stop_if_over(self, most_bytes: float) -> None:
        """Stop an idle process that holds more memory than this. The next call starts another."""
        with suppress(psutil.Error):
            if self._process and psutil.Process(self._process.pid).memory_info().rss > most_bytes:
                self._stop()

    def close(self) -> None:
        """Stop the process for good, from any thread: a call in progress raises `WorkerDied`."""
        self._closed = True
        self._stop()

    def _stop(self) -> None:
        with self._changing:
            if self._process is not None:
                stop(self._process)
            self._process = None


def default_workers() -> int:
    """The cores that this process may use, within its container's quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    with suppress(OSError, ValueError):
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
        return max(1, min(cores or 1, round(quota / period)))
    return cores or 1


def _answer(request: bytes) -> bytes:
    try:
        function, arguments = pickle.loads(request)
        return bytes(cloudpickle.dumps((True, function(*arguments))))
    except Exception as error:
        logging.getLogger("lossbench.worker").exception("A call failed")
        try:
            answer = pickle.dumps((False, error))
            pickle.loads(answer)
        except Exception:
            answer = pickle.dumps((False, LossbenchError(f"{type(error).__name__}: {error}")))
        return answer


def _serve(to_parent: int) -> None:
    with suppress(EOFError, BrokenPipeError), os.fdopen(to_parent, "wb") as answers:

        def send(message: str | bytes) -> None:
            pickle.dump(message, answers)
            answers.flush()

        with notice.listening(send):
            while True:
                # The parent's path is where a user's own models are found.
                sys.path[:], request = pickle.load(sys.stdin.buffer)
                send(_answer(request))


if __name__ == "__main__":
    run_as_child(_serve, when_orphaned=None)
