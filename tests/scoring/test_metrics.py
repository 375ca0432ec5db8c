import numpy as np
import polars as pl
import pytest
import scoringrules
from scipy import stats

from lossbench.scoring.comparison import compare
from lossbench.scoring.metrics import coverage, crps, ks_distance, score


def test_crps_and_ks_match_other_libraries():
    draws = np.random.default_rng(0).gamma(2, size=500)
    oracle = scoringrules.crps_ensemble(1.3, draws, estimator="nrg", backend="numpy")
    assert crps(draws, 1.3) == pytest.approx(oracle)
    for pit in (draws / draws.max(), 1 - draws / draws.max()):
        assert ks_distance(pit) == pytest.approx(stats.kstest(pit, "uniform").statistic)


def test_the_pit_of_a_true_model_with_an_atom_is_uniform():
    rng = np.random.default_rng(1)
    draws, outcomes = np.maximum(rng.normal(size=(2, 2000)), 0)
    pit = np.array([score(draws, outcome, rng).pit for outcome in outcomes])
    assert ks_distance(pit) < 0.04
    assert coverage(pit, 0.9) == pytest.approx(0.9, abs=0.025)


def test_nlpd_is_the_gaussian_score():
    found = score(np.array([1.0, 3.0]), 5.0, np.random.default_rng(0))
    assert found.nlpd == pytest.approx(9 / 2 + np.log(2))


def rows(crps_values, valuation=1997):
    companies = [str(i) for i in range(len(crps_values))]
    labels = {"task": "development", "line": "WC", "valuation": valuation}
    return pl.DataFrame({**labels, "company": companies, "crps": crps_values})


def test_comparisons_pair_the_cases_that_both_models_scored():
    base = np.random.default_rng(0).lognormal(sigma=2, size=50)
    found = compare(rows([*(base[:-1] * 0.9), None]), rows(base))
    assert (found.cases, found.chance_better) == (49, 1)
    assert (found.low, found.ratio, found.high) == pytest.approx((0.9, 0.9, 0.9))


def test_repeating_a_company_at_more_valuations_adds_no_certainty():
    first, second = np.random.default_rng(0).lognormal(size=(2, 30))
    once = compare(rows(first), rows(second))
    repeated = [pl.concat([rows(each, year) for year in (1997, 1998)]) for each in (first, second)]
    assert (compare(*repeated).low, compare(*repeated).high) == pytest.approx((once.low, once.high))
