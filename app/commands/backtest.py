"""`lossbench backtest`. Its stages are in flows/backtest.py."""

from typing import Annotated

import typer

from lossbench.commands import flags
from lossbench.commands.reading import reading_flags
from lossbench.commands.studies import AsOf, company_count, run_study
from lossbench.schemas.read_options import ReadOptions
from lossbench.scoring.config import PanelName, Target


@reading_flags
def backtest(
    reading: ReadOptions,
    data: flags.Data = None,
    valuation: Annotated[
        list[int] | None,
        typer.Option(
            metavar="YEAR",
            help="Fit on what was known by this year. Repeat for more. Default: from the data.",
        ),
    ] = None,
    priors: Annotated[
        list[str] | None,
        typer.Option(metavar="default|informed|VERSION", help="Repeat to compare them."),
    ] = None,
    as_of: AsOf = None,
    model: flags.Models = None,
    line: flags.Lines = None,
    companies: flags.Companies = None,
    preset: flags.Preset = None,
    seed: flags.Seed = None,
    workers: flags.Workers = None,
    scheduler: flags.Scheduler = None,
    config: flags.Config = None,
    out: flags.Out = None,
    panel: Annotated[
        PanelName | None,
        typer.Option(
            help="wide adds books with zeros, gaps, few origins or run-off. whole also keeps the "
            "origins before the latest ten years."
        ),
    ] = None,
    target: Annotated[
        Target | None,
        typer.Option(
            help="hindsight is paid plus the reserves still held at the last lag. one_year is the "
            "move in each model's own estimate a year later."
        ),
    ] = None,
    hide: Annotated[
        list[str] | None,
        typer.Option(
            metavar="MEASURE",
            help="Hide paid, reported, incurred or premium from the models. Repeat for more.",
        ),
    ] = None,
    last_lag: Annotated[
        int | None, typer.Option(metavar="N", min=2, help="Hide the lags after this one.")
    ] = None,
    tail: Annotated[
        str | None,
        typer.Option(
            metavar="METHOD",
            help="auto, none, bondy, exponential, inverse_power or a factor. Default: auto with "
            "--last-lag, or a --target other than paid.",
        ),
    ] = None,
    forecast_horizon: Annotated[
        int | None,
        typer.Option(
            metavar="N", min=1, help="Score forecasts this many origins ahead. Default 1."
        ),
    ] = None,
) -> None:
    """Compare models on what happened after past valuations."""
    run_study(
        "backtest",
        reading,
        config,
        data=data,
        as_of=as_of,
        models=model,
        lines=line,
        companies=company_count(companies),
        preset=preset,
        seed=seed,
        workers=workers,
        scheduler=scheduler,
        out=out,
        valuations=valuation,
        priors=priors,
        panel=panel,
        target=target,
        hide=hide,
        last_lag=last_lag,
        tail=tail,
        forecast_horizon=forecast_horizon,
    )
