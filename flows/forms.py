"""The flows behind the run forms of Prefect's UI, which come from signatures and docstrings.

A form offers only installed models, so that it cannot be made to import code. It runs
the main flow's body (`.fn`) as its own, so that the run shows the stages and not one subflow.
Stored deployments name these functions by module path, so they must not move.
"""

# ruff: noqa: B006  (Prefect copies a default list, and a form needs one to show a drop-down.)

import os
from typing import TYPE_CHECKING, Annotated, Literal

import polars as pl
from prefect import flow, get_run_logger
from prefect.artifacts import create_markdown_artifact
from pydantic import Field

from lossbench.flows.backtest import backtest_flow
from lossbench.flows.exhibits import Exhibits
from lossbench.flows.recalibrate import recalibrate_flow
from lossbench.flows.reserving import reserve
from lossbench.flows.runtime.worker import default_workers
from lossbench.flows.runtime.workspace import earlier_output, output_folder, readable
from lossbench.flows.settings import SERVED_SETTINGS, Settings
from lossbench.flows.steps.request import Request
from lossbench.flows.steps.stages import flow_stages
from lossbench.flows.steps.summary import markdown
from lossbench.flows.tracking.run import tracked
from lossbench.ingest.book import read_book
from lossbench.mlflow import datasets, tracking
from lossbench.models.registry import BUILT_IN, model_names
from lossbench.reserving.config import ReserveConfig, merged
from lossbench.reserving.risk.options import number_or_path
from lossbench.schemas.lines import LINES
from lossbench.schemas.read_options import ReadOptions
from lossbench.schemas.triangle import data_hash
from lossbench.scoring.config import Column, PanelName, Preset, Target

if TYPE_CHECKING:
    Line = str
    ModelName = str
    DevelopmentModelName = str
else:
    Line = Literal[tuple(LINES)]
    ModelName = Literal[tuple(model_names())]
    # By import path, since to ask each class for its task would import every model's libraries.
    _DEVELOPMENT = [n for n in model_names() if not BUILT_IN.get(n, "").startswith("forecast.")]
    DevelopmentModelName = Literal[("recommended", *_DEVELOPMENT)]

Count = Annotated[int, Field(ge=0)]
Units = Annotated[float, Field(ge=0)]
Grain = Literal["as given", "year", "half", "quarter", "month"]

_MOST_ROWS_SHOWN = 200


def served_settings() -> Settings:
    """The settings that `serve` was started with. A form's values go over them."""
    return Settings.model_validate_json(os.environ.get(SERVED_SETTINGS, "{}"))


@flow(name="backtest", persist_result=False)
def backtest_form(
    preset: Preset = "full",
    models: list[ModelName] = [],
    lines: list[Line] = [],
    companies: Count = 0,
    valuations: list[int] = [],
    priors: list[str] = ["default"],
    data: list[str] = [],
    units: Units = 0,
    as_of: Count = 0,
    seed: Count = 0,
    panel: PanelName = "standard",
    target: Target = "paid",
    hide: list[Column] = [],
    last_lag: Count = 0,
    tail: str = "",
    grain: Grain = "as given",
    valuation_date: str = "",
    cap: Units = 0,
    forecast_horizon: Count = 0,
) -> None:
    """Compare models on what happened after past valuations.

    Args:
        preset: quick is a sample of companies and the core models.
        models: The models to compare. Leave empty for the preset's.
        lines: The lines of business. Leave empty for all.
        companies: Companies to sample in each line. 0 leaves it to the preset.
        valuations: Years at which to cut the data. Leave empty to choose one from the data.
        priors: Priors to compare: default, informed, or a version such as 2007.
        data: Files or folders within a data folder. Leave empty for the bundled Schedule P data.
        units: Currency value of an amount of 1, such as 1000. 0 leaves it to the file.
        as_of: The last year that the run may see. 0 is the data's last.
        seed: Each fit's seed derives from this one and its case.
        panel: wide adds books with zeros, gaps, few origins or run-off.
        target: hindsight is paid plus the reserves still held at the last lag. one_year is the
            move in each model's own estimate a year later.
        hide: Columns that the models do not see.
        last_lag: The last lag that the models see. 0 shows them all.
        tail: auto, none, bondy, exponential, inverse_power or a factor. Leave empty for auto
            with a last lag, or a target other than paid.
        grain: Sum a claim listing, or a finer triangle, to periods of this length.
        valuation_date: Read the data as at this date, such as 2024-06-30. Empty for its last date.
        cap: Limit each claim of a listing to this amount. 0 for no limit.
        forecast_horizon: Score forecasts this many origins ahead. 0 leaves it at 1.
    """
    settings = _settings(units, grain, valuation_date, cap).overridden(
        preset=preset,
        models=models,
        lines=lines,
        companies=companies or None,
        valuations=valuations,
        priors=priors,
        as_of=as_of or None,
        seed=seed,
        panel=panel,
        target=target,
        hide=hide,
        last_lag=last_lag or None,
        tail=tail or None,
        forecast_horizon=forecast_horizon or None,
    )
    backtest_flow.fn(Request("backtest", settings, data))


