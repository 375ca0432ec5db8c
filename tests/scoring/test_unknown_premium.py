"""An origin whose premium is unknown: in the bundled data, the panels, the scores and the fits."""

from dataclasses import replace

import numpy as np
import pytest

from lossbench import Triangle, get_model, gp_summary
from lossbench.models.forecast.credibility.features import Traits
from lossbench.models.forecast.history import History
from lossbench.schemas.errors import UnsupportedDataError
from lossbench.scoring.cases import Case, standard_panel, wide_panel
from lossbench.scoring.config import StudyConfig
from lossbench.scoring.jobs import run_job
from lossbench.scoring.study import Study

NAN = np.nan


def with_premium(triangle, origin, premium=NAN):
    is_it = np.array(triangle.origins) == str(origin)
    return replace(triangle, premium=np.where(is_it, premium, triangle.premium))


@pytest.mark.parametrize(
    ("given", "filled"),
    [
        ([NAN, 4, NAN, 9, NAN], [4, 4, 6, 9, 9]),
        ([4, NAN, NAN, 9], [4, NAN, NAN, 9]),
        ([4, 0, 9, NAN, -1], [4, 0, 9, NAN, -1]),
        ([NAN], [NAN]),
    ],
)
def test_only_an_unknown_beside_positive_premiums_is_filled(given, filled):
    np.testing.assert_array_equal(Triangle.of(premium=given).filled_premium, filled)


def test_the_only_unknown_bundled_premium_is_workers_compensation_in_2001(schedule_p):
    held = [
        (one.line, origin, premium)
        for one in schedule_p
        for origin, premium, paid in zip(one.origins, one.premium, one.paid[:, 0], strict=True)
        if np.isfinite(paid)
    ]
    assert {(line, origin) for line, origin, p in held if np.isnan(p)} == {("WC", "2001")}
    assert all(np.isnan(p) for line, origin, p in held if (line, origin) == ("WC", "2001"))


@pytest.mark.parametrize("valuation", [2001, 2002, 2006])
@pytest.mark.parametrize("panel", [standard_panel, wide_panel])
def test_the_panels_keep_the_triangles(schedule_p, panel, valuation):
    book = [triangle for triangle in schedule_p if triangle.line == "WC"]
    priced = [with_premium(triangle, 2001, 1.0) for triangle in book]
    kept, wanted = (
        [(case.company, case.off_panel) for case in panel(one, valuation).cases]
        for one in (book, priced)
    )
    assert kept == wanted and ("7080", False) in kept


@pytest.mark.parametrize("off_panel", [False, True])
@pytest.mark.parametrize("origin", [1988, 1993, 1997])
def test_the_scale_of_a_score_stays(paid_triangle, origin, off_panel):
    unknown = with_premium(paid_triangle, origin)
    before, after = (Case(t, 1997, off_panel).divisors("paid") for t in (paid_triangle, unknown))
    assert after == pytest.approx(before, rel=0.041)
    assert unknown.log_size == pytest.approx(paid_triangle.log_size, abs=0.03)


def test_no_later_premium_fills_the_latest(simulate_company):
    company = with_premium(with_premium(simulate_company(1), 1996), 1997, 1e9)
    (case,) = standard_panel([company], 1996).cases
    assert case.divisors("paid")[-1] == company.premium[7]


@pytest.mark.parametrize("name", ["cape_cod", "credibility"])
@pytest.mark.parametrize(
    ("valuation", "scored"),
    [(1998, ["1999", "2000"]), (2000, None), (2001, ["2002", "2003", "2004"])],
)
def test_no_forecast_of_the_origin_is_scored(simulate_company, name, valuation, scored):
    book = [with_premium(simulate_company(1, origins=20), 2001)]
    config = StudyConfig(models=(name,), ultimates_model="mack", forecast_horizon=3, draws=200)
    study = Study(book, config)
    results = [run_job(job) for job in study.jobs(name, valuation)]
    if scored is None:
        assert not results and "premium" in study.excluded(valuation)[0].reason
    else:
        assert results[0].fan.origins == scored
        assert all(score.crps < 0.2 for score in results[0].horizons)


def test_credibility_still_reads_how_slowly_the_latest_origin_develops(paid_triangle):
    whole, unknown = (
        Traits.of(History.of(get_model("mack", seed=1).fit(one).predict(), "paid"))
        for one in (paid_triangle, with_premium(paid_triangle, 1997))
    )
    assert unknown.slowness == whole.slowness


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("csr", {}),
        ("gp_plain", {"hyperparameters": "maximum_likelihood"}),
        ("development_stack", {"priors": {"csr": 1.0, "chain_ladder": 0.0, "paid_incurred": 0.0}}),
    ],
)
def test_a_model_that_needs_premium_fills_it_in_and_says_so(paid_triangle, name, options):
    unknown = with_premium(paid_triangle, 1995)
    model = get_model(name, seed=1, draws=200, **options)
    fit, filled = model.fit(unknown), model.fit(replace(unknown, premium=unknown.filled_premium))
    prediction = fit.predict()
    np.testing.assert_array_equal(prediction.ultimates, filled.predict().ultimates)
    assert prediction.triangle == fit.triangle == unknown
    assert any("premium of origin 1995 is unknown" in note for note in fit.estimate.notes)
    if name == "gp_plain":
        assert gp_summary(fit, 10).variance == gp_summary(filled, 10).variance


def test_companies_with_an_unknown_premium_have_peers_and_are_peers(simulate_company):
    own, *others = (with_premium(simulate_company(seed).cut(1997), 1995) for seed in range(3))
    assert len(get_model("gp_multi").choose_peers(own, others)) == 2


def test_a_run_of_unknown_premiums_is_refused(paid_triangle):
    with pytest.raises(UnsupportedDataError, match="1994, 1995 has none"):
        get_model("csr").fit(with_premium(with_premium(paid_triangle, 1994), 1995))
