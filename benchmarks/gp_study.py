"""Ludkovski and Zail's study: their panel at 1997, their metrics, and their figures.

    python -m benchmarks.gp_study [--line WC] [--images docs/images]

Fits go through the workspace's cache, which backtests at 1997 share.
"""

import argparse
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.figures import Figure, print_table
from lossbench.ingest.book import read_book
from lossbench.models.development.base import DevelopmentModel
from lossbench.models.development.gp.single import gp_summary
from lossbench.reports import gp_figures
from lossbench.schemas.lines import ALL_LINES
from lossbench.schemas.prior_store import PriorStore
from lossbench.scoring.cache import FitCache
from lossbench.scoring.comparison import summarise
from lossbench.scoring.config import StudyConfig
from lossbench.scoring.jobs import Job
from lossbench.scoring.results import FitResult
from lossbench.scoring.runner import run_jobs
from lossbench.scoring.study import Study
from lossbench.scoring.tables import scores_table

VALUATION, LAST_OUTCOME = 1997, 2006
GPS = ("gp_plain", "gp_hurdle", "gp_hurdle_virtual")
MODELS = ("mack", "odp_bootstrap", *GPS)
# gp_hurdle_virtual again, under other options or with priors as of the valuation. Each label stands
# where the priors' would.
VARIANTS = {"raw": {"conditioning": "raw"}, "matern32": {"kernel": "matern32"}}
DEFAULT, INFORMED = "default", "informed"
EXAMPLE, EXAMPLE_ORIGIN = ("WC", "337"), 1995
# Of the total ultimate, in thousands, recomputed from the authors' data.
CHAIN_LADDER_RMSE = {
    "CA": 8_718,
    "MC": 99_897,
    "OO": 46_079,
    "PO": 49_842,
    "PP": 115_269,
    "WC": 24_726,
}


def paper_jobs(lines: Sequence[str] = ()) -> list[Job]:
    """The paper wants positive paid losses in all 100 cells, so its panel looks at the outcome."""
    config = StudyConfig(models=MODELS, lines=tuple(lines), as_of=LAST_OUTCOME)
    study = Study(read_book().triangles, config)
    jobs = [job for name in MODELS for job in study.jobs(name, VALUATION)]
    jobs += [
        replace(job, model=job.model.with_options(**options))
        for label, options in VARIANTS.items()
        for job in study.jobs(GPS[-1], VALUATION, label=label)
    ]
    jobs += study.jobs(GPS[-1], VALUATION, PriorStore().load("2007.0").trial, INFORMED)
    return [job for job in jobs if job.outcome and (job.outcome.values > 0).all()]


def paper_table(results: Sequence[FitResult]) -> pl.DataFrame:
    """A row per line and model. As in the paper, CRPS and NLPD are of amounts, and summed."""
    variant = pl.when(priors=DEFAULT).then(pl.lit("")).otherwise(", " + pl.col("priors"))
    scores = scores_table(results).with_columns(model=pl.col("model") + variant)
    both = pl.concat([scores, scores.with_columns(line=pl.lit(ALL_LINES))])
    rows = [
        {
            "line": line,
            "model": model,
            **summarise(group),
            "crps_sum": (group["crps"] * group["exposure"]).sum(),
            "nlpd_sum": (group["nlpd"] + 2 * group["exposure"].log()).sum(),
        }
        for (line, model), group in both.partition_by("line", "model", as_dict=True).items()
    ]
    return pl.DataFrame(rows).sort(pl.col("line") == ALL_LINES, "line", maintain_order=True)


def markdown(table: pl.DataFrame) -> str:
    lines = [
        "| Line | Model | RMSE | LR RMSE | LR bias | 90% coverage | CRPS | NLPD | K-S | Passes |",
        "|---|---|--:|--:|--:|--:|--:|--:|--:|---|",
    ]
    for row in table.iter_rows(named=True):
        first = row["model"] == MODELS[0]
        name = f"{row['line']} ({row['cases']})" if first else ""
        lines.append(
            f"| {name} | `{row['model']}` | {row['rmse_amount']:,.0f} | {row['rmse']:.3f} "
            f"| {row['bias']:+.3f} | {row['coverage_90']:.2f} | {row['crps_sum']:,.0f} "
            f"| {row['nlpd_sum']:,.0f} | {row['ks']:.3f} "
            f"| {'yes' if row['ks'] <= row['ks_critical'] else 'no'} |"
        )
    lines.append("")
    lines += [
        f"{row['model']}: {row['failed']} failed, {row['unconverged']} unconverged"
        for row in table.filter(line=ALL_LINES).iter_rows(named=True)
    ]
    return "\n".join(lines)


