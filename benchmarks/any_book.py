"""The recommended reserve on books outside the usual benchmark: to ultimate, off the panel, with
columns hidden, and against its priors. `benchmarks.results` runs these sections."""

from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.result_page import (
    CALIBRATION,
    RATIOS,
    against,
    section,
    shown,
    summary,
    table,
    with_all,
)
from benchmarks.trials import RESERVER, Trials
from lossbench import ExperienceStack, ReadOptions, StudyConfig, Triangle, read_book
from lossbench.scoring.comparison import summarise
from lossbench.scoring.study import Study
from lossbench.scoring.tables import scores_table

LAST_LAG = 5
TAILS = ("auto", "bondy", "exponential")
LEAST_BOOKED = 100_000
# Mean yearly premium, in USD thousands.
LARGE = 10_000
# Fast lines take a slow line's priors, and slow lines a fast one's.
WRONG_LINES = {"PP": "OO", "CA": "MC", "WC": "PP", "OO": "PP", "MC": "CA", "PO": "WC"}
PAID_ALONE = "5: paid alone"
HIDDEN_COLUMNS = {
    "1: all columns": (),
    "2: no booked": ("incurred",),
    "3: paid and premium": ("reported", "incurred"),
    "4: no premium": ("premium",),
    PAID_ALONE: ("reported", "incurred", "premium"),
}


@cache
def ultimate_scores(trials: Trials) -> pl.DataFrame:
    """Against hindsight, with Mack under the same tail as the baseline."""
    return trials.to_ultimate(years=trials.spaced_years)


def against_booked(scores: pl.DataFrame) -> pl.DataFrame:
    """The insurer's estimate is a point, so both it and the model are scored by absolute error."""
    return scores.with_columns(
        crps=(pl.col("mean") - pl.col("actual")).abs(),
        baseline_crps=(pl.col("booked") - pl.col("actual")).abs(),
    )


@cache
def poorer_scores(trials: Trials, label: str) -> pl.DataFrame:
    """Against the losses paid by lag 10, without the `HIDDEN_COLUMNS` of this label."""
    return trials.reserves(trials.spaced_years, hide=HIDDEN_COLUMNS[label]).scores


@section("rivals", "by line", "against booked")
def hindsight(trials: Trials) -> Iterator[str]:
    own = ultimate_scores(trials)
    rivals = {"1: Mack, same tail": own, "2: Booked": against_booked(own)}
    labelled = pl.concat(scores.with_columns(rival=pl.lit(name)) for name, scores in rivals.items())
    yield summary(with_all(labelled, "valuation"), ["rival", "valuation"], (*RATIOS, "90% cover"))
    yield summary(own, ["line"])
    rows = []
    share = (pl.col("mean") - pl.col("latest")) / (pl.col("actual") - pl.col("latest"))
    for line in (*sorted(set(own["line"])), "All"):
        scores = with_all(own, "line").filter(line=line)
        errors = summarise(against_booked(scores))
        median = scores.filter(pl.col("actual") > pl.col("latest")).select(share.median()).item()
        rows.append([line, *map(shown, (errors["crps_ratio"], errors["median_ratio"], median))])
    yield table(["Line", "Ratio", "Median ratio", "Median reserve over hindsight"], rows)


@section("tails", "ratios")
def hidden_lags(trials: Trials) -> Iterator[str]:
    runs = {tail: trials.reserves(last_lag=LAST_LAG, tail=tail).scores for tail in TAILS}
    columns = ("Cases", "Failed", "Ratio", "Median ratio", "In dollars", "90% cover")
    yield from _compare_tails(runs, columns)


@section("tails", "ratios", needs="long")
def long_triangles(trials: Trials, folder: Path) -> Iterator[str]:
    """Each file is cut once it has ten origins, and every third year that leaves a whole outcome.

    The files have no line or premium, so they take the all-lines priors of the test year. Those
    have seen none of these insurers. Each triangle is dated after them, as a user's would be.
    """
    parts: dict[str, list[pl.DataFrame]] = {tail: [] for tail in TAILS}
    priors, first = trials.test_priors, trials.valuation + 1
    for path in sorted(folder.glob("*.csv")):
        (read,) = read_book(path, ReadOptions(units=1000)).triangles
        triangle = Triangle.of(
            paid=read.paid,
            reported=read.reported,
            first_origin=first,
            company=path.stem,
            units=1000,
        )
        years = range(first + 9, first + triangle.shape[0] - 9, 3) or [first + 9]
        for tail in TAILS:
            study = Study([triangle], StudyConfig(models=(RESERVER,), last_lag=LAST_LAG, tail=tail))
            own = [job for year in years for job in study.jobs(RESERVER, year, priors, "informed")]
            mack = [job for year in years for job in study.jobs("mack", year)]
            parts[tail].append(scores_table(*(trials.learner.run(j, "") for j in (own, mack))))
    runs = {tail: pl.concat(tables) for tail, tables in parts.items()}
    yield from _compare_tails(runs, ("Cases", "Ratio", "Median ratio", "Bias", "90% cover"))


