"""Learning how far a book's own record can be trusted."""

from dataclasses import replace

import numpy as np
import pytest

from lossbench import ExperienceStack, StudyConfig
from lossbench.calibration.derivation import Learner
from lossbench.calibration.experience_stack.fit import PRIOR_SD, quantile_loss
from lossbench.calibration.experience_stack.learner import fitted, training_rows
from lossbench.models.development.experience_stack.evidence import TRAITS
from lossbench.models.development.experience_stack.priors import as_arrays
from lossbench.models.development.experience_stack.record import INDUSTRY, METHODS
from lossbench.models.development.experience_stack.weighting import Weighting
from lossbench.scoring.runner import run_jobs
from lossbench.scoring.study import Study

LINES = ["ALL", "WC"]


@pytest.fixture(scope="module")
def companies(simulate_company):
    return [simulate_company(seed, origins=13).cut(2000) for seed in range(8)]


@pytest.fixture(scope="module")
def rows(companies):
    return training_rows(companies, {line: {} for line in LINES}, 2000)


def without_lines(rows):
    return replace(
        rows, readings=replace(rows.readings, traits=rows.readings.traits[: len(TRAITS)])
    )


@pytest.mark.parametrize("key", PRIOR_SD)
def test_the_gradient_is_that_of_the_loss(rows, key):
    rows, priors = without_lines(rows), as_arrays({})
    step = 1e-6 * np.random.default_rng(0).normal(size=priors[key].shape)
    up, down = (quantile_loss(rows, priors | {key: priors[key] + s})[0] for s in (step, -step))
    assert (quantile_loss(rows, priors)[1][key] * step).sum() == pytest.approx(
        (up - down) / 2, rel=1e-4
    )


@pytest.mark.parametrize("right", [INDUSTRY, METHODS.index("paid_chain_ladder")])
def test_the_method_that_was_always_right_gets_the_weight(rows, right):
    actual, has_it = rows.readings.amounts[:, right].sum(axis=0), rows.readings.available[right]
    taught = replace(rows, actual=actual, weight=rows.weight * has_it)
    readings = without_lines(rows).readings
    before, after = (
        Weighting.of(readings, as_arrays(values)) for values in ({}, fitted(taught, LINES)["WC"])
    )

    def miss(weighting):
        blend = (weighting.weights * readings.amounts).sum(axis=(0, 1))
        return np.average(np.abs(blend - actual) / rows.unit, weights=taught.weight)

    # Where the methods agree, any weights are right, so it is the blend that must come closer.
    weights = after.by_side[0].mean(axis=1)
    assert weights.argmax() == right and weights[right] > 0.5
    assert miss(after) < 0.5 * miss(before)


def test_a_recalibration_learns_the_industrys_model_with_it_and_recommends_the_stack(companies):
    config = StudyConfig(models=("experience_stack",), draws=100)
    priors = Learner(run_jobs).derive(Study(companies, config))
    assert priors.models == {"experience_stack", "paid_incurred"}
    assert priors.recommended == {"development": "experience_stack"}
    model = ExperienceStack().with_prior_set(priors, companies[0])
    assert model.industry_priors == priors.lines["WC"]["paid_incurred"].values
    assert model.priors["mark_effects"] != ExperienceStack.default_priors["mark_effects"]
