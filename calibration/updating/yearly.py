"""Any triangle as accident years at year ends, which is what the priors describe."""

from dataclasses import replace
from typing import Any

import numpy as np

from lossbench.ingest.grain.emergence import EmergenceCurve, chain_ladder_pattern
from lossbench.ingest.grain.summing import summed_to_grain
from lossbench.ingest.messages import Messages
from lossbench.ingest.triangles import to_cells, to_triangles
from lossbench.schemas.errors import InputError
from lossbench.schemas.origins import origin_start
from lossbench.schemas.triangle import MEASURES, Array, Triangle


def as_years(triangle: Triangle) -> Triangle | None:
    """The triangle at 12, 24, ... months, up to its last year end. None if it has no such form.

    Finer periods are summed. Years that are valued between year ends are interpolated.
    """
    if triangle.is_annual:
        return triangle
    whole = triangle.cut(last_whole_year(triangle)) if triangle.lag_years < 1 else triangle
    if whole is None or not any(map(whole.has, MEASURES)):
        return None
    try:
        (years,) = to_triangles(summed_to_grain(_cells(whole), 12, Messages()), triangle.units)
    except InputError:
        return None
    return years if years.is_annual else _at_year_ends(years)


def last_whole_year(triangle: Triangle) -> int:
    """The last calendar year whose end the triangle's losses have reached."""
    rows, lags = np.nonzero(np.any([np.isfinite(triangle.losses(m)) for m in MEASURES], axis=0))
    ages = triangle.first_age_years + lags * triangle.lag_years
    dates = origin_start(triangle.origins[0]) + rows * triangle.period_years + ages
    return int(np.floor(dates.max() + 1e-6)) - 1


def _cells(triangle: Triangle) -> Any:
    """The canonical table, with the optional columns that summing expects."""
    unknown = np.full(triangle.shape, np.nan)
    exposure = unknown[:, 0] if triangle.exposure is None else triangle.exposure
    full = replace(triangle, exposure=exposure, reported_count=unknown, closed_count=unknown)
    return to_cells([full]).drop("units")


def _at_year_ends(years: Triangle) -> Triangle | None:
    ages = 12 * (years.first_age_years + np.arange(years.shape[1]))
    wanted = np.arange(12, ages[-1] + 1e-6, 12)
    if not wanted.size:
        return None

    def interpolated(losses: Array) -> Array:
        if np.isnan(losses).all():
            return np.full((len(losses), len(wanted)), np.nan)
        curve = EmergenceCurve.fitted(ages, chain_ladder_pattern(losses), 12)
        return curve.amounts_at(losses, wanted)

    grids: dict[str, Any] = {name: interpolated(years.losses(name)) for name in MEASURES}
    moved = replace(years, **grids, first_age_years=1.0, reported_count=None, closed_count=None)
    return moved if any(map(moved.has, MEASURES)) else None
