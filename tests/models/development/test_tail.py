import numpy as np
import pytest

from lossbench.models.development.mack import Mack
from lossbench.models.development.tails.bondy import tail_pattern, with_bondy_tail
from lossbench.schemas.errors import UnsupportedDataError
from lossbench.schemas.triangle import Triangle


def developed(log_factors, noise=0.02, scale=1.0, first_origin="2000"):
    lags, rng = len(log_factors) + 1, np.random.default_rng(0)
    steps = log_factors * (1 + noise * rng.standard_normal((lags, lags - 1)))
    square = (1e5 * np.exp(np.pad(steps, ((0, 0), (1, 0))).cumsum(axis=1))).round() * scale
    paid = np.where(np.add.outer(range(lags), range(lags)) < lags, square, np.nan)
    return Mack(seed=1).fit(Triangle.of(paid=paid, first_origin=first_origin)).predict()


def log_tail_factors(prediction):
    tailed = with_bondy_tail(prediction, np.random.default_rng(1))
    return np.log1p(tailed.tail.sum(axis=1) / prediction.ultimates.sum(axis=1))


@pytest.mark.parametrize(
    ("decay", "steps", "first_origin"), [(0.5, 9, "2000"), (0.75, 9, "2000"), (0.9, 23, "2000Q1")]
)
def test_recovers_the_sum_and_the_timing_of_a_bondy_curve(decay, steps, first_origin):
    prediction = developed(0.3 * decay ** np.arange(steps), first_origin=first_origin)
    draws, truth = log_tail_factors(prediction), 0.3 * decay**steps / (1 - decay)
    low, high = np.quantile(draws, [0.1, 0.9])
    assert 0.4 * truth < low < truth < high < 2 * truth
    pattern = tail_pattern(prediction)
    assert pattern.sum() == pytest.approx(1)
    assert (pattern > 0).all()
    assert pattern[0] == pytest.approx(1 - decay, rel=0.2)


def test_noisier_factors_give_a_less_certain_tail():
    curve = 0.3 * 0.6 ** np.arange(9)
    assert (
        log_tail_factors(developed(curve, 1)).std() > 1.5 * log_tail_factors(developed(curve)).std()
    )


@pytest.mark.parametrize("late", [0, -0.01])
def test_flat_or_falling_losses_get_almost_no_tail(late):
    draws = log_tail_factors(developed(np.array([0.5, 0.1, *[late] * 7])))
    assert draws.min() >= 0
    assert draws.mean() < 1e-3


def test_the_unit_does_not_matter():
    curve = 0.3 * 0.6 ** np.arange(9)
    dollars, thousands = (log_tail_factors(developed(curve, scale=scale)) for scale in (1000, 1))
    np.testing.assert_allclose(dollars, thousands, rtol=1e-6)


def test_a_second_tail_replaces_the_first():
    once = with_bondy_tail(developed(0.3 * 0.6 ** np.arange(9)), np.random.default_rng(1))
    np.testing.assert_array_equal(with_bondy_tail(once, np.random.default_rng(1)).tail, once.tail)


@pytest.mark.parametrize(
    ("log_factors", "cause"),
    [([], "three or more"), ([0.5], "three or more"), ([0.9] * 4, "has not faded")],
)
def test_says_when_there_is_no_curve_to_extend(log_factors, cause):
    with pytest.raises(UnsupportedDataError, match=cause):
        log_tail_factors(developed(np.array(log_factors)))
