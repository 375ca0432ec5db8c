"""Reserves and forecasts for every triangle of a book. No server is started or needed."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from lossbench.flows.fitting.dispatch import Fits, dispatch
from lossbench.flows.fitting.pools import open_pool
from lossbench.flows.runtime.workspace import require_writable, staged
from lossbench.ingest.book import Book, read_book
from lossbench.reserving.config import ExhibitConfig, ForecastConfig, ReserveConfig, merged
from lossbench.reserving.exhibit import BookExhibit, Exhibit
from lossbench.reserving.fit import Attempt, failed_exhibit, run_plan
from lossbench.reserving.plan import Plan, Planner
from lossbench.reserving.risk.book import Aggregator
from lossbench.reserving.roll_forward.bridge import left_behind, rolled_forward
from lossbench.reserving.roll_forward.previous import read_previous
from lossbench.reserving.selections.file import SelectionsFile
from lossbench.reserving.selections.selected import selected_draws, with_selections
from lossbench.schemas.errors import FitError, InputError
from lossbench.schemas.prior_set import PriorSet
from lossbench.schemas.read_options import ReadOptions
from lossbench.schemas.triangle import Triangle

MAX_KEPT_DRAWS = 100_000_000
MOST_CAUSES = 5
MAIN_FILES = 5
# Each worker imports and loads the models anew, which pays only for a long run.
POOL_SECONDS = 40.0
# The first fit is not timed, as it includes compiling.
TIMED_FITS = 3

OnProgress = Callable[[int, int], None]
"""Told how many triangles are done, and how many there are."""
Settings = dict[str, Any]
Review = Callable[[list[Exhibit], Settings], tuple[list[Exhibit], list[str]]]
"""Adds selections and the roll-forward to the exhibits, and gives any warnings."""


@dataclass(frozen=True, eq=False)
class Exhibits(BookExhibit):
    """What `reserve` and `forecast` return. Nothing is on disk until you call `write_all`.

    Attributes:
        exhibits: Each triangle's figures, with the model, priors and notes as its `basis`.
        failures: Those that could not be fitted. The last note of each is the cause.
        settings: The choices that the run used.
        notes: How the data was read.
        warnings: What needs a look before the figures are used.
    """

    @property
    def selected_draws(self) -> pl.DataFrame:
        """`selected_draws.parquet`: as `draws`, centred on the selected reserves."""
        return self.scan_draws(selected_draws).collect()

    @property
    def totals(self) -> pl.DataFrame | None:
        """`totals.csv`: each company's reserve, then the whole file's. None for a forecast."""
        return None if self.aggregate is None else self.aggregate.totals

    @property
    def allocation(self) -> pl.DataFrame | None:
        """`allocation.csv`: each total's TVaR, shared among its lines. None for a forecast."""
        return None if self.aggregate is None else self.aggregate.allocation

    @property
    def risk(self) -> pl.DataFrame | None:
        """`risk.csv`: one-year risk, present values and margins. None unless asked for."""
        return None if self.aggregate is None else self.aggregate.table

    def write(self, folder: str | Path) -> list[Path]:
        """As `write_all`, but return only the CSV, report, workbook, draws and details."""
        return self.write_all(folder)[:MAIN_FILES]

    def write_all(self, folder: str | Path) -> list[Path]:
        """Write the files, together or not at all. An edited `selections.xlsx` is left as it is."""
        from lossbench.reports.exhibit.files import outdated_names, write_exhibits

        folder = Path(folder)
        require_writable(folder.absolute())
        keep_previous(self.settings.get("previous"), folder)
        with staged(folder, outdated_names(self.task, folder)) as scratch:
            names = write_exhibits(self, scratch, folder)
        return [folder / name for name in names]


def keep_previous(previous: str | Path | None, folder: Path) -> None:
    """Refuse to write over the exhibit that is rolled forward from."""
    if previous is not None and Path(previous).resolve() == folder.resolve():
        raise InputError(
            f"--out would write over the previous exhibit in {folder}. Choose another."
        )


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
        **choices: Fields of `ReserveConfig`, which win over `config`.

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
    config = merged(config or ReserveConfig(), choices)
    return _run(source, config, reading, prior_set, workers, progress)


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
    config = merged(config or ForecastConfig(), choices)
    return _run(source, config, reading, prior_set, workers, progress)


