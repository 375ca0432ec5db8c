"""The pipeline's own cost: time outside fitting, a second worker, a rerun, and a larger book.

    python -m benchmarks.pipeline [--small | --full] [--keep DIR]

Each figure times `lossbench backtest` at valuation 1997, from the start of the process to its
exit, in a new workspace. It needs two idle cores and about eight minutes, after a warm-up that
compiles the models. The warm-up also times them, and each row takes as many of the cheapest as its
share of the minutes allows: with less fitting, the fixed costs weigh more, not less. `--full` takes
every model for the first rows and a longer comparison of workers, in about 45 minutes. `--small`
only shows that the benchmark runs. `--keep` saves the first run's report and scores.
"""

import argparse
import shutil
import sqlite3
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.commands import run_command
from benchmarks.figures import Figure, print_table
from lossbench.ingest.book import read_book
from lossbench.models.registry import BASELINES, model_class, model_names
from lossbench.schemas.scores import read_scores
from lossbench.schemas.triangle import MEASURES, Triangle
from lossbench.scoring.cases import known_by, standard_panel

VALUATION, AS_OF = 1997, 2006
# Seconds of fitting, on one core, for the first run and for the comparison of workers.
MAIN_SECONDS, WORKERS_SECONDS, FULL_WORKERS_SECONDS = 380, 90, 360
CHEAPEST = tuple(BASELINES.values())


@dataclass(frozen=True)
class Run:
    """`memory` is the peak of the resident sizes of all its processes together, in GB."""

    seconds: float
    memory: float
    scores: pl.DataFrame

    @property
    def fitting(self) -> float:
        return float(self.scores["seconds"].sum())


def measure(small: bool = False, full: bool = False) -> list[Figure]:
    return list(_figures(small, full))


def _figures(small: bool, full: bool, keep: Path | None = None) -> Iterator[Figure]:
    triangles = known_by(read_book().triangles, AS_OF)
    cases = standard_panel(triangles, VALUATION, companies=2 if small else None).cases
    sample = ("--companies", "2")
    size = sample if small else ()
    with tempfile.TemporaryDirectory() as scratch:
        root = Path(scratch)
        affordable = [n for n in model_names() if not model_class(n).costly]
        candidates = CHEAPEST if small else model_names() if full else affordable
        warm = _backtest(root / "warm", candidates, 2, *sample).scores
        costs = warm.group_by("model").agg(pl.col("seconds").median() * len(cases)).sort("seconds")

        def within(seconds: float) -> list[str]:
            chosen = costs.filter(pl.col("seconds").cum_sum() <= seconds)["model"]
            return list(dict.fromkeys([*CHEAPEST, *chosen]))

        models = list(candidates) if full else within(MAIN_SECONDS)
        first = _backtest(root / "main", models, 2, *size)
        if keep:
            shutil.copytree(root / "main" / "out", keep, dirs_exist_ok=True)
        if full:
            yield from _every_model(first)
        yield Figure(
            "Share of a backtest outside fitting",
            1 - first.fitting / 2 / first.seconds,
            "at most",
            0.15,
            f"{first.seconds:.0f} s in all, {first.fitting / 2:.0f} s of fitting on each of 2 "
            f"workers; {len(first.scores):,} fits of {', '.join(models)}",
        )
        again = _backtest(root / "main", models, 2, *size)
        yield Figure(
            "A rerun with every fit cached, over the first run",
            again.seconds / first.seconds,
            "at most",
            0.10,
            f"{again.seconds:.0f} s and {first.seconds:.0f} s; the same models",
        )
        seconds = FULL_WORKERS_SECONDS if full else WORKERS_SECONDS
        yield _second_worker(root, within(seconds), size)

        panel = {(case.line, case.company) for case in cases}
        yield from _ten_times(root, [t for t in triangles if (t.line, t.company) in panel])


def _every_model(run: Run) -> Iterator[Figure]:
    fits = f"{len(run.scores):,} fits; peak memory {run.memory:.2f} GB"
    yield Figure("Every model on one panel, minutes", run.seconds / 60, "at most", 30, fits)
    converged = run.scores.group_by("model").agg((pl.col("status") == "ok").mean())
    model, share = converged.sort("status", "model").row(0)
    yield Figure("Least share of a model's fits that converged", share, "at least", 0.95, model)


