"""Finished fits, kept by content so that a rerun does only what is missing."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from lossbench.schemas.storage import workspace_home, write_atomically
from lossbench.scoring.jobs import Job
from lossbench.scoring.results import FitResult

FORMAT_VERSION = 1


@dataclass(frozen=True)
class FitCache:
    """One file per fit: a line with the format and a checksum, then the result as JSON."""

    folder: Path = field(default_factory=lambda: workspace_home() / "cache")

    def get(self, job: Job) -> FitResult | None:
        """None if the fit is missing or its file is damaged."""
        try:
            header, _, body = self._path(job).read_bytes().partition(b"\n")
            if header != _header(body):
                return None
            return FitResult.model_validate_json(body).model_copy(update=job.labels())
        except (OSError, ValueError):
            return None

    def put(self, job: Job, result: FitResult) -> None:
        """A failure is not kept: its cause may have been the machine's, and it is quick to redo."""
        if result.status != "failed":
            body = result.model_dump_json().encode()
            write_atomically(self._path(job), _header(body) + b"\n" + body)

    def split(self, jobs: Sequence[Job]) -> tuple[dict[int, FitResult], list[int]]:
        """The results in hand by position, and the positions still to run."""
        found = {i: result for i, job in enumerate(jobs) if (result := self.get(job)) is not None}
        return found, [i for i in range(len(jobs)) if i not in found]

    def _path(self, job: Job) -> Path:
        key = job.key()
        return self.folder / key[:2] / f"{key}.fit"


def _header(body: bytes) -> bytes:
    return f"lossbench-fit {FORMAT_VERSION} {hashlib.sha256(body).hexdigest()}".encode()
