"""Coefficient paths as estimated over time, after Figure 3 of Semenovich and McLean (2012)."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from lossbench.models.dynamic_glm.extras import EffectCurve
from lossbench.models.dynamic_glm.segment import Track
from lossbench.reports import style

PANELS = 12

_AGES = LinearSegmentedColormap.from_list("ages", [style.BLUE, "#a58fb8", style.ORANGE])
_ALONE = "#b9c0c8"
_LOCAL = style.SERIES[2]


@style.as_png
def paths_figure(tracks: Sequence[Track], labels: Sequence[str]) -> Figure:
    """Draw each coefficient's path in a panel of its own, the intercept last."""
    figure, panels = style.panels(len(tracks), columns=2 if len(tracks) in (2, 4) else 3)
    first = min(len(track.vintages[0]) for track in tracks)
    ordered = sorted(tracks, key=lambda track: track.name == "intercept")
    for axes, track in zip(panels, ordered, strict=True):
        _draw(axes, track, labels, first)
    handles = [
        Line2D([], [], color=_ALONE, lw=1, label="Each period alone"),
        Line2D([], [], color=style.BLUE, lw=1, label=f"Estimated at {labels[first - 1]}"),
        Line2D([], [], color=style.ORANGE, lw=2, label=f"Estimated at {labels[-1]}"),
    ]
    if any(track.moved for track in tracks):
        handles.append(Line2D([], [], color=style.INK, lw=1, ls=":", label="Strongest step"))
    if local := tracks[0].local:
        label = f"Line through the last {local.window}"
        handles.append(Line2D([], [], color=_LOCAL, lw=1.6, ls="--", label=label))
    style.legend(figure, handles)
    return figure


@style.as_png
def curves_figure(curves: Sequence[EffectCurve], labels: Sequence[str]) -> Figure:
    """Draw each smooth effect in a panel of its own, as it stood in up to 13 periods."""
    figure, panels = style.panels(len(curves), columns=2 if len(curves) in (2, 4) else 3)
    last = len(labels) - 1
    for axes, curve in zip(panels, curves, strict=True):
        for t in np.unique(np.linspace(0, last, 13).round().astype(int)):
            width = 2 if t == last else 0.8
            axes.plot(curve.values, curve.heights[t], color=_AGES(t / last), lw=width)
        quantile = f", quantile {curve.quantile:g}" if curve.quantile else ""
        axes.set_title(style.shorten(curve.effect.name, 20) + quantile)
    handles = [
        Line2D([], [], color=style.BLUE, lw=1, label=f"In {labels[0]}"),
        Line2D([], [], color=style.ORANGE, lw=2, label=f"In {labels[-1]}"),
    ]
    style.legend(figure, handles)
    return figure


def _draw(axes: Axes, track: Track, labels: Sequence[str], first: int) -> None:
    axes.plot(track.alone, color=_ALONE, lw=0.9, marker=".", markersize=2)
    for path in track.vintages:
        latest = len(path) == len(labels)
        age = 1.0 if latest else (len(path) - first) / (len(labels) - first)
        axes.plot(path, color=_AGES(age), lw=2 if latest else 0.8)
    if local := track.local:
        back = np.array([1 - local.window, 0])
        line = local.level[-1] + local.slope[-1] * back
        axes.plot(len(labels) - 1 + back, line, color=_LOCAL, lw=1.6, ls="--")
    title = style.shorten(track.name, 24)
    if track.moved and track.step:
        axes.axvline(track.step.since - 0.5, color=style.INK, lw=1, ls=":")
        title += ": moved"
    axes.set_title(title, color=style.ORANGE if track.moved else style.INK)
    # A period with no claims in a level has an estimate far below the rest.
    shown = np.concatenate(track.vintages)
    if (alone := track.alone[np.isfinite(track.alone)]).size:
        low, high = np.quantile(alone, [0.25, 0.75])
        usual = np.abs(alone - (low + high) / 2) <= 3 * (high - low)
        shown = np.append(shown, alone[usual])
    margin = 0.08 * max(np.ptp(shown), 1e-4 * np.abs(shown).max()) or 1.0
    axes.set_ylim(shown.min() - margin, shown.max() + margin)
    style.label_periods(axes, labels, most=3 if len(labels[-1]) > 7 else 4)
