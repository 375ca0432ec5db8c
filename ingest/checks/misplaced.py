"""Warnings about figures that seem misplaced: a stray premium, or another line's column."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from lossbench.ingest.messages import Messages, join_names
from lossbench.schemas.triangle import MEASURES, Triangle

OUT_OF_LINE = 3.0
"""Two amounts are out of line if one is over this many times the other."""
# Equal figures are no coincidence once they share this many digits, not counting each one's first.
_TELLING_DIGITS = 3

_Indices = NDArray[np.intp]


def warn_if_misplaced(triangles: Sequence[Triangle], messages: Messages) -> None:
    """Give at most one warning of stray premiums, and one for each column that is repeated."""
    if strays := [(one, row) for one in triangles for row in _stray_premiums(one)]:
        (triangle, row), *others = strays
        first, second = triangle.premium[_nearest_two(_priced_rows(triangle), row)]
        names = [_origin_name(*stray) for stray in others]
        messages.warn(
            "",
            f"Premium is far out of line in origin {_origin_name(triangle, row)}: "
            f"{triangle.premium[row]:,.12g} beside {first:,.12g} and {second:,.12g}, though its "
            f"losses are like theirs. {f'So it is in {join_names(names, 5)}. ' if names else ''}"
            "Correct it, or leave it blank if it is unknown.",
        )
    for column in (*MEASURES, "premium"):
        if repeats := list(_repeats(triangles, column)):
            messages.warn(
                "",
                f"The {column} column is repeated between lines: {join_names(repeats, 3)}. If one "
                "was copied from the other, correct it, or leave it blank if it is unknown.",
            )


def _stray_premiums(triangle: Triangle) -> list[int]:
    """The origins whose premium is out of line with both of two neighbours that agree, while their
    losses at the same lag are not, so that the loss ratio is out of line too."""
    rows = _priced_rows(triangle)
    if len(rows) < 3:
        return []
    trios = np.vstack([rows, _nearest_two(rows, rows)])
    lags = np.max([triangle.latest_lag(measure) for measure in MEASURES], axis=0)
    highest = np.fmax.reduce([triangle.losses(measure) for measure in MEASURES])
    premium, losses = triangle.premium[trios], highest[trios, lags[trios].min(axis=0) - 1]
    least, most = premium[1:].min(axis=0), premium[1:].max(axis=0)
    is_steady = (least > 0) & (most <= OUT_OF_LINE * least) & (losses > 0).all(axis=0)
    is_steady &= losses.max(axis=0) <= OUT_OF_LINE * losses.min(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        sizes = np.array([premium, premium / losses])
    is_low = (OUT_OF_LINE * sizes[:, 0] < sizes[:, 1:].min(axis=1)).all(axis=0)
    is_high = (sizes[:, 0] > OUT_OF_LINE * sizes[:, 1:].max(axis=1)).all(axis=0)
    # An origin that is not over has earned only part of its premium.
    ages = triangle.first_age_years + (lags[rows] - 1) * triangle.lag_years
    is_low &= ages > triangle.period_years - 1e-6
    return [int(row) for row in rows[is_steady & (is_low | is_high)]]


def _priced_rows(triangle: Triangle) -> _Indices:
    """The origins that have both losses and a known premium."""
    has_losses = np.any([triangle.latest_lag(measure) for measure in MEASURES], axis=0)
    return np.flatnonzero(has_losses & np.isfinite(triangle.premium))


def _nearest_two(rows: _Indices, of: _Indices | int) -> _Indices:
    """The rows on either side of each one given, or the two next to a first or last."""
    around = np.concatenate([rows[2:3], rows, rows[-3:-2]])
    place = np.searchsorted(rows, of)
    return np.sort([around[place], around[place + 2]], axis=0)


def _origin_name(triangle: Triangle, row: int) -> str:
    return " ".join(filter(None, (triangle.line, triangle.company, triangle.origins[row])))


def _repeats(triangles: Sequence[Triangle], column: str) -> Iterator[str]:
    """Describe each set of one company's lines that have the same figures, zeros and unknowns
    aside, in some origins."""
    lines_with: dict[tuple[str, str, tuple[float, ...]], list[str]] = defaultdict(list)
    for one in triangles:
        amounts = np.nan_to_num(getattr(one, column)).reshape(len(one.origins), -1)
        for origin, row in zip(one.origins, amounts.tolist(), strict=True):
            lines_with[one.company, origin, tuple(filter(None, row))].append(one.line)
    shared: dict[tuple[str, ...], dict[str, tuple[float, ...]]] = defaultdict(dict)
    for (company, origin, figures), lines in lines_with.items():
        if len(lines) > 1 and figures:
            shared[company, *lines][origin] = figures
    for (company, *lines), by_origin in shared.items():
        distinct = {figure for figures in by_origin.values() for figure in figures}
        if sum(map(_later_digits, distinct)) >= _TELLING_DIGITS:
            origins = ", ".join(by_origin) if len(by_origin) < 3 else f"{len(by_origin)} origins"
            yield f"{' and '.join(lines)} {company}".strip() + f" in {origins}"


def _later_digits(figure: float) -> int:
    """A number's significant digits after its first: 3 for 2,259, and none for 10,000."""
    return len(f"{abs(figure):.11e}".partition("e")[0].partition(".")[2].rstrip("0"))
