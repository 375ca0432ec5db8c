"""Forecasts scored two and three origins ahead."""

import numpy as np
import pytest

from lossbench import StudyConfig
from lossbench.calibration.backtesting import backtest
from lossbench.reports.backtest.report import write_report
from lossbench.scoring.comparison import summary_table


@pytest.fixture(scope="module")
def book(simulate_company):
    return [simulate_company(seed, origins=14) for seed in range(6)]


@pytest.fixture(scope="module")
def found(book):
    config = StudyConfig(models=("credibility",), valuations=(1998,), forecast_horizon=3, draws=200)
    return backtest(book, config)


def test_each_origin_ahead_is_weighted_by_its_own_premium(book, found):
    premium = np.array([triangle.premium[13] for triangle in book])
    assert found.horizons.filter(horizon=3)["exposure"].to_list() == pytest.approx(premium)
    own, baseline = (
        np.array([fit.horizons[2].crps for fit in fits])
        for fits in (found.results, found.baselines)
    )
    third = summary_table(found.forecasts_ahead, ["horizon"]).filter(horizon=3).row(0, named=True)
    assert third["crps_ratio"] == pytest.approx(own.sum() / baseline.sum())
    assert third["amount_ratio"] == pytest.approx(own @ premium / (baseline @ premium))


def test_the_report_has_a_row_for_each(found, tmp_path):
    write_report(found, tmp_path)
    table = (tmp_path / "report.html").read_text().partition("Origins ahead")[2]
    assert table.partition("</table>")[0].count("credibility") == 3
