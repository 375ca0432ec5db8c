import os
import threading
import time
from contextlib import closing

import psutil
import pytest

from lossbench.flows.runtime.logs import log_path
from lossbench.flows.runtime.worker import Worker, WorkerDied


def test_a_worker_lives_between_calls_and_passes_errors_back():
    with closing(Worker()) as worker:
        pid = worker.call(os.getpid)
        assert worker.call(lambda: print("noise", flush=True) or 6 * 7) == 42
        with pytest.raises(ZeroDivisionError):
            worker.call(divmod, 1, 0)
        assert worker.call(os.getpid) == pid != os.getpid()
    assert not psutil.pid_exists(pid)
    assert "noise" in log_path().read_text()


def test_closing_a_worker_ends_the_call_in_progress():
    worker = Worker()
    threading.Timer(0.2, worker.close).start()
    with pytest.raises(WorkerDied):
        worker.call(time.sleep, 600)


def test_a_worker_is_replaced_only_once_it_has_grown_past_the_limit():
    with closing(Worker()) as worker:
        first = worker.call(os.getpid)
        worker.stop_if_over(10e9)
        assert worker.call(os.getpid) == first
        worker.stop_if_over(1e6)
        assert worker.call(os.getpid) != first
