"""Rebuild the prior versions that ship in the package.

    python -m benchmarks.shipped_priors [YEAR...] [--ten-k FILE]

Those of 2007 and 2016 are full recalibrations. That of 2025 is 2016's, updated with the tables of
10-K filings in FILE, which docs/data.md describes. It is written only if it passes its test.
"""

import argparse
import time
from pathlib import Path

from lossbench import ReadOptions, StudyConfig, run_recalibration
from lossbench.calibration.recalibration import Recalibration
from lossbench.flows.session import prefect_session
from lossbench.schemas.prior_store import SHIPPED, write_priors

FULL_YEARS, UPDATE_YEAR = (2016, 2007), 2025
# A released version never changes, so raise this before the first rebuild after each release.
EDITION = 2


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("years", nargs="*", type=int, metavar="YEAR")
    parser.add_argument("--ten-k", type=Path, metavar="FILE")
    given = parser.parse_args()
    years = given.years or [*FULL_YEARS, UPDATE_YEAR]
    if UPDATE_YEAR in years and not (given.ten_k and given.ten_k.is_file()):
        parser.error(f"version {UPDATE_YEAR} needs --ten-k FILE. Give it, or name the other years")
    # An editable install links each file, and the folder of the links' targets is the one to fill.
    folder = next(SHIPPED.glob("*.json")).resolve().parent
    with prefect_session():
        for year in years:
            started = time.perf_counter()
            findings = _update(given.ten_k) if year == UPDATE_YEAR else _full(year)
            priors = findings.priors.model_copy(update={"revision": 0, "edition": EDITION})
            write_priors(priors, path := folder / f"{priors.name}.json")
            print(f"Wrote {path} in {(time.perf_counter() - started) / 60:.1f} minutes.")


def _full(year: int) -> Recalibration:
    findings = run_recalibration(config=StudyConfig(as_of=year)).findings
    assert isinstance(findings, Recalibration)
    return findings


def _update(file: Path) -> Recalibration:
    """It must pass against its parent. The version that it will replace is no rival."""
    parent, config = f"{max(FULL_YEARS)}.0.{EDITION}", StudyConfig(as_of=UPDATE_YEAR)
    run = run_recalibration(file, config, reading=ReadOptions(units=1000), update=parent)
    findings = run.findings
    assert isinstance(findings, Recalibration)
    checks = [check for check in findings.decision.checks if check.against == "parent"]
    if not checks or not all(check.passed for check in checks):
        raise SystemExit(findings.decision.reason)
    return findings


if __name__ == "__main__":
    main()