@section("by target")
def off_panel(trials: Trials) -> Iterator[str]:
    runs = {
        "hindsight": trials.to_ultimate(panel="wide"),
        "paid": trials.reserves(panel="wide").scores,
    }
    labelled = (scores.with_columns(target=pl.lit(target)) for target, scores in runs.items())
    scores = pl.concat(labelled, how="diagonal")
    large = scores.filter(pl.col("off_panel") & (pl.col("booked_reserve") > LEAST_BOOKED))
    yield summary(large, ["target"], ("Cases", "Median ratio", "Won", *CALIBRATION))


@section("by data")
def poorer_files(trials: Trials) -> Iterator[str]:
    runs = {label: poorer_scores(trials, label) for label in HIDDEN_COLUMNS}
    wrong = trials.reserves(trials.spaced_years, hide=("incurred",), prior_lines=WRONG_LINES).scores
    runs["6: over $10m, wrong line, no booked"] = wrong.filter(pl.col("log_size").exp() > LARGE)
    labelled = [scores.with_columns(data=pl.lit(label)) for label, scores in runs.items()]
    yield summary(pl.concat(labelled), ["data"])


@section("coverage")
def parts(trials: Trials) -> Iterator[str]:
    covered = trials.plain.coverage.filter(model=RESERVER, line="ALL")
    rows = (
        [part.replace("_", " ").capitalize(), str(year), *map(shown, shares)]
        for part, year, _, *shares in covered.drop("task", "model", "priors", "line").rows()
    )
    header = ["Part", "Year", "50% cover", "90% cover", "Above 95%", "Above 99.5%"]
    yield table(header, rows)


@section("books", needs="slow_book")
def known_answers(trials: Trials, slow_book: Path) -> Iterator[str]:
    """Books whose reserve to the last lag is known. The slow book's is about 57,400."""
    books = [(f"Noise-free, {lags} lags, WC", *_noise_free(lags)) for lags in (10, 20)]
    (slow,) = read_book(slow_book, ReadOptions(units=1000).for_lines(("PP",))).triangles
    books.append(("Slow, under PP's priors", slow, 57_400.0))
    rows, priors = [], trials.test_priors
    for label, triangle, truth in books:
        model = ExperienceStack(seed=0).with_prior_set(priors, triangle)
        reserve = model.fit(triangle).predict().reserves.sum(axis=1).mean()
        rows.append([label, f"{reserve:,.0f}", f"{truth:,.0f}", shown(reserve / truth)])
    yield table(["Book", "Reserve", "Truth", "Ratio"], rows)


def _noise_free(lags: int) -> tuple[Triangle, float]:
    """A book valued at 2025 with exact booked reserves, paid by its last lag; and its reserve."""
    premium = 20_000 * 1.03 ** np.arange(lags)
    pattern = 1 - np.exp(-3.5 * np.arange(1, lags + 1) / lags)
    ultimate = 0.7 * premium[:, None] * np.ones(lags)
    paid = ultimate * pattern / pattern[-1]
    square = Triangle.of(
        paid=paid,
        reported=paid + 0.6 * (ultimate - paid),
        incurred=ultimate,
        premium=premium,
        first_origin=2026 - lags,
        line="WC",
        units=1000,
    )
    known = square.cut(2025)
    assert known is not None
    return known, float((paid[:, -1] - known.latest("paid")).sum())


def _compare_tails(runs: dict[str, pl.DataFrame], columns: tuple[str, ...]) -> Iterator[str]:
    labelled = [scores.with_columns(tail=pl.lit(tail)) for tail, scores in runs.items()]
    yield summary(pl.concat(labelled), ["tail"], columns)
    found = (summarise(against(runs["auto"], runs[tail])) for tail in ("bondy", "exponential"))
    bondy, exponential = (
        f"{shown(one['crps_ratio'], 2)} (median {shown(one['median_ratio'], 2)})" for one in found
    )
    yield (
        f"On the cases that both could fit, the learned tail's ratio is {bondy} to Bondy's tail, "
        f"and {exponential} to the exponential curve."
    )
