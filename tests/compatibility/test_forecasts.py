"""Prior sets, saved fits and config files that hold a market factor, rate changes or trend."""

import json
from pathlib import Path

import pytest

from lossbench import ForecastConfig, load_fit
from lossbench.flows.settings import load_settings
from lossbench.schemas.prior_store import read_priors

SAMPLES = Path(__file__).with_name("forecasts") / "0.2.0"


def test_market_factors_open_whole():
    path = SAMPLES / "priors.json"
    opened = read_priors(path).model_dump(mode="json")
    assert opened["markets"] == json.loads(path.read_text())["markets"] != {}


def test_a_fit_on_level_predicts_as_it_did():
    drawn = load_fit(SAMPLES / "fit.npz").predict().loss_ratios[:, 0]
    assert drawn == pytest.approx(json.loads((SAMPLES / "draws.json").read_text()), abs=1e-7)


def test_the_config_file_gives_rate_changes_and_trend():
    config = ForecastConfig(**load_settings(SAMPLES / "config.toml").choices_for("forecast"))
    assert (config.rate_changes, config.trend) == ({"2024": 0.05, "2025-07-01": -0.02}, 0.04)
