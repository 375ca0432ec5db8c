import sys
import tomllib
from dataclasses import replace

import chainladder as cl
import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

from lossbench import Mack, Triangle, WarningNote, get_model, load_fit, save_fit
from lossbench.models.development.chainladder_adapter import ChainladderEstimator
from lossbench.schemas.errors import LossbenchError, UnsupportedDataError

MUNICH = {"MunichAdjustment": {"paid_to_incurred": ["paid", "reported"]}}


def predict(triangle, estimator, **options):
    model = ChainladderEstimator(estimator=estimator, **{"seed": 1, "draws": 200, **options})
    return model.fit(triangle).predict()


def pipeline(*steps):
    return cl.Pipeline([(f"step{index}", step) for index, step in enumerate(steps)])


@pytest.mark.parametrize(
    "estimator",
    [
        pipeline(cl.ClarkLDF(growth="weibull"), cl.Chainladder()),
        pipeline(cl.Development(drop=[("2003", 12)]), cl.TailCurve(), cl.MackChainladder()),
        pipeline(cl.Development(n_periods=3), cl.TailConstant(1.05), cl.CapeCod(decay=0.8)),
    ],
)
def test_a_pipeline_gives_its_own_ultimates(estimator):
    source = cl.load_sample("genins")
    premium = source.latest_diagonal * 0 + 1e7
    triangle = Triangle.of(paid=source.values[0, 0], premium=[1e7] * 10, first_origin=2001)
    found = predict(triangle, estimator)
    weight = premium if isinstance(estimator[-1], cl.CapeCod) else None
    oracle = estimator.fit(source, sample_weight=weight)[-1].ultimate_.values[0, 0, :, 0]
    assert found.mean_ultimates == pytest.approx(oracle)
    assert found.ultimates.mean(axis=0) == pytest.approx(oracle)
    assert found.ultimates.sum(axis=1).std() == pytest.approx(2_447_095, rel=0.3)


PATTERNS = {12: 2.1, 24: 1.4, 36: 1.2, 48: 1.1, 60: 1.05, 72: 1.03, 84: 1.02, 96: 1.01, 108: 1.005}
TYPED = ", ".join(f"{age} = {factor}" for age, factor in PATTERNS.items())
# Steps as objects and as TOML, and whether chainladder is to be given premium.
STEPS = {
    "ages as keys": (
        [cl.DevelopmentConstant(patterns=PATTERNS)],
        f"{{ DevelopmentConstant = {{ patterns = {{ {TYPED} }} }} }}",
        False,
    ),
    "ages past the last lag": (
        [cl.DevelopmentConstant(patterns={**PATTERNS, 120: 1.003, 132: 1.001}, style="cdf")],
        f"{{ DevelopmentConstant = {{ patterns = {{ {TYPED}, 120 = 1.003, 132 = 1.001 }}, "
        "style = 'cdf' } }",
        False,
    ),
    "pairs of dates": (
        [cl.Trend([0.05, 0.02], [("1997", "1994"), ("1994", "1988")]), cl.CapeCod()],
        "{ Trend = { trends = [0.05, 0.02], "
        "dates = [[1997-01-01, 1994-01-01], ['1994', '1988']] } }, 'CapeCod'",
        True,
    ),
    "pairs, and lists of two": (
        [
            cl.Development(drop=("1990", 12), drop_valuation=["1993", "1995"]),
            cl.TailCurve(fit_period=(24, 60), reg_threshold=(1.001, 2)),
        ],
        "{ Development = { drop = ['1990', 12], drop_valuation = ['1993', '1995'] } }, "
        "{ TailCurve = { fit_period = [24, 60], reg_threshold = [1.001, 2] } }",
        False,
    ),
    "additive": ([cl.IncrementalAdditive()], "'IncrementalAdditive'", True),
    "additive with a tail": (
        [cl.IncrementalAdditive(trend=0.03, n_periods=5), cl.TailConstant(1.05)],
        "{ IncrementalAdditive = { trend = 0.03, n_periods = 5 } }, "
        "{ TailConstant = { tail = 1.05 } }",
        True,
    ),
    "expected loss": ([cl.ExpectedLoss(0.7)], "{ ExpectedLoss = { apriori = 0.7 } }", True),
    "Clark with no premium": ([cl.ClarkLDF()], "'ClarkLDF'", False),
    "Clark with premium": ([cl.ClarkLDF(), cl.CapeCod()], "'ClarkLDF', 'CapeCod'", True),
}


