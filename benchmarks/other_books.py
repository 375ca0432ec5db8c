"""The recommended reserve on books unlike Schedule P's: simulated ones, and the tables of 10-K
filings. `benchmarks.results` runs these sections. Both use shipped priors."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import polars as pl

from benchmarks.result_page import section, shown, table
from benchmarks.trials import RESERVER, Trials
from lossbench import ReadOptions, StudyConfig, Triangle, load_priors, read_book
from lossbench.ingest.simulation.claims import VALUATION
from lossbench.ingest.simulation.families import TEST_FAMILIES, simulated_panel
from lossbench.scoring.cases import hashed_fraction, insurer_of, year_range
from lossbench.scoring.jobs import Job
from lossbench.scoring.study import Study
from lossbench.scoring.tables import scores_table

SHIPPED = (2007, 2016, 2025)
BOOKS = 40
HIDDEN_DIAGONALS = (3, 5)
FEWEST_ORIGINS = 3
LIABILITY = ("CA", "MC", "OO", "PO", "PROF", "RE_CAS")

_RESERVE, _TRUTH = pl.col("mean") - pl.col("latest"), pl.col("actual") - pl.col("latest")


@section("steady", "changing")
def simulated(trials: Trials) -> Iterator[str]:
    books = simulated_panel(books=trials.companies or BOOKS)
    reported = [book for book in books if book.has("reported")]
    scores = _scores(trials, _jobs(books, RESERVER, VALUATION)).with_columns(
        family=pl.col("company").str.replace(r" \d+$", ""),
        ratio=_RESERVE / _TRUTH,
        error=(_RESERVE / _TRUTH - 1).abs(),
    )
    rivals = {
        "paid": _jobs(books, "mack", VALUATION),
        "reported": _jobs(reported, "mack", VALUATION, hide=("paid",)),
    }
    for name, jobs in rivals.items():
        errors = _scores(trials, jobs).select("company", (_RESERVE / _TRUTH - 1).abs().alias(name))
        scores = scores.join(errors, on="company", how="left", maintain_order="left")
    steady = [name for name, family in TEST_FAMILIES.items() if family.regime == "steady"]
    for own in (pl.col("family").is_in(steady), ~pl.col("family").is_in(steady)):
        yield _by_family(scores.filter(own))


def _by_family(scores: pl.DataFrame) -> str:
    """The last row's figures are means over the families, which are all of one size."""
    rows = scores.group_by("family", maintain_order=True).agg(
        pl.col("ratio").median(),
        pl.col("error", "paid", "reported").mean(),
        half=_covered(0.5),
        most=_covered(0.9),
    )
    rows = rows.insert_column(5, pl.min_horizontal("paid", "reported").alias("better"))
    mean = rows.mean().with_columns(family=pl.lit("mean"))
    header = ["Family", "Median over truth", "Error", "Paid chain ladder's", "Reported one's"]
    return table(
        [*header, "The better one's", "50% cover", "90% cover"],
        ([name.capitalize(), *map(shown, rest)] for name, *rest in pl.concat([rows, mean]).rows()),
    )


@section("against booked", needs="ten_k")
def filings(trials: Trials, file: Path) -> Iterator[str]:
    triangles, rows = read_book(file, ReadOptions(units=1000)).triangles, []
    for hidden in HIDDEN_DIAGONALS:
        years = {triangle: year_range([triangle])[1] - hidden for triangle in triangles}
        long_enough = [one for one in triangles if one.shape[1] >= hidden + FEWEST_ORIGINS]
        jobs = [job for one in long_enough for job in _jobs([one], RESERVER, years[one])]
        scores = _scores(trials, jobs)
        unseen = [name for name in scores["company"] if not _is_in_design(name)]
        for label, own in (
            ("All", scores),
            ("Not in the design", scores.filter(pl.col("company").is_in(unseen))),
        ):
            rows.append([label, str(hidden), str(len(own)), *map(shown, _against_booked(own))])
    header = ["Filers", "Hidden", "Cases", "Error over booked's", "In dollars"]
    yield table([*header, "Liability over later view", "Booked's", "90% cover"], rows)


def _is_in_design(company: str) -> bool:
    """Half of the filers served in the design."""
    return hashed_fraction(insurer_of(company), "design") < 0.5


def _against_booked(scores: pl.DataFrame) -> tuple[Any, ...]:
    booked, is_liability = pl.col("booked") - pl.col("latest"), pl.col("line").is_in(LIABILITY)
    own, theirs = ((reserve - _TRUTH).abs() for reserve in (_RESERVE, booked))
    figures = {
        "relative": (own / booked).sum() / (theirs / booked).sum(),
        "dollars": (own * pl.col("exposure")).sum() / (theirs * pl.col("exposure")).sum(),
        "liability": (_RESERVE / _TRUTH).filter(is_liability).median(),
        "theirs": (booked / _TRUTH).filter(is_liability).median(),
        "covered": _covered(0.9),
    }
    return scores.select(**figures).row(0)


def _covered(level: float) -> pl.Expr:
    return ((pl.col("pit") - 0.5).abs() <= level / 2).mean()


def _jobs(books: Sequence[Triangle], model: str, year: int, **options: Any) -> list[Job]:
    """The model with the learned tail on the whole of each book, against its later incurred."""
    config = StudyConfig(models=(model,), panel="whole", target="hindsight", tail="auto", **options)
    priors = load_priors(max(version for version in SHIPPED if version <= year))
    return Study(books, config).jobs(model, year, priors, "informed")


def _scores(trials: Trials, jobs: Sequence[Job]) -> pl.DataFrame:
    """These tables have no column for failures, so one stops the run."""
    results = trials.learner.run(jobs, "")
    assert not (errors := {result.error for result in results if result.status != "ok"}), errors
    return scores_table(results)
