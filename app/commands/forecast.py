"""`lossbench forecast`: the loss ratios of the coming origins."""

from typing import Annotated

import typer

from lossbench.commands import exhibits, flags
from lossbench.commands.reading import reading_flags
from lossbench.commands.run_choices import Run
from lossbench.flows.runtime.workspace import output_folder
from lossbench.flows.settings import load_settings
from lossbench.schemas.errors import InputError
from lossbench.schemas.read_options import ReadOptions


@reading_flags
def forecast(
    reading: ReadOptions,
    files: exhibits.Files = None,
    premium: Annotated[
        list[float] | None,
        typer.Option(
            metavar="AMOUNT",
            help="Of the next origin, in the file's unit. Repeat for later ones. Default: the "
            "origins that have premium and no losses.",
        ),
    ] = None,
    model: exhibits.Model = None,
    priors: exhibits.Priors = None,
    ultimates_model: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Develops past origins. Default: the prior version's."),
    ] = None,
    line: flags.Lines = None,
    loss_definition: exhibits.Losses = None,
    tail: exhibits.Tail = None,
    draws: exhibits.Draws = None,
    seed: flags.Seed = None,
    workers: flags.Workers = None,
    config: flags.Config = None,
    out: flags.Out = None,
    rate_change: Annotated[
        list[str] | None,
        typer.Option(
            metavar="WHEN=CHANGE",
            help="A past or planned rate change: earned in an origin, as 2024=0.05, or written "
            "from a date, as 2024-07-01=0.05. Repeat for more.",
        ),
    ] = None,
    trend: Annotated[
        float | None,
        typer.Option(
            metavar="RATE", help="The yearly change in losses at unchanged rates, as 0.04."
        ),
    ] = None,
    selections: exhibits.Selections = None,
) -> None:
    """Forecast loss ratios, and write a CSV, a report and an Excel exhibit."""
    from lossbench.flows import reserving
    from lossbench.reserving.config import ForecastConfig

    settings = load_settings(config).overridden(out=out, workers=workers)
    run = Run.of(
        ForecastConfig(),
        files,
        reading,
        settings,
        premiums=premium,
        model=model,
        priors=priors,
        ultimates_model=ultimates_model,
        lines=line,
        loss_definition=loss_definition,
        tail=tail,
        draws=draws,
        seed=seed,
        rate_changes=_rate_changes(rate_change or []) or None,
        trend=trend,
        selections=selections,
    )
    folder = output_folder(settings.out, "forecast")
    exhibits.protect_inputs(run.inputs(config), folder, run.choices.task)

    result, written = exhibits.fit_and_write(reserving.forecast, run, reading, folder)
    exhibits.show(result, run, written)


def _rate_changes(given: list[str]) -> dict[str, str]:
    changes = {}
    for text in given:
        when, equals, change = (part.strip() for part in text.partition("="))
        if not equals:
            raise InputError(f"--rate-change takes WHEN=CHANGE, as 2024=0.05, and not {text!r}.")
        if when in changes:
            raise InputError(f"--rate-change has {when} twice. Give one change for it, or dates.")
        changes[when] = change
    return changes
