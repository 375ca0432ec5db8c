"""Calibration in parts: coverage by origin and by calendar year, and the upper tail."""

from collections.abc import Sequence

import polars as pl
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from lossbench.reports import style
from lossbench.reports.backtest.leaderboard import Entry, Leaderboard
from lossbench.reports.formatting import share
from lossbench.reports.page import Block, Chart, Table
from lossbench.reports.style import GREY, INK, SERIES, as_png
from lossbench.schemas.lines import ALL_LINES
from lossbench.scoring.metrics import LEAST_SD

MOST_MODELS = 4
_PARTS = {
    "origin": ("Origins", "Origin year (1 is the latest)"),
    "calendar_year": ("Payments", "Calendar year after the valuation"),
}
_SHARES = {
    "coverage_50": ("in the 50% interval", 0.5),
    "coverage_90": ("in the 90% interval", 0.9),
    "above_95": ("above the 95% quantile", 0.05),
}


def coverage_blocks(board: Leaderboard) -> list[Block]:
    """The figure and the table, for a test of reserves on enough triangles."""
    covered = board.backtest.coverage.filter(task=board.task, line=ALL_LINES)
    if board.is_small or covered.is_empty():
        return []
    caption = (
        "How often the leading models' intervals held each origin's outcome, and each later "
        "year's payments. The black line is a calibrated model; above it, intervals are too wide "
        "in the first two columns, and the upper tail too thin in the third. coverage.csv has "
        "every model and line."
    )
    # A point estimate has no intervals.
    entries = [e for e in board.featured(MOST_MODELS) if (e.scored["sd"] > LEAST_SD).any()]
    figure = coverage_figure(board, entries, covered)
    return [Chart("coverage", figure, caption), _tails_table(board)]


@as_png
def coverage_figure(board: Leaderboard, entries: Sequence[Entry], covered: pl.DataFrame) -> Figure:
    """Draw a row of panels for origins and one for calendar years, with a line for each entry."""
    figure, grid = style.panels(len(_PARTS) * len(_SHARES), len(_SHARES))
    spare = iter(SERIES)
    colours = [GREY if entry.model == board.baseline_model else next(spare) for entry in entries]
    panels = ((part, column) for part in _PARTS for column in _SHARES)
    for axes, (part, column) in zip(grid, panels, strict=True):
        (subject, steps), (measure, ideal) = _PARTS[part], _SHARES[column]
        axes.axhline(ideal, color=INK, lw=0.8)
        for entry, colour in zip(entries, colours, strict=True):
            own = covered.filter(model=entry.model, priors=entry.priors, part=part)
            axes.plot(own["year"].to_numpy(), own[column].to_numpy(), ".-", color=colour)
        top = max(axes.get_ylim()[1], 0.2) if column == "above_95" else 1.02
        axes.set(title=f"{subject} {measure}", xlabel=steps, ylim=(0, top))
        axes.xaxis.set_major_locator(MaxNLocator(10, integer=True))
        axes.grid(axis="y")
        style.percent(axes.yaxis)
    handles = [
        Line2D([], [], color=colour, label=style.shorten(entry.label))
        for entry, colour in zip(entries, colours, strict=True)
    ]
    style.legend(figure, handles)
    return figure


def _tails_table(board: Leaderboard) -> Table:
    columns = {
        "next_year_50": "Next year in 50%",
        "next_year_90": "Next year in 90%",
        "above_95": "Total above 95%",
        "above_99_5": "Total above 99.5%",
    }
    rows = [
        [entry.model, entry.priors, *(share(entry.summary[name], 1) for name in columns)]
        for entry in board.entries
    ]
    caption = (
        "The share of next year's payments inside each interval, and of total outcomes above each "
        "quantile. A calibrated model has 50%, 90%, 5% and 0.5%."
    )
    return Table(["Model", "Priors", *columns.values()], rows, 2, caption)
