"""What `backtest` and `recalibrate` share: the way from flags to a flow, and its printed result."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from lossbench.commands.terminal import say, show_table, warn
from lossbench.flows.settings import load_settings
from lossbench.schemas.errors import InputError, LossbenchError
from lossbench.schemas.read_options import ReadOptions

if TYPE_CHECKING:
    from lossbench.ingest.book import Book

AsOf = Annotated[
    int | None,
    typer.Option(metavar="YEAR", help="Use no cell after this year. Default: the data's last."),
]


def run_study(
    kind: Literal["backtest", "recalibrate"],
    reading: ReadOptions,
    config: Path | None,
    **flags: Any,
) -> None:
    """Run the flow and print its leaderboard. Flags, named as settings, win over the file's."""
    settings = load_settings(config)
    settings = settings.overridden(reading=reading.over(settings.reading), **flags)
    from lossbench.flows.launch import launch
    from lossbench.flows.steps.request import Request
    from lossbench.flows.steps.summary import added_evidence, leaderboard_text, remarks
    from lossbench.reports.backtest.update import LEGEND

    finished = launch(Request(kind, settings), progress=True, show_book=_show_book)

    if (evidence := added_evidence(finished.findings)) is not None:
        show_table(evidence, "\nWhat moved")
        say(LEGEND)
    for (task,), rows in (
        leaderboard_text(finished.findings).partition_by("task", as_dict=True).items()
    ):
        show_table(rows.drop("task"), f"\nLeaderboard for {task}, over all lines")
    say()
    for remark in remarks(finished.findings):
        say(remark)
    say(f"{finished.fitted:,} fits were run, and {finished.cached:,} came from the cache.")
    say(f"Report: {finished.folder / 'report.html'}")
    if finished.problem:
        raise LossbenchError(finished.problem)
    say(f"MLflow: {finished.mlflow_url} (`lossbench serve` opens the workspace's UIs)")


def _show_book(book: "Book") -> None:
    for note in book.notes:
        say(note)
    for warning in book.warnings:
        warn(f"Warning: {warning}")


def company_count(given: str | None) -> int | str | None:
    """The value of `--companies`: a number, or all."""
    if given is None or given == "all":
        return given
    if not (given.isascii() and given.isdigit() and 0 < len(given) < 10 and int(given) > 0):
        raise InputError(f"--companies takes a number from 1, or all, and not {given!r}.")
    return int(given)
