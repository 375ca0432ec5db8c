"""The market factor, rate changes and trend in `forecast`, under the shipped priors."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from lossbench import Triangle, forecast, read_book
from lossbench.cli import main

PAID = (0.3, 0.55, 0.72, 0.84, 0.91, 0.95, 0.98, 0.99, 1, 1)


def steady(line="WC", premium=5000, last_origin=2025, company="A"):
    ultimates = 0.8 * premium * (1 + 0.02 * (-1) ** np.arange(10))[:, None]
    square = Triangle.of(
        paid=ultimates * PAID,
        reported=ultimates * np.sqrt(PAID),
        incurred=ultimates * np.ones(10),
        premium=[premium] * 10,
        first_origin=last_origin - 9,
        units=1000,
    )
    return replace(square, line=line, company=company).cut(last_origin)


def notes(exhibits):
    return " ".join(exhibits.exhibits[0].basis.notes)


@pytest.mark.parametrize(
    ("line", "premium"), [("WC", 500), ("OO", 5000), ("PP", 100_000), ("", 5000)]
)
def test_a_steady_book_is_forecast_at_its_own_level_long_after_the_priors(line, premium):
    found = forecast(steady(line, premium), draws=4000)
    assert found.exhibits[0].total["loss_ratio"] == pytest.approx(0.8, abs=0.02)
    assert "No turn of the underwriting cycle is foreseen" in notes(found)


def test_the_released_priors_still_give_their_own_answer():
    found = forecast(steady("OO"), priors="2016.0", tail="none", draws=4000)
    assert found.exhibits[0].total["loss_ratio"] < 0.78
    assert "market" not in notes(found)


def test_a_book_of_the_priors_own_year_is_told_the_markets_move():
    found = forecast(steady(last_origin=2007), model="credibility", draws=4000)
    factor = float(notes(found).partition("multiplied by ")[2][:5])
    options = {"credibility": {"market_factor": False}}
    without = forecast(steady(last_origin=2007), model="credibility", draws=4000, options=options)
    ratio = found.exhibits[0].total["loss_ratio"] / without.exhibits[0].total["loss_ratio"]
    assert abs(factor - 1) > 0.01 and ratio == pytest.approx(factor, abs=0.003)


def test_the_draws_of_a_lines_companies_move_together():
    book = [steady(premium=2e5), steady(premium=2e5, company="B"), steady("PP", 2e5, company="C")]
    found = {
        e.triangle.company: e.ultimates[:, 0] for e in forecast(book, model="credibility").exhibits
    }
    assert np.corrcoef(found["A"], found["B"])[0, 1] > 0.15
    assert abs(np.corrcoef(found["A"], found["C"])[0, 1]) < 0.05


def run(tmp_path, capsys, *flags):
    read_book([steady()]).write(book := tmp_path / "book.parquet")
    with pytest.raises(SystemExit) as ended:
        main(["forecast", str(book), "--model=cape_cod", f"--out={tmp_path / 'out'}", *flags])
    said = capsys.readouterr()
    return ended.value.code, " ".join((said.out + said.err).split())


def test_flags_and_the_config_file_move_the_forecast_and_its_baseline(tmp_path, capsys):
    premiums = ("--premium=5000", "--premium=5000")
    code, said = run(tmp_path, capsys, *premiums, "--rate-change=2027=0.25", "--trend=0")
    table = pl.read_csv(tmp_path / "out" / "forecast.csv")
    assert code == 0 and "1.000 for 2026, 0.800 for 2027" in said and "No backtest" in said
    for column in ("loss_ratio", "cape_cod_loss_ratio"):
        assert table[column].to_list() == pytest.approx([0.8, 0.64, 0.72], abs=0.005)
    assert "At latest rates and costs" in (tmp_path / "out" / "report.html").read_text()

    (config := tmp_path / "c.toml").write_text("[forecast]\ntrend = 0\nrate_changes.2027 = 0.25\n")
    assert run(tmp_path, capsys, *premiums, f"--config={config}")[0] == 0
    assert pl.read_csv(tmp_path / "out" / "forecast.csv").equals(table)


@pytest.mark.parametrize(
    ("given", "warning"),
    [
        ({"rate_changes": {2024: 0.05}}, "No trend was given"),
        ({"trend": 0.04}, "No rate change was given"),
        ({"trend": 0, "rate_changes": {2042: 0.05, 2020: 0.1}}, "change at 2042 changes nothing"),
    ],
)
def test_half_an_assumption_gets_a_warning(given, warning):
    said = notes(forecast(steady(), model="cape_cod", draws=100, **given))
    assert warning in said and said.count("Warning") == 1


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--rate-change=0.05"], "takes WHEN=CHANGE"),
        (["--rate-change=2024=5"], "Write 5% as 0.05"),
        (["--rate-change=2024=5%"], "rate_changes.2024"),
        (["--rate-change=2024=0.1", "--rate-change=2024=0.2"], "2024 twice"),
        (["--trend=4"], "Write 5% as 0.05"),
    ],
)
def test_a_wrong_flag_is_named(tmp_path, capsys, flags, message):
    code, said = run(tmp_path, capsys, *flags)
    assert code == 2 and message in said
