"""The tables of docs/results.md, from backtests of the whole standard panel.

python -m benchmarks.results [reserves] [forecasts] [valuations] [defaults]
"""

import sys
from collections.abc import Iterable, Sequence
from typing import Any

import polars as pl

from lossbench.flows.launch import run_backtest
from lossbench.flows.session import prefect_session
from lossbench.scoring.backtest import Backtest
from lossbench.scoring.comparison import compare, summary_table
from lossbench.scoring.config import StudyConfig

STACKS = ("development_stack", "forecast_stack")
BOTH = ("default", "informed")
HEADER = ["Cases", "Failed", "Unconverged", "CRPS", "Ratio to baseline", "Bias", "90% cover", "K-S"]
# Mean yearly premium, in USD thousands.
SIZES = {"1: under $1m": 1e3, "2: $1m to $10m": 1e4, "3: $10m to $100m": 1e5}


def reserves() -> None:
    models = ("mack", "odp_bootstrap", "chain_ladder", "csr", "gp_hurdle_virtual", "paid_incurred")
    _test_valuation(_scores((*models, STACKS[0]), [2007], BOTH), STACKS[0])


def forecasts() -> None:
    models = ("cape_cod", "ar1", "ssm", "dynamic_glm", "gas", "credibility", STACKS[1])
    _test_valuation(_scores(models, [2006], BOTH), STACKS[1])


def valuations() -> None:
    scores = _scores(STACKS, range(1997, 2008), ["informed"])
    for stack in STACKS:
        _summary(f"{stack} by valuation", scores.filter(model=stack), ["valuation"])


def defaults() -> None:
    scores = _scores((), [1997], ["default"])
    _summary("Every model at 1997", scores, ["model"])
    seconds = scores.group_by("model").agg(pl.col("seconds").mean()).sort("seconds")
    _table("Seconds per fit", ["Model", "Seconds"], ([m, f"{s:.3f}"] for m, s in seconds.rows()))


def _scores(models: Sequence[str], years: Iterable[int], priors: Sequence[str]) -> pl.DataFrame:
    config = StudyConfig(models=tuple(models), valuations=tuple(years), priors=tuple(priors))
    finished = run_backtest(config=config)
    assert isinstance(finished.findings, Backtest)
    print(f"\nReport in {finished.folder}", file=sys.stderr)
    return finished.findings.scores


def _test_valuation(scores: pl.DataFrame, stack: str) -> None:
    _summary("Every model", scores, ["model", "priors"])
    rows = []
    for (model,), own in (
        scores.filter(priors="informed").partition_by("model", as_dict=True).items()
    ):
        if gain := compare(own, scores.filter(model=model, priors="default")):
            rows.append([f"`{model}`", _interval(gain.ratio, gain.low, gain.high)])
    _table("Informed against default", ["Model", "CRPS ratio"], rows)

    size = pl.lit("4: over $100m")
    for label, limit in reversed(SIZES.items()):
        size = pl.when(pl.col("log_size").exp() < limit).then(pl.lit(label)).otherwise(size)
    recommended = scores.filter(model=stack, priors="informed").with_columns(premium=size)
    _summary(f"{stack} by line", recommended, ["line"])
    _summary(f"{stack} by size", recommended, ["premium"])


def _summary(title: str, scores: pl.DataFrame, labels: Sequence[str]) -> None:
    table = summary_table(scores, [name for name in labels if name not in ("model", "priors")])
    rows = (
        [
            *(
                f"`{row[name]}`" if name == "model" else str(row[name]).split(": ")[-1]
                for name in labels
            ),
            *(str(row[count]) for count in ("cases", "failed", "unconverged")),
            f"{row['crps']:.4f}",
            _interval(row["crps_ratio"], row["crps_ratio_low"], row["crps_ratio_high"]),
            f"{row['bias']:+.3f}",
            f"{row['coverage_90']:.3f}",
            f"{row['ks']:.3f}",
        ]
        for row in table.iter_rows(named=True)
    )
    _table(title, [*map(str.capitalize, labels), *HEADER], rows)


def _interval(ratio: float, low: float, high: float) -> str:
    return "1" if low == high == 1 else f"{ratio:.3f} ({low:.2f} to {high:.2f})"


def _table(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    print(f"\n### {title}\n")
    for cells in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    sections = {table.__name__: table for table in (reserves, forecasts, valuations, defaults)}
    chosen = [sections[name] for name in sys.argv[1:] or sections]
    with prefect_session():
        for section in chosen:
            section()
