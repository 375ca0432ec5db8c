"""The audit trail of `reserve` and `forecast`: write `run.toml`, and check a run against one."""

import hashlib
import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any

import polars as pl

from lossbench import __version__
from lossbench.flows.settings import FORMAT_VERSION
from lossbench.ingest.book import Book
from lossbench.ingest.files.sources import files_of
from lossbench.ingest.messages import Messages
from lossbench.reserving.config import ExhibitConfig
from lossbench.reserving.exhibit import BookExhibit, Exhibit
from lossbench.reserving.roll_forward.snapshot import SNAPSHOT
from lossbench.schemas.errors import InputError
from lossbench.schemas.prior_set import PriorSet
from lossbench.schemas.read_options import ReadOptions
from lossbench.schemas.run_record import RUN_FILE, RunRecord
from lossbench.schemas.selections import as_stated
from lossbench.schemas.storage import file_hash
from lossbench.schemas.toml_text import pairs
from lossbench.schemas.triangle import data_hash

RUN_DATA = "run_data.parquet"
COMMANDS = {"development": "reserve", "forecast": "forecast"}
# The choices that may name a file or a folder.
_PATHS = ("selections", "previous", "correlation", "discount")


@dataclass(frozen=True, eq=False)
class Inputs:
    """What a run was given. `paths` is empty if any of its data came from memory."""

    book: Book
    paths: Sequence[Path]
    reading: ReadOptions
    config: ExhibitConfig
    started: datetime

    def located(self) -> "Inputs":
        """With absolute paths, since the working folder may change before the files are written."""
        config = self.config
        paths = {n: type(getattr(config, n))(path.absolute()) for n, path in _paths(config).items()}
        return replace(self, config=config.model_copy(update=paths))

    def record(
        self, result: BookExhibit, priors: PriorSet, selected: Sequence[Exhibit]
    ) -> RunRecord:
        """Selections are hashed as they were read, since saving a workbook changes its bytes."""
        figures = result.table.select(pl.selectors.float()).with_columns(pl.all().round_sig_figs(8))
        hashes = {
            "data": data_hash(self.book.triangles),
            "priors": priors.digest,
            "results": _hash(figures.write_csv()),
        }
        if self.config.selections is not None:
            stated = (sorted(map(str, as_stated(exhibit.overrides or ()))) for exhibit in selected)
            hashes["selections"] = _hash(json.dumps(list(stated)))
        files = {str(file): file_hash(file) for file in input_files(self.paths, self.config)}
        return RunRecord(
            version=__version__, time=self.started, priors=priors.name, hashes=hashes, files=files
        )

    def write(self, record: RunRecord, folder: Path, destination: Path) -> list[str]:
        """Write `run.toml`, and any data that has no file. Paths are relative to `destination`."""

        def near(path: Path | str) -> str:
            return os.path.relpath(Path(path).resolve(), destination.resolve())

        command = COMMANDS[self.config.task]
        choices = self.config.model_dump(mode="json", exclude_defaults=True)
        choices |= {"draws": self.config.draws} | {
            n: near(p) for n, p in _paths(self.config).items()
        }
        run = record.model_dump(mode="json", exclude={"hashes", "files"})
        reading = self.reading.model_dump(mode="json", exclude_defaults=True)
        files = {near(path): digest for path, digest in record.files.items()}
        if not self.paths:
            self.book.write(folder / RUN_DATA)
            files[RUN_DATA] = file_hash(folder / RUN_DATA)
        tables = {
            "reading": reading if self.paths else {},
            command: choices,
            "run": run,
            "run.hashes": record.hashes,
            "run.files": files,
        }
        data = [near(path) for path in self.paths] or [RUN_DATA]
        lines = [f"# To repeat this run: lossbench {command} --config {RUN_FILE} --out NEW"]
        lines += pairs({"format_version": FORMAT_VERSION, "data": data})
        lines += [
            line for name, own in tables.items() if own for line in ("", f"[{name}]", *pairs(own))
        ]
        (folder / RUN_FILE).write_text("\n".join([*lines, ""]), encoding="utf-8", errors="replace")
        return [RUN_FILE] if self.paths else [RUN_FILE, RUN_DATA]


def paths_of(source: Any) -> list[Path]:
    """The files and folders of a run's data; none if any of it is in memory."""
    sources = source if isinstance(source, list | tuple) else [source]
    are_files = all(isinstance(one, str | os.PathLike) for one in sources)
    return [Path(one).expanduser().absolute() for one in sources] if are_files else []


def input_files(data: Sequence[Path], config: ExhibitConfig) -> list[Path]:
    """Every file that a run reads, but for its selections."""
    given = {name: path for name, path in _paths(config).items() if name != "selections"}
    if folder := given.pop("previous", None):
        given["previous"] = folder / (SNAPSHOT if (folder / SNAPSHOT).exists() else "reserves.csv")
    return [*(file for path in data for file in files_of(path, Messages())), *given.values()]


def require_same_files(record: RunRecord, files: Sequence[Path]) -> None:
    """Refuse a repeat in which any of these files is not as the record has it."""
    then = {Path(path).resolve(): digest for path, digest in record.files.items()}
    changed = [f for f in files if f.is_file() and then.get(f.resolve()) != file_hash(f)]
    _refuse([os.path.relpath(file) for file in changed])


def require_same(record: RunRecord, now: RunRecord, names: Mapping[str, str]) -> None:
    """Refuse a repeat in which any of the hashes differs. `names` says how to speak of each."""
    _refuse([name for key, name in names.items() if record.hashes.get(key) != now.hashes.get(key)])


def _refuse(changed: Sequence[str]) -> None:
    if changed:
        raise InputError(
            f"The run cannot be repeated, as this has changed since: {', '.join(changed)}. To run "
            "on it as it is now, also give it on the command line."
        )


def _paths(config: ExhibitConfig) -> dict[str, Path]:
    given = {name: getattr(config, name, None) for name in _PATHS}
    return {name: Path(value) for name, value in given.items() if isinstance(value, str | Path)}


def _hash(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()
