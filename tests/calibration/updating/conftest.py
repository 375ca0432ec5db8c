from dataclasses import replace

import pytest

from lossbench import load_priors


@pytest.fixture(scope="session")
def parent():
    return load_priors("2016.0.2")


@pytest.fixture(scope="session")
def recent(simulate_company):
    """A company's triangle of the ten years to `year`, with any of its fields changed."""

    def make(seed, line="WC", year=2026, **changes):
        square = simulate_company(seed, line, origins=14, first_origin=2015)
        return replace(square, **changes).cut(year).select(slice(-10, None))

    return make
