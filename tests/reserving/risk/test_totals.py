from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from scipy import stats

import lossbench
from lossbench import InputError, Triangle
from lossbench.flows.fitting import plans
from lossbench.schemas.risk_priors import Dependence

OPTIONS = {"model": "mack", "draws": 4000}


@pytest.fixture(scope="module")
def book(simulate_company):
    names = [("a", "CA"), ("a", "PP"), ("a", "WC"), ("b", "PP"), ("b", "WC")]
    return [
        replace(simulate_company(seed, line).cut(1997), company=company)
        for seed, (company, line) in enumerate(names)
    ]


def by_name(found):
    return sorted(found.fitted, key=lambda one: (one.triangle.company, one.triangle.line))


def correlations(found):
    totals = np.array([exhibit.ultimates.sum(axis=1) for exhibit in by_name(found)])
    return np.corrcoef(stats.norm.ppf((stats.rankdata(totals, axis=1) - 0.5) / 4000))


def matrix_file(tmp_path, text):
    (tmp_path / "matrix.csv").write_text(text.replace(" / ", "\n"))
    return tmp_path / "matrix.csv"


def test_joining_changes_no_triangles_figures_or_draws(book):
    joined, apart = (lossbench.reserve(book, correlation=c, **OPTIONS) for c in (0.6, 0))
    alone = lossbench.reserve(book[1], **OPTIONS)
    assert joined.table.equals(apart.table)
    assert (by_name(apart)[1].ultimates == alone.exhibits[0].ultimates).all()
    for one, other in zip(joined.exhibits, apart.exhibits, strict=True):
        assert sorted(map(tuple, one.ultimates)) == sorted(map(tuple, other.ultimates))
    assert correlations(joined)[np.triu_indices(5, 1)] == pytest.approx(0.6, abs=0.04)
    assert correlations(apart)[np.triu_indices(5, 1)] == pytest.approx(0, abs=0.05)


def test_totals_are_those_of_the_written_draws(book):
    found = lossbench.reserve(book, **OPTIONS)
    assert found.totals["company"].to_list() == ["a", "b", "total"]
    assert set(found.table.columns) <= set(found.totals.columns)
    row = found.totals.row(0, named=True)
    draws = found.draws.filter(company="a").group_by("draw").agg(pl.sum("ultimate"))
    reserves = np.sort(draws["ultimate"].to_numpy()) - row["latest"]
    own = found.table.filter(company="a", origin="total")
    assert row["reserve"] == pytest.approx(own["reserve"].sum())
    assert row["q95"] == pytest.approx(np.quantile(reserves, 0.95))
    assert row["tvar99"] == pytest.approx(reserves[-40:].mean())
    assert row["diversification"] == pytest.approx(own["tvar99"].sum() - row["tvar99"])
    assert row["diversification"] > 0


def test_the_allocation_sums_and_full_correlation_diversifies_nothing(book):
    found = lossbench.reserve(book, **OPTIONS)
    columns = ["reserve", "tvar95", "tvar99", "tvar99_5"]
    sums = found.allocation.group_by("company", maintain_order=True).agg(pl.sum(*columns))
    assert sums[columns].to_numpy() == pytest.approx(found.totals[columns].to_numpy())
    assert (found.allocation["tvar99"] < found.allocation["standalone_tvar99"]).all()
    together = lossbench.reserve(book, correlation=1, **OPTIONS)
    assert together.totals["diversification"].to_numpy() == pytest.approx(0, abs=1e-6)


def test_the_priors_dependence_is_used_and_a_default_is_labelled(book):
    released = lossbench.load_priors("2016.0")
    learned = Dependence(company_other=0.7, market_same_line=0.4, market_other=0.1)
    priors = released.model_copy(update={"dependence": learned})
    found = lossbench.reserve(book, prior_set=priors, **OPTIONS)
    assert correlations(found)[1, 2:] == pytest.approx([0.7, 0.4, 0.1], abs=0.05)
    assert "learned from" in found.aggregate.dependence_note
    found = lossbench.reserve(book, priors="2016.0", **OPTIONS)
    assert "by judgement" in found.aggregate.dependence_note


