"""The figures of an exhibit: fan charts, the distribution of the total, and the waterfall."""

import textwrap

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from lossbench.reports import style
from lossbench.reports.formatting import decimals_for, number
from lossbench.reports.style import BLUE, GREY, INK, ORANGE, as_png
from lossbench.reserving.exhibit import Exhibit
from lossbench.schemas.origins import periods_between, shift_origin
from lossbench.schemas.triangle import Array

_FAN = ("q5", "q25", "q50", "q75", "q95")
_RUN_OFF_YEARS = 20


@as_png
def reserve_figure(exhibit: Exhibit) -> Figure:
    """Draw the ultimates by origin, the run-off, and the distribution of the earned reserve."""
    figure, (origins, run_off, total) = style.panels(3, height=2.9)
    rows, reserve = exhibit.table.head(-1), exhibit.total["earned_reserve"]
    latest, x = rows["latest"].to_numpy(), np.arange(len(rows))
    handles = style.fan(origins, x, rows.select(_FAN).to_numpy().T + latest)
    handles += origins.plot(x, latest, ".--", color=GREY, lw=1, label="Latest")
    mack = latest + rows["mack_reserve"].to_numpy()
    untailed = exhibit.total["tail"] and exhibit.basis.comparison_tail == 1
    label = "Mack, no tail" if untailed else "Mack"
    handles += origins.plot(x, mack, "x", color=ORANGE, ms=4, label=label)
    style.label_periods(origins, exhibit.origins, 4)
    origins.set_title("Ultimate by origin")

    flow = exhibit.workings["payments"].filter(pl.col("months") <= 12 * _RUN_OFF_YEARS)
    years, left = np.append(0, flow["months"] / 12), np.append(reserve, flow["left"])
    run_off.fill_between(years, left, color=style.FAINT, lw=0)
    run_off.plot(years, left, color=INK)
    run_off.set(title="Run-off of the reserve", xlabel="Years from the valuation", xlim=(0, None))
    run_off.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    for axes in (origins, run_off):
        axes.grid(axis="y")
        style.amounts(axes.yaxis)

    reserves = exhibit.ultimates @ exhibit.earned_shares - latest.sum()
    _distribution(total, reserves, reserve, float(np.quantile(reserves, 0.995)))
    style.amounts(total.xaxis)
    total.set_title("Total reserve")
    style.legend(figure, handles)
    return figure


@as_png
def forecast_figure(exhibit: Exhibit) -> Figure:
    """Draw past and forecast loss ratios, and the distribution of the coming origins' together."""
    figure, (series, total) = style.panels(2, height=2.9)
    past, rows = exhibit.workings["history"], exhibit.table.head(-1)
    first = past["origin"][0]
    x = periods_between(first, exhibit.origins[0]) + np.arange(len(rows))
    handles = style.fan(series, x, rows.select(_FAN).to_numpy().T)
    ratios, sd = past["loss_ratio"].to_numpy(), past["sd"].to_numpy()
    series.vlines(np.arange(len(past)), ratios - sd, ratios + sd, color=GREY, lw=1)
    handles += series.plot(ratios, "o-", color=INK, lw=1, ms=3.5, label="Developed history ± 1 SD")
    if "on_level_loss_ratio" in past:
        restated, label = past["on_level_loss_ratio"].to_numpy(), "At latest rates and costs"
        handles += series.plot(restated, "s--", color=ORANGE, lw=1, ms=3, label=label)
    style.label_periods(series, [shift_origin(first, step) for step in range(x[-1] + 1)], 7)
    style.percent(series.yaxis)
    series.grid(axis="y")
    series.set_title("Ultimate loss ratio")

    draws = exhibit.ultimates.sum(axis=1) / exhibit.total["premium"]
    _distribution(total, draws, exhibit.total["loss_ratio"], exhibit.total["q99_5"])
    style.percent(total.xaxis)
    total.set_title("Loss ratio of the coming origins")
    style.legend(figure, handles)
    return figure


@as_png
def waterfall(steps: pl.DataFrame) -> Figure:
    """Draw a bridge's rows: the first and last are reserves, and those between are changes."""
    figure, (axes,) = style.panels(1, height=3.4)
    axes.set_position((0.07, 0.15, 0.91, 0.8))
    amounts, x = steps["amount"].to_numpy(), np.arange(len(steps))
    levels = amounts[:-1].cumsum()
    bottoms = np.concatenate([[0], levels[:-1], [0]])
    colours = [GREY, *(ORANGE if amount > 0 else BLUE for amount in amounts[1:-1]), GREY]
    axes.bar(x, amounts, 0.62, bottom=bottoms, color=colours)
    axes.hlines(levels, x[:-1] - 0.31, x[1:] + 0.31, color=GREY, lw=0.7)
    decimals = decimals_for(np.abs(amounts).max())
    for at, amount, top in zip(x, amounts, np.maximum(bottoms, bottoms + amounts), strict=True):
        label = "+" * bool(amount > 0 and 0 < at < x[-1]) + number(amount, decimals)
        axes.annotate(label, (at, top), (0, 3), textcoords="offset points", ha="center")
    axes.set_xticks(x, [textwrap.fill(step, 14) for step in steps["step"]])
    axes.use_sticky_edges = False
    axes.margins(y=0.08)
    axes.set_ylim(bottom=min(0, levels.min()))
    axes.grid(axis="y")
    style.amounts(axes.yaxis)
    return figure


def _distribution(axes: Axes, draws: Array, mean: float, extreme: float) -> None:
    low, high = np.quantile(draws, [0.001, 0.998])
    axes.set_yticks([])
    axes.spines["left"].set_visible(False)
    if high - low <= 1e-9 * max(abs(high), 1):
        axes.text(
            0.5, 0.5, "No spread estimated", ha="center", color=GREY, transform=axes.transAxes
        )
        return
    counts, edges = np.histogram(draws, 45, (low, high))
    axes.stairs(counts, edges, fill=True, color="#97bde0")
    axes.set_ylim(0, 1.18 * counts.max())
    for value, label, colour, height in ((mean, "Mean", BLUE, 1.08), (extreme, "99.5%", INK, 0.4)):
        axes.vlines(value, 0, height * counts.max(), color=colour, lw=1.2)
        axes.text(value, (height + 0.02) * counts.max(), label, ha="center", size=8, color=colour)
