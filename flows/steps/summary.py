"""A run's result in brief, for the terminal and for Prefect's UI."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from lossbench.calibration.recalibration import Recalibration
from lossbench.flows.steps.outputs import StudyResult, backtest_of
from lossbench.reports.backtest.update import evidence_text
from lossbench.reports.formatting import UNKNOWN, number
from lossbench.schemas.lines import ALL_LINES

_LEGEND = (
    "ratio: CRPS over the baseline's, with its 90% interval; lower is better. "
    "median, amount: that ratio in the median case, and in money. won: the share of cases won. "
    "covered: the share of outcomes within the model's 90% range."
)


@dataclass(frozen=True, eq=False)
class RunResult:
    """What `run_backtest` and `run_recalibration` return.

    Attributes:
        findings: A backtest's tables, or a recalibration's `priors` and `decision`.
        folder: Where the files were written.
        fitted: The number of fits that were run.
        cached: The number that were found in the cache.
        mlflow_url: The run's page in MLflow.
        problem: Empty unless MLflow lacks some of the run.
    """

    findings: StudyResult
    folder: Path
    fitted: int
    cached: int
    fitting_seconds: float
    flow_run_id: str
    mlflow_run_id: str
    mlflow_url: str
    problem: str


def leaderboard_text(findings: StudyResult) -> pl.DataFrame:
    """The leaderboard over all lines, as text. A count that is zero throughout has no column."""
    rows = [
        {
            "task": row["task"],
            "model": row["model"],
            "priors": row["priors"],
            "cases": str(row["cases"]),
            "CRPS": number(row["crps"], 4),
            "ratio": number(row["crps_ratio"], 3),
            "interval": UNKNOWN
            if row["crps_ratio_low"] is None
            else f"{number(row['crps_ratio_low'], 2)}-{number(row['crps_ratio_high'], 2)}",
            "median": number(row["median_ratio"], 2),
            "amount": number(row["amount_ratio"], 2),
            "won": number(row["share_won"], 2),
            "covered": number(row["coverage_90"], 2),
            "K-S": number(row["ks"], 3),
            "failed": str(row["failed"]),
            "unconverged": str(row["unconverged"]),
        }
        for row in backtest_of(findings).leaderboard.filter(line=ALL_LINES).iter_rows(named=True)
    ]
    table = pl.DataFrame(rows or {"task": []})
    return table.drop(n for n in ("failed", "unconverged") if rows and set(table[n]) == {"0"})


def remarks(findings: StudyResult) -> list[str]:
    """What goes under the leaderboard: notes, why fits failed if any did, and the decision."""
    backtest = backtest_of(findings)
    lines = [_LEGEND, *backtest.notes] if backtest.results else [*backtest.notes]
    if backtest.results and (backtest.scores["status"] == "ok").all():
        lines.append("No fit on the leaderboard failed or was unconverged.")
    failed = backtest.scores.filter(status="failed")
    for (model,), own in failed.partition_by("model", as_dict=True).items():
        cause = own["error"].mode().sort()[0]
        lines.append(f"{model} failed on {len(own)} cases, most often with: {cause}")
    if isinstance(findings, Recalibration) and findings.is_unchanged:
        lines.append(f"No version is registered: {findings.decision.why}.")
    elif isinstance(findings, Recalibration):
        update = f", an update of {findings.parent.name}" if findings.parent else ""
        name = findings.priors.name
        lines.append(f"Registered prior version {name}{update}. {findings.decision.reason}")
    return lines


def added_evidence(findings: StudyResult) -> pl.DataFrame | None:
    """What an update moved in each line, as text. None for any other run."""
    if isinstance(findings, Recalibration) and findings.parent and not findings.is_unchanged:
        return evidence_text(findings.priors)
    return None


def markdown(table: pl.DataFrame, paragraphs: Iterable[str]) -> str:
    """A table and paragraphs as Markdown, escaped because labels come from users' files."""

    def plain(value: object) -> str:
        return re.sub(r"([\\`*_\[\]<>|!#&~])", r"\\\1", " ".join(str(value).split()))

    rows = [
        map(plain, table.columns),
        ["---"] * table.width,
        *(map(plain, r) for r in table.rows()),
    ]
    grid = "\n".join(f"| {' | '.join(row)} |" for row in rows)
    return "\n\n".join([grid, *map(plain, paragraphs)])
