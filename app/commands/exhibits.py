"""What `reserve` and `forecast` share: their flags, and the way from flags to files."""

import shutil
import sys
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from lossbench.commands import startup
from lossbench.commands.terminal import say, show_table, warn
from lossbench.models.registry import BUILT_IN, model_names
from lossbench.schemas.errors import InputError
from lossbench.schemas.read_options import ReadOptions

Files = Annotated[list[Path], typer.Argument(metavar="FILE...", help="Loss files or folders.")]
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
        "inverse_power, or a factor such as 1.05. Default: auto, or none if --model is given.",
    ),
]
Draws = Annotated[int | None, typer.Option("--draws", help="For each triangle. Default 10,000.")]


def run_exhibits(
    command: Literal["reserve", "forecast"],
    files: list[Path],
    reading: ReadOptions,
    config: Path | None,
    out: Path | None,
    workers: int | None,
    **flags: Any,
) -> None:
    """Fit the files, write the exhibits and print them. Flags win over the config file."""
    if startup.own_process and not _may_run_own_model(config, flags):
        startup.import_pandera_for_polars()
    from lossbench.flows import reserving
    from lossbench.flows.exhibits import keep_previous
    from lossbench.flows.fitting.progress import triangle_progress
    from lossbench.flows.runtime.logs import logging_to_file
    from lossbench.flows.runtime.worker import default_workers
    from lossbench.flows.runtime.workspace import output_folder
    from lossbench.flows.settings import load_settings
    from lossbench.reports.exhibit.files import file_names, further_names
    from lossbench.reports.exhibit.selections_workbook import with_sheets
    from lossbench.reports.exhibit.terminal import movement_table, terminal_lines, terminal_table
    from lossbench.reserving.config import ForecastConfig, ReserveConfig, merged
    from lossbench.reserving.selections.layout import WORKBOOK

    settings = load_settings(config).overridden(out=out, workers=workers)
    choices = merged(
        ReserveConfig() if command == "reserve" else ForecastConfig(),
        settings.choices_for(command)
        | {name: value for name, value in flags.items() if value is not None and value != []},
    )
    folder = output_folder(settings.out, command)
    names = [*file_names(choices.task), *further_names(choices.task)]
    tables = (getattr(choices, name, None) for name in ("correlation", "discount"))
    inputs = [*files, *(Path(table) for table in tables if isinstance(table, str))]
    _protect(inputs, [folder / name for name in names])
    keep_previous(getattr(choices, "previous", None), folder)
    with logging_to_file():
        with triangle_progress() as progress:
            exhibits = getattr(reserving, command)(
                files,
                choices,
                reading=reading.over(settings.reading),
                workers=settings.workers or default_workers(),
                progress=progress,
            )
        paths = exhibits.write_all(folder)
    say("\n".join([*exhibits.notes, ""]))
    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else sys.maxsize
    show_table(terminal_table(exhibits, width))
    if exhibits.having("movement"):
        say("")
        show_table(movement_table(exhibits))
    say("\n".join(["", *terminal_lines(exhibits)]))
    for warning in exhibits.warnings:
        warn(f"Warning: {warning}")
    say(f"\nWrote {', '.join(path.name for path in paths)} in {folder}")
    if command == "reserve" and folder / WORKBOOK not in paths:
        say(f"{WORKBOOK} has been edited, so it was left as it is.")
    if command == "reserve" and (sheets := len(with_sheets(exhibits))) < len(exhibits.fitted):
        say(f"{WORKBOOK} has {sheets} of the triangles. For the others, use --line or TOML.")


def _may_run_own_model(config: Path | None, flags: dict[str, Any]) -> bool:
    """A flag, a config file, an earlier exhibit or an installed package can each name one."""
    named = {flags.get("model"), flags.get("ultimates_model"), *model_names()} - {None}
    return bool(config or flags.get("previous") or named - BUILT_IN.keys())


def _protect(files: list[Path], outputs: list[Path]) -> None:
    for file in filter(Path.exists, files):
        for output in outputs:
            target = output.parent if file.is_dir() else output
            if target.exists() and target.samefile(file):
                raise InputError(
                    f"--out would write over or into the input {file}. Choose another."
                )