@flow(name="recalibrate", persist_result=False)
def recalibrate_form(
    preset: Preset = "full",
    models: list[ModelName] = [],
    lines: list[Line] = [],
    companies: Count = 0,
    data: list[str] = [],
    units: Units = 0,
    as_of: Count = 0,
    seed: Count = 0,
    grain: Grain = "as given",
    valuation_date: str = "",
    cap: Units = 0,
    update: str = "",
) -> None:
    """Learn or update informed priors, test them on held-out years, and register them.

    Args:
        preset: quick is a sample of companies and the core models, and never displaces a full
            run's version.
        models: The models to learn priors for. Leave empty for the preset's.
        lines: The lines of business. Leave empty for all.
        companies: Companies to sample in each line. 0 leaves it to the preset.
        data: Files or folders within a data folder. Leave empty for the bundled Schedule P data.
        units: Currency value of an amount of 1, such as 1000. 0 leaves it to the file.
        as_of: The last year to learn from, which names the version. 0 is the data's last.
        seed: Each fit's seed derives from this one and its case.
        grain: Sum a claim listing, or a finer triangle, to periods of this length.
        valuation_date: Read the data as at this date, such as 2024-06-30. Empty for its last date.
        cap: Limit each claim of a listing to this amount. 0 for no limit.
        update: A version to start from, such as latest. It takes any number of triangles, and
            moves only what they inform. Leave empty to learn from nothing, on an industry's data.
    """
    settings = _settings(units, grain, valuation_date, cap).overridden(
        update=update.strip() or None,
        preset=preset,
        models=models,
        lines=lines,
        companies=companies or None,
        as_of=as_of or None,
        seed=seed,
    )
    recalibrate_flow.fn(Request("recalibrate", settings, data))


