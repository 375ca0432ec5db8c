import json
from pathlib import Path

import pytest

from lossbench.flows.workspace import DATA_FOLDERS, output_folder, readable, staged
from lossbench.schemas.errors import InputError
from lossbench.schemas.storage import workspace_home


@pytest.fixture
def data(tmp_path, monkeypatch):
    """As under `serve`, with a private file beside the data folder."""
    for name in ("data/book.csv", "data-private/book.csv"):
        (tmp_path / name).parent.mkdir()
        (tmp_path / name).touch()
    monkeypatch.setenv(DATA_FOLDERS, json.dumps([str(tmp_path / "data")]))
    return tmp_path / "data"


def test_a_command_reads_anywhere():
    assert readable("../book.csv") == Path("../book.csv")


def test_a_served_run_reads_in_a_data_folder(data):
    assert readable("book.csv") == readable(data / "book.csv") == data / "book.csv"


@pytest.mark.parametrize(
    "path", ["../data-private/book.csv", "{root}/data-private/book.csv", "link.csv", ".", "a\0b"]
)
def test_a_served_run_reads_nowhere_else(data, path):
    (data / "link.csv").symlink_to(data.parent / "data-private" / "book.csv")
    with pytest.raises(InputError):
        readable(path.format(root=data.parent))


def test_a_served_run_writes_only_among_the_runs(data):
    assert output_folder("april", "monitor") == workspace_home() / "runs" / "april"
    for out in ("../priors", data):
        with pytest.raises(InputError, match="writes only under"):
            output_folder(out, "monitor")


def test_default_folders_are_new_and_not_yet_made():
    first, second = output_folder(None, "backtest"), output_folder(None, "backtest")
    assert first != second and first.parent == workspace_home() / "runs"
    assert not workspace_home().exists()


def test_a_failure_leaves_the_folder_as_it_was(tmp_path):
    (tmp_path / "old").mkdir()
    (tmp_path / "old" / "a.csv").write_text("last year")
    for name in ("old", "new"):
        with pytest.raises(OSError, match="full"), staged(tmp_path / name) as scratch:
            (scratch / "a.csv").write_text("half")
            raise OSError("full")
    assert [path.read_text() for path in (tmp_path / "old").iterdir()] == ["last year"]
    assert not (tmp_path / "new").exists()
