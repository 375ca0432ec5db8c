"""The sections on one-year risk and totals. `benchmarks.results` runs them."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

import lossbench
from benchmarks.result_page import section, shown, table
from benchmarks.trials import RESERVER, Trials
from lossbench.calibration.dependence import learn_dependence
from lossbench.calibration.one_year import learn_emergence
from lossbench.calibration.risk import one_year_results
from lossbench.calibration.risk_record import risk_record, summarise
from lossbench.models.development.merz_wuthrich import merz_wuthrich
from lossbench.reserving.risk.discounting import DiscountCurve, predicted_payments
from lossbench.reserving.risk.margins import cost_of_capital_margin, run_off
from lossbench.schemas.risk_priors import RiskRecord
from lossbench.scoring.results import FitResult

Records = Mapping[tuple[str, int], RiskRecord]


@section("figures")
def risk_published(trials: Trials) -> Iterator[str]:
    """Figures of R's ChainLadder, and of England, Verrall and Wuthrich's (2019) worked example."""
    import chainladder

    mw2008, mw2014, genins = (
        lossbench.Triangle.of(paid=chainladder.load_sample(name).values[0, 0])
        for name in ("mw2008", "mw2014", "genins")
    )
    curve = DiscountCurve(rates=(0.03,))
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
    yield table(["Figure", "Ours (last)", "Published", "Largest gap"], rows)


@section("one year", "totals", "panel", "learned")
def risk_backtests(trials: Trials) -> Iterator[str]:
    """The default model with its tail, and Mack, on the standard panel with each year's priors."""
    years = trials.years
    priors = trials.priors(years)
    own, mack = (
        one_year_results(trials.study, name, years, priors, trials.learner.run)
        for name in (RESERVER, "mack")
    )
    records = {(record.figure, record.valuation): record for record in risk_record(own)}
    for year in years:
        pits = [fit.score.pit for fit in mack if fit.score and fit.valuation == year]
        records["mack", year] = summarise("one_year", year, pits)

    moves = _coverage(records, years, {"one_year": "Default", "mack": "Merz-Wuthrich"})
    failed = [sum(fit.status == "failed" for fit in fits) for fits in (own, mack)]
    yield f"{moves}\n\nFailed fits: {failed[0]} of the default, and {failed[1]} of Mack."
    yield _coverage(records, years, {"totals": "Joined", "independent_totals": "Independent"})
    rows = (
        [
            label,
            *(shown(records[figure, year].percentile) for year in years),
            f"{sum(records[figure, year].coverage_90 for year in years):.0f} of {len(years)}",
        ]
        for figure, label in (("panel", "Joined"), ("independent_panel", "Independent"))
    )
    yield table(["", *map(str, years), "In 90%"], rows)
    yield _learned(own, years[-1])


def _coverage(records: Records, years: Sequence[int], labels: Mapping[str, str]) -> str:
    """A row for each valuation and one for all, with three columns for each labelled figure."""
    rows = []
    for name, span in {**{str(year): [year] for year in years}, "All": years}.items():
        # A small sample may have no insurer with two lines, and so no record of totals.
        groups = [[records[f, year] for year in span if (f, year) in records] for f in labels]
        cells = [cell for group in groups for cell in _pooled(group)]
        rows.append([name, str(sum(record.cases for record in groups[0])), *cells])
    names = [n for label in labels.values() for n in (f"{label}: in 90%", "> 95%", "> 99.5%")]
    return table(["Valuation", "Cases", *names], rows)


def _pooled(records: Sequence[RiskRecord]) -> list[str]:
    shares = [(record.coverage_90, record.above_95, record.above_99_5) for record in records]
    if not shares:
        return ["-"] * 3
    return list(map(shown, np.average(shares, axis=0, weights=[one.cases for one in records])))


def _learned(results: Sequence[FitResult], year: int) -> str:
    dependence, emergence = learn_dependence(results, year), learn_emergence(results, year)
    if dependence is None or emergence is None:
        return f"Too few outcomes were known by {year} to learn from."
    powers = emergence.powers.values() or [emergence.power]
    return (
        f"By {year} the learned correlations average {dependence.company_other:.2f} within an "
        f"insurer, and between insurers {dependence.market_same_line:.2f} in one line and "
        f"{dependence.market_other:.2f} across lines. The learned power is {emergence.power:.2f}, "
        f"from {min(powers):.2f} to {max(powers):.2f} by line."
    )
