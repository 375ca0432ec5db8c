"""Reserves and forecasts for every triangle of a book. No server is started or needed."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from typing import Any

from pydantic import ValidationError

from lossbench.flows.exhibits import Exhibits
from lossbench.flows.fitting.plans import OnProgress, fit_book, run_plans
from lossbench.flows.repeating import Inputs, paths_of
from lossbench.ingest.book import Book, read_book
from lossbench.ingest.messages import join_names
from lossbench.reserving.config import Config, ExhibitConfig, ForecastConfig, ReserveConfig, merged
from lossbench.reserving.exhibit import Exhibit
from lossbench.reserving.plan import Plan, Planner
from lossbench.reserving.risk.book import Aggregator
from lossbench.reserving.roll_forward.bridge import left_behind, rolled_forward
from lossbench.reserving.roll_forward.previous import read_previous
from lossbench.reserving.selections.file import SelectionsFile
from lossbench.reserving.selections.selected import with_selections
from lossbench.schemas.errors import InputError, explain
from lossbench.schemas.notes import WarningNote
from lossbench.schemas.prior_set import PriorSet
from lossbench.schemas.read_options import ReadOptions
from lossbench.schemas.triangle import Triangle

MAX_KEPT_DRAWS = 100_000_000
_SHARED_WITH_RESERVE = {
    "selections",
    "priors",
    "lines",
    "loss_definition",
    "tail",
    "draws",
    "seed",
    "options",
}


def reserve(
    source: Any,
    config: ReserveConfig | None = None,
    *,
    reading: ReadOptions | None = None,
    prior_set: PriorSet | None = None,
    workers: int = 1,
    progress: OnProgress | None = None,
    **choices: Any,
) -> Exhibits:
    """Ultimates and reserves for every triangle of a book, as `lossbench reserve` gives them.

    Args:
        source: A `Book`, or anything that `read_book` takes.
        config: The model, priors, tail and other choices.
        reading: How to read `source`, such as its units and line.
        prior_set: Priors that are not stored. They serve as a named version would.
        workers: The most processes to fit in. It changes no result.
        progress: Called with the number of triangles done, and the number in all.
        **choices: Fields of `ReserveConfig` and of `ReadOptions`, such as `units`. They win over
            `config` and `reading`.

    Returns:
        The tables and draws. A triangle that could not be fitted is among its `failures`.

    Raises:
        InputError: The data or a choice is wrong, or the model can take none of the triangles.
        FitError: No triangle gave a usable fit.

    Examples:
        >>> paid = Triangle.of(paid=[[100, 150, 165], [110, 168], [120]], first_origin=2021)
        >>> reserve(paid, model="mack").table["reserve"].round(1).to_list()
        [0.0, 16.8, 79.9, 96.7]
    """
    config, inputs = _inputs(source, reading, config or ReserveConfig(), choices)
    book, triangles = inputs.book, inputs.book.triangles
    _check_size(sum(triangle.shape[0] for triangle in triangles), config)

    planner = Planner(config, triangles, prior_set)
    plans = [planner.plan(triangle) for triangle in triangles]
    # Every other file is opened now, so that a wrong one fails before the fits.
    aggregator = Aggregator(config, plans, planner.models.version)
    selections = config.selections and SelectionsFile(config.selections, triangles, config.lines)
    if not config.previous and selections and selections.exhibit and selections.exhibit.is_earlier:
        config = config.model_copy(update={"previous": config.selections})
    previous = read_previous(config.previous, triangles) if config.previous else {}
    settings, warnings = config.settings(), list(book.warnings)

    exhibits = fit_book([aggregator.prepared(plan) for plan in plans], workers, progress)
    if selections:
        exhibits = with_selections(exhibits, selections, previous, config.expected_loss_ratio)
    if previous:
        warnings += left_behind(previous, exhibits, config.lines)
        exhibits = rolled_forward(exhibits, previous, settings, partial(run_plans, workers=workers))
    found = Exhibits(
        config.task, exhibits, settings, book.notes, warnings, fiscal_months=book.fiscal_months
    )
    inputs = replace(inputs, config=config).located()
    return _recorded(aggregator.add_to(found), inputs, planner.models.version, exhibits)


def forecast(
    source: Any,
    config: ForecastConfig | None = None,
    *,
    reading: ReadOptions | None = None,
    prior_set: PriorSet | None = None,
    workers: int = 1,
    progress: OnProgress | None = None,
    **choices: Any,
) -> Exhibits:
    """Loss ratios of the coming origins, as `lossbench forecast` gives them.

    The arguments, result and errors are those of `reserve`, with the fields of `ForecastConfig`.

    Examples:
        >>> paid = Triangle.of(paid=[[50, 60], [70, 84], [60]], premium=[100, 100, 100])
        >>> forecast(paid, model="cape_cod", premiums=[110]).table["origin"].to_list()
        ['4', 'total']
    """
    config, inputs = _inputs(source, reading, config or ForecastConfig(), choices)
    book, triangles = inputs.book, inputs.book.triangles
    coming = (triangle.upcoming(config.premiums) for triangle in triangles)
    _check_size(sum(target.shape[0] if target else 1 for target in coming), config)

    planner = Planner(config, triangles, prior_set)
    plans = [planner.plan(triangle) for triangle in triangles]
    reserves: Sequence[Exhibit] = ()
    if config.selections is not None:
        shared = config.model_dump(include=_SHARED_WITH_RESERVE, exclude_unset=True)
        reserves = reserve(
            book, prior_set=prior_set, workers=workers, model=config.ultimates_model, **shared
        ).exhibits
        plans = [_on_selected(plan, one) for plan, one in zip(plans, reserves, strict=True)]
    exhibits = fit_book(plans, workers, progress)
    warnings = [*book.warnings, *_shared_assumptions(config, triangles)]
    found = Exhibits(config.task, exhibits, config.settings(), book.notes, warnings)
    return _recorded(found, inputs.located(), planner.models.version, reserves)


def _inputs(
    source: Any, reading: ReadOptions | None, config: Config, choices: dict[str, Any]
) -> tuple[Config, Inputs]:
    """Read the book. `choices` may be those of the config, or of how to read."""
    started = datetime.now(UTC).replace(microsecond=0)
    on_reading = {
        name: choices.pop(name) for name in list(choices) if name in ReadOptions.model_fields
    }
    config = merged(config, choices)
    if on_reading and isinstance(source, Book):
        raise InputError(f"The book has been read. Give {join_names(on_reading)} to read_book.")
    try:
        options = ReadOptions(**on_reading).over(reading or ReadOptions()).for_lines(config.lines)
    except ValidationError as error:
        raise InputError(f"An option is wrong.\n{explain(error)}") from None
    book = (source if isinstance(source, Book) else read_book(source, options)).only(config.lines)
    config = config.sized_for(book.triangles)
    return config, Inputs(book, paths_of(source), options, config, started)


def _on_selected(plan: Plan, reserved: Exhibit) -> Plan:
    if reserved.failed:
        return replace(plan, candidates=(), refusal=reserved.basis.failure)
    warnings = [note for note in reserved.basis.notes if isinstance(note, WarningNote)]
    notes = list(dict.fromkeys([*plan.notes, *warnings]))
    return replace(plan, selected_ultimates=reserved.by_origin("selected_ultimate"), notes=notes)


def _recorded(
    found: Exhibits, inputs: Inputs, priors: PriorSet, selected: Sequence[Exhibit]
) -> Exhibits:
    return replace(found, inputs=inputs, run=inputs.record(found, priors, selected))


def _check_size(origins: int, config: ExhibitConfig) -> None:
    if origins * config.draws > MAX_KEPT_DRAWS:
        raise InputError(
            f"{config.draws:,} draws of {origins:,} origins pass the limit of {MAX_KEPT_DRAWS:,}. "
            f"Use --draws {MAX_KEPT_DRAWS // origins} or fewer, or one --line at a time."
        )


def _shared_assumptions(config: ForecastConfig, triangles: Sequence[Triangle]) -> list[str]:
    """Warnings where one book's premiums or rates are given for several."""
    given = {"The premiums given": config.premiums, "The rate changes and trend": config.on_level}
    return [
        f"{what} apply to each of the {len(triangles)} triangles."
        for what, value in given.items()
        if value and len(triangles) > 1
    ]
