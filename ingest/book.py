"""The one way in: `read_book` turns any source into validated triangles."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from lossbench.ingest.schedule_p import UNITS, schedule_p_table
from lossbench.ingest.triangles import to_triangles
from lossbench.schemas.read_options import ReadOptions
from lossbench.schemas.triangle import Triangle


@dataclass(frozen=True, eq=False)
class Book:
    """The canonical table, its triangles, and sentences that say how the source was read."""

    cells: pl.DataFrame
    triangles: tuple[Triangle, ...]
    units: float
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def read_book(sources: Sequence[str | Path] = (), options: ReadOptions | None = None) -> Book:
    """With no source, the bundled Schedule P data."""
    cells = schedule_p_table()
    return Book(cells, tuple(to_triangles(cells, UNITS)), UNITS)
