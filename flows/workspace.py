"""Where a run may read and write. Runs under `serve` are confined; others are the user's own."""

import json
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path

from lossbench.schemas.errors import InputError
from lossbench.schemas.storage import workspace_home

DATA_FOLDERS = "LOSSBENCH_DATA_FOLDERS"
"""A JSON list that `serve` puts in the environment of its runs, where no form can change it."""


def readable(path: str | Path) -> Path:
    """The path to read. Under `serve` it must lie in a data folder, after following links."""
    if DATA_FOLDERS not in os.environ:
        return Path(path)
    folders = [Path(folder).resolve() for folder in json.loads(os.environ[DATA_FOLDERS])]
    candidates = [_resolved(folder / path) for folder in folders]
    allowed = [candidate for candidate in candidates if _within(candidate, folders)]
    found = next((candidate for candidate in allowed if candidate.exists()), None)
    if found is None:
        # One message for both cases, so that a form cannot tell which files exist elsewhere.
        raise InputError(
            f"{path} is not in a data folder ({', '.join(map(str, folders))}). "
            "Copy it there, or start `lossbench serve` with another --data-folder."
        )
    for inner in found.rglob("*") if found.is_dir() else ():
        if not _within(_resolved(inner), folders):
            raise InputError(f"{inner} links to a place outside the data folders. Remove the link.")
    return found


def output_folder(out: str | Path | None, kind: str) -> Path:
    """Check the folder for a run's files without creating it. The default is a new one."""
    runs = workspace_home() / "runs"
    if out is None or out == "":
        folder = runs / f"{datetime.now():%Y%m%d-%H%M%S}-{kind}-{uuid.uuid4().hex[:4]}"
    elif DATA_FOLDERS in os.environ:
        folder = _resolved(runs / out)
        if not _within(folder, [runs.resolve()]):
            raise InputError(f"A run from the UI writes only under {runs}. Give a plain name.")
    else:
        folder = Path(out).expanduser().absolute()
    require_writable(folder)
    return folder


def require_writable(folder: Path) -> None:
    existing = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
    if not existing.is_dir():
        raise InputError(f"Cannot write in {folder}: {existing} is not a folder. Choose another.")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"Cannot write in {folder}: permission denied. Choose another folder.")


@contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """A scratch folder whose files move into `folder` if the block succeeds, and only then."""
    existed = folder.exists()
    scratch = folder / f".{uuid.uuid4().hex}.partial"
    scratch.mkdir(parents=True)
    try:
        yield scratch
        for file in [path for path in scratch.rglob("*") if path.is_file()]:
            target = folder / file.relative_to(scratch)
            target.parent.mkdir(parents=True, exist_ok=True)
            file.replace(target)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
        if not existed:
            with suppress(OSError):
                folder.rmdir()


def _resolved(path: Path) -> Path:
    try:
        return path.resolve()
    except (OSError, RuntimeError, ValueError):
        raise InputError(f"{str(path)!r} is not a usable path.") from None


def _within(path: Path, folders: list[Path]) -> bool:
    return any(path.is_relative_to(folder) for folder in folders)
