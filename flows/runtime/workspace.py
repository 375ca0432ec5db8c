"""Where a run may read and write. Runs under `serve` are confined; others are the user's own."""

import json
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path

from lossbench.flows.runtime.failed_writes import failed_write
from lossbench.schemas.errors import InputError, LossbenchError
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


def earlier_output(folder: str) -> Path:
    """An earlier run's folder: one under the workspace's `runs/`, else one that is `readable`."""
    runs = (workspace_home() / "runs").resolve()
    own = _resolved(runs / folder)
    return own if _within(own, [runs]) and own.is_dir() else readable(folder)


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


def require_replaceable(paths: Iterable[Path]) -> None:
    """Refuse a file that cannot be written over, such as one that Excel has open."""
    for path in filter(Path.exists, paths):
        try:
            path.open("ab").close()
        except OSError as error:
            raise _cannot_replace(path, error) from None


@contextmanager
def staged(folder: Path, outdated: Iterable[str] = ()) -> Iterator[Path]:
    """A scratch folder whose files all move into `folder` when the block succeeds, or none do.

    Earlier files that match a glob pattern in `outdated` are removed in the same step. A write
    that the system refuses raises `OSError` with the folder's name, whichever library made it.
    """
    existed = folder.exists()
    scratch = folder / f".{uuid.uuid4().hex}.partial"
    scratch.mkdir(parents=True)
    try:
        yield scratch
        _move_in(scratch, folder, outdated)
    except Exception as error:
        if isinstance(error, LossbenchError) or not (refusal := failed_write(error)):
            raise
        raise OSError(refusal.errno, refusal.strerror, str(folder)) from error
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
        if not existed:
            with suppress(OSError):
                folder.rmdir()


def _move_in(scratch: Path, folder: Path, outdated: Iterable[str]) -> None:
    """Set the earlier files aside, then move the new ones in. Any failure undoes every move."""
    new = {folder / p.relative_to(scratch): p for p in sorted(scratch.rglob("*")) if p.is_file()}
    stale = [path for pattern in outdated for path in folder.glob(pattern) if path.is_file()]
    earlier = sorted(filter(os.path.lexists, {*new, *stale}))
    require_replaceable(earlier)
    aside = scratch.with_suffix(".earlier")
    moves = [(path, aside / path.relative_to(folder)) for path in earlier]
    moves += [(source, target) for target, source in new.items()]
    begun: list[tuple[Path, Path]] = []
    try:
        for source, target in moves:
            target.parent.mkdir(parents=True, exist_ok=True)
            begun.append((source, target))
            source.replace(target)
    except BaseException as error:
        _undo(begun, aside)
        if isinstance(error, OSError) and not failed_write(error):
            raise _cannot_replace(target if target in new else source, error) from None
        raise
    shutil.rmtree(aside, ignore_errors=True)


def _undo(moves: list[tuple[Path, Path]], aside: Path) -> None:
    try:
        for source, target in reversed(moves):
            if not os.path.lexists(source):
                target.replace(source)
    except OSError as error:
        raise LossbenchError(
            f"Cannot finish writing in {aside.parent}, or put it back as it was: {error}. "
            f"The earlier files that it lacks are in {aside}."
        ) from None
    shutil.rmtree(aside, ignore_errors=True)


def _cannot_replace(path: Path, error: OSError) -> InputError:
    return InputError(
        f"Cannot replace {path}: {error.strerror}. No file in its folder was changed. "
        "Close it, or choose another --out."
    )


def _resolved(path: Path) -> Path:
    try:
        return path.resolve()
    except (OSError, RuntimeError, ValueError):
        raise InputError(f"{str(path)!r} is not a usable path.") from None


def _within(path: Path, folders: list[Path]) -> bool:
    return any(path.is_relative_to(folder) for folder in folders)
