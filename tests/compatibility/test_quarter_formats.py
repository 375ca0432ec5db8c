"""An exhibit at a quarter end, with format 2 of the snapshot, the workbook and the config."""

from pathlib import Path

import polars as pl
import pytest

import lossbench
from lossbench.flows.settings import load_settings

SAMPLE = Path(__file__).with_name("quarter") / "format-2"
MARCH = Path(__file__).parents[2] / "examples" / "workers_comp_march.csv"
MACK = {"model": "mack", "units": 1000, "draws": 100}


@pytest.mark.parametrize("source", [SAMPLE, SAMPLE / "selections.xlsx"], ids=["folder", "workbook"])
def test_its_selections_give_the_same_reserve(source):
    found = lossbench.reserve(MARCH, selections=source, **MACK).table
    assert found["selected_earned_reserve"].to_list() == pytest.approx(
        pl.read_csv(SAMPLE / "reserves.csv")["selected_earned_reserve"].to_list()
    )


def test_it_rolls_forward_and_every_table_keeps_its_columns(tmp_path):
    year_end = lossbench.schedule_p_triangle("WC", 7080, 1998)
    lossbench.reserve(year_end, selections=SAMPLE, discount=0.03, **MACK).write(tmp_path)
    for path in SAMPLE.glob("*.csv"):
        assert set(pl.read_csv(path).columns) <= set(pl.read_csv(tmp_path / path.name).columns)
    assert pl.read_csv(tmp_path / "past_selections.csv")["months_ago"].to_list() == [12, 12, 9, 9]
    factors = pl.read_csv(tmp_path / "overrides.csv").filter(item="factor")
    assert factors.select("age_months", "value").rows() == [(12, 1.75)]


def test_its_run_toml_is_a_config():
    settings = load_settings(SAMPLE / "run.toml")
    assert settings.run.priors == "2016.0.2" and settings.reading.units == 1000
    assert settings.run.hashes["priors"] == lossbench.load_priors("2016.0.2").digest
