import numpy as np
import pytest

from lossbench import CapeCod, Mack, Triangle


def test_the_mean_is_decayed_losses_over_decayed_used_premium():
    triangle = Triangle.of(paid=[[40, 80], [35, None]], premium=[100, 120])
    ratios = CapeCod(seed=1, draws=50_000).fit(Mack().fit(triangle).predict()).predict().loss_ratios
    assert ratios.mean() == pytest.approx((0.9 * 80 + 35) / (0.9 * 100 + 120 / 2), rel=0.005)
    assert ratios.std() == pytest.approx(np.std([80 / 100, 70 / 120], ddof=1), rel=0.02)


def test_too_short_a_history_names_a_model_that_can_cope():
    with pytest.raises(ValueError, match="ssm and ar1"):
        CapeCod().fit(Triangle.of(paid=[50], premium=[100]))
