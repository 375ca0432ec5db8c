"""What `lossbench reserve` costs from start to finish: with a classical model on one triangle, and
at its defaults on ten years of months."""

import resource
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.commands import run_command
from benchmarks.figures import Figure, print_table
from lossbench import read_book
from lossbench.ingest.simulation.claims import VALUATION, Family, simulate_book

EXAMPLE = Path(__file__).parent.parent / "examples" / "workers_comp.csv"
LIBRARIES = "import jinja2, matplotlib.figure, pandera.polars, typer, xlsxwriter"
RUNS = 3
MONTHS = 120


def measure() -> list[Figure]:
    return [*(_figure(model) for model in ("mack", "link_ratios")), *_monthly()]


def _monthly() -> list[Figure]:
    family = Family("monthly", months=1, origins=MONTHS, claims=20_000)
    book = simulate_book(family, np.random.default_rng(0)).cut(VALUATION)
    with tempfile.TemporaryDirectory() as folder:
        read_book(book).write(file := Path(folder) / "book.csv")
        cost = run_command(["reserve", str(file), f"--out={folder}/out"], Path(folder))
    name = f"Default `reserve` on {MONTHS} months"
    return [
        Figure(f"{name}, seconds", cost.seconds, "at most", 15, f"{cost.cpu_seconds:.1f} s of CPU"),
        Figure(f"{name}, GB", cost.memory, "at most", 1),
    ]


def _figure(model: str) -> Figure:
    with tempfile.TemporaryDirectory() as folder:
        command = ["-m", "lossbench", "reserve", str(EXAMPLE), "--model", model, "--out", folder]
        pairs = [(_cpu_seconds(command), _cpu_seconds(["-c", LIBRARIES])) for _ in range(RUNS)]
    whole, imports = (statistics.median(times) for times in zip(*pairs, strict=True))
    detail = (
        f"median of {RUNS}; {whole / imports:.1f} times importing its libraries ({imports:.2f} s)"
    )
    name = f"`reserve --model {model}` on one triangle, CPU seconds"
    return Figure(name, whole, "at most", 3, detail)


def _cpu_seconds(arguments: list[str]) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


if __name__ == "__main__":
    print_table(measure())
