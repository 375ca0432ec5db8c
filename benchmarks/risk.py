"""The figures of docs/risk.md: published tie-outs, backtests of totals and moves, and cost.

python -m benchmarks.risk [published] [backtests] [cost]
"""

import resource
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np

import lossbench
from benchmarks.figures import Figure, print_table
from benchmarks.result_page import print_rows, shown
from benchmarks.trials import RESERVER
from lossbench.calibration.dependence import learn_dependence
from lossbench.calibration.one_year import learn_emergence
from lossbench.calibration.risk import one_year_results
from lossbench.calibration.risk_record import risk_record, summarise
from lossbench.calibration.track_record import priors_as_of
from lossbench.models.development.merz_wuthrich import merz_wuthrich
from lossbench.reports.exhibit import files, page, workbook
from lossbench.reserving import fit
from lossbench.reserving.risk.book import Aggregator
from lossbench.reserving.risk.discounting import Curve, predicted_payments
from lossbench.reserving.risk.margins import cost_of_capital_margin, run_off
from lossbench.schemas.prior_set import PriorSet
from lossbench.schemas.risk_priors import RiskRecord
from lossbench.scoring.cache import FitCache
from lossbench.scoring.cases import known_by
from lossbench.scoring.config import StudyConfig
from lossbench.scoring.jobs import Runner
from lossbench.scoring.runner import run_jobs
from lossbench.scoring.study import Study

YEARS, LAST_POOLED = range(1997, 2008), 2006
COST_TRIANGLES = 500


def published() -> None:
    """Figures of R's ChainLadder, and of England, Verrall and Wuthrich's (2019) worked example."""
    import chainladder

    mw2008, mw2014, genins = (
        lossbench.Triangle.of(paid=chainladder.load_sample(name).values[0, 0])
        for name in ("mw2008", "mw2014", "genins")
    )
    curve = Curve(rates=(0.03,))
    payments = predicted_payments(lossbench.Mack(seed=0).fit(genins).predict(), curve)
    flows = payments.times, payments.amounts, curve
    risk = lossbench.reserve(genins, model="mack", discount=0.03, one_year=True).risk
    assert risk is not None
    by_origin = [566.17, 1486.56, 3923.10, 9722.86, 28442.62, 20954.29, 28119.32, 53320.82]
    years = [1778968, 1177727, 885178, 607736, 428681, 267503, 128557, 96764, 49055]
    reserves = [17381602, 12598695, 8735034, 5818790, 3834408, 2364307, 1239956, 521786, 85285]
    pairs = {
        "`mw2008`: one-year error, by origin and in total": (
            merz_wuthrich(mw2008)[0, 1:],
            [*by_origin, 81080.55],
        ),
        "`mw2014`: one-year error": (merz_wuthrich(mw2014)[0, -1:], [1842.85]),
        "`genins`: error of each of nine years": (merz_wuthrich(genins)[:, -1], years),
        "`genins`: reserve at 3%, at each of nine years": (run_off(*flows)[:9], reserves),
        "`genins`: margin at 6% on capital of 4,826,390": (
            [cost_of_capital_margin(4_826_390, 0.06, *flows)],
            [811_153],
        ),
        "`genins`: one-year 99.5% (simulated)": (risk["cdr_q99_5"][:1], [4.83e6]),
        "`genins`: risk adjustment at 75% (simulated)": (risk["risk_adjustment"][:1], [1.43e6]),
    }
    rows = [
        [name, f"{ours[-1]:,.2f}", f"{theirs[-1]:,.2f}", f"{gaps.max():.4%}"]
        for name, (ours, theirs) in pairs.items()
        for gaps in [np.abs(np.array(ours) / theirs - 1)]
    ]
    print_rows("Published figures", ["Figure", "Ours (last)", "Published", "Largest gap"], rows)


