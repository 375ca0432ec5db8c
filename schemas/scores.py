"""The tables that a backtest writes."""

from pathlib import Path

import pandera.polars as pa
import polars as pl

from lossbench.schemas.errors import InputError

FORMAT_VERSION = 1
_FORMAT_KEY = "lossbench_scores_format"

_FIT = {
    "task": pa.Column(pl.String, pa.Check.isin(["development", "forecast"])),
    "model": pa.Column(pl.String),
    "priors": pa.Column(pl.String),
    "line": pa.Column(pl.String),
}

SCORES = pa.DataFrameSchema(
    {
        **_FIT,
        "company": pa.Column(pl.String),
        "valuation": pa.Column(pl.Int64),
        "status": pa.Column(pl.String, pa.Check.isin(["ok", "unconverged", "failed"])),
        "actual": pa.Column(pl.Float64, nullable=True),
        "mean": pa.Column(pl.Float64, nullable=True),
        "sd": pa.Column(pl.Float64, pa.Check.ge(0), nullable=True),
        "crps": pa.Column(pl.Float64, pa.Check.ge(-1e-12), nullable=True),
        "pit": pa.Column(pl.Float64, pa.Check.in_range(0, 1), nullable=True),
    },
    unique=["model", "priors", "line", "company", "valuation"],
)

LEADERBOARD = pa.DataFrameSchema(
    {
        **_FIT,
        "cases": pa.Column(pl.Int64, pa.Check.gt(0)),
        "failed": pa.Column(pl.Int64, pa.Check.ge(0)),
        "unconverged": pa.Column(pl.Int64, pa.Check.ge(0)),
        "crps": pa.Column(pl.Float64, nullable=True),
        "crps_ratio": pa.Column(pl.Float64, nullable=True),
        "coverage_90": pa.Column(pl.Float64, pa.Check.in_range(0, 1), nullable=True),
        "ks": pa.Column(pl.Float64, pa.Check.in_range(0, 1), nullable=True),
    }
)

EXCLUDED = pa.DataFrameSchema(
    {
        "line": pa.Column(pl.String),
        "company": pa.Column(pl.String),
        "valuation": pa.Column(pl.Int64),
        "reason": pa.Column(pl.String),
        "task": pa.Column(pl.String),
    }
)


def write_scores(scores: pl.DataFrame, path: Path) -> None:
    SCORES.validate(scores).write_parquet(path, metadata={_FORMAT_KEY: str(FORMAT_VERSION)})


def read_scores(path: str | Path) -> pl.DataFrame:
    """A `scores.parquet` from this release or an earlier one."""
    try:
        written = int(pl.read_parquet_metadata(path)[_FORMAT_KEY])
    except (OSError, KeyError, pl.exceptions.PolarsError) as error:
        raise InputError(f"{path} is not a scores file that lossbench wrote.") from error
    if written > FORMAT_VERSION:
        raise InputError(f"{path} has format {written}, from a later release. Upgrade lossbench.")
    return SCORES.validate(pl.read_parquet(path, glob=False))