def _run(
    source: Any,
    config: ExhibitConfig,
    reading: ReadOptions | None,
    prior_set: PriorSet | None,
    workers: int,
    progress: OnProgress | None,
) -> Exhibits:
    options = (reading or ReadOptions()).for_lines(config.lines)
    book = source if isinstance(source, Book) else read_book(source, options)
    book = book.only(config.lines)
    triangles = book.triangles
    _check_size(triangles, config)
    planner = Planner(config, triangles, prior_set)
    plans = [planner.plan(triangle) for triangle in triangles]
    aggregator = None
    if isinstance(config, ReserveConfig):
        aggregator = Aggregator(config, plans, planner.version)
        plans = [aggregator.prepared(plan) for plan in plans]
    review = _review(config, triangles, workers)
    report = progress or (lambda done, total: None)
    report(0, len(plans))
    attempts = run_plans(plans, workers, report)
    exhibits, refusals = [exhibit for exhibit, _ in attempts], [refused for _, refused in attempts]
    if all(exhibit.failed for exhibit in exhibits):
        causes = list(dict.fromkeys(exhibit.basis.notes[-1] for exhibit in exhibits))
        if len(exhibits) > 1:
            causes[MOST_CAUSES:] = []
            causes.insert(0, f"None of the {len(exhibits)} triangles could be fitted.")
        raise (InputError if all(refusals) else FitError)("\n".join(causes))
    settings = config.model_dump(mode="json") | {"tail": config.tail_method}
    exhibits, warnings = review(exhibits, settings)
    warnings = [*book.warnings, *warnings]
    if isinstance(config, ForecastConfig) and config.premiums and len(triangles) > 1:
        warnings.append(f"The premiums given apply to each of the {len(triangles)} triangles.")
    if isinstance(config, ForecastConfig) and config.on_level and len(triangles) > 1:
        warnings.append(
            f"The rate changes and trend apply to each of the {len(triangles)} triangles."
        )
    found = Exhibits(config.task, exhibits, settings, book.notes, warnings)
    return found if aggregator is None else aggregator.add_to(found)


def _review(config: ExhibitConfig, triangles: Sequence[Triangle], workers: int) -> Review:
    """Open any selections and previous exhibit now, so that a wrong one fails before the fits."""
    if not isinstance(config, ReserveConfig):
        return lambda exhibits, settings: (exhibits, [])
    file = SelectionsFile(config.selections, triangles, config.lines) if config.selections else None
    previous = read_previous(config.previous, triangles) if config.previous else None

    def refit(plans: Sequence[Plan]) -> list[Exhibit]:
        return [exhibit for exhibit, _ in run_plans(plans, workers, lambda done, total: None)]

    def review(exhibits: list[Exhibit], settings: Settings) -> tuple[list[Exhibit], list[str]]:
        if file is not None:
            exhibits = with_selections(exhibits, file, config.expected_loss_ratio)
        if previous is None:
            return exhibits, []
        gone = left_behind(previous, exhibits, config.lines)
        return rolled_forward(exhibits, previous, settings, refit), gone

    return review


def _check_size(triangles: Sequence[Triangle], config: ExhibitConfig) -> None:
    if isinstance(config, ForecastConfig):
        coming = (triangle.upcoming(config.premiums) for triangle in triangles)
        origins = sum(target.shape[0] if target else 1 for target in coming)
    else:
        origins = sum(triangle.shape[0] for triangle in triangles)
    if origins * config.draws > MAX_KEPT_DRAWS:
        raise InputError(
            f"{config.draws:,} draws of {origins:,} origins pass the limit of {MAX_KEPT_DRAWS:,}. "
            f"Use --draws {MAX_KEPT_DRAWS // origins} or fewer, or one --line at a time."
        )


def run_plans(plans: Sequence[Plan], workers: int, report: OnProgress) -> list[Attempt]:
    """Fit every plan. The first few run here, and show whether the rest are worth workers."""
    attempts: list[Attempt] = []

    def run_here(some: Sequence[Plan]) -> None:
        for plan in some:
            attempts.append(run_plan(plan))
            report(len(attempts), len(plans))

    run_here(plans[:1])
    started = time.perf_counter()
    run_here(plans[1 : 1 + TIMED_FITS])
    rest = plans[1 + TIMED_FITS :]
    seconds = (time.perf_counter() - started) / TIMED_FITS * len(rest)
    if min(workers, len(rest)) < 2 or seconds < POOL_SECONDS:
        run_here(rest)
        return attempts
    return attempts + _in_workers(
        rest, workers, lambda done: report(len(attempts) + done, len(plans))
    )


def _in_workers(
    plans: Sequence[Plan], workers: int, report: Callable[[int], None]
) -> list[Attempt]:
    attempts: dict[int, Attempt] = {}
    reported = 0

    def report_each_new(_seconds_left: float, _workers: int) -> None:
        nonlocal reported
        while reported < len(attempts):
            reported += 1
            report(reported)

    def failure(plan: Plan, cause: str) -> Attempt:
        return failed_exhibit(plan, [*plan.notes, cause]), False

    items = dict(enumerate(plans))
    fits = Fits(items, lambda plan: plan.wanted, run_plan, failure, attempts.__setitem__)
    with open_pool(workers, scheduler=None) as pool:
        dispatch(fits, pool, report_each_new)
    return [attempts[position] for position in items]
