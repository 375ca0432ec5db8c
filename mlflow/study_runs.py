"""A backtest as MLflow runs: a child for each model, priors, line and valuation."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from lossbench.mlflow.tracking import log, log_child

if TYPE_CHECKING:
    from mlflow import MlflowClient

    from lossbench.schemas.risk_priors import RiskRecord
    from lossbench.scoring.backtest import Backtest

_KEYS = ["task", "model", "priors", "line", "valuation"]
_SHARES = ("coverage_50", "coverage_90", "above_95", "above_99_5")
# MLflow's Compare plots the metric that was logged first, and lists them all by name. Copies of
# these, as `_crps` and so on, come first in both.
_HEADLINES = ("crps", "crps_ratio", "coverage_90")


@dataclass(frozen=True)
class ChildRun:
    """One child run as plain values, so that MLflow's process needs none of the statistics."""

    labels: dict[str, Any]
    metrics: dict[str, Any]


def children(backtest: "Backtest") -> list[ChildRun]:
    """The child runs, with NaN for a metric that does not apply. Line `ALL` spans the others."""
    import polars as pl

    from lossbench.schemas.lines import ALL_LINES
    from lossbench.scoring.comparison import coverage_by_part, error_by_horizon, summary_table

    def with_all_lines(table: pl.DataFrame) -> pl.DataFrame:
        """A company's lines stay separate triangles, as the leaderboard resamples them."""
        table = table.with_columns(group=pl.col("line"))
        whole = table.with_columns(group=pl.lit(ALL_LINES))
        return pl.concat([table.filter(pl.col("line") != ALL_LINES), whole])

    by, scores = ["group", "valuation"], with_all_lines(backtest.scores)
    keys = ["task", "model", "priors", *by]
    sampler = scores.group_by(keys).agg(
        pl.col("max_rhat").max(),
        pl.col("min_ess").min(),
        pl.col("divergence_rate").mean(),
        fit_seconds=pl.col("seconds").mean(),
    )
    horizons = error_by_horizon(with_all_lines(backtest.horizons), by)
    by_horizon = horizons.group_by(keys).agg(rmse_by_horizon="rmse", crps_by_horizon="crps")
    covered = coverage_by_part(with_all_lines(backtest.parts), by)
    by_part = covered.group_by(keys).agg(
        pl.struct("year", share).filter(part=part).alias(f"{share}_by_{part}")
        for part in ("origin", "calendar_year")
        for share in _SHARES
    )
    table = (
        summary_table(scores, by)
        .join(sampler, keys)
        .join(by_horizon, keys, how="left")
        .join(by_part, keys, how="left")
        .rename({"group": "line"})
        # MLflow lists the newest first, so the runs over all lines are made last.
        .sort(pl.col("line") == ALL_LINES, "line", "task", "valuation", "model", "priors")
    )
    return [
        ChildRun(
            {key: row.pop(key) for key in _KEYS},
            {name: _by_step(value) for name, value in row.items()},
        )
        for row in table.iter_rows(named=True)
    ]


def _by_step(metric: Any) -> Any:
    """Turn (year, share) pairs into a list whose steps are the years. Other metrics pass."""
    if not isinstance(metric, list) or (metric and not isinstance(metric[0], dict)):
        return metric
    shares = dict(tuple(pair.values()) for pair in metric)
    return [shares.get(year) for year in range(1, max(shares, default=1) + 1)]


def log_children(
    client: "MlflowClient", run_id: str, found: Sequence[ChildRun], shared: dict[str, Any]
) -> None:
    """Log the child runs. The `shared` parameters make those of different parents comparable."""
    log(client, run_id, params=shared)
    for child in found:
        name = "{model} {priors} {line} {valuation}".format(**child.labels)
        tags = {"kind": "scores", **child.labels}
        metrics = {f"_{key}": child.metrics[key] for key in _HEADLINES} | child.metrics
        log_child(client, run_id, name, {**child.labels, **shared}, metrics, tags)


def log_risk_records(client: "MlflowClient", run_id: str, records: Sequence["RiskRecord"]) -> None:
    """Log how one-year intervals and totals held, as `one_year.coverage_90` and so on, with the
    valuation year as the step."""
    metrics: dict[str, dict[int, float]] = {}
    for record in records:
        for name, value in record.model_dump(exclude={"figure", "valuation"}).items():
            metrics.setdefault(f"{record.figure}.{name}", {})[record.valuation] = value
    if metrics:
        log(client, run_id, metrics=metrics)
