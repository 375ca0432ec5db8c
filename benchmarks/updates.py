"""The sections on `recalibrate --update`. `benchmarks.results` runs them, from shipped priors."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import polars as pl

from benchmarks.forecasts import FORECASTER
from benchmarks.result_page import against, section, summary
from benchmarks.trials import RESERVER, Trials
from lossbench import PriorSet, ReadOptions, StudyConfig, Triangle, load_priors, read_book
from lossbench.calibration.updating.update import updated
from lossbench.scoring.cases import hashed_fraction, insurer_of, known_by
from lossbench.scoring.jobs import Job
from lossbench.scoring.study import Study
from lossbench.scoring.tables import scores_table

FILING_YEARS, FOLDS = (2020, 2022), 4
TARGETS = {"1: later diagonals": "paid", "2: hindsight": "hindsight"}
OWN_YEAR, OWN_INSURERS = 2002, 60
COLUMNS = ("Cases", "Ratio", "Median ratio", "In dollars", "Won", "90% cover")

Pair = tuple[list[Job], list[Job]]
"""The same cases under the priors that are tested, and under their rival."""


@section("other filers", needs="ten_k")
def updated_on_filings(trials: Trials, file: Path) -> Iterator[str]:
    """Each quarter of the filers is scored under 2016's priors updated on the other three."""
    triangles, parent = read_book(file, ReadOptions(units=1000)).triangles, load_priors(2016)
    filers = sorted({insurer_of(one.company) for one in triangles}, key=hashed_fraction)
    pairs: dict[tuple[int, str], list[Pair]] = defaultdict(list)
    for year in FILING_YEARS:
        for fold in range(FOLDS):
            scored = [one for one in triangles if insurer_of(one.company) in filers[fold::FOLDS]]
            priors = updated(parent, known_by([t for t in triangles if t not in scored], year))
            for label, target in TARGETS.items():
                pairs[year, label].append(
                    _pair(scored, RESERVER, year, priors, parent, target=target, panel="whole")
                )
    scores = [
        _scores(trials, own).with_columns(outcome=pl.lit(label))
        for (_, label), own in pairs.items()
    ]
    yield summary(pl.concat(scores), ["valuation", "outcome"], COLUMNS)


@section("against fresh")
def updated_yearly(trials: Trials) -> Iterator[str]:
    """Version 1997, which is 2007's trial, updated with each year's Schedule P in turn."""
    by_year = {1997: _trial(2007)}
    for year in range(1998, 2008):
        by_year[year] = updated(by_year[year - 1], known_by(trials.book, year))
    tests: dict[str, tuple[str, PriorSet, dict[str, Any]]] = {
        "1: reserves at 2007, at lag 10": (RESERVER, load_priors(2007), {}),
        "2: reserves at 2007, hindsight": (RESERVER, load_priors(2007), {"target": "hindsight"}),
        "3: forecasts at 2006": (FORECASTER, _trial(2016), {}),
    }
    scores = []
    for test, (model, fresh, options) in tests.items():
        options, year = options | {"companies": trials.companies}, fresh.as_of
        for label, priors in {"1: updated": by_year[year], "2: as it was": by_year[1997]}.items():
            found = _scores(trials, [_pair(trials.book, model, year, priors, fresh, **options)])
            scores.append(found.with_columns(test=pl.lit(test), version=pl.lit(label)))
    yield summary(pl.concat(scores), ["test", "version"], COLUMNS)


@section("own later years")
def updated_on_one_insurer(trials: Trials) -> Iterator[str]:
    """Version 1997, updated on each insurer's lines alone. No other line's priors may change."""
    parent, books = _trial(2007), defaultdict(list)
    for triangle in trials.book:
        books[triangle.company].append(triangle)
    insurers = {case.company for case in trials.study.panel(OWN_YEAR).cases}
    pairs: dict[str, list[Pair]] = defaultdict(list)
    for insurer in sorted(insurers, key=hashed_fraction)[:OWN_INSURERS]:
        own = books[insurer]
        priors = updated(parent, known_by(own, OWN_YEAR))
        for line in parent.lines.keys() - {triangle.line for triangle in own}:
            assert priors.lines[line] == parent.lines[line]
        for label, target in TARGETS.items():
            pairs[label].append(_pair(own, RESERVER, OWN_YEAR, priors, parent, target=target))
        pairs["3: next loss ratio"].append(_pair(own, FORECASTER, OWN_YEAR, priors, parent))
    scores = [_scores(trials, own).with_columns(outcome=pl.lit(n)) for n, own in pairs.items()]
    yield summary(pl.concat(scores), ["outcome"], COLUMNS)


def _trial(version: int) -> PriorSet:
    trial = load_priors(version).trial
    assert trial is not None
    return trial


def _pair(
    book: Sequence[Triangle], model: str, year: int, own: PriorSet, rival: PriorSet, **options: Any
) -> Pair:
    study = Study(book, StudyConfig(models=(model,), **options))
    return study.jobs(model, year, own, "informed"), study.jobs(model, year, rival, "informed")


def _scores(trials: Trials, pairs: Sequence[Pair]) -> pl.DataFrame:
    own, rival = (
        scores_table(trials.learner.run([job for jobs in side for job in jobs], ""))
        for side in zip(*pairs, strict=True)
    )
    return against(own, rival)
