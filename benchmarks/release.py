"""The time and scores of the checkout's last commit, over those of release 0.2.0, in one run.

    python -m benchmarks.release [reserve] [panel] [recalibration] [quick] [update] [--keep DIR]

Each side is installed from git beside this environment's libraries, with an empty compile cache.
The ratios are of CPU time in all of a command's processes, which other work on the machine disturbs
least. All of them take about 90 minutes on two cores. `--keep` saves the workspaces.
"""

import argparse
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import polars as pl

from benchmarks.commands import Cost, run_command
from benchmarks.figures import Figure, print_table
from lossbench import read_book
from lossbench.schemas.origins import shift_origin
from lossbench.schemas.prior_store import read_priors
from lossbench.scoring.cases import hashed_fraction, known_by

RELEASE = "46b5579"
CHECKOUT = Path(__file__).resolve().parent.parent
RELEASED_MODELS = (
    "mack",
    "odp_bootstrap",
    "chain_ladder",
    "csr",
    "paid_incurred",
    "development_stack",
    "gp_plain",
    "gp_hurdle",
    "gp_hurdle_virtual",
    "gp_multi",
    "cape_cod",
    "ar1",
    "ssm",
    "dynamic_glm",
    "gas",
    "credibility",
    "forecast_stack",
)
RESERVE_RUNS = 7
# Two seeds of one model differ by about this much in mean CRPS.
SAME_SCORE = 1.01


@dataclass
class Side:
    """One commit, which is installed in `folder` when first used."""

    commit: str
    folder: Path

    @cached_property
    def environment(self) -> dict[str, str]:
        source, package = self.folder / "source", self.folder / "package"
        source.mkdir(parents=True)
        files = subprocess.check_output(["git", "archive", self.commit], cwd=CHECKOUT)
        subprocess.run(["tar", "-x"], input=files, cwd=source, check=True)
        install = ["pip", "install", "--quiet", "--no-deps", "--compile-bytecode"]
        place = ["--python", sys.executable, "--target", str(package), str(source)]
        subprocess.run([Path(sys.executable).with_name("uv"), *install, *place], check=True)
        compiled = str(self.folder / "compiled")
        return {"PYTHONPATH": str(package), "LOSSBENCH_COMPILE_CACHE": compiled}

    def run(self, name: str, *arguments: str) -> Cost:
        home = self.folder / name
        cost = run_command([*arguments, f"--out={home / 'out'}"], home, self.environment)
        print(f"{self.commit}, {name}: {cost}", file=sys.stderr, flush=True)
        return cost

    def scores(self, name: str) -> pl.DataFrame:
        return pl.read_parquet(self.folder / name / "out" / "scores.parquet")

    def recommended_scores(self, name: str) -> pl.DataFrame:
        """Those of the models that a recalibration recommends, each under the name of its task."""
        models = read_priors(self.folder / name / "out" / "priors.json").recommended.values()
        own = self.scores(name).filter(pl.col("model").is_in(list(models)), priors="informed")
        return own.with_columns(model="task")


def reserve(sides: Sequence[Side]) -> Iterator[Figure]:
    """The sides take turns. The first run of each compiles, and does not count."""
    command = ("reserve", str(CHECKOUT / "examples" / "workers_comp.csv"), "--units=1000")
    runs = [[side.run(f"reserve{n}", *command) for side in sides] for n in range(RESERVE_RUNS + 1)]
    medians = [
        Cost(*map(statistics.median, zip(*(vars(cost).values() for cost in own), strict=True)))
        for own in zip(*runs[1:], strict=True)
    ]
    yield _time("Default `reserve` on one triangle, compiled", medians, 1.5)


def panel(sides: Sequence[Side]) -> Iterator[Figure]:
    command = ["backtest", "--valuation=1997", "--as-of=2006", "--workers=2"]
    command += [f"--model={name}" for name in RELEASED_MODELS]
    costs = []
    for side in sides:
        side.run("compile", *command, "--companies=1")
        costs.append(side.run("panel", *command))
    yield _time("The 17 released models on the 1997 panel, compiled", costs, 1)
    yield from _scores([side.scores("panel") for side in sides])


def recalibration(sides: Sequence[Side]) -> Iterator[Figure]:
    costs = [side.run("recalibration", "recalibrate", "--workers=2") for side in sides]
    yield _time("A full recalibration, with nothing cached", costs, 0.6)
    yield Figure(
        "Its peak memory in GB", costs[1].memory, "at most", 3, f"against {costs[0].memory:.1f}"
    )
    yield from _scores([side.recommended_scores("recalibration") for side in sides])


def quick(sides: Sequence[Side]) -> Iterator[Figure]:
    costs = [side.run("quick", "recalibrate", "--preset=quick", "--workers=2") for side in sides]
    yield _time("The recalibration of `make run`", costs, 1)


def update(sides: Sequence[Side]) -> Iterator[Figure]:
    """Release 0.2.0 has no update. The triangles are Schedule P's at 2007, dated 20 years later."""
    book = sorted(known_by(read_book().triangles, 2007), key=lambda t: hashed_fraction(t.label))
    later = [replace(t, origins=tuple(shift_origin(o, 20) for o in t.origins)) for t in book[:100]]
    side = sides[-1]
    side.folder.mkdir(parents=True, exist_ok=True)
    read_book(later).write(file := side.folder / "update.parquet")
    cost = side.run("update", "recalibrate", str(file), "--update=latest", "--workers=2")
    yield Figure("An update on 100 triangles, in minutes", cost.seconds / 60, "at most", 3)


def _time(job: str, costs: Sequence[Cost], target: float) -> Figure:
    old, new = costs
    detail = (
        f"{new.cpu_seconds:.1f} s of CPU against {old.cpu_seconds:.1f} s; "
        f"{new.seconds:.1f} s of wall time against {old.seconds:.1f} s"
    )
    return Figure(job, new.cpu_seconds / old.cpu_seconds, "at most", target, detail)


def _scores(scores: Sequence[pl.DataFrame]) -> Iterator[Figure]:
    old, new = scores
    paired = new.join(old, on=["model", "line", "company"], suffix="_old")
    ratio = (pl.col("crps").mean() / pl.col("crps_old").mean()).alias("ratio")
    ratios = paired.drop_nulls(["crps", "crps_old"]).group_by("model").agg(ratio)
    ranked = ratios.sort("ratio", "model", descending=True).rows()
    changed = ", ".join(f"`{model}` {value:.3f}" for model, value in ranked if value != 1)
    yield Figure(
        "Its worst ratio of a model's mean CRPS", ranked[0][1], "at most", SAME_SCORE, changed
    )
    now, then = ((paired[column] != "ok").sum() for column in ("status", "status_old"))
    yield Figure("Its failed or unconverged fits", now, "at most", then, f"of {len(paired):,}")


def main() -> None:
    jobs = {job.__name__: job for job in (reserve, panel, recalibration, quick, update)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", metavar="JOB")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="a new folder")
    given = parser.parse_args()
    if unknown := set(given.jobs) - jobs.keys():
        parser.error(f"no job {', '.join(sorted(unknown))}. There are: {', '.join(jobs)}")
    with tempfile.TemporaryDirectory() as scratch:
        root = (given.keep or Path(scratch)).resolve()
        sides = [Side(RELEASE, root / "release"), Side("HEAD", root / "checkout")]
        print_table(figure for name in given.jobs or jobs for figure in jobs[name](sides))


if __name__ == "__main__":
    main()
