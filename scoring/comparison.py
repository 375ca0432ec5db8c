"""Leaderboards, and paired comparisons on the cases that two models share."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from lossbench.schemas.lines import ALL_LINES
from lossbench.scoring.cases import insurer_of
from lossbench.scoring.metrics import TIE, coverage, ks_critical, ks_distance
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
    "median_ratio",
    "share_won",
    "amount_ratio",
    "booked_ratio",
    "above_95",
    "above_99_5",
    "next_year_50",
    "next_year_90",
)
COUNTS = ("cases", "failed", "unconverged")


@dataclass(frozen=True)
class Comparison:
    """One mean CRPS over another, with a 90% paired bootstrap interval. Below 1 is better.

    `chance_better` is the share of resamples in which the first is the lower, and `clusters` the
    number of triangles, or insurers, that were resampled.
    """

    cases: int
    ratio: float
    low: float
    high: float
    chance_better: float
    clusters: int = 0


def compare(
    first: pl.DataFrame, second: pl.DataFrame, by_insurer: bool = False
) -> Comparison | None:
    """Two models' rows of the scores table. None if they share no scored case."""
    other = second.select(*CASE, baseline_crps="crps")
    return against_baseline(first.select(*CASE, "crps").join(other, on=CASE), by_insurer)


def against_baseline(scores: pl.DataFrame, by_insurer: bool = False) -> Comparison | None:
    """Resamples whole triangles, since one company's valuations are far from independent. With
    `by_insurer` it resamples whole insurers, whose lines err together too."""
    shared = scores.drop_nulls(["crps", "baseline_crps"])
    if by_insurer:
        insurers = pl.Series([insurer_of(name) for name in shared["company"]], dtype=pl.String)
        shared = shared.with_columns(line=pl.lit(ALL_LINES), company=insurers)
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
    return Comparison(len(shared), float(own.sum() / other.sum()), *interval, better, len(own))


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
        "above_95": (pit > 0.95).mean(),
        "above_99_5": (pit > 0.995).mean(),
        **_other_ratios(scored),
    }
    if len(next_year := scored["next_year_pit"].drop_nulls().to_numpy()):
        summary |= {f"next_year_{level}": coverage(next_year, level / 100) for level in (50, 90)}
    if versus := against_baseline(scored):
        summary |= {
            "crps_ratio": versus.ratio,
            "crps_ratio_low": versus.low,
            "crps_ratio_high": versus.high,
        }
    return summary


def _other_ratios(scored: pl.DataFrame) -> dict[str, Any]:
    """Views of the error that a few erratic triangles cannot decide, and that against `booked`."""
    ratios: dict[str, Any] = {}
    shared = scored.drop_nulls("baseline_crps").select("crps", "baseline_crps", "exposure")
    own, other, exposure = shared.to_numpy().T
    if other @ exposure > 0:
        tied = np.abs(own - other) <= TIE
        ratios = {
            "median_ratio": np.median(np.where(tied, 1, own / np.maximum(other, TIE))),
            "share_won": np.where(tied, 0.5, own < other).mean(),
            "amount_ratio": (own @ exposure) / (other @ exposure),
        }
    mean, booked, actual = (
        scored.drop_nulls("booked").select("mean", "booked", "actual").to_numpy().T
    )
    if (booked_error := np.abs(booked - actual).sum()) > 0:
        ratios["booked_ratio"] = np.abs(mean - actual).sum() / booked_error
    return ratios


def coverage_by_part(parts: pl.DataFrame, by: Sequence[str] = ()) -> pl.DataFrame:
    """How often the intervals held each origin's outcome and each calendar year's payments."""
    pit, keys = pl.col("pit"), [*ENTRY, *by, "part", "year"]
    summary = parts.group_by(keys).agg(
        cases=pl.len().cast(pl.Int64),
        coverage_50=((pit - 0.5).abs() <= 0.25 + TIE).mean(),
        coverage_90=((pit - 0.5).abs() <= 0.45 + TIE).mean(),
        above_95=(pit > 0.95).mean(),
        above_99_5=(pit > 0.995).mean(),
    )
    return summary.sort(keys)


def coverage_table(parts: pl.DataFrame) -> pl.DataFrame:
    """Over all valuations: every line together (`ALL`), then each line."""
    together = coverage_by_part(parts.with_columns(line=pl.lit(ALL_LINES)), ["line"])
    return pl.concat([together, coverage_by_part(parts, ["line"])])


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
