import numpy as np
import pytest
from scipy import stats

from lossbench import InputError, Triangle, get_model
from lossbench.models.development.gp import priors
from lossbench.models.development.gp.single import GPHurdleVirtual


def with_lags(lags):
    return Triangle.of(paid=np.ones((3, lags)), premium=[1, 1, 1])


def test_ten_points_give_the_published_length_prior():
    assert priors.length_prior(10) == pytest.approx((8.685, 6.829), abs=1e-3)


@pytest.mark.parametrize("points", [4, 17, 40])
def test_the_length_prior_has_thin_tails_past_a_step_and_the_span(points):
    shape, rate = priors.length_prior(points)
    steps = stats.invgamma(shape, scale=rate * np.arange(points).std(ddof=1))
    assert (steps.cdf(1), steps.sf(points - 1)) == pytest.approx((0.001, 0.001))


def test_ten_lags_give_the_published_mean():
    mean, covariance = priors.mean_by_lag({}, with_lags(10), hurdle=True)
    assert mean == pytest.approx(np.linspace(0.5, -0.5, 11))
    assert not covariance.any()
    assert not priors.mean_by_lag({}, with_lags(10), hurdle=False)[0][:10].any()


@pytest.mark.parametrize("lags", [2, 10, 15])
def test_informed_priors_take_the_shape_of_the_triangle(lags):
    values = GPHurdleVirtual(priors=priors.STARTING).prior_values(with_lags(lags))
    assert len(values["noise_decay_loc"]) == len(values["noise_decay_scale"]) == lags - 1
    mean, covariance = np.array(values["mean_ilr_loc"]), np.array(values["mean_ilr_covariance"])
    assert mean.shape == (lags,) and np.linalg.eigvalsh(covariance)[0] > 0
    assert mean[:10] == pytest.approx(priors.STARTING["mean_ilr_loc"][:lags])
    assert (np.diff(mean[9:]) < 0).all() and (np.diff(covariance.diagonal()[9:]) < 0).all()


def test_half_of_a_normal_prior_is_completed():
    values = GPHurdleVirtual(priors={"log_amplitude_loc": -1}).prior_values(with_lags(4))
    assert values == {"log_amplitude_loc": -1, "log_amplitude_scale": 0.7}


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"mean_ilr_loc": 0.1}, "a list by lag"),
        ({"noise_decay_loc": []}, "a list by lag"),
        ({"log_noise_loc": [0.1]}, "a number"),
        ({"mean_ilr_covariance": [[1, 2], [2, 1]]}, "positive semi-definite"),
        ({"mean_ilr_covariance": [[1, 0]]}, "symmetric"),
    ],
)
def test_a_prior_of_the_wrong_shape_is_refused(given, message):
    with pytest.raises(InputError, match=message):
        get_model("gp_plain", priors=given)
