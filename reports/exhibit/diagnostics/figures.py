"""The figures of the diagnostics: development curves, residuals, and heat maps of many lags."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from lossbench.reports import style
from lossbench.reports.exhibit.diagnostics.heat_maps import HeatMap
from lossbench.reports.style import BLUE, FAINT, GREY, INK, ORANGE, as_png
from lossbench.reserving.diagnostics.industry import IndustryBand
from lossbench.reserving.diagnostics.ratios import Links
from lossbench.reserving.summaries import ratio
from lossbench.schemas.triangle import Array

# Above this many points, each is drawn small and faint.
CROWDED = 300
# Shares beyond these are cut off, so that one wild origin cannot flatten the rest.
LOWEST_SHARE, HIGHEST_SHARE = -0.5, 2.0
# The axis of link ratios is linear within this distance of 1, and logarithmic beyond.
LINEAR_GROWTH = 0.01
_GROWTH_TICKS = (-1, -0.1, -0.01, 0, 0.01, 0.1, 1, 10, 100, 1000)


@as_png
def curves_figure(links: Links, band: IndustryBand | None) -> Figure:
    """Draw the development pattern and the link ratios, over the industry's band if given."""
    figure, (pattern, factors) = style.panels(2, height=3.1)
    ages = links.ages
    lags = np.array(band.lags) if band else np.arange(len(ages))
    handles = style.fan(pattern, ages[lags], band.pattern) if band else []
    for handle, label in zip(handles, ("Industry 90%", "50%", "Median"), strict=False):
        handle.set_label(label)
    # One line, broken by NaN between origins, draws much faster than a line for each.
    shares = np.pad(links.origin_patterns(lags[-1]), [(0, 0), (0, 1)], constant_values=np.nan)
    x = np.tile(np.append(ages, np.nan), len(shares))
    handles += pattern.plot(x, shares.ravel(), color=GREY, lw=0.6, alpha=0.6, label="Each origin")
    own = links.pattern(lags[-1])
    handles += pattern.plot(ages, own, color=ORANGE, label="This book, volume-weighted")
    low, high = pattern.get_ylim()
    pattern.set_ylim(max(min(low, 0), LOWEST_SHARE), min(max(high, 1.05), HIGHEST_SHARE))
    style.percent(pattern.yaxis)
    pattern.set_title(f"Share of {links.measure} losses at {ages[lags[-1]]:g} months")
    pattern.set_xlabel("Age in months")

    # With a band, steps are years, as its factors are, and go on past its end.
    lags = np.arange(lags[0], len(ages), lags[1] - lags[0])
    starts = ages[lags[:-1]]
    factors.set_yscale("symlog", linthresh=LINEAR_GROWTH, linscale=0.6)
    if band:
        style.fan(factors, starts[: len(band.loc)], band.factors - 1)
    _points(factors, starts, ratio(links.losses[:, lags[1:]], links.losses[:, lags[:-1]]) - 1)
    growth = np.multiply.reduceat(links.factors[: lags[-1]], lags[:-1]) - 1
    factors.plot(starts, growth, ".-", color=ORANGE, ms=4)
    low, high = factors.get_ylim()
    low, high = min(low, -LINEAR_GROWTH / 10), max(high, 1.1 * LINEAR_GROWTH)
    ticks = [tick for tick in _GROWTH_TICKS if low <= tick <= high]
    factors.set_yticks(ticks, [f"{1 + tick:g}" for tick in ticks])
    factors.set_ylim(low, high)
    factors.minorticks_off()
    factors.set_title(f"{ages[lags[1]] - ages[lags[0]]:g}-month link ratios")
    factors.set_xlabel("Age in months at the start")
    for axes, shown in ((pattern, ages), (factors, starts)):
        axes.grid(axis="y")
        _label_ages(axes, shown)
    style.legend(figure, handles)
    return figure


@as_png
def residuals_figure(links: Links) -> Figure:
    """Draw the standardised residuals by origin, lag and calendar year, with their means."""
    figure, panels = style.panels(3)
    known = np.isfinite(links.residuals)
    residuals, (origin, step) = links.residuals[known], np.nonzero(known)
    year = links.triangle.calendar_years[:, 1:][known]
    views = {
        "By origin": (origin, links.triangle.origins[: origin.max() + 1]),
        "By lag (months at the start)": (step, [f"{a:g}" for a in links.ages[: step.max() + 1]]),
        "By calendar year": (year - year.min(), list(map(str, range(year.min(), year.max() + 1)))),
    }
    reach = 1.1 * max(np.abs(residuals).max(), 2)
    for axes, (title, (x, labels)) in zip(panels, views.items(), strict=True):
        axes.axhspan(-2, 2, color=FAINT, alpha=0.5, lw=0)
        axes.axhline(0, color=INK, lw=0.6)
        _points(axes, x.astype(float), residuals)
        means = ratio(np.bincount(x, residuals), np.bincount(x))
        axes.plot(means, ".-", color=ORANGE, ms=4, label="Mean")
        axes.set(xlim=(-0.6, len(labels) - 0.4), ylim=(-reach, reach), title=title)
        axes.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10], symmetric=True))
        style.label_periods(axes, labels, 4)
    style.legend(figure, panels[0].lines[1:])
    return figure


@as_png
def heat_figure(maps: Sequence[HeatMap]) -> Figure:
    """Draw the tints of heat maps that have too many columns to be seen whole as tables."""
    figure, panels = style.panels(len(maps), height=3.1)
    colours = LinearSegmentedColormap.from_list("heat", [ORANGE, "#f1f2f4", BLUE])
    for axes, one in zip(panels, maps, strict=True):
        heat = np.where(np.isfinite(one.values), np.nan_to_num(one.heat), np.nan)
        axes.imshow(heat, colours, vmin=-1, vmax=1, aspect="auto", interpolation="nearest")
        style.label_periods(axes, one.columns, 3)
        rows = sorted({0, len(one.origins) // 2, len(one.origins) - 1})
        axes.set_yticks(rows, [one.origins[row] for row in rows])
        axes.set_title(one.title)
    return figure


def _points(axes: Axes, x: Array, values: Array) -> None:
    """A dot for each value. `x` has their shape, or that of one row of them."""
    size, alpha = (2, 0.35) if np.isfinite(values).sum() > CROWDED else (5, 0.6)
    x = np.broadcast_to(x, values.shape).ravel()
    axes.plot(x, values.ravel(), ".", color=GREY, ms=size, alpha=alpha, mew=0.5, label="Residual")


def _label_ages(axes: Axes, ages: Array) -> None:
    """Put ticks at up to six ages, in whole years if there are several."""
    years = ages[ages % 12 == 0]
    ticks = years if len(years) > 2 else ages
    axes.set_xticks(ticks[:: -(-len(ticks) // 6)])
