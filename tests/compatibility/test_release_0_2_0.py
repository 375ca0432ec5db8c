"""What release 0.2.0 wrote for a simulated company. Never regenerate a sample.

test_stored_formats.py opens its workspace, scores and config file. The workspace's priors were
learned from twelve workers' compensation companies of Schedule P (Casualty Actuarial Society).

- `fits/` has saved fits, named by model and priors, each with its posterior cut to 20 draws.
- `review/2016` is an exhibit, written again after its selections workbook was edited.
- `review/2017` rolls that forward under `selections.toml`. One paid amount was restated.
"""

import json
import shutil
from pathlib import Path

import polars as pl
import pytest

import lossbench
from lossbench.flows.settings import load_settings
from lossbench.schemas import exhibits, risk

SAMPLES = Path(__file__).with_name("samples") / "0.2.0"
REVIEW = SAMPLES / "review"
PREDICTIONS = json.loads((SAMPLES / "fits" / "predictions.json").read_text())
TABLES = {
    "reserves.csv": exhibits.RESERVES,
    "totals.csv": risk.TOTALS,
    "allocation.csv": risk.ALLOCATION,
    "risk.csv": risk.RISK,
}


@pytest.fixture(autouse=True)
def _its_workspace(tmp_path):
    shutil.copytree(SAMPLES / "workspace", tmp_path / "workspace")


def read(path, schema):
    types = exhibits.column_types(schema)
    columns = pl.read_csv(path, n_rows=0, infer_schema=False).columns
    return schema.validate(pl.read_csv(path, schema={name: types[name] for name in columns}))


def stored(name):
    return pl.read_csv(REVIEW / name, schema_overrides={"origin": pl.String})


@pytest.mark.parametrize("name", PREDICTIONS)
def test_a_saved_fit_gives_the_same_draws(name):
    fit = lossbench.load_fit(SAMPLES / "fits" / f"{name}.npz")
    prediction, wanted = fit.predict(), PREDICTIONS[name]
    draws = prediction.reserves if fit.model.task == "development" else prediction.ultimates
    assert draws.mean(axis=0) == pytest.approx(wanted["mean"], abs=0.01)
    assert draws.sum(axis=1)[:5] == pytest.approx(wanted["first_draws"], abs=0.01)


@pytest.mark.parametrize("name", ["leaderboard", "coverage"])
def test_a_backtests_table_opens_whole(name):
    path = SAMPLES / "backtest" / f"{name}.csv"
    table = getattr(lossbench, f"read_{name}")(path)
    assert len(table) and table.equals(pl.read_csv(path).drop("format_version"))


def test_the_forecast_fits_its_schema():
    assert read(REVIEW / "forecast.csv", exhibits.FORECAST)["origin"].to_list() == ["2018", "total"]


def test_the_edited_workbook_gives_the_reserves_that_were_selected():
    book, workbook = REVIEW / "2016.csv", REVIEW / "2016" / "selections.xlsx"
    now = lossbench.reserve(book, selections=workbook, draws=100).working("selected")
    before = stored("2016/selected.csv")
    assert now["method"].to_list() == before["method"].to_list()
    # The model is fitted again, and has a weight in 2015.
    without_model = (pl.col("line") == "WC") & ~pl.col("origin").is_in(["2015", "total"])
    assert now.filter(without_model)["reserve"].to_list() == pytest.approx(
        before.filter(without_model)["reserve"].to_list()
    )


def test_the_exhibit_rolls_forward_and_every_table_keeps_its_columns(tmp_path):
    lossbench.reserve(
        REVIEW / "2017.csv",
        previous=REVIEW / "2016",
        selections=REVIEW / "selections.toml",
        one_year=True,
        discount=0.03,
        cost_of_capital=0.06,
        draws=100,
    ).write(out := tmp_path / "out")
    for path in (REVIEW / "2017").iterdir():
        before, now = pl.read_csv(path), pl.read_csv(out / path.name)
        assert set(before.columns) <= set(now.columns) and len(before) == len(now), path.name
    assert pl.read_csv(out / "restated.csv").equals(pl.read_csv(REVIEW / "2017/restated.csv"))
    # These come from the snapshot and the data, whatever the model now gives.
    for column in ("previous_reserve", "payments", "actual", "expected", "percentile"):
        assert pl.read_csv(out / "movement.csv")[column].to_list() == pytest.approx(
            stored("2017/movement.csv")[column].to_list()
        )
    chosen = ["item", "lag", "origin", "method", "value", "reason"]
    assert pl.read_csv(out / "overrides.csv")[chosen].equals(
        pl.read_csv(REVIEW / "2017/overrides.csv")[chosen]
    )


@pytest.mark.parametrize("name", TABLES)
def test_an_exhibits_table_fits_its_schema(name):
    assert read(REVIEW / "2017" / name, TABLES[name])["status"].unique().to_list() == ["ok"]


def test_the_config_file_gives_each_commands_choices():
    settings = load_settings(SAMPLES / "config.toml")
    reserve = lossbench.ReserveConfig(**settings.choices_for("reserve"))
    forecast = lossbench.ForecastConfig(**settings.choices_for("forecast"))
    assert (settings.study.last_lag, settings.study.prior_lines) == (5, {"WC": "PP"})
    assert (reserve.previous, reserve.discount) == (REVIEW / "2016", 0.03)
    assert (forecast.premiums, forecast.trend) == ((205_000, 210_000), 0.04)


def test_the_exhibits_selections_carry_forward():
    result = lossbench.reserve(REVIEW / "2017.csv", selections=REVIEW / "2016", draws=100)
    carried = result.working("overrides")
    first, second = carried.filter(item="factor").sort("lag").to_dicts()
    assert (first["value"], first["reason"], second["choice"]) == (2, "Slower settlement", "simple")
    assert carried.filter(item="ultimate").select("origin", "value").rows() == [("2008", 20_500)]
    # The tail of 1.05 was from 108 months, and the triangle now reaches 120.
    assert 1 < carried.filter(item="tail")["value"].item() < 1.05
