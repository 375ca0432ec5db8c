"""Figures of a backtest's scores: the leaderboard, calibration, horizons and fans."""

import math
from collections.abc import Sequence

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from lossbench.reports import style
from lossbench.reports.backtest.leaderboard import Entry, Leaderboard
from lossbench.reports.formatting import counted, number, triangle_name
from lossbench.reports.style import FAINT, GREY, INK, ORANGE, SERIES, WIDTH, as_png
from lossbench.schemas.origins import shift_origin
from lossbench.scoring.comparison import error_by_horizon
from lossbench.scoring.results import FitResult
from lossbench.scoring.tables import CASE

# One wild model must not squeeze the rest into a corner.
HIGHEST_RATIO = 2.0
_MARKERS = "oDs^vP*"


@as_png
def leaderboard_figure(boards: Sequence[Leaderboard]) -> Figure:
    """Draw each model's error and coverage: a row per model, a mark for each set of priors."""
    styles = _prior_styles(boards)
    groups = [_by_model(board.entries) for board in boards]
    heights = [0.16 + sum(_row_height(row) for row in group.values()) for group in groups]
    figure, top = Figure(figsize=(WIDTH, sum(heights) + 1.0 * len(boards) + 0.35)), 0.75
    for board, group, height in zip(boards, groups, heights, strict=True):
        error = style.place(figure, 1.65, top, 5.1, height)
        held = style.place(figure, 7.85, top, 1.9, height)
        top += height + 1.0
        cases = max(len(entry.scored) for entry in board.entries)
        edges = np.cumsum([0, *map(_row_height, group.values())])
        centres = (edges[1:] + edges[:-1]) / 2
        for index, (row, centre) in enumerate(zip(group.values(), centres, strict=True)):
            for axes in (error, held) if index % 2 == 0 else ():
                axes.axhspan(edges[index], edges[index + 1], color="#f4f6f8", lw=0, zorder=0)
            for position, entry in enumerate(row):
                y = centre + 0.15 * (position - (len(row) - 1) / 2)
                _score_marks(error, held, entry, y, styles[entry.priors])
                _score_label(error, entry, y, styles[entry.priors][0], cases)
        for axes, target in ((error, 1.0), (held, 0.9)):
            axes.axvline(target, color=INK, lw=0.8, zorder=1)
            axes.set_ylim(edges[-1] + 0.08, -0.08)
            axes.spines["left"].set_visible(False)
            axes.tick_params(axis="y", length=0, labelsize=9.5)
        error.set_yticks(centres, [style.shorten(name, 21) for name in group])
        # A narrow axis would make a trivial difference look large.
        error.set_xlim(min(error.get_xlim()[0], 0.85), max(error.get_xlim()[1], 1.05))
        error.set_title(f"{board.title}: error, over {counted(cases, 'case')}")
        error.set_xlabel(f"CRPS as a ratio to {board.baseline} (lower is better)")
        held.set(yticks=[], title="Coverage", xlabel="Outcomes in the 90% interval")
        held.set_xlim(min(held.get_xlim()[0] - 0.02, 0.7), 1.02)
        style.percent(held.xaxis)
    style.legend(figure, _priors_legend(styles))
    return figure


@as_png
def calibration_figure(board: Leaderboard) -> Figure:
    """For each model, the histogram of its PITs above their P-P plot."""
    styles = _prior_styles([board])
    groups = _by_model([entry for entry in board.entries if entry.is_testable])
    columns = min(max(len(groups), 4), 6 if len(groups) in (6, 11, 12) else 5)
    width = (WIDTH - 0.5) / columns
    height = width + 1.3
    figure = Figure(figsize=(WIDTH, math.ceil(len(groups) / columns) * height + 0.45))
    indent = 0.65 + max(columns - len(groups), 0) * width / 2
    for index, (model, entries) in enumerate(groups.items()):
        row, column = divmod(index, columns)
        left, top = indent + column * width, 0.7 + row * height
        histogram = style.place(figure, left, top, width - 0.3, 0.7)
        plot = style.place(figure, left, top + 0.8, width - 0.3, width - 0.3)
        limit = max(entry.summary["ks_critical"] for entry in entries)
        plot.fill_between([0, 1], [-limit, 1 - limit], [limit, 1 + limit], color=FAINT, lw=0)
        plot.plot([0, 1], [0, 1], color=INK, lw=0.6)
        histogram.axhline(1, color=INK, lw=0.6)
        tallest = 2.5
        for entry in reversed(entries):
            pit, colour = np.sort(entry.scored["pit"].to_numpy()), styles[entry.priors][0]
            density, edges = np.histogram(pit, 10 if len(pit) >= 50 else 5, (0, 1), density=True)
            tallest = max(tallest, 1.05 * density.max())
            histogram.stairs(density, edges, fill=True, color=colour, alpha=0.2)
            histogram.stairs(density, edges, color=colour, lw=1.2)
            plot.step([0, *pit, 1], [*np.linspace(0, 1, len(pit) + 1), 1], colour, where="post")
        histogram.set(xlim=(0, 1), ylim=(0, tallest), xticks=[], yticks=[])
        histogram.set_title(style.shorten(model, 18))
        histogram.spines["left"].set_visible(False)
        plot.set(xlim=(0, 1), ylim=(0, 1), yticks=[], xlabel="Predicted percentile")
        plot.set_xticks([0, 0.5, 1], ["0", "50", "100"])
        if column == 0:
            plot.set_yticks([0, 0.5, 1], ["0", "50", "100"])
            plot.set_ylabel("% of outcomes below")
    band = Patch(color=FAINT, label="95% Kolmogorov-Smirnov band")
    style.legend(figure, [*_priors_legend(styles), band])
    return figure


