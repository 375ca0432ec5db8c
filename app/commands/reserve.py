"""`lossbench reserve`: ultimates and reserves for every triangle in a file."""

from pathlib import Path
from typing import Annotated

import typer

from lossbench.commands import exhibits, flags
from lossbench.commands.reading import reading_flags
from lossbench.commands.run_choices import Run
from lossbench.commands.terminal import say
from lossbench.flows.runtime.workspace import output_folder
from lossbench.flows.settings import load_settings
from lossbench.schemas.read_options import ReadOptions


@reading_flags
def reserve(
    reading: ReadOptions,
    files: exhibits.Files = None,
    model: exhibits.Model = None,
    priors: exhibits.Priors = None,
    line: flags.Lines = None,
    loss_definition: exhibits.Losses = None,
    tail: exhibits.Tail = None,
    expected_loss_ratio: Annotated[
        float | None,
        typer.Option(
            help="As 0.7, for Bornhuetter-Ferguson: the model, the exhibit's column and the "
            "selections. Default for all three: the Cape Cod estimate."
        ),
    ] = None,
    draws: exhibits.Draws = None,
    seed: flags.Seed = None,
    workers: flags.Workers = None,
    config: flags.Config = None,
    out: flags.Out = None,
    selections: exhibits.Selections = None,
    previous: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="An earlier exhibit. Bridges its reserve to this one."),
    ] = None,
    correlation: Annotated[
        str | None,
        typer.Option(
            metavar="X|FILE",
            help="Between any two triangles, or a matrix by line. 0 is independence. Default: "
            "learned from backtests.",
        ),
    ] = None,
    one_year: Annotated[
        bool | None,
        typer.Option("--one-year/--no-one-year", help="Give next year's move in the estimate."),
    ] = None,
    discount: Annotated[
        str | None,
        typer.Option(metavar="RATE|FILE", help="As 0.03, or a file of terms and spot rates."),
    ] = None,
    cost_of_capital: Annotated[
        str | None, typer.Option(metavar="RATE", help="Give a risk margin at this rate, as 0.06.")
    ] = None,
    risk_adjustment: Annotated[
        str | None,
        typer.Option(metavar="LEVEL", help="The quantile of the risk adjustment. Default 0.75."),
    ] = None,
    margin: Annotated[
        float | None,
        typer.Option(
            metavar="AMOUNT", help="Give the confidence level of this margin on the file."
        ),
    ] = None,
    payment_pattern: Annotated[
        str | None,
        typer.Option(
            metavar="SHARES",
            help="To discount losses other than paid: the share paid by the end of each year, as "
            "0.4,0.7,0.9,1.",
        ),
    ] = None,
    taper: Annotated[
        str | None,
        typer.Option(
            metavar="FACTOR",
            help="In the risk margin, each later year's capital counts this much. Solvency II has "
            "0.96 from 2027.",
        ),
    ] = None,
    taper_floor: Annotated[
        str | None,
        typer.Option(metavar="SHARE", help="The least that the taper leaves. Default 0.5."),
    ] = None,
) -> None:
    """Estimate ultimates and reserves, and write a CSV, a report and an Excel exhibit."""
    from lossbench.flows import reserving
    from lossbench.flows.exhibits import keep_previous
    from lossbench.reports.exhibit.selections_workbook import with_sheets
    from lossbench.reserving.config import ReserveConfig
    from lossbench.reserving.selections.layout import WORKBOOK

    settings = load_settings(config).overridden(out=out, workers=workers)
    run = Run.of(
        ReserveConfig(),
        files,
        reading,
        settings,
        model=model,
        priors=priors,
        lines=line,
        loss_definition=loss_definition,
        tail=tail,
        expected_loss_ratio=expected_loss_ratio,
        draws=draws,
        seed=seed,
        selections=selections,
        previous=previous,
        correlation=correlation,
        one_year=one_year,
        discount=discount,
        cost_of_capital=cost_of_capital,
        risk_adjustment=risk_adjustment,
        margin=margin,
        payment_pattern=payment_pattern,
        taper=taper,
        taper_floor=taper_floor,
    )
    choices = run.choices
    assert isinstance(choices, ReserveConfig)
    folder = output_folder(settings.out, "reserve")
    tables = [
        Path(name) for name in (choices.correlation, choices.discount) if isinstance(name, str)
    ]
    exhibits.protect_inputs([*run.inputs(config), *tables], folder, choices.task)
    keep_previous(choices.previous, folder)

    result, written = exhibits.fit_and_write(reserving.reserve, run, reading, folder)
    exhibits.show(result, run, written)
    if folder / WORKBOOK not in written:
        say(f"{WORKBOOK} has been edited, so it was left as it is.")
    if (sheets := len(with_sheets(result))) < len(result.fitted):
        say(f"{WORKBOOK} has {sheets} of the triangles. For the others, use --line or TOML.")
