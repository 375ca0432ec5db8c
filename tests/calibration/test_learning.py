import numpy as np
import pytest

from lossbench import AR1, InputError, Triangle
from lossbench.calibration.learning import learn_together
from lossbench.calibration.tuning import Choice, choose, held_out_cases
from lossbench.calibration.weights import stacking_weights
from lossbench.schemas.prior_set import ModelPrior
from lossbench.scoring.comparison import Comparison
from lossbench.scoring.config import StudyConfig
from lossbench.scoring.metrics import Score
from lossbench.scoring.results import FitResult
from lossbench.scoring.runner import run_jobs
from lossbench.scoring.study import Study

TRUTH = {"reversion": (0.6, 0.3), "target_lr": (-0.4, 0.2), "base_sigma": (-4.5, 0.6)}


def ar1_company(seed):
    """Ten settled origins from an AR1 whose parameters are drawn from `TRUTH`."""
    rng = np.random.default_rng(seed)
    logit, log_target, log_variance = (rng.normal(*normal) for normal in TRUTH.values())
    target, variance = np.exp(log_target), np.exp(log_variance)
    ratios = [target]
    for _ in range(10):
        mean = target + np.tanh(logit / 2) * (ratios[-1] - target)
        ratios.append(rng.gamma(mean**2 / variance, variance / mean))
    paid = np.outer(ratios[1:], [0.5e6, 1e6])
    return Triangle.of(
        paid=paid, premium=[1e6] * 10, first_origin=1988, line="WC", company=str(seed), units=1000
    )


def test_a_simulated_industry_is_recovered_through_real_fits():
    study = Study([ar1_company(seed) for seed in range(200)], StudyConfig(models=("ar1",)))
    learned = learn_together(study, [("ar1", 1998)], run_jobs)["ar1", 1998].lines["WC"].values
    for name, (loc, scale) in TRUTH.items():
        assert learned[f"{name}__loc"] == pytest.approx(loc, abs=0.6 * scale), name
    assert learned["target_lr__scale"] == pytest.approx(0.2, rel=0.15)
    assert learned["base_sigma__scale"] == pytest.approx(0.6, rel=0.2)
    assert learned["reversion__scale"] < 0.6


def test_too_few_companies_are_refused():
    study = Study([ar1_company(seed) for seed in range(3)], StudyConfig(models=("ar1",)))
    with pytest.raises(InputError, match="there are 3"):
        learn_together(study, [("ar1", 1998)], run_jobs)


@pytest.mark.parametrize(
    ("as_of", "valuations"),
    [(1999, range(1994, 1997)), (2006, range(1997, 2004)), (2016, range(1997, 2007))],
)
def test_each_company_is_dealt_one_valuation_that_has_an_outcome(
    simulate_company, as_of, valuations
):
    book = [simulate_company(seed, origins=20) for seed in range(60)]
    study = Study(book, StudyConfig(models=("ar1",), as_of=as_of))
    cases = [scored.case for scored in held_out_cases(study, "forecast", 60)]
    assert len({case.company for case in cases}) == len(cases) == 60
    assert {case.valuation for case in cases} == set(valuations)


def test_only_convincing_options_are_chosen_and_width_scales_the_priors():
    def result(ratio, chance):
        return Comparison(100, ratio, ratio - 0.1, ratio + 0.1, chance)

    tested = [("recency_decay", 0.9, result(0.9, 0.7)), ("prior_width", 1.5, result(0.98, 0.95))]
    assert choose(tested) == Choice({"prior_width": 1.5})
    wider = choose(tested).apply(AR1(), {"WC": ModelPrior(values=AR1.default_priors)})["WC"]
    assert (wider.values["target_lr__scale"], wider.values["target_lr__loc"]) == (1.5, -0.5)


def fits(centre, outcomes, line):
    labels = {"task": "forecast", "model": "", "priors": "", "company": "", "status": "ok"}
    points = (centre + np.linspace(-1, 1, 50)).tolist()
    return [
        FitResult(
            **labels,
            line=line,
            valuation=0,
            log_size=0,
            quantiles=points,
            score=Score(y, 0, 0, 0, 0, 0),
        )
        for y in outcomes
    ]


def test_weights_recover_the_mixture_behind_the_outcomes_and_thin_lines_borrow():
    rng = np.random.default_rng(0)
    outcomes = rng.uniform(-1, 1, 1500) + 3 * (rng.random(1500) < 0.25)
    centres = {"low": 0, "high": 3, "useless": 20}
    results = {n: fits(c, outcomes, "WC") + fits(c, [3.0] * 3, "PO") for n, c in centres.items()}
    weights = stacking_weights(results, dict.fromkeys(centres, 1.0))
    assert weights["WC"] == pytest.approx({"low": 0.75, "high": 0.25, "useless": 0}, abs=0.04)
    assert weights["WC"]["high"] < weights["PO"]["high"] < 0.4


def test_one_wild_outcome_does_not_silence_its_lines_other_cases():
    usual = np.linspace(-1, 1, 200)

    def weight(*wild):
        results = {
            name: fits(centre, [*(usual + 3), *wild], "WC") + fits(centre, usual, "PP")
            for name, centre in (("low", 0), ("high", 3))
        }
        return stacking_weights(results, {"low": 1.0, "high": 1.0})["WC"]["high"]

    assert weight(1e5) == pytest.approx(weight(), abs=0.02)
    assert weight() > 0.8
