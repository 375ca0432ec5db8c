"""Open paths, folders and frames as grids. A file's content decides its format."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import polars as pl

from lossbench.ingest import limits
from lossbench.ingest.files.grid import Grid, frame_grid
from lossbench.ingest.files.scans import head_of_text, is_long, scanned_frame, scanned_text
from lossbench.ingest.files.text_files import text_grid
from lossbench.ingest.messages import Messages, join_names
from lossbench.schemas.errors import InputError
from lossbench.schemas.read_options import ReadOptions

EXTENSIONS = (".csv", ".tsv", ".parquet", ".xlsx", ".xlsm", ".xls", ".xlsb", ".ods")
_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")

FindHeader = Callable[[Grid], int | None]


def grids_of(
    source: Any, options: ReadOptions, messages: Messages, find_header: FindHeader | None = None
) -> list[Grid]:
    """Read a source as grids of text: one for each file, sheet or frame.

    A table in whose first rows `find_header` finds a claim listing is scanned, not loaded.
    """
    if isinstance(source, str | os.PathLike):
        try:
            return _path_grids(Path(source).expanduser(), options, messages, find_header)
        except OSError as error:
            raise InputError(
                f"{error.filename or source} cannot be read: {error.strerror or error}. "
                "Check the path, and close any program that has it open."
            ) from None
    if find_header and isinstance(source, pl.DataFrame | pl.LazyFrame):
        head = scanned_frame(source.lazy(), "The frame")
        if find_header(head) is not None:
            return [head]
    if isinstance(source, pl.LazyFrame):
        source = source.head(limits.MAX_ROWS + 1).collect()
    elif comes_from(source, "pandas") and hasattr(source, "columns"):
        source = _from_pandas(source)
    if not isinstance(source, pl.DataFrame):
        raise InputError(
            f"A {type(source).__name__} cannot be read. "
            "Give a path, a polars or pandas DataFrame, or a Triangle."
        )
    return [frame_grid(source, "The frame")]


def comes_from(value: object, package: str) -> bool:
    """Whether an object's class is from this package. The package is not imported."""
    return any(kind.__module__.partition(".")[0] == package for kind in type(value).__mro__)


def files_of(path: Path, messages: Messages) -> list[Path]:
    """The files to read: the path itself, or a folder's files of known types."""
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the path.")
    files = [path]
    if path.is_dir():
        # Excel keeps a ~$ lock file beside an open workbook.
        found = sorted(item for item in path.iterdir() if not item.name.startswith((".", "~$")))
        files = [item for item in found if item.is_file() and item.suffix.lower() in EXTENSIONS]
        if not files:
            raise InputError(f"{path} holds no file that ends in {', '.join(EXTENSIONS)}.")
        limits.within(len(files), limits.MAX_FILES, "files", str(path))
        if others := sorted(item.name for item in set(found) - set(files)):
            messages.note(str(path), f"skipped {join_names(others)}.")
    elif not path.is_file():
        raise InputError(f"{path} is not a regular file. Save the table to a file first.")
    return files


def _path_grids(
    path: Path, options: ReadOptions, messages: Messages, find_header: FindHeader | None
) -> list[Grid]:
    files = files_of(path, messages)
    scans = {file: find_header and _scanned(file, options, messages, find_header) for file in files}
    loaded = sum(file.stat().st_size for file in files if not scans[file])
    limits.within(loaded, limits.MAX_BYTES, "bytes", str(path))
    return [
        grid
        for file, scan in scans.items()
        for grid in ([scan] if scan else _file_grids(file, options, messages))
    ]


def _scanned(
    path: Path, options: ReadOptions, messages: Messages, find_header: FindHeader
) -> Grid | None:
    """A large listing in Parquet or text, as a scan. None for any other file."""
    with path.open("rb") as stream:
        mark = stream.read(4)
    if not is_long(path) or mark in _WORKBOOK_MARKS:
        return None
    own = Messages()
    try:
        if mark == b"PAR1":
            head = scanned_frame(pl.scan_parquet(path.absolute(), glob=False), str(path), path.stem)
        elif (text := head_of_text(path, options, own)) is not None:
            head = text
        else:
            return None
    except (pl.exceptions.PolarsError, InputError):
        return None  # Reading the whole file will say what is wrong.
    header_row = find_header(head)
    if header_row is None:
        return None
    grid = head if mark == b"PAR1" else scanned_text(path, head, header_row, messages)
    if grid:
        messages.notes += own.notes
    return grid


def _file_grids(path: Path, options: ReadOptions, messages: Messages) -> list[Grid]:
    with path.open("rb") as stream:
        mark = stream.read(4)
    if mark in _WORKBOOK_MARKS:
        # Its library imports pyarrow, which no other kind of file needs.
        from lossbench.ingest.files.workbooks import sheet_grids

        return sheet_grids(path, options, messages)
    if mark == b"PAR1":
        return [_parquet_grid(path)]
    return [text_grid(path, options, messages)]


def _parquet_grid(path: Path) -> Grid:
    try:
        scan = pl.scan_parquet(path.absolute(), glob=False)
        rows = scan.select(pl.len()).collect().item()
        limits.table_within(rows, scan.collect_schema().len(), str(path))
        return frame_grid(scan.collect(), str(path), path.stem)
    except pl.exceptions.PolarsError as error:
        raise InputError(f"{path} is damaged Parquet ({error}). Write it again.") from None


def _from_pandas(frame: Any) -> pl.DataFrame:
    limits.table_within(frame.shape[0], frame.shape[1], "The frame")
    # A pivoted triangle keeps its origins in the index.
    if any(frame.index.names) or type(frame.index).__name__ != "RangeIndex" or frame.index.start:
        frame = frame.reset_index(allow_duplicates=True)
    columns = []
    for position, label in enumerate(frame.columns):
        name = " ".join(map(str, label)).strip() if isinstance(label, tuple) else str(label)
        values = frame.iloc[:, position]
        if values.dtype.kind in "iuf" and not values.hasnans:
            columns.append(pl.Series(name, values.to_numpy()))
        elif values.dtype.kind in "iuf":
            columns.append(pl.Series(name, values.to_numpy(float, na_value=float("nan"))))
        else:
            cells = zip(values, values.isna(), strict=True)
            texts = [None if missing else str(value) for value, missing in cells]
            columns.append(pl.Series(name, texts, pl.String))
    names = [column.name for column in columns]
    if repeated := sorted({name for name in names if names.count(name) > 1}):
        raise InputError(
            f"The frame has several columns named {join_names(repeated)}. Rename them."
        )
    return pl.DataFrame(columns)