def own_ultimates(estimator, triangle, with_premium):
    """What chainladder gives by itself, on a triangle of its own making."""
    row, lag = np.nonzero(np.isfinite(triangle.paid))
    year = np.array(triangle.origins, int)[row]
    table = {"origin": year, "valued": year + lag, "paid": triangle.paid[row, lag]}
    table["premium"] = triangle.premium[row]
    data = cl.Triangle(
        pd.DataFrame(table), "origin", "valued", ["paid", "premium"], cumulative=True
    )
    weight = data["premium"].latest_diagonal if with_premium else None
    return clone(estimator).fit(data["paid"], sample_weight=weight)[-1].ultimate_.values.ravel()


@pytest.mark.parametrize("case", STEPS)
def test_objects_toml_and_saved_options_give_chainladders_ultimates(case, paid_triangle, tmp_path):
    steps, toml, with_premium = STEPS[case]
    whole = (
        pipeline(*steps) if hasattr(steps[-1], "predict") else pipeline(*steps, cl.Chainladder())
    )
    wanted = own_ultimates(whole, paid_triangle, with_premium)
    save_fit(ChainladderEstimator(estimator=whole).fit(paid_triangle), tmp_path / "fit")
    saved = load_fit(tmp_path / "fit").model.estimator
    for estimator in (whole, tomllib.loads(f"steps = [{toml}]")["steps"], saved):
        assert predict(paid_triangle, estimator).mean_ultimates == pytest.approx(wanted)


def test_the_additive_method_is_refused_where_chainladder_cannot_fit_it(paid_triangle):
    source = cl.load_sample("genins")
    source = source[source.development <= 72]
    with pytest.raises(ValueError, match="broadcast"):
        cl.IncrementalAdditive().fit(source, sample_weight=source.iloc[..., 0] * 0 + 1e7)
    with pytest.raises(UnsupportedDataError, match="as many lags as origins"):
        predict(paid_triangle.select(lags=6), "IncrementalAdditive")


def test_steps_written_in_python_may_have_number_keys(paid_triangle):
    wanted = predict(paid_triangle, cl.DevelopmentConstant(PATTERNS)).mean_ultimates
    found = predict(paid_triangle, {"DevelopmentConstant": {"patterns": PATTERNS}})
    assert found.mean_ultimates == pytest.approx(wanted)


def test_one_unknown_premium_is_filled_in_with_a_note(paid_triangle):
    premium = paid_triangle.premium.copy()
    premium[7] = np.nan
    model = ChainladderEstimator(estimator="CapeCod")
    fit = model.fit(replace(paid_triangle, premium=premium))
    wanted = model.fit(paid_triangle).predict().mean_ultimates
    assert fit.predict().mean_ultimates == pytest.approx(wanted, rel=1e-4)
    assert "premium of origin 1995 is unknown" in fit.estimate.notes[0]


def test_an_argument_that_json_lacks_is_refused_with_the_remedy():
    with pytest.raises(ValueError, match="import path"):
        ChainladderEstimator(estimator=cl.Development(drop_below=-np.inf))


def test_a_pattern_that_lacks_an_age_gets_a_warning(paid_triangle):
    patterns = {age: factor for age, factor in PATTERNS.items() if age != 24}
    fit = ChainladderEstimator(estimator=cl.DevelopmentConstant(patterns)).fit(paid_triangle)
    (note,) = fit.estimate.notes
    assert isinstance(note, WarningNote) and "no factor from 24 months" in note


def test_munich_from_steps_as_a_config_file_gives_them_and_saved(tmp_path):
    source = cl.load_sample("mcl")
    triangle = Triangle.of(
        paid=source["paid"].values[0, 0], reported=source["incurred"].values[0, 0]
    )
    munich = cl.MunichAdjustment(paid_to_incurred=("paid", "incurred")).fit_transform(source)
    oracle = cl.Chainladder().fit(munich).ultimate_["paid"].values[0, 0, :, 0]
    save_fit(ChainladderEstimator(estimator=[MUNICH]).fit(triangle), tmp_path / "fit")
    assert load_fit(tmp_path / "fit").predict().mean_ultimates == pytest.approx(oracle)


