"""Read the small tables that options name: spot rates and correlations."""

import math
from functools import lru_cache
from pathlib import Path

import polars as pl

from lossbench.ingest.files.grid import EXACT
from lossbench.ingest.files.sources import grids_of
from lossbench.ingest.messages import Messages
from lossbench.ingest.parsing.numbers import parse_numbers
from lossbench.schemas.errors import InputError
from lossbench.schemas.read_options import ReadOptions

Row = tuple[int, list[str]]
"""A row's number in its file, and its cells. A blank is empty text."""


def read_rows(path: str | Path) -> list[Row]:
    """The rows of a CSV file or of a workbook with one sheet."""
    grids = grids_of(path, ReadOptions(), Messages())
    if len(grids) != 1:
        raise InputError(f"{path} holds {len(grids)} tables. Give a file with one.")
    return [
        (row, [(cell or "").removeprefix(EXACT) for cell in cells])
        for row, *cells in grids[0].fields.iter_rows()
    ]


@lru_cache(maxsize=4096)
def as_number(text: str) -> float | None:
    """The number in a cell, with either decimal mark or as a percentage; None if it has none.

    >>> as_number("3.5%"), as_number("0,25"), as_number("rate")
    (0.035, 0.25, None)
    """
    bare = text.removesuffix("%").strip()
    value = parse_numbers(pl.Series([bare]), "comma" if "," in bare else "point")[0]
    if value is None or not math.isfinite(value):
        return None
    return float(value / 100 if text.endswith("%") else value)