def chain_ladder_rmse(jobs: Sequence[Job]) -> float:
    """From the point estimates, which the mean of Mack's draws only approaches."""
    errors = []
    for job in jobs:
        assert isinstance(job.model, DevelopmentModel) and job.outcome is not None
        ultimates = job.model.fit(job.case.triangle).predict().mean_ultimates
        errors.append(ultimates.sum() - job.outcome.values[:, -1].sum())
    return float(np.sqrt(np.mean(np.square(errors))))


def checks(jobs: Sequence[Job], results: Sequence[FitResult]) -> list[Figure]:
    rows = {(row["line"], row["model"]): row for row in paper_table(results).iter_rows(named=True)}
    figures = []
    for line in sorted({job.case.line for job in jobs}):
        own = chain_ladder_rmse([j for j in jobs if (j.case.line, j.model.name) == (line, "mack")])
        theirs = CHAIN_LADDER_RMSE[line]
        measure = f"Chain ladder RMSE on {line}: relative gap to the paper's data"
        detail = f"{own:,.0f} against {theirs:,}"
        figures.append(Figure(measure, abs(own / theirs - 1), "at most", 0.001, detail))
    if ("WC", "mack") in rows:
        critical = round(rows["WC", "mack"]["ks_critical"], 3)
        figures.append(Figure("mack on WC: K-S", rows["WC", "mack"]["ks"], "at least", critical))
        for name in (GPS[-1], *(f"{GPS[-1]}, {label}" for label in (*VARIANTS, INFORMED))):
            row = rows["WC", name]
            figures += [
                Figure(f"{name} on WC: 90% coverage", row["coverage_90"], "at least", 0.8),
                Figure(f"{name} on WC: K-S", row["ks"], "at most", critical),
            ]
    for name in GPS:
        row = rows[ALL_LINES, name]
        share = 1 - (row["failed"] + row["unconverged"]) / row["cases"]
        figures.append(Figure(f"{name}: share of fits converged", share, "at least", 0.95))
    timed = [result for result in results if result.priors == DEFAULT]
    plain, virtual = (np.median([r.seconds for r in timed if r.model == n]) for n in GPS[::2])
    detail = f"medians {virtual:.2f} s and {plain:.2f} s, as first fitted"
    cost = Figure("gp_hurdle_virtual: time over gp_plain's", virtual / plain, "at most", 3, detail)
    return [*figures, cost]


def draw(jobs: Sequence[Job], results: Sequence[FitResult], folder: Path) -> None:
    virtual = [r for r in results if r.model == GPS[-1] and r.priors == DEFAULT]
    images = {
        "lines": gp_figures.lines_figure(virtual),
        "step-ahead": gp_figures.step_ahead_figure(results),
    }
    example = [job for job in jobs if (job.case.line, job.case.company) == EXAMPLE]
    if example and example[0].outcome:
        outcome = example[0].outcome.values
        fits = {
            job.model.name: job.model.fit(job.case.triangle)
            for job in example
            if isinstance(job.model, DevelopmentModel)
            and job.model.name in MODELS[::2]
            and job.priors == DEFAULT
        }
        predictions = {name: fit.predict() for name, fit in fits.items()}
        images["summary"] = gp_figures.summary_figure(gp_summary(fits[GPS[-1]]))
        images["paths"] = gp_figures.paths_figure(predictions, EXAMPLE_ORIGIN, outcome)
        images["density"] = gp_figures.density_figure(predictions, outcome)
    folder.mkdir(parents=True, exist_ok=True)
    for name, image in images.items():
        (folder / f"gp-{name}.png").write_bytes(image)


def measure() -> list[Figure]:
    """On workers' compensation alone, the paper's main table."""
    jobs = paper_jobs(["WC"])
    return checks(jobs, run_jobs(jobs, cache=FitCache()))


def main() -> None:
    parser = argparse.ArgumentParser(description="Reproduce Ludkovski and Zail's study.")
    parser.add_argument("--line", action="append", default=[], choices=list(CHAIN_LADDER_RMSE))
    parser.add_argument("--images", type=Path, help="a folder for the figures")
    arguments = parser.parse_args()
    jobs = paper_jobs(arguments.line)
    results = run_jobs(jobs, cache=FitCache())
    print(markdown(paper_table(results)), end="\n\n")
    print_table(checks(jobs, results))
    if arguments.images:
        draw(jobs, results, arguments.images)


if __name__ == "__main__":
    main()
