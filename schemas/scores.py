"""The tables that a backtest writes."""

from pathlib import Path

import pandera.polars as pa
import polars as pl

from lossbench.schemas.parquet import read_stamped, stamp

FORMAT_VERSION = 1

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
    SCORES.validate(scores).write_parquet(path, metadata=stamp("scores", FORMAT_VERSION))


def read_scores(path: str | Path) -> pl.DataFrame:
    """A `scores.parquet` from this release or an earlier one."""
    return SCORES.validate(read_stamped(path, "scores", FORMAT_VERSION))
