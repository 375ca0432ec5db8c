"""Parquet files that carry the version of their format."""

from pathlib import Path

import polars as pl

from lossbench.schemas.errors import InputError


def stamp(kind: str, version: int) -> dict[str, str]:
    """The metadata to write with the file."""
    return {_key(kind): str(version)}


def read_stamped(path: str | Path, kind: str, newest: int) -> pl.DataFrame:
    try:
        written = int(pl.read_parquet_metadata(path)[_key(kind)])
    except (OSError, KeyError, pl.exceptions.PolarsError) as error:
        raise InputError(f"{path} is not a {kind} file that lossbench wrote.") from error
    if written > newest:
        raise InputError(f"{path} has format {written}, from a later release. Upgrade lossbench.")
    return pl.read_parquet(path, glob=False)


def _key(kind: str) -> str:
    return f"lossbench_{kind}_format"
