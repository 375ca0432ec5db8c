"""Rebuild the prior versions that ship in the package: a full recalibration as of each year.

python -m benchmarks.shipped_priors [YEAR...]
"""

import sys
import time

from lossbench.calibration.recalibration import Recalibration
from lossbench.flows.launch import run_recalibration
from lossbench.flows.session import prefect_session
from lossbench.schemas.prior_store import SHIPPED, write_priors
from lossbench.scoring.config import StudyConfig

YEARS = (2016, 2007)
# A released version never changes, so raise this before the first rebuild after each release.
EDITION = 2


def main() -> None:
    # An editable install links each file, and the folder of the links' targets is the one to fill.
    folder = next(SHIPPED.glob("*.json")).resolve().parent
    with prefect_session():
        for year in map(int, sys.argv[1:] or YEARS):
            started = time.perf_counter()
            findings = run_recalibration(config=StudyConfig(as_of=year)).findings
            assert isinstance(findings, Recalibration)
            priors = findings.priors.model_copy(update={"revision": 0, "edition": EDITION})
            write_priors(priors, path := folder / f"{priors.name}.json")
            print(f"Wrote {path} in {(time.perf_counter() - started) / 60:.1f} minutes.")


if __name__ == "__main__":
    main()
