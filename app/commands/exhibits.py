"""What `reserve` and `forecast` share: their flags, and the way from flags to files."""

import shutil
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from lossbench.commands.run_choices import Run
from lossbench.commands.terminal import say, show_table, warn
from lossbench.schemas.errors import InputError
from lossbench.schemas.read_options import ReadOptions
from lossbench.schemas.run_record import RUN_FILE

if TYPE_CHECKING:
    from lossbench.flows.exhibits import Exhibits

Files = Annotated[
    list[Path] | None,
    typer.Argument(metavar="FILE...", help="Loss files or folders. Default: the config's data."),
]
Selections = Annotated[
    Path | None,
    typer.Option(
        "--selections",
        metavar="FILE|DIR",
        help="An edited selections.xlsx, or TOML. The folder of an earlier exhibit carries its "
        "selections to this valuation.",
    ),
]
Model = Annotated[
    str | None,
    typer.Option(
        "--model",
        metavar="NAME",
        help="A name from `lossbench models`, or module:Class for your own. Default: the one that "
        "the prior version recommends.",
    ),
]
Priors = Annotated[
    str | None,
    typer.Option("--priors", metavar="VERSION|default", help="Default: the latest version."),
]
Losses = Annotated[
    Literal["paid", "reported", "incurred"] | None,
    typer.Option("--loss-definition", help="The losses to model. Default: the first in the file."),
]
Tail = Annotated[
    str | None,
    typer.Option(
        "--tail",
        metavar="NAME|FACTOR",
        help="Development past the last lag: auto (learned), none, bondy, exponential, "
        "inverse_power, or a factor such as 1.05. Default: auto, but none for `reserve --model`.",
    ),
]
Draws = Annotated[int | None, typer.Option("--draws", help="For each triangle. Default 10,000.")]


def protect_inputs(inputs: Sequence[Path], folder: Path, task: str) -> None:
    """Refuse a folder in which the exhibit would replace an input, or join a folder of them."""
    from lossbench.reports.exhibit.files import file_names, further_names

    outputs = [folder / name for name in (*file_names(task), *further_names(task), RUN_FILE)]
    for file in filter(Path.exists, inputs):
        for target in [folder] if file.is_dir() else outputs:
            if target.exists() and target.samefile(file):
                raise InputError(
                    f"--out would write over or into the input {file}. Choose another."
                )


def fit_and_write(
    job: Callable[..., "Exhibits"],
    run: Run,
    reading: ReadOptions,
    folder: Path,
) -> tuple["Exhibits", list[Path]]:
    """Run `reserve` or `forecast` with a progress bar. Returns its result and the files written."""
    from lossbench.flows.fitting.progress import triangle_progress
    from lossbench.flows.runtime.logs import logging_to_file
    from lossbench.flows.runtime.worker import default_workers

    with logging_to_file():
        with triangle_progress() as progress:
            result = job(
                run.files,
                run.choices,
                reading=reading.over(run.settings.reading),
                workers=run.settings.workers or default_workers(),
                progress=progress,
            )
        run.check(result)
        return result, result.write_all(folder)


def show(result: "Exhibits", run: Run, written: list[Path]) -> None:
    """Print the first table, its sentences, the warnings and where the files are."""
    from lossbench.reports.exhibit.terminal import movement_table, terminal_lines, terminal_table

    # A reserve's report has the other notes on how the data was read.
    notes = [n for n in result.notes if result.task == "forecast" or n.startswith("Units:")]
    say("\n".join([*notes, ""]))
    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else sys.maxsize
    show_table(terminal_table(result, width))
    if result.having("movement"):
        say("")
        show_table(movement_table(result))
    say("\n".join(["", *terminal_lines(result), *run.outcome(result)]))
    for warning in result.warnings:
        warn(f"Warning: {warning}")
    say(f"\nWrote {', '.join(path.name for path in written)} in {written[0].parent}")
