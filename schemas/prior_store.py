"""Prior versions on disk: those shipped in the package, and the workspace's own."""

import json
import re
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path

from filelock import FileLock
from pydantic import ValidationError

from lossbench.schemas.errors import InputError, explain
from lossbench.schemas.prior_set import FORMAT_VERSION, PriorSet
from lossbench.schemas.storage import workspace_home, write_atomically

SHIPPED = Path(__file__).parent / "shipped"
CHAMPION_FORMAT_VERSION = 1


@dataclass(frozen=True)
class PriorStore:
    """A workspace's prior versions: immutable `YEAR.REVISION.json` files, and which is champion."""

    folder: Path = field(default_factory=lambda: workspace_home() / "priors")

    def shipped(self) -> list[PriorSet]:
        """The versions that come with the package."""
        return sorted(_read_folder(SHIPPED), key=lambda priors: priors.order)

    def versions(self) -> list[PriorSet]:
        """Shipped and own versions, oldest first."""
        found = [*self.shipped(), *_read_folder(self.folder)]
        return sorted(found, key=lambda priors: priors.order)

    def load(self, version: str | int = "latest") -> PriorSet:
        """Load a version by name: `latest`, `champion`, a year or an exact `YEAR.REVISION`.

        A year means its newest revision from a full run, and only failing that from a sample.
        """
        wanted = str(version)
        if wanted in ("latest", "champion"):
            fallback = self.shipped() if wanted == "latest" else []
            matches = [champion] if (champion := self.champion()) else fallback
        else:
            matches = [p for p in self.versions() if wanted in (p.version, p.name)]
        if not matches:
            names = ", ".join(dict.fromkeys(p.version for p in self.versions())) or "none"
            raise InputError(
                f"There is no prior version {wanted!r}. The versions are: {names}. "
                "`lossbench recalibrate --as-of YEAR` makes another."
            )
        return max(matches, key=lambda priors: (not priors.sample, priors.order))

    def parent_of(self, priors: PriorSet) -> PriorSet | None:
        """The stored version that this one is an update of, if any."""
        if (update := priors.update) is None:
            return None
        named = (one for one in self.versions() if one.name == update.parent)
        return next((one for one in named if one.digest == update.parent_digest), None)

    def save(self, priors: PriorSet) -> PriorSet:
        """Store as the year's next revision, or return the revision that holds the same."""
        with self.lock("save"):
            own = [p for p in _read_folder(self.folder) if p.as_of == priors.as_of]
            for stored in own:
                if _content(stored) == _content(priors):
                    return stored
            revision = max((p.revision for p in own), default=0) + 1
            saved = priors.model_copy(update={"revision": revision, "edition": None})
            write_priors(saved, self.folder / f"{saved.name}.json")
            return saved

    def champion(self) -> PriorSet | None:
        """The version that was promoted last; None if none has been."""
        history = self.promotions()
        return self.load(history[-1]) if history else None

    def promotions(self) -> list[str]:
        """Every version that has been champion, in order. The last is champion now."""
        path = self.folder / "champion.json"
        if not path.exists():
            return []
        try:
            return [str(name) for name in json.loads(path.read_bytes())["history"]]
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(
                f"{path} is damaged. Delete it, then run `lossbench priors promote VERSION`."
            ) from error

    def promote(self, version: str) -> PriorSet:
        """Make a version the champion. Promoting an earlier one is the way to roll back."""
        with self.lock("champion"):
            priors, history = self.load(version), self.promotions()
            if history[-1:] != [priors.name]:
                history.append(priors.name)
                record = {"format_version": CHAMPION_FORMAT_VERSION, "history": history}
                write_atomically(self.folder / "champion.json", json.dumps(record).encode())
            return priors

    def lock(self, purpose: str) -> FileLock:
        """A lock that holds across the processes that share this workspace."""
        self.folder.mkdir(parents=True, exist_ok=True)
        return FileLock(self.folder / f".{purpose}.lock")


def load_priors(version: str | int = "latest") -> PriorSet:
    """A prior version by name, from the workspace or the package.

    Args:
        version: A year, an exact name such as `2024.2`, `champion`, or `latest`.

    Examples:
        >>> load_priors(2007).as_of
        2007
    """
    return PriorStore().load(version)


def write_priors(priors: PriorSet, path: Path) -> None:
    """Write a prior set as readable JSON, whole or not at all."""
    text = priors.model_dump_json(indent=1, exclude_none=True)
    # One row of numbers per line keeps a covariance matrix readable.
    text = re.sub(
        r'\[\n[-+.,e\d\s]+("[a-f\d]*"\s*)?\]', lambda row: json.dumps(json.loads(row[0])), text
    )
    write_atomically(path, f"{text}\n".encode())


def read_priors(path: Path) -> PriorSet:
    """Read and validate a prior set. The result is cached until the file changes."""
    status = path.stat()
    return _parse(path, status.st_mtime_ns, status.st_size)


@lru_cache(maxsize=64)
def _parse(path: Path, _modified: int, _size: int) -> PriorSet:
    try:
        record = json.loads(path.read_bytes())
        written = int(record["format_version"])
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is not a prior set. Restore it, or move it away.") from error
    if written > FORMAT_VERSION:
        raise InputError(f"{path} has format {written}, from a later release. Upgrade lossbench.")
    try:
        return PriorSet.model_validate(record)
    except ValidationError as error:
        raise InputError(f"{path} is not a valid prior set:\n{explain(error)}") from error


def _read_folder(folder: Path) -> list[PriorSet]:
    return [read_priors(path) for path in sorted(folder.glob("[0-9]*.json"))]


def _content(priors: PriorSet) -> dict[str, object]:
    # The track record and provenance tell of the run, such as which champion it met.
    return priors.model_dump(exclude={"revision", "edition", "provenance", "track_record"})
