"""The recommended reserve on books outside the usual benchmark: to ultimate, off the panel, with
columns hidden, and against its priors. `benchmarks.results` runs these sections."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.result_page import CALIBRATION, RATIOS, section, shown, summary, table
from benchmarks.trials import RESERVER, Trials
from lossbench import PaidIncurred, ReadOptions, StudyConfig, Triangle, read_book
from lossbench.scoring.comparison import compare, summarise
from lossbench.scoring.study import Study
from lossbench.scoring.tables import scores_table

LAST_LAG = 5
TAILS = ("auto", "bondy", "exponential")
LEAST_BOOKED = 100_000
# Mean yearly premium, in USD thousands.
LARGE = 10_000
# Fast lines take a slow line's priors, and slow lines a fast one's.
WRONG_LINES = {"PP": "OO", "CA": "MC", "WC": "PP", "OO": "PP", "MC": "CA", "PO": "WC"}


@section("models", "coverage", "by line", "against booked")
def hindsight(trials: Trials) -> Iterator[str]:
    scores = trials.run((RESERVER, "booked", "mack"), target="hindsight").scores
    yield summary(scores, ["model"], RATIOS)
    own = scores.filter(model=RESERVER)
    yield f"The default's 90% intervals hold {shown(summarise(own)['coverage_90'])} of outcomes."
    yield summary(own, ["line"], ("Cases", "Ratio", "90% cover", "Above 99.5%"))
    reserves = own.filter(pl.col("actual") > pl.col("latest")).with_columns(
        share=(pl.col("mean") - pl.col("latest")) / (pl.col("actual") - pl.col("latest"))
    )
    rows = []
    for line in ("ALL", *sorted(set(own["line"]))):
        chosen = pl.lit(line == "ALL") | (pl.col("line") == line)
        error = summarise(own.filter(chosen))["booked_ratio"]
        rows.append([line, shown(error), shown(reserves.filter(chosen)["share"].median())])
    header = ["Line", "Absolute error over `booked`'s", "Median reserve over hindsight"]
    yield table(header, rows)


@section("tails", "ratios")
def hidden_lags(trials: Trials) -> Iterator[str]:
    runs = {tail: trials.run(last_lag=LAST_LAG, tail=tail).scores for tail in TAILS}
    columns = ("Cases", "Failed", "Ratio", "Median ratio", "In dollars", "90% cover")
    yield from _compare_tails(runs, columns)


@section("tails", "ratios", needs="long")
def long_triangles(trials: Trials, folder: Path) -> Iterator[str]:
    """Each file is cut once it has ten origins, and every third year that leaves a whole outcome.

    The files have no line or premium, so they take the all-lines priors of the test year. Those
    have seen none of these insurers. Each triangle is dated after them, as a user's would be.
    """
    parts: dict[str, list[pl.DataFrame]] = {tail: [] for tail in TAILS}
    priors, first = trials.priors(trials.valuation), trials.valuation + 1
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
    targets = []
    for target in ("paid", "hindsight"):
        scores = trials.run(panel="wide", target=target).scores
        large = scores.filter(pl.col("off_panel") & (pl.col("booked_reserve") > LEAST_BOOKED))
        targets.append(large.with_columns(target=pl.lit(target)))
    yield summary(pl.concat(targets), ["target"], ("Cases", "Median ratio", "Won", *CALIBRATION))


@section("by data")
def poorer_files(trials: Trials) -> Iterator[str]:
    hidden = {
        "1: all columns": (),
        "2: no booked": ("incurred",),
        "3: paid and premium": ("reported", "incurred"),
        "4: no premium": ("premium",),
        "5: paid alone": ("reported", "incurred", "premium"),
    }
    runs = {label: trials.run(hide=columns).scores for label, columns in hidden.items()}
    wrong = trials.run(hide=("incurred",), prior_lines=WRONG_LINES).scores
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
    rows, priors = [], trials.priors(trials.valuation)
    for label, triangle, truth in books:
        model = PaidIncurred(seed=0).with_prior_set(priors, triangle)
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
    found = (compare(runs["auto"], runs[tail]) for tail in ("bondy", "exponential"))
    bondy, exponential = (shown(one and one.ratio, 2) for one in found)
    yield (
        f"On the cases that both could fit, the learned tail's CRPS is {bondy} of Bondy's, and "
        f"{exponential} of the exponential curve's."
    )


SECTIONS = (hindsight, hidden_lags, long_triangles, poorer_files, off_panel, known_answers, parts)
