import json
import subprocess
import sys

import polars as pl
import pytest

from lossbench.cli import main

WIDE = "AY,Premium,12,24,36\n2021,250,100,150,165\n2022,260,110,168,\n2023,270,120,,\n"


@pytest.fixture(autouse=True)
def in_a_folder_with_a_file(tmp_path, monkeypatch):
    monkeypatch.setenv("LOSSBENCH_HOME", str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)
    (tmp_path / "book.csv").write_text(WIDE)


def run(command):
    with pytest.raises(SystemExit) as ended:
        main(command.split())
    return ended.value.code


def test_the_default_reserve_compiles_nothing_and_imports_no_sampler_or_server():
    command = [sys.executable, "-X", "importtime", "-m", "lossbench", "reserve", "book.csv"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "polars" in imported and "Compiling" not in done.stderr
    assert not imported & {"numba", "pymc", "prefect", "mlflow"}


def test_reserve_prints_the_exhibit_and_imports_nothing_heavy(tmp_path):
    command = ["-X", "importtime", "-m", "lossbench", "reserve", "book.csv", "--model", "mack"]
    done = subprocess.run([sys.executable, *command], capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "polars" in imported
    assert not imported & {"prefect", "mlflow", "pymc", "numba", "scipy.stats", "matplotlib.pyplot"}
    assert "The reserve is 96.7," in done.stdout and "Units: 1 " in done.stdout
    (report,) = (tmp_path / "home").rglob("report.html")
    assert str(report.parent) in done.stdout


def test_flags_win_over_the_commands_table_and_that_over_the_top_level(tmp_path, capsys):
    (tmp_path / "c.toml").write_text(
        'seed = 5\ndraws = 200\nout = "o"\n[reading]\nunits = 1000\n'
        '[forecast]\nmodel = "cape_cod"\ndraws = 300\npremiums = [1]\n'
        "[options.cape_cod]\nrecency_decay = 0.5\n"
    )
    assert run("forecast book.csv --config c.toml --premium 400 --premium 500 --line WC") == 0
    settings = json.loads((tmp_path / "o" / "details.json").read_text())["settings"]
    assert (settings["seed"], settings["draws"]) == (5, 300)
    table = pl.read_csv(tmp_path / "o" / "forecast.csv")
    assert table.select("line", "premium", "units").rows()[-1] == ("WC", 900, 1000)
    assert "The expected loss ratio of 2024 to 2025" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("reserve absent.csv", "absent.csv"),
        ("reserve book.csv --model nonesuch", "Unknown model"),
        ("reserve book.csv --draws 100000000", "draws"),
        ("reserve book.csv --expected-loss-ratio 70", "expected_loss_ratio"),
        ("reserve book.csv --priors 1066", "no prior version"),
        ("forecast book.csv --premium -5", "premiums"),
        ("forecast book.csv --premium nan", "premiums"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(command, message, tmp_path, capsys):
    assert run(f"{command} --out o") == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "o").exists()


def test_the_input_is_never_overwritten(tmp_path):
    (tmp_path / "reserves.csv").write_text(WIDE)
    assert run("reserve reserves.csv --model mack --out .") == 2
    assert (tmp_path / "reserves.csv").read_text() == WIDE


def test_risk_options_come_from_flags_or_the_config_and_leave_no_stale_file(tmp_path, capsys):
    (tmp_path / "own").mkdir()
    (tmp_path / "own" / "risk.csv").write_text("term,rate\n1,0.03\n")
    (tmp_path / "own" / "c.toml").write_text('[reserve]\ndiscount = "risk.csv"\none_year = true\n')
    command = "reserve book.csv --model mack --draws 200"
    assert run(f"{command} --config own/c.toml --out a") == 0
    assert run(f"{command} --discount 3% --cost-of-capital 0.06 --margin 1 --out b") == 0
    from_file, from_flags = (pl.read_csv(tmp_path / name / "risk.csv") for name in "ab")
    assert from_file["discounted", "cdr_sd"].equals(from_flags["discounted", "cdr_sd"])
    assert from_file["risk_margin"][0] is None and from_flags["risk_margin"][0] > 0
    assert "Discounted at 3.00%" in capsys.readouterr().out
    assert "The risk margin is 6.00% a year" in (tmp_path / "b" / "report.html").read_text()
    assert run(f"{command} --out b") == 0
    assert not (tmp_path / "b" / "risk.csv").exists()
    assert run(f"{command} --config own/c.toml --out own") == 2