@flow(name="reserve", persist_result=False)
def reserve_form(
    file: Annotated[str, Field(min_length=1)],
    model: DevelopmentModelName = "recommended",
    priors: str = "",
    lines: list[Line] = [],
    tail: str = "",
    units: Units = 0,
    seed: Count = 0,
    selections: str = "",
    previous: str = "",
    correlation: str = "",
    one_year: bool = False,
    discount: str = "",
    cost_of_capital: float = 0.0,
    risk_adjustment: float = 0.0,
    margin: float = 0.0,
    payment_pattern: str = "",
    grain: Grain = "as given",
    valuation_date: str = "",
    cap: Units = 0,
) -> None:
    """Estimate ultimates and reserves for every triangle in a file.

    Args:
        file: A loss file or folder within a data folder.
        model: The development model. recommended is the prior version's choice.
        priors: A prior version such as 2007, or default. Leave empty for the latest.
        lines: The lines to cover; all if empty. A single one names the line of a file without.
        tail: auto, none, bondy, exponential, inverse_power or a factor. Leave empty for auto
            with the recommended model, and none with another.
        units: Currency value of an amount of 1, such as 1000. 0 leaves it to the file.
        seed: Each triangle's seed derives from this one and its name.
        selections: An edited selections.xlsx, or selections as TOML, within a data folder.
        previous: An earlier exhibit's folder, under the workspace's runs or in a data folder.
        correlation: Between any two triangles, or a file with a matrix in a data folder. 0 is
            independence. Leave empty for the learned dependence.
        one_year: Give next year's move in the estimate.
        discount: A yearly rate such as 0.03, or a file of spot rates in a data folder.
        cost_of_capital: The rate of a risk margin, such as 0.06. 0 gives none.
        risk_adjustment: The quantile of the risk adjustment. 0 leaves it at 0.75.
        margin: A margin on the whole file, to find its confidence level. 0 gives none.
        payment_pattern: To discount losses other than paid, the share paid by the end of each
            year, such as 0.4,0.7,0.9,1.
        grain: Sum a claim listing, or a finer triangle, to periods of this length.
        valuation_date: Read the data as at this date, such as 2024-06-30. Empty for its last date.
        cap: Limit each claim of a listing to this amount. 0 for no limit.
    """
    settings, folder = _settings(units, grain, valuation_date, cap), output_folder(None, "reserve")
    from_file = settings.choices_for("reserve", ignoring=["lines"])
    chosen = {
        "model": model != "recommended" and model,
        "priors": priors,
        "lines": lines,
        "tail": tail,
        "selections": selections and readable(selections),
        "previous": previous and earlier_output(previous),
        "correlation": _number_or_file(correlation),
        "one_year": one_year,
        "discount": _number_or_file(discount),
        "cost_of_capital": cost_of_capital,
        "risk_adjustment": risk_adjustment,
        "margin": margin,
        "payment_pattern": payment_pattern,
    }
    given = {name: value for name, value in chosen.items() if value}
    config = merged(ReserveConfig(), from_file | given | {"seed": seed})
    reading = settings.reading.for_lines(config.lines)
    with flow_stages(4) as stage:
        path = readable(file)
        book = stage("Ingest and validate", read_book, [path], reading)
        params = {"data": file, "data_hash": data_hash(book.triangles)}
        params |= config.model_dump(mode="json")
        with tracked("reserve", params) as run:
            workers = settings.workers or default_workers()
            exhibits = stage("Fit", reserve, book, config, workers=workers)
            files = stage("Write the report", Exhibits.write_all, exhibits, folder)
            totals = exhibits.table.filter(origin="total")
            sums = totals.select(pl.col("latest", "ultimate", "reserve").sum()).row(0, named=True)
            run.log(tracking.log, None, {**sums, "failed": len(exhibits.failures)})
            data = datasets.of_triangles([str(path)], params["data_hash"], book.triangles)
            run.log(datasets.log_dataset, data)
            stage("Log to MLflow", run.log_files, folder, files)
    shown = totals.select(
        "line", "company", pl.col("latest", "ultimate", "reserve", "sd").round(1)
    ).head(_MOST_ROWS_SHOWN)
    notes = [
        f"{len(shown)} of {len(book.triangles)} triangles shown; {len(exhibits.failures)} failed.",
        *book.notes,
        *book.warnings,
        f"Files: {folder}",
    ]
    create_markdown_artifact(markdown(shown, notes), key="reserves", description="Reserves")
    get_run_logger().info("Files: %s", folder)


def _number_or_file(text: str) -> str:
    """A number is left as text, so that 0 counts as given. A file must be `readable`."""
    value = number_or_path(text)
    return str(readable(value)) if isinstance(value, str) else text


def _settings(units: float, grain: Grain, valuation_date: str, cap: float) -> Settings:
    """The served settings, under those of a form's reading fields that were filled in."""
    settings = served_settings()
    fields = {"units": units, "grain": grain, "valuation_date": valuation_date, "cap": cap}
    given = {name: value for name, value in fields.items() if value and value != "as given"}
    reading = ReadOptions.model_validate(given).over(settings.reading)
    return settings.model_copy(update={"reading": reading})
