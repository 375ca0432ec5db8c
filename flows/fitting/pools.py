"""The places where batches of fits run: this machine's cores, or a Dask cluster."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from functools import partial
from importlib.metadata import version
from importlib.util import find_spec
from typing import Any, Protocol

from lossbench.flows.fitting.job_pickling import JobPickler, run_pickled
from lossbench.flows.runtime.credentials import redact
from lossbench.flows.runtime.worker import Worker, WorkerDied, default_workers
from lossbench.schemas.errors import InputError, LossbenchError

Slot = Callable[[Callable[[Any], Any], Sequence[Any]], list[Any]]
"""One worker's place: calls a function on each item of a batch, and returns the results.
Raises `WorkerDied` if the batch may be tried again."""

# A worker needs under half of this, until it compiles or learns from a whole industry.
_LARGE_WORKER_BYTES = 600e6
_CLUSTER_WAIT_SECONDS = 60
_CLUSTER_CHECK_SECONDS = 2


class Pool(Protocol):
    """Workers that run batches. architecture.md says why it is not a Prefect task runner."""

    def slots(self) -> list[Slot]: ...

    def free_memory(self) -> None:
        """Replace the workers that have grown large. None may be at work."""

    def close(self) -> None:
        """Let the workers go, and end the calls in progress."""


@contextmanager
def open_pool(workers: int | None, scheduler: str | None) -> Iterator[Pool]:
    """The cluster at `scheduler` if there is one, else local workers: by default, one a core."""
    pool = DaskPool(scheduler) if scheduler else LocalPool(workers or default_workers())
    with closing(pool):
        yield pool


def check_scheduler(address: str) -> None:
    if find_spec("distributed") is None:
        raise InputError("--scheduler needs the Dask extra: pip install 'lossbench[dask]'.")
    if not (address.rpartition(":")[2].isdigit() and ":" in address) or "@" in address:
        raise InputError(f"{redact(address)!r} is no scheduler address. Write tcp://HOST:8786.")


class LocalPool:
    """Worker processes on this machine. They talk over pipes, and each starts when first used."""

    def __init__(self, workers: int) -> None:
        self._workers = [Worker() for _ in range(workers)]
        self._pickler = JobPickler(remote=False)

    def slots(self) -> list[Slot]:
        return [partial(self._run, worker) for worker in self._workers]

    def free_memory(self) -> None:
        for worker in self._workers:
            worker.stop_if_over(_LARGE_WORKER_BYTES)

    def close(self) -> None:
        for worker in self._workers:
            worker.close()

    def _run(self, worker: Worker, run: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        return worker.call(run_pickled, self._pickler.dumps(run, items))


class DaskPool:
    """The workers of a user's Dask cluster.

    Jobs and results travel in messages. Task runs are reported from the flow's process, so the
    cluster needs no disk in common with it, and neither a route nor a password to Prefect.
    """

    def __init__(self, address: str) -> None:
        from distributed import Client

        self._address = address
        self._pickler = JobPickler(remote=True)
        try:
            self._client: Any = Client(address, set_as_default=False)
        except (OSError, ValueError) as error:
            raise LossbenchError(
                f"Cannot reach the Dask scheduler at {address}: {error}. "
                "Start it, or leave out --scheduler."
            ) from None

    def slots(self) -> list[Slot]:
        """One for each thread that the cluster has now, so workers that join later are used."""
        self._wait_for_a_worker()
        return [self._run] * max(1, sum(self._client.nthreads().values()))

    def free_memory(self) -> None:
        """A cluster's workers are its owner's to manage."""

    def close(self) -> None:
        self._client.close()

    def _run(self, run: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        from distributed import KilledWorker

        pickled = self._pickler.dumps(run, items)
        try:
            future = self._client.submit(run_pickled, pickled, version("lossbench"), pure=False)
            # Dask holds a task for ever if no worker is left to take it.
            while not future.done():
                with suppress(TimeoutError):
                    future.exception(timeout=_CLUSTER_CHECK_SECONDS)
                if not future.done():
                    self._wait_for_a_worker()
            return list(future.result())
        except KilledWorker:
            raise WorkerDied("Every Dask worker that tried it died.") from None
        except LossbenchError:
            raise
        except Exception as error:
            raise self._lost(f"failed ({type(error).__name__}: {error})") from None

    def _wait_for_a_worker(self) -> None:
        try:
            self._client.wait_for_workers(1, timeout=_CLUSTER_WAIT_SECONDS)
        except (TimeoutError, OSError):
            raise self._lost("has no workers") from None

    def _lost(self, what: str) -> LossbenchError:
        return LossbenchError(
            f"The Dask cluster at {self._address} {what}. Finished fits are kept: check that its "
            "workers run and have lossbench installed, then run the same command again."
        )