@pytest.mark.parametrize("shape", ["square", "more origins than lags", "quarters", "mid-year"])
def test_the_default_is_the_chain_ladder_at_any_grain(shape, paid_triangle):
    triangle = {
        "square": paid_triangle,
        "more origins than lags": paid_triangle.select(lags=6),
        "quarters": Triangle.of(paid=paid_triangle.paid, first_origin="2020Q2"),
        "mid-year": replace(paid_triangle, first_age_years=0.5),
    }[shape]
    found = predict(triangle, "Chainladder", spread="none")
    assert found.mean_cells == pytest.approx(Mack().fit(triangle).predict().mean_cells)
    assert found.tail is None and np.ptp(found.ultimates, axis=0).max() == 0


def test_a_bootstrap_keeps_its_own_draws_and_takes_the_seed(paid_triangle):
    steps = [{"BootstrapODPSample": {"n_sims": 200}}]
    found = predict(paid_triangle, steps, spread="none").reserves.sum(axis=1)
    mack = Mack(seed=1).fit(paid_triangle).predict().reserves.sum(axis=1)
    assert found.mean() == pytest.approx(mack.mean(), rel=0.03)
    assert 0.5 < found.std() / mack.std() < 2
    assert np.array_equal(predict(paid_triangle, steps).reserves.sum(axis=1), found)


def test_an_import_path_takes_any_object_and_a_change_to_it_changes_the_identity(
    paid_triangle, monkeypatch
):
    def voting(weight):
        methods = [("a", cl.Chainladder()), ("b", cl.BornhuetterFerguson(apriori=0.7))]
        return cl.VotingChainladder(methods, weights=np.tile([weight, 1 - weight], (10, 1)))

    with pytest.raises(ValueError, match="import path"):
        ChainladderEstimator(estimator=voting(1))
    model, identities = ChainladderEstimator(estimator=f"{__name__}:OURS"), []
    for weight in (0.5, 1.0, 1.0):
        monkeypatch.setattr(sys.modules[__name__], "OURS", voting(weight), raising=False)
        identities.append(model.identity())
    assert identities[0] != identities[1] == identities[2]
    mack = Mack().fit(paid_triangle).predict()
    assert model.fit(paid_triangle).predict().mean_ultimates == pytest.approx(mack.mean_ultimates)


@pytest.mark.parametrize(
    ("estimator", "cause"),
    [
        ("Munich", "no estimator 'Munich'"),
        ("load_sample", "no estimator"),
        ({"Development": {"periods": 3}}, "Wrong arguments for chainladder's Development"),
        ({"Development": {"average": "mode"}}, "Development failed"),
        ("no_such_module:rule", "Cannot load"),
        ("CapeCod", "CapeCod needs a positive premium"),
        ("IncrementalAdditive", "IncrementalAdditive needs a positive premium"),
        ({"DevelopmentConstant": {"patterns": {"1": 2.1, "2": 1.4}}}, "ages in months: 12, 24"),
        (MUNICH, "asks for reported losses"),
    ],
)
def test_errors_name_their_cause(estimator, cause, paid_triangle):
    with pytest.raises(LossbenchError, match=cause):
        predict(Triangle.of(paid=paid_triangle.paid), estimator)


def test_without_the_package_the_error_says_what_to_install(paid_triangle, monkeypatch):
    monkeypatch.setitem(sys.modules, "chainladder", None)
    assert ChainladderEstimator().identity()
    with pytest.raises(LossbenchError, match=r"lossbench\[chainladder\]"):
        predict(paid_triangle, "Chainladder")


def test_origins_that_closed_before_the_valuation_inform_the_factors_and_get_the_tail(
    paid_triangle,
):
    triangle = paid_triangle.select(lags=6)
    steps = [{"TailConstant": {"tail": 1.1}}, {"BornhuetterFerguson": {"apriori": 0.7}}]
    ours = get_model("bornhuetter_ferguson", loss_ratio=0.7, tail=1.1).fit(triangle).predict()
    found = predict(triangle, steps).mean_ultimates
    assert found[4:] == pytest.approx(ours.mean_ultimates[4:])
    assert found[:4] / triangle.paid[:4, -1] == pytest.approx(found[4] / triangle.paid[4, -1])
