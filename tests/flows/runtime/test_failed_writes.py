"""Each library that writes our files meets a device that is always full."""

import errno
import sqlite3
from contextlib import closing
from pathlib import Path
from zipfile import ZipFile

import polars as pl
import pytest
import xlsxwriter

from lossbench.cli import main
from lossbench.flows.runtime.workspace import staged

FULL = Path("/dev/full")
pytestmark = pytest.mark.skipif(not FULL.exists(), reason="needs /dev/full")


class AbandonedArchive(ZipFile):
    """XlsxWriter leaves a failed archive open, and its collection would fail in a later test."""

    def __del__(self):
        pass


def fill_a_database(_):
    with closing(sqlite3.connect(":memory:")) as database:
        database.executescript("pragma max_page_count = 1; create table runs (name)")


def write_a_workbook(path):
    with path.open("wb", buffering=0) as file, pytest.MonkeyPatch.context() as patch:
        patch.setattr("xlsxwriter.workbook.ZipFile", AbandonedArchive)
        xlsxwriter.Workbook(file, {"in_memory": True}).close()


WRITERS = {
    "python": lambda path: path.write_text("text"),
    "polars": pl.DataFrame({"x": [1]}).write_parquet,
    "polars, streaming": pl.LazyFrame({"x": range(100_000)}).sink_parquet,
    "xlsxwriter": write_a_workbook,
    "sqlite": fill_a_database,
}


@pytest.mark.parametrize("library", WRITERS)
def test_the_error_names_the_folder_and_no_file_is_left(library, tmp_path):
    with pytest.raises(OSError) as raised, staged(tmp_path / "out") as scratch:
        (scratch / "file").symlink_to(FULL)
        WRITERS[library](scratch / "file")
    assert (raised.value.errno, raised.value.filename) == (errno.ENOSPC, str(tmp_path / "out"))
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("library", WRITERS)
def test_a_command_says_that_the_disk_is_full(library, tmp_path, monkeypatch, capsys):
    (tmp_path / "file").symlink_to(FULL)
    monkeypatch.setattr(
        "lossbench.commands.studies.load_settings", lambda _: WRITERS[library](tmp_path / "file")
    )
    with pytest.raises(SystemExit, match="1"):
        main(["backtest"])
    assert capsys.readouterr().err.startswith("Error: The disk is full. Make room")
