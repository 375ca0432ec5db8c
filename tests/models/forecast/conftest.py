import numpy as np
import pytest
from scipy import stats


@pytest.fixture
def scipy_density():
    """Log densities by mean and variance, written apart from the package's."""

    def density(family, value, mean, variance):
        if family == "gamma":
            return stats.gamma(a=mean**2 / variance, scale=variance / mean).logpdf(value)
        if family == "normal":
            return stats.norm(mean, np.sqrt(variance)).logpdf(value)
        sigma = np.sqrt(np.log(1 + variance / mean**2))
        return stats.lognorm(s=sigma, scale=mean**2 / np.sqrt(mean**2 + variance)).logpdf(value)

    return density
