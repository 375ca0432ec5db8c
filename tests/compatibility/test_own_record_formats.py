"""Format 1 of history.csv, weights.csv and a saved `experience_stack`, for the example book."""

import json
from pathlib import Path

import polars as pl
import pytest

import lossbench

SAMPLES = Path(__file__).with_name("own_record") / "format-1"
EXAMPLE = Path(__file__).parents[2] / "examples" / "workers_comp.csv"


@pytest.mark.parametrize("name", ["history.csv", "weights.csv"])
def test_a_table_keeps_its_columns_and_rows(name, tmp_path):
    reading = lossbench.read_book(EXAMPLE, lossbench.ReadOptions(units=1000))
    lossbench.reserve(reading, priors="2016.0.2", draws=100).write(tmp_path / "out")
    before, now = pl.read_csv(SAMPLES / name), pl.read_csv(tmp_path / "out" / name)
    assert set(before.columns) <= set(now.columns)
    assert now["method"].to_list() == before["method"].to_list()


def test_a_saved_fit_gives_the_same_draws():
    draws = lossbench.load_fit(SAMPLES / "experience_stack.npz").predict().reserves
    wanted = json.loads((SAMPLES / "predictions.json").read_text())
    assert draws.mean(axis=0) == pytest.approx(wanted["mean"], abs=0.01)
    assert draws.sum(axis=1)[:5] == pytest.approx(wanted["first_draws"], abs=0.01)
