"""From the canonical table to triangles."""

import numpy as np
import polars as pl

from lossbench.schemas.origins import origin_start, origin_years, shift_origin
from lossbench.schemas.triangle import MEASURES, Triangle


def to_triangles(cells: pl.DataFrame, units: float = 1.0) -> list[Triangle]:
    """One triangle for each line and company of a validated table."""
    triangles = []
    for (line, company), group in sorted(
        cells.partition_by("line", "company", as_dict=True).items()
    ):
        labels = group["origin"].to_list()
        starts = {label: origin_start(label) for label in set(labels)}
        first = min(starts, key=starts.__getitem__)
        step = origin_years(first)
        rows = np.array([round((starts[label] - starts[first]) / step) for label in labels])
        columns = group["lag"].to_numpy() - 1
        grids = np.full((len(MEASURES), rows.max() + 1, columns.max() + 1), np.nan)
        grids[:, rows, columns] = group.select(MEASURES).to_numpy().T
        premium = np.full(rows.max() + 1, np.nan)
        np.fmax.at(premium, rows, group["premium"].to_numpy())
        origins = tuple(shift_origin(first, row) for row in range(len(premium)))
        paid, reported, incurred = grids
        triangles.append(
            Triangle(line, company, origins, paid, reported, incurred, premium, units, step, step)
        )
    return triangles
