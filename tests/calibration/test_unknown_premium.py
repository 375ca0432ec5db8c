"""Learning from a line in which one origin's premium is unknown."""

from dataclasses import replace

import numpy as np
import pytest

from lossbench.calibration.market import Signals
from lossbench.calibration.paid_incurred.rates import rate_sums
from lossbench.calibration.paid_incurred.training_data import Market
from lossbench.calibration.past_forecasts import Outcomes, Position
from lossbench.models.development.paid_incurred.priors import DEFAULT_RATES
from lossbench.scoring.cases import known_by


@pytest.fixture
def whole(simulate_company):
    """Premium grows by 4% in every year."""
    return [simulate_company(seed, origins=16) for seed in range(4)]


@pytest.fixture
def unknown(whole):
    is_2001 = np.array(whole[0].origins) == "2001"
    return [replace(one, premium=np.where(is_2001, np.nan, one.premium)) for one in whole]


def test_steady_growth_gives_the_market_no_signal(unknown):
    positions = [Position.at(unknown, year, "paid") for year in range(1999, 2004)]
    assert [len(position.companies) for position in positions] == [4] * 5
    growth = [growth for growth, _ in Signals.of(positions).by_year.values()]
    assert growth == pytest.approx([0] * 10, abs=1e-3)


def test_forecasts_are_learned_of_every_origin_but_that(unknown):
    positions = [Position.at(unknown, year, "paid") for year in range(1998, 2002)]
    past = Outcomes(unknown, "paid").forecasts(positions, 2, booked=True)
    assert set(past.year + 2) == {2000, 2002, 2003}
    assert np.isfinite(np.column_stack([past.location, past.spread, past.error])).all()


def test_paid_incurred_learns_from_the_year_in_which_the_origin_is_the_latest(unknown):
    market = Market.of(known_by(unknown, 2001))
    current = market.as_at(0)
    assert market.year == 2001 and current.regular.all()
    assert np.isnan(current.known.premium[:, -1]).all()


def test_the_origin_informs_every_rate_but_that_per_premium(whole, unknown):
    before, after = (rate_sums(Market.of(known_by(b, 2002)).companies) for b in (whole, unknown))
    for index, name in enumerate(DEFAULT_RATES):
        is_same = np.allclose(after[:, index], before[:, index])
        assert is_same == (name != "paid_per_premium")
