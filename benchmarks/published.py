"""The recommended reserve by the measures of two published neural networks."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.meyers import LINES
from benchmarks.result_page import section, shown, table
from benchmarks.trials import RESERVER, Trials
from lossbench.scoring.cases import standard_panel

# Kuo, DeepTriangle (Risks, 2019).
DEEP_TRIANGLE = {"CA": 0.043, "OO": 0.109, "PP": 0.025, "WC": 0.046}
MOST_PAID_OVER_PREMIUM = 3
LARGEST_COMPANY = "1767"


@section("by line", needs="meyers")
def deep_triangle(trials: Trials, meyers: Path) -> Iterator[str]:
    """Mean absolute percentage error of total paid at lag 10, on Meyers' triangles at 1997."""
    listed = pl.read_csv(meyers).select(
        pl.col("line").replace(LINES), company=pl.col("grcode").cast(pl.String)
    )
    scores = trials.reserves([1997], (RESERVER, "mack"), panel="wide").scores
    scores = scores.join(listed.unique(), on=["line", "company"])
    scores = scores.with_columns(error=(pl.col("mean") / pl.col("actual") - 1).abs())
    rows = []
    for line, published in DEEP_TRIANGLE.items():
        own, mack = (scores.filter(line=line, model=name)["error"] for name in (RESERVER, "mack"))
        rows.append([line, str(own.count()), *map(shown, (own.mean(), mack.mean(), published))])
    header = ["Line", "Triangles", f"`{RESERVER}`", "`mack`", "DeepTriangle"]
    yield table(header, rows)


@section("errors")
def transformer(trials: Trials) -> Iterator[str]:
    """Summed absolute error of company reserves over summed reserves, on the ibnr project's cohort:
    panel triangles of four lines, paid under three times premium, in companies with two or more."""
    cohort = pl.DataFrame(
        {"line": case.line, "company": case.company}
        for case in standard_panel(trials.book, trials.valuation).cases
        if case.line in DEEP_TRIANGLE
        and np.nanmax(case.triangle.paid / case.triangle.premium[:, None]) < MOST_PAID_OVER_PREMIUM
    ).filter(pl.len().over("company") >= 2)
    scores = trials.plain.scores.join(cohort, on=["line", "company"])
    rows = []
    for label, own in (
        ("All", scores),
        (f"Without {LARGEST_COMPANY}", scores.filter(pl.col("company") != LARGEST_COMPANY)),
    ):
        errors = [_company_error(own.filter(model=name)) for name in (RESERVER, "mack")]
        rows.append([label, str(own.filter(model=RESERVER)["mean"].count()), *errors])
    header = ["Companies", "Triangles", f"`{RESERVER}`", "Chain ladder"]
    yield table(header, rows)


def _company_error(scores: pl.DataFrame) -> str:
    sums = scores.group_by("company").agg(
        error=((pl.col("mean") - pl.col("actual")) * pl.col("exposure")).sum(),
        reserve=((pl.col("actual") - pl.col("latest")) * pl.col("exposure")).sum(),
    )
    return f"{sums['error'].abs().sum() / sums['reserve'].sum():.2%}" if len(sums) else "-"
