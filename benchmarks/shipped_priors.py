"""Rebuild the prior versions that ship in the package: a full recalibration as of each year."""

import time

from lossbench.calibration.recalibration import Recalibration
from lossbench.flows.launch import run_recalibration
from lossbench.flows.session import prefect_session
from lossbench.schemas.prior_store import SHIPPED, write_priors
from lossbench.scoring.config import StudyConfig

YEARS = (2016, 2007)


def main() -> None:
    with prefect_session():
        for year in YEARS:
            started = time.perf_counter()
            findings = run_recalibration(config=StudyConfig(as_of=year)).findings
            assert isinstance(findings, Recalibration)
            # An editable install links each file, and the link's target is the one to replace.
            path = (SHIPPED / f"{year}.json").resolve()
            write_priors(findings.priors.model_copy(update={"revision": 0}), path)
            print(f"Wrote {path} in {(time.perf_counter() - started) / 60:.1f} minutes.")


if __name__ == "__main__":
    main()
