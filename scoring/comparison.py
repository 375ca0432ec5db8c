"""Leaderboards, and paired comparisons on the cases that two models share."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from lossbench.schemas.lines import ALL_LINES
from lossbench.scoring.metrics import coverage, ks_critical, ks_distance
from lossbench.scoring.tables import CASE, ENTRY

RESAMPLES = 2000
CONFIDENCE = 0.9

METRICS = (
    "crps",
    "crps_ratio",
    "crps_ratio_low",
    "crps_ratio_high",
    "rmse",
    "rmse_amount",
    "bias",
    "coverage_50",
    "coverage_90",
    "nlpd",
    "ks",
    "ks_critical",
)
COUNTS = ("cases", "failed", "unconverged")


@dataclass(frozen=True)
class Comparison:
    """One mean CRPS over another, with a 90% paired bootstrap interval. Below 1 is better.

    `chance_better` is the share of resamples in which the first is the lower.
    """

    cases: int
    ratio: float
    low: float
    high: float
    chance_better: float


def compare(first: pl.DataFrame, second: pl.DataFrame) -> Comparison | None:
    """Two models' rows of the scores table. None if they share no scored case."""
    other = second.select(*CASE, baseline_crps="crps")
    return against_baseline(first.select(*CASE, "crps").join(other, on=CASE))


def against_baseline(scores: pl.DataFrame) -> Comparison | None:
    """Resamples whole triangles, since one company's valuations are far from independent."""
    shared = scores.drop_nulls(["crps", "baseline_crps"])
    sums = shared.group_by("line", "company").agg(pl.col("crps", "baseline_crps").sort().sum())
    own, other = sums.sort("line", "company").select("crps", "baseline_crps").to_numpy().T
    if not other.sum() > 0:
        return None
    picks = np.random.default_rng(0).integers(len(own), size=(RESAMPLES, len(own)), dtype=np.int32)
    ratios = own[picks].sum(axis=1) / np.maximum(other[picks].sum(axis=1), 1e-300)
    # One triangle says nothing of how the ratio varies.
    low, high = np.quantile(ratios, [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2])
    interval = (float(low), float(high)) if len(own) > 1 else (np.nan, np.nan)
    better = float((ratios < 1).mean()) if len(own) > 1 else np.nan
    return Comparison(len(shared), float(own.sum() / other.sum()), *interval, better)


def summarise(scores: pl.DataFrame) -> dict[str, Any]:
    """`COUNTS` and `METRICS` of some rows. Unconverged fits are scored; failed ones cannot be."""
    summary: dict[str, Any] = {
        "cases": len(scores),
        "failed": int((scores["status"] == "failed").sum()),
        "unconverged": int((scores["status"] == "unconverged").sum()),
        **dict.fromkeys(METRICS),
    }
    scored = scores.drop_nulls("crps")
    if scored.is_empty():
        return summary
    error, pit = (scored["mean"] - scored["actual"]).to_numpy(), scored["pit"].to_numpy()
    summary |= {
        "crps": scored["crps"].mean(),
        "rmse": np.sqrt(np.mean(error**2)),
        "rmse_amount": np.sqrt(np.mean((error * scored["exposure"].to_numpy()) ** 2)),
        "bias": error.mean(),
        "coverage_50": coverage(pit, 0.5),
        "coverage_90": coverage(pit, 0.9),
        "nlpd": scored["nlpd"].mean(),
        "ks": ks_distance(pit),
        "ks_critical": ks_critical(len(pit)),
    }
    if versus := against_baseline(scored):
        summary |= {
            "crps_ratio": versus.ratio,
            "crps_ratio_low": versus.low,
            "crps_ratio_high": versus.high,
        }
    return summary


def summary_table(scores: pl.DataFrame, by: Sequence[str] = ()) -> pl.DataFrame:
    """A row per model and priors within each group, the best first."""
    keys = [*ENTRY, *by]
    rows = [
        dict(zip(keys, key, strict=True)) | summarise(group)
        for key, group in scores.partition_by(keys, as_dict=True).items()
    ]
    schema: dict[str, Any] = {key: scores.schema[key] for key in keys}
    schema |= dict.fromkeys(COUNTS, pl.Int64) | dict.fromkeys(METRICS, pl.Float64)
    table = pl.DataFrame(rows, schema).fill_nan(None)
    return table.sort("task", *by, "crps_ratio", "crps", "model", "priors", nulls_last=True)


def leaderboard(scores: pl.DataFrame) -> pl.DataFrame:
    """Over all valuations: every line together (`ALL`), then each line."""
    together = summary_table(scores).insert_column(len(ENTRY), pl.lit(ALL_LINES).alias("line"))
    return pl.concat([together, summary_table(scores, ["line"])])


def error_by_horizon(horizons: pl.DataFrame, by: Sequence[str] = ()) -> pl.DataFrame:
    error = pl.col("mean") - pl.col("actual")
    keys = [*ENTRY, *by, "horizon"]
    summary = horizons.group_by(keys).agg(
        cases=pl.len(), rmse=(error**2).mean().sqrt(), bias=error.mean(), crps=pl.col("crps").mean()
    )
    return summary.sort(keys)
