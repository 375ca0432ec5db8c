"""The files that a backtest or recalibration leaves in its folder."""

import json
from pathlib import Path

from lossbench.calibration.recalibration import Recalibration
from lossbench.flows.runtime.workspace import staged
from lossbench.schemas.prior_store import write_priors
from lossbench.schemas.scores import (
    write_coverage,
    write_excluded,
    write_horizons,
    write_leaderboard,
    write_scores,
)
from lossbench.scoring.backtest import Backtest

DETAILS_FORMAT_VERSION = 1
SPREADSHEETS = ("leaderboard.csv", "coverage.csv", "excluded.csv")

StudyResult = Backtest | Recalibration


def backtest_of(findings: StudyResult) -> Backtest:
    return findings.backtest if isinstance(findings, Recalibration) else findings


def write_outputs(findings: StudyResult, folder: Path) -> list[Path]:
    """Write every file or none, and return their paths."""
    from lossbench.reports.backtest.report import FIGURES, write_report

    backtest = backtest_of(findings)
    # An earlier run into the same folder may have drawn figures that this one does not.
    with staged(folder, outdated=FIGURES) as scratch:
        write_scores(backtest.scores, scratch / "scores.parquet")
        write_leaderboard(backtest.leaderboard, scratch / "leaderboard.csv")
        write_coverage(backtest.coverage, scratch / "coverage.csv")
        write_excluded(backtest.excluded, scratch / "excluded.csv")
        write_horizons(backtest.horizons, scratch / "horizons.parquet")
        _write_details(backtest, scratch / "details.json")
        if isinstance(findings, Recalibration):
            write_priors(findings.priors, scratch / "priors.json")
        write_report(findings, scratch)
        written = [path.relative_to(scratch) for path in scratch.rglob("*") if path.is_file()]
    return [folder / path for path in sorted(written)]


def _write_details(backtest: Backtest, path: Path) -> None:
    fields = {"model", "priors", "line", "company", "valuation", "details"}
    fits = [result.model_dump(include=fields) for result in backtest.results if result.details]
    # Through parse_constant, NaN becomes null, which every JSON reader accepts.
    plain = json.loads(json.dumps(fits), parse_constant=lambda _: None)
    record = {"format_version": DETAILS_FORMAT_VERSION, "fits": plain}
    path.write_text(json.dumps(record), encoding="utf-8")
