"""Ludkovski and Zail's study: their panel at 1997, their metrics, and their figures.

    python -m benchmarks.gp_study [--line WC] [--images docs/images]

It prints every line's scores and checks; the section `gp_scores` writes the page's table. Fits go
through the workspace's cache, which backtests at 1997 share.
"""

import argparse
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks import result_page
from benchmarks.figures import Figure, print_table
from benchmarks.trials import Trials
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
# Each heading's column of `paper_table`, and its format.
COLUMNS = {
    "RMSE": ("rmse_amount", ",.0f"),
    "LR RMSE": ("rmse", ".3f"),
    "LR bias": ("bias", "+.3f"),
    "90% cover": ("coverage_90", ".2f"),
    "CRPS": ("crps_sum", ",.0f"),
    "NLPD": ("nlpd_sum", ",.0f"),
    "K-S": ("ks", ".3f"),
}
# Of the total ultimate, in thousands, recomputed from the authors' data.
CHAIN_LADDER_RMSE = {
    "CA": 8_718,
    "MC": 99_897,
    "OO": 46_079,
    "PO": 49_842,
    "PP": 115_269,
    "WC": 24_726,
}


def paper_jobs(lines: Sequence[str] = (), companies: int | None = None) -> list[Job]:
    """The paper wants positive paid losses in all 100 cells, so its panel looks at the outcome."""
    config = StudyConfig(models=MODELS, lines=tuple(lines), companies=companies, as_of=LAST_OUTCOME)
    study = Study(read_book().triangles, config)
    jobs = [job for name in MODELS for job in study.jobs(name, VALUATION)]
    jobs += [
        replace(job, model=job.model.with_options(**options))
        for label, options in VARIANTS.items()
        for job in study.jobs(GPS[-1], VALUATION, label=label)
    ]
    trial_priors = [version.trial for version in PriorStore().shipped() if version.trial]
    newest = [priors for priors in trial_priors if priors.as_of == VALUATION][-1]
    jobs += study.jobs(GPS[-1], VALUATION, newest, INFORMED)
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
    table = pl.DataFrame(rows).with_columns(passes=pl.col("ks") <= pl.col("ks_critical"))
    return table.sort(pl.col("line") == ALL_LINES, "line", maintain_order=True)


def markdown(table: pl.DataFrame, line: str) -> str:
    """One line's rows of `paper_table`. Each also names the lines in which its model passes K-S."""
    own = table.filter(line=line)
    rows = (
        [
            f"`{row['model']}`",
            *(format(row[name], spec) for name, spec in COLUMNS.values()),
            ", ".join(table.filter("passes", model=row["model"])["line"]) or "none",
        ]
        for row in own.iter_rows(named=True)
    )
    return (
        f"{result_page.table(['Model', *COLUMNS, 'Passes K-S in'], rows)}\n\n"
        f"{line}: {own['cases'][0]} companies. Of their fits, {own['failed'].sum()} failed, and "
        f"{own['unconverged'].sum()} did not converge but are scored."
    )


@result_page.section("all lines")
def gp_scores(trials: Trials) -> Iterator[str]:
    results = trials.learner.run(paper_jobs(companies=trials.companies), "The paper's panel")
    yield markdown(paper_table(results), ALL_LINES)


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
    table = paper_table(results)
    for line in table["line"].unique(maintain_order=True):
        print(f"### {line}\n\n{markdown(table, line)}\n")
    print_table(checks(jobs, results))
    if arguments.images:
        draw(jobs, results, arguments.images)


if __name__ == "__main__":
    main()
