"""Run a `lossbench` command in a workspace of its own, and measure all of its processes."""

import os
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil


@dataclass(frozen=True)
class Cost:
    """`memory` is the peak of the resident sizes of all the processes together, in GB."""

    seconds: float
    cpu_seconds: float
    memory: float


def run_command(arguments: Sequence[str], home: Path, more: Mapping[str, str] = {}) -> Cost:
    """Time the command from its start to its exit. `more` adds to its environment."""
    theirs = ("PREFECT_", "MLFLOW_")
    environment = {name: value for name, value in os.environ.items() if not name.startswith(theirs)}
    environment |= {**more, "LOSSBENCH_HOME": str(home)}
    command = [sys.executable, "-m", "lossbench", *arguments]
    before, started = os.times(), time.perf_counter()
    process = subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL)
    peak, cpu = 0, {}
    while process.poll() is None:
        with suppress(psutil.Error):
            own = psutil.Process(process.pid)
            family = [own, *own.children(recursive=True)]
            peak = max(peak, sum(one.memory_info().rss for one in family))
            cpu |= {one.pid: sum(one.cpu_times()[:2]) for one in family}
        with suppress(subprocess.TimeoutExpired):
            process.wait(0.5)
    seconds, after = time.perf_counter() - started, os.times()
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    # The system's count misses a process that nobody waited for, and ours each one's last moment.
    counted = sum(after[2:4]) - sum(before[2:4])
    return Cost(seconds, max(counted, sum(cpu.values())), peak / 1e9)
