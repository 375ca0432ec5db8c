"""`lossbench monitor`: a GLM whose coefficients move over time, on portfolio data."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from pydantic import ValidationError

from lossbench.commands import flags
from lossbench.commands.reading import plain_table_flags
from lossbench.commands.terminal import say, warn
from lossbench.flows.settings import load_settings
from lossbench.schemas.errors import InputError, LossbenchError, explain
from lossbench.schemas.read_options import ReadOptions

if TYPE_CHECKING:
    from lossbench.schemas.monitor import MonitorConfig


def _column(flag: str, text: str) -> Any:
    return typer.Option(flag, metavar="COLUMN", help=text, rich_help_panel="Columns")


def _model(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text, rich_help_panel="Model")


Text = str | None
Texts = list[str] | None


@plain_table_flags
def monitor(
    reading: ReadOptions,
    file: Annotated[Path, typer.Argument(help="A row for each quote, policy, claim or cell.")],
    response: Annotated[Text, _column("--response", "What to model.")] = None,
    period: Annotated[Text, _column("--period", "Dates, or period numbers.")] = None,
    features: Annotated[
        Texts, _column("--feature", "Its coefficient may move. Repeat. Default: all the rest.")
    ] = None,
    fixed: Annotated[Texts, _column("--fixed", "Its coefficient is constant. Repeat.")] = None,
    factors: Annotated[Texts, _column("--factor", "Numbers that are categories. Repeat.")] = None,
    exposure: Annotated[Text, _column("--exposure", "Multiplies a Poisson or gamma mean.")] = None,
    weight: Annotated[Text, _column("--weight", "Row weights; for mix, policy counts.")] = None,
    offset: Annotated[Text, _column("--offset", "Added to the linear predictor.")] = None,
    by: Annotated[Text, _column("--by", "Monitor each of its values apart.")] = None,
    loss: Annotated[
        Text,
        _model("--loss", "NAME", "gaussian, poisson, gamma, logistic, quantile, absolute or mix."),
    ] = None,
    quantiles: Annotated[
        list[float] | None, _model("--quantile", "P", "Repeat. Default: 0.1, 0.5 and 0.9.")
    ] = None,
    grain: Annotated[
        Text, _model("--grain", "NAME", "Group dates by day, week, month, quarter or year.")
    ] = None,
    shape: Annotated[Text, _model("--shape", "NAME", "smooth, jumps or both.")] = None,
    order: Annotated[int | None, _model("--order", "N", "1 for a level, 2 for a trend.")] = None,
    season: Annotated[int | None, _model("--season", "N", "Periods in a seasonal cycle.")] = None,
    penalty: Annotated[
        float | None, _model("--penalty", "X", "On smooth change. Default: cross-validated.")
    ] = None,
    jump_penalty: Annotated[
        float | None, _model("--jump-penalty", "X", "On jumps. Default: cross-validated.")
    ] = None,
    baseline: Annotated[
        int | None, _model("--baseline", "N", "For mix: compare with the first N periods.")
    ] = None,
    false_alarm: Annotated[
        float | None,
        _model("--false-alarm", "P", "The chance that a stable book lists anything. Default 0.05."),
    ] = None,
    config: flags.Config = None,
    out: flags.Out = None,
    smooth: Annotated[Texts, _column("--smooth", "A number whose effect curves. Repeat.")] = None,
    own_rate: Annotated[Text, _column("--own-rate", "Rates to place among the quantiles.")] = None,
    knots: Annotated[int | None, _model("--knots", "N", "Of each curve. Default 5.")] = None,
    window: Annotated[
        int | None, _model("--window", "N", "Add the trend of a line through the last N periods.")
    ] = None,
    missing_factors: Annotated[
        bool | None,
        typer.Option(
            "--missing-factors/--no-missing-factors",
            help="List the areas where the outer quantiles lie far apart.",
            rich_help_panel="Model",
        ),
    ] = None,
) -> None:
    """Follow a portfolio's GLM coefficients over time, and list those that moved."""
    settings = load_settings(config).overridden(out=out)
    reading = reading.over(settings.reading)
    options = _options(
        settings.monitor,
        response=response,
        period=period,
        features=features,
        fixed=fixed,
        factors=factors,
        exposure=exposure,
        weight=weight,
        offset=offset,
        by=by,
        loss=loss,
        quantiles=quantiles,
        grain=grain,
        shape=shape,
        order=order,
        season=season,
        penalty=penalty,
        jump_penalty=jump_penalty,
        baseline=baseline,
        false_alarm=false_alarm,
        smooth=smooth,
        own_rate=own_rate,
        knots=knots,
        window=window,
        missing_factors=missing_factors,
    )

    from lossbench.flows.runtime.workspace import output_folder
    from lossbench.flows.session import prefect_session
    from lossbench.ingest.portfolio import read_portfolio
    from lossbench.schemas.monitor_tables import FILES

    # Read first, so that a mistake in the file costs no server start.
    folder, portfolio = (
        output_folder(settings.out, "monitor"),
        read_portfolio(file, options, reading),
    )
    if any((folder / name).exists() and file.samefile(folder / name) for name in FILES):
        raise InputError(f"The results in {folder} would overwrite {file}. Choose another --out.")
    for note in portfolio.notes:
        say(note)
    for warning in portfolio.warnings:
        warn(f"Warning: {warning}")
    with prefect_session():
        from lossbench.flows.monitor import monitor_flow
        from lossbench.reports.monitor.report import cautions, headline, movements

        run = monitor_flow(str(file), options, reading, str(folder))
    say()
    say(headline(run.monitoring))
    for sentence in movements(run.monitoring):
        say(f"  {sentence}")
    for caution in cautions(run.monitoring):
        warn(f"Warning: {caution}")
    say(f"Report: {run.folder / 'report.html'}")
    if run.problem:
        raise LossbenchError(run.problem)
    say(f"MLflow: {run.mlflow_url} (`lossbench serve` opens the workspace's UIs)")


def _options(table: dict[str, Any], **given: Any) -> "MonitorConfig":
    """The config file's `[monitor]` table, with each flag that was given in its place."""
    from lossbench.schemas.monitor import MonitorConfig

    try:
        return MonitorConfig(**table | {k: v for k, v in given.items() if v not in (None, [])})
    except ValidationError as error:
        raise InputError(f"A monitoring option is wrong.\n{explain(error)}") from None
