import numpy as np
import pytest

from lossbench import ExperienceStack, Tail, Triangle, load_priors


@pytest.fixture(scope="session")
def exact_book():
    """A noiseless book that pays a share of what is left in each period, and its true reserve."""

    def build(size=10, speed=0.45, case=0.6, first_origin="2016", line="CA", growth=0.03):
        premium = 30_000 * (1 + growth) ** np.arange(size)
        left = 0.7 * premium[:, None] * (1 - speed) ** np.arange(1, size + 1)
        paid = np.where(
            np.add.outer(range(size), range(size)) < size, 0.7 * premium[:, None] - left, np.nan
        )
        triangle = Triangle.of(
            paid=paid,
            reported=None if case is None else paid + case * left,
            premium=premium,
            first_origin=first_origin,
            line=line,
            units=1000,
        )
        return triangle, float((0.7 * premium - triangle.latest("paid")).sum())

    return build


@pytest.fixture(scope="session")
def predict():
    """The prediction that users get: the shipped priors, and the learned tail."""

    def run(triangle, draws=200, version="latest", **options):
        model, priors = ExperienceStack(seed=1, draws=draws, **options), None
        if version != "default":
            model = model.with_prior_set(priors := load_priors(version), triangle)
        return Tail.of("auto", priors, triangle).add_to(model.fit(triangle).predict(), 1)

    return run