def backtests(priors: Mapping[int, PriorSet] | None = None) -> None:
    """The default model with its tail, and Mack, on the standard panel with each year's priors."""
    run: Runner = partial(run_jobs, cache=FitCache())
    study = Study(lossbench.read_book().triangles, StudyConfig(models=(RESERVER,)))
    priors = priors or {year: priors_as_of(study, year, run) for year in YEARS}
    results = one_year_results(study, RESERVER, YEARS, priors, run)
    records = {(record.figure, record.valuation): record for record in risk_record(results)}
    for year in YEARS:
        fits = one_year_results(study, "mack", [year], priors, run)
        pits = [one.score.pit for one in fits if one.score]
        records["mack", year] = summarise("one_year", year, pits, failed=len(fits) - len(pits))

    def table(title: str, figures: Mapping[str, str]) -> None:
        spans = {str(year): [year] for year in YEARS}
        spans[f"{YEARS[0]} to {LAST_POOLED}"] = [y for y in YEARS if y <= LAST_POOLED]
        rows = []
        for label, span in spans.items():
            groups = [[records[figure, year] for year in span] for figure in figures]
            cells = [cell for group in groups for cell in _pooled(group)]
            rows.append([label, str(sum(record.cases for record in groups[0])), *cells])
        names = [n for label in figures.values() for n in (f"{label}: in 90%", "> 95%", "> 99.5%")]
        print_rows(title, ["Valuation", "Cases", *names], rows)

    table("One-year moves", {"one_year": "Default", "mack": "Merz-Wuthrich"})
    table("Company totals", {"totals": "Joined", "independent_totals": "Independent"})
    rows = [
        [
            label,
            *(shown(records[figure, year].percentile) for year in YEARS),
            f"{sum(records[figure, year].coverage_90 for year in YEARS):.0f} of {len(YEARS)}",
        ]
        for figure, label in (("panel", "Joined"), ("independent_panel", "Independent"))
    ]
    print_rows("Percentile of the panel's total", ["", *map(str, YEARS), "In 90%"], rows)
    for figure in ("one_year", "mack"):
        print(f"\nFailed fits, {figure}: {sum(records[figure, year].failed for year in YEARS)}")
    for learned in (learn_dependence(results, YEARS[-1]), learn_emergence(results, YEARS[-1])):
        print(f"\nLearned by {YEARS[-1]}: {learned!r}")


def cost() -> None:
    """One run of `reserve` with every option, with a clock on each function that they add."""
    bundled = lossbench.read_book()
    cuts = known_by(bundled.triangles, 2007)
    recent = [cut.select(slice(-10, None)) for cut in cuts if cut.origins[-1] == "2007"]
    whole = [triangle for triangle in recent if np.isfinite(triangle.paid).sum() == 55]
    largest = sorted(whole, key=lambda triangle: -np.nansum(triangle.paid))[:COST_TRIANGLES]
    book = replace(bundled, triangles=tuple(largest))
    added: list[float] = []

    def clocked(function: Callable[..., Any]) -> Callable[..., Any]:
        def run(*arguments: Any) -> Any:
            started = time.process_time()
            result = function(*arguments)
            added.append(time.process_time() - started)
            return result

        return run

    with ExitStack() as stack, tempfile.TemporaryDirectory() as folder:
        for owner, name in (
            *((fit, "risk_draws"), (Aggregator, "add_to"), (files, "_write_totals")),
            *((page, "_risk_sections"), (workbook, "_risk_sheets")),
        ):
            stack.enter_context(patch.object(owner, name, clocked(getattr(owner, name))))
        started = time.process_time()
        options: dict[str, Any] = {"discount": 0.03, "cost_of_capital": 0.06}
        lossbench.reserve(book, model=RESERVER, tail="auto", **options).write(folder)
        rest = time.process_time() - started - sum(added)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    detail = f"{sum(added):.1f} s on {rest:.0f} s of CPU, for {len(largest)} triangles"
    print_table(
        [
            Figure("Share of time added to `reserve`", sum(added) / rest, "at most", 0.25, detail),
            Figure("Peak memory, GB", peak, "at most", 4),
        ]
    )


def _pooled(records: Sequence[RiskRecord]) -> list[str]:
    cases = [record.cases for record in records]
    return [
        shown(np.average([getattr(record, name) for record in records], weights=cases))
        for name in ("coverage_90", "above_95", "above_99_5")
    ]


if __name__ == "__main__":
    parts: dict[str, Callable[[], None]] = {f.__name__: f for f in (published, backtests, cost)}
    if unknown := set(sys.argv[1:]) - set(parts):
        sys.exit(f"No part {', '.join(sorted(unknown))}. There are: {', '.join(parts)}.")
    for name in sys.argv[1:] or parts:
        parts[name]()