def test_neither_order_nor_workers_change_a_figure(book, monkeypatch):
    book = [*book, replace(book[0], company="c")]
    options = {"model": "mack", "draws": 200, "cost_of_capital": 0.06, "discount": 0.03}
    first = lossbench.reserve(book, **options)
    monkeypatch.setattr(plans, "POOL_SECONDS", 0)
    second = lossbench.reserve(book[::-1], workers=2, **options)
    keys = ["line", "company"]
    assert first.totals.equals(second.totals) and first.allocation.equals(second.allocation)
    assert first.risk.sort(keys).equals(second.risk.sort(keys))
    keys += ["origin", "draw"]
    assert first.draws.sort(keys).equals(second.draws.sort(keys))


def test_a_total_that_lacks_a_failed_triangle_says_so(book):
    paid = book[0].paid.copy()
    paid[3] = np.nan
    broken = [replace(book[0], paid=paid, company=company) for company in "ac"]
    found = lossbench.reserve([*broken, *book[1:]], one_year=True, **OPTIONS)
    assert found.totals["status"].to_list() == ["incomplete", "ok", "failed", "incomplete"]
    assert "lacks 'CA a'" in found.totals["notes"][0]
    assert found.totals["reserve"][2] is None
    assert "lacks 'CA a', 'CA c'" in found.risk["notes"][-1]


def test_reserves_on_different_losses_have_no_sum(book):
    reported = replace(book[0], paid=book[0].paid * np.nan)
    found = lossbench.reserve([reported, book[1]], discount=0.03, **OPTIONS)
    total = found.totals.row(-1, named=True)
    assert total["reserve"] is None and total["q95"] is None and total["ultimate"] > 0
    assert found.risk["discounted"].is_null().to_list() == [True, False, True, True]
    assert "not payments" in found.risk["notes"][0] and "no cash flow" in found.risk["notes"][-1]


def test_an_unknown_spread_is_not_summed_as_zero(book):
    short = Triangle.of(paid=[[5, 9], [6]], line="OO", company="a", first_origin=1996, units=1000)
    found = lossbench.reserve([book[0], short], one_year=True, **OPTIONS)
    assert found.totals["q95"][-1] is None and found.risk["cdr_sd"][-1] is None
    assert "spread of 'OO a' is unknown" in found.totals["notes"][-1]


def test_a_matrix_by_line_or_by_triangle(book, tmp_path):
    path = matrix_file(tmp_path, "line;WC;PP;CA / CA;-0,3;50%;1 / PP;0,2;1; / WC;1;;")
    found = correlations(lossbench.reserve(book, correlation=path, **OPTIONS))
    assert found[0, 1:] == pytest.approx([0.5, -0.3, 0, 0], abs=0.05)
    path = matrix_file(tmp_path, ",WC a,PP b / WC a,1,0.8 / PP b,0.8,1")
    found = correlations(lossbench.reserve(book[2:4], correlation=path, **OPTIONS))
    assert found[0, 1] == pytest.approx(0.8, abs=0.02)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (",CA,PP,WC / CA,1,.9,.9 / PP,.9,1,-.9 / WC,.9,-.9,1", "cannot all hold"),
        (",CA,PP / CA,1,.2 / PP,.2,1", "no correlations for line 'WC'"),
        (",CA,PP / CA,1,.2 / PP,.3,1", "CA with PP differs"),
        (",CA,PP / CA,.9,.2 / PP,.2,1", "CA with CA must be 1"),
        (",CA,PP / CA,1, / PP,,1", "CA with PP is missing"),
        (",CA,PP / CA,1,25 / PP,25,1", "row 2: '25' is not a correlation"),
        (",CA,PP / CA,1,high / PP,0,1", "'high' is not a correlation"),
        (",CA,PP / CA,1,.2 / WC,.2,1", "same names"),
        ("1,0.2,0.3 / 0.2,1,0.4 / 0.3,0.4,1", "same names"),
    ],
)
def test_a_wrong_matrix_is_refused_with_its_cause(book, tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        lossbench.reserve(book, correlation=matrix_file(tmp_path, text), **OPTIONS)


@pytest.mark.parametrize(
    ("value", "message"),
    [(1.5, "from -1 to 1"), ("nan", "from -1 to 1"), (-0.5, "is -0.25"), ("no.csv", "not exist")],
)
def test_a_wrong_correlation_is_refused(book, value, message):
    with pytest.raises(InputError, match=message):
        lossbench.reserve(book, correlation=value, **OPTIONS)
