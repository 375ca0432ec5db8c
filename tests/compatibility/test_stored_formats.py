"""Files that each release wrote, from one simulated company. Never regenerate a sample."""

import json
import shutil
from pathlib import Path

import polars as pl
import pytest

import lossbench
from lossbench.flows.schedule import annual_record
from lossbench.flows.settings import load_settings
from lossbench.schemas import exhibits
from lossbench.schemas.prior_store import PriorStore

SAMPLES = Path(__file__).with_name("samples")


@pytest.fixture(params=sorted(SAMPLES.iterdir()), ids=lambda p: p.name)
def release(request):
    return request.param


@pytest.fixture
def expected(release):
    return json.loads((release / "expected.json").read_text())


def test_the_workspace_opens_with_its_priors_and_champion(release, expected, tmp_path):
    shutil.copytree(release / "workspace", tmp_path / "workspace")
    champion = PriorStore().champion()
    assert champion.name == annual_record().version == expected["champion"]
    stored = json.loads((release / f"workspace/priors/{champion.name}.json").read_text())
    assert champion.model_dump(mode="json", exclude_none=True) == stored

    (triangle,) = lossbench.read_book(release / "canonical.csv").triangles
    for name in champion.models:
        model = lossbench.get_model(name, line_of_business="WC").resolved(triangle)
        assert model.prior_source == f"{champion.name} WC"


@pytest.mark.parametrize("release", [SAMPLES / "0.1.0"], ids=["0.1.0"])
def test_saved_fits_predict_as_they_did(release, expected):
    assert len(expected["fits"]) > 10
    for name, median in expected["fits"].items():
        fit = lossbench.load_fit(release / "fits" / f"{name}.npz")
        totals = pl.Series(fit.predict().ultimates.sum(axis=1))
        assert (fit.model.name, totals.median()) == (name, pytest.approx(median, rel=0.03))


def test_tables_open_whole(release, expected):
    assert lossbench.read_scores(release / "scores.parquet")["crps"].to_list() == expected["crps"]
    assert len(lossbench.read_draws(release / "draws.parquet")) == expected["draws"]
    types = exhibits.column_types(exhibits.RESERVES)
    reserves = exhibits.RESERVES.validate(
        pl.read_csv(release / "reserves.csv", schema_overrides=types)
    )
    book = lossbench.read_book(release / "canonical.csv")
    again = lossbench.reserve(book, lossbench.ReserveConfig(model="mack")).table
    assert set(reserves.columns) <= set(again.columns)
    assert again["reserve"].to_list() == pytest.approx(reserves["reserve"].to_list(), abs=0.01)
    assert book.units == 1000


def test_the_config_file_loads(release):
    settings = load_settings(release / "config.toml")
    assert settings.study.options["ssm"] == {"loss_family": "lognormal"}
    assert (settings.reading.units, settings.serve.timezone) == (1000, "America/New_York")