def shared_horizons(board: Leaderboard, entries: Sequence[Entry]) -> pl.DataFrame:
    """Error by horizon, on the cases that all of these entries were scored on."""
    keys = pl.DataFrame([{"model": e.model, "priors": e.priors} for e in entries])
    rows = board.backtest.horizons.join(keys, on=["model", "priors"])
    return error_by_horizon(rows.filter(pl.len().over(*CASE, "horizon") == len(entries)))


@as_png
def horizon_figure(board: Leaderboard, entries: Sequence[Entry], errors: pl.DataFrame) -> Figure:
    """Draw the entries' CRPS, RMSE and bias against the time since the valuation."""
    figure, grid = style.panels(3, height=3.0)
    colours, handles = iter(SERIES), []
    for entry in entries:
        own = errors.filter(model=entry.model, priors=entry.priors)
        colour = GREY if entry.model == board.baseline_model else next(colours)
        for axes, metric in zip(grid, ("crps", "rmse", "bias"), strict=True):
            axes.plot(own["horizon"].to_numpy(), own[metric].to_numpy(), ".-", color=colour)
        handles.append(Line2D([], [], color=colour, label=style.shorten(entry.label)))
    step = "Diagonals" if board.task == "development" else "Origins"
    for axes, title in zip(grid, ("CRPS", "RMSE", "Bias (predicted less actual)"), strict=True):
        axes.axhline(0, color=INK, lw=0.6)
        axes.set(title=title, xlabel=f"{step} after the valuation")
        axes.xaxis.set_major_locator(MaxNLocator(9, integer=True))
        axes.grid(axis="y")
        style.percent(axes.yaxis)
    style.legend(figure, handles)
    return figure


@as_png
def fan_figure(results: Sequence[FitResult]) -> Figure:
    """Draw each fit's predicted loss ratios by origin, with the outcomes."""
    figure, grid = style.panels(len(results), columns=2 if len(results) in (2, 4) else 3)
    for axes, result in zip(grid, results, strict=True):
        assert result.fan is not None
        known, actual = result.fan.known, result.fan.actual
        developing = result.task == "development"
        x = np.arange(len(actual)) + (0 if developing else len(known))
        handles = style.fan(axes, x, result.fan.quantiles)
        label = "Known at the valuation" if developing else "Developed history"
        handles += axes.plot(known, ".--", color=GREY, lw=1, label=label)
        handles += axes.plot(x, actual, "o", color=ORANGE, ms=4, label="Outcome")
        style.label_periods(axes, _fan_origins(result), 5 if len(results) > 2 else 10)
        name = style.shorten(triangle_name(result.line, result.company), 22)
        axes.set_title(f"{name} at {result.valuation}")
        axes.grid(axis="y")
        style.percent(axes.yaxis)
    style.legend(figure, handles)
    return figure


def _fan_origins(result: FitResult) -> list[str]:
    assert result.fan is not None
    origins, count = result.fan.origins, len(result.fan.known)
    if result.task == "development":
        return origins
    return [*(shift_origin(origins[0], step) for step in range(-count, 0)), *origins]


def _score_marks(error: Axes, held: Axes, entry: Entry, y: float, look: tuple[str, str]) -> None:
    colour, marker = look
    ratio, low, high = (entry.summary[f"crps_ratio{end}"] for end in ("", "_low", "_high"))
    if entry.summary["coverage_90"] is not None:
        held.plot(entry.summary["coverage_90"], y, marker, color=colour)
    if ratio is None:
        return
    ends = [low, high] if entry.is_testable and low is not None else [ratio, ratio]
    ends = np.minimum(ends, HIGHEST_RATIO).tolist()
    error.plot(ends, [y, y], color=colour, lw=1.8, solid_capstyle="butt")
    error.plot(min(ratio, HIGHEST_RATIO), y, marker if ratio <= HIGHEST_RATIO else ">", c=colour)


def _score_label(axes: Axes, entry: Entry, y: float, colour: str, most_cases: int) -> None:
    label = number(entry.summary["crps_ratio"], 2)
    if len(entry.scored) < most_cases:
        label += f" (n={len(entry.scored):,})"
    across = axes.get_yaxis_transform()
    axes.text(1.012, y, label, transform=across, color=colour, va="center", size=8.5)


def _by_model(entries: Sequence[Entry]) -> dict[str, list[Entry]]:
    groups: dict[str, list[Entry]] = {}
    for entry in entries:
        groups.setdefault(entry.model, []).append(entry)
    return groups


def _row_height(entries: Sequence[Entry]) -> float:
    return 0.13 + 0.15 * len(entries)


def _prior_styles(boards: Sequence[Leaderboard]) -> dict[str, tuple[str, str]]:
    """A colour and a marker for each set of priors."""
    labels = {entry.priors for board in boards for entry in board.entries}
    others = sorted(labels - {"default"}, key=lambda label: (label != "informed", label))
    styles = {"default": (GREY, "o")} if "default" in labels else {}
    for index, label in enumerate(others):
        styles[label] = SERIES[index % len(SERIES)], _MARKERS[(index + 1) % len(_MARKERS)]
    return styles


def _priors_legend(styles: dict[str, tuple[str, str]]) -> list[Line2D]:
    return [
        Line2D([], [], color=colour, marker=marker, label=f"{label.capitalize()} priors")
        for label, (colour, marker) in styles.items()
    ]