def _second_worker(root: Path, models: Sequence[str], size: Sequence[str]) -> Figure:
    """Start-up and reporting are the same for both, and would swamp runs as short as these."""
    one, two = (_backtest(root / f"workers{count}", models, count, *size) for count in (1, 2))
    fitting = [_fitting_stage(root / f"workers{count}") for count in (1, 2)]
    columns = ("model", "line", "company", "crps", "pit")
    if not one.scores.select(columns).equals(two.scores.select(columns)):
        raise RuntimeError("One worker and two gave different scores.")
    return Figure(
        "Speed of the fitting stage with 2 workers, over 1",
        fitting[0] / fitting[1],
        "at least",
        1.8,
        f"{fitting[0]:.0f} s and {fitting[1]:.0f} s; whole commands {one.seconds:.0f} s and "
        f"{two.seconds:.0f} s ({one.seconds / two.seconds:.2f}x); {', '.join(models)}",
    )


def _ten_times(root: Path, panel: Sequence[Triangle]) -> Iterator[Figure]:
    """The cheapest models, so that the pipeline's own growth is what shows."""
    rng, runs, stages = np.random.default_rng(0), [], []
    for copies in (1, 10):
        book = root / f"book{copies}.parquet"
        read_book([_variant(t, copy, rng) for t in panel for copy in range(copies)]).write(book)
        runs.append(_backtest(root / f"copies{copies}", CHEAPEST, 2, str(book)))
        stages.append(_fitting_stage(root / f"copies{copies}"))
    base, large = runs
    what = f"{10 * len(panel):,} and {len(panel):,} triangles; {', '.join(CHEAPEST)}"
    times = (
        f"{large.seconds:.0f} s and {base.seconds:.0f} s, of which the fitting stage "
        f"{stages[1]:.1f} s and {stages[0]:.1f} s; {what}"
    )
    memory = f"{large.memory:.2f} GB and {base.memory:.2f} GB, all processes together"
    measure = "Ten times the triangles"
    yield Figure(f"{measure}: time ratio", large.seconds / base.seconds, "at most", 11, times)
    yield Figure(f"{measure}: memory ratio", large.memory / base.memory, "at most", 2, memory)
    yield Figure(f"{measure}: peak memory, GB", large.memory, "at most", 4, what)


def _variant(triangle: Triangle, copy: int, rng: np.random.Generator) -> Triangle:
    """The triangle itself, or a simulated company like it: each origin's losses are rescaled."""
    triangle = triangle.select(slice(11))
    if copy == 0:
        return triangle
    factors = rng.lognormal(0, 0.1, (triangle.shape[0], 1))
    paid, reported, incurred = (triangle.losses(measure) * factors for measure in MEASURES)
    company = f"{triangle.company} copy {copy}"
    return replace(triangle, company=company, paid=paid, reported=reported, incurred=incurred)


def _backtest(home: Path, models: Sequence[str], workers: int, *more: str) -> Run:
    command = ["backtest", *more, f"--workers={workers}"]
    command += [f"--valuation={VALUATION}", f"--as-of={AS_OF}", f"--out={home / 'out'}"]
    cost = run_command([*command, *(f"--model={name}" for name in models)], home)
    return Run(cost.seconds, cost.memory, read_scores(home / "out" / "scores.parquet"))


def _fitting_stage(home: Path) -> float:
    """Wall time from the first job sent to the last result kept, as the run logged it."""
    with closing(sqlite3.connect(home / "mlflow" / "mlflow.db")) as database:
        query = "select max(value) from metrics where key = 'fitting_seconds'"
        return float(database.execute(query).fetchone()[0])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    scale = parser.add_mutually_exclusive_group()
    scale.add_argument("--small", action="store_true")
    scale.add_argument("--full", action="store_true")
    parser.add_argument("--keep", type=Path, metavar="DIR")
    print_table(_figures(**vars(parser.parse_args())))
