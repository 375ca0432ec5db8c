"""Learned priors, kept in the workspace's cache so that a stopped run does not learn them again."""

import hashlib
import os
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import lossbench
from lossbench.calibration.derivation import Learner
from lossbench.calibration.track_record import priors_by_year
from lossbench.schemas.prior_set import PriorSet
from lossbench.schemas.prior_store import read_priors, write_priors
from lossbench.schemas.triangle import data_hash
from lossbench.scoring.cache import FitCache
from lossbench.scoring.study import Study


class KeepingLearner(Learner):
    """Kept priors serve until the data or any of the package's code changes."""

    def derive(self, study: Study, trial: PriorSet | None = None) -> PriorSet:
        assert trial is None
        path = _path(data_hash(study.triangles), study.config.model_dump_json())
        if not path.exists():
            write_priors(super().derive(study), path)
        return read_priors(path)

    def by_year(self, study: Study, years: Sequence[int]) -> dict[int, PriorSet]:
        """The default reserving model's priors as of each year, learned side by side."""
        book = data_hash(study.triangles)
        paths = {year: _path(book, str(year)) for year in years}
        missing = [year for year, path in paths.items() if not path.exists()]
        for year, priors in priors_by_year(study, missing, self.run).items():
            write_priors(priors, paths[year])
        return {year: read_priors(path) for year, path in paths.items()}


def _path(*key: str) -> Path:
    name = hashlib.sha256(repr([_source_hash(), *key]).encode()).hexdigest()
    return FitCache().folder / "results" / f"{name}.json"


@cache
def _source_hash() -> str:
    folders = os.walk(Path(lossbench.__file__).parent, followlinks=True)
    files = sorted(path for folder, _, _ in folders for path in Path(folder).glob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()
