import itertools
import json
from pathlib import Path

import pytest

from lossbench.flows.runtime.workspace import (
    DATA_FOLDERS,
    earlier_output,
    output_folder,
    readable,
    staged,
)
from lossbench.flows.settings import Settings
from lossbench.flows.steps.request import Request
from lossbench.schemas.errors import InputError, LossbenchError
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


def contents(folder):
    return {str(p.relative_to(folder)): p.read_text() for p in folder.rglob("*") if p.is_file()}


@pytest.fixture
def last_year(tmp_path):
    (tmp_path / "out" / "figures").mkdir(parents=True)
    for name in ("a.csv", "m.csv", "z.csv", "figures/old.png", "notes.txt"):
        (tmp_path / "out" / name).write_text("last year")
    return tmp_path / "out"


def write_this_year(folder):
    with staged(folder, outdated=["figures/*.png"]) as scratch:
        for name in ("a.csv", "b.csv", "m.csv", "z.csv"):
            (scratch / name).write_text("this year")


def test_new_files_replace_the_earlier_ones_and_leave_the_users_own(last_year):
    write_this_year(last_year)
    new = dict.fromkeys(["a.csv", "b.csv", "m.csv", "z.csv"], "this year")
    assert contents(last_year) == {**new, "notes.txt": "last year"}


@pytest.mark.parametrize("move", range(8))
@pytest.mark.parametrize(
    ("error", "raised"),
    [(PermissionError(13, "In use"), InputError), (KeyboardInterrupt(), KeyboardInterrupt)],
)
def test_a_failure_at_any_move_puts_every_earlier_file_back(
    last_year, monkeypatch, move, error, raised
):
    """Windows refuses to move a file that Excel has open."""
    before, replace, moves = contents(last_year), Path.replace, itertools.count()

    def refuse_one(source, target):
        if next(moves) == move:
            raise error
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", refuse_one)
    with pytest.raises(raised):
        write_this_year(last_year)
    assert contents(last_year) == before and not list(last_year.glob(".*"))


def test_earlier_files_that_cannot_be_put_back_are_kept_and_named(last_year, monkeypatch):
    replace, moves = Path.replace, itertools.count()

    def refuse_all_but_the_first(source, target):
        if next(moves):
            raise PermissionError(13, "In use")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", refuse_all_but_the_first)
    with pytest.raises(LossbenchError) as refusal:
        write_this_year(last_year)
    (aside,) = last_year.glob(".*")
    assert str(aside) in str(refusal.value) and contents(aside) == {"a.csv": "last year"}


def test_a_run_refuses_a_file_that_it_could_not_replace_before_it_fits(tmp_path):
    (tmp_path / "leaderboard.csv").mkdir()
    with pytest.raises(InputError, match=r"Cannot replace .*leaderboard\.csv"):
        Request("recalibrate", Settings(out=tmp_path)).check_folder()


def test_an_earlier_output_is_a_run_of_the_workspace_or_in_a_data_folder(tmp_path, monkeypatch):
    run, kept = tmp_path / "workspace" / "runs" / "last", tmp_path / "data" / "kept"
    for folder in (run, kept):
        folder.mkdir(parents=True)
    monkeypatch.setenv(DATA_FOLDERS, f'["{kept.parent}"]')
    assert (earlier_output("last"), earlier_output("kept")) == (run, kept)
    with pytest.raises(InputError, match="not in a data folder"):
        earlier_output("..")
