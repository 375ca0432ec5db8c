import hashlib
import json
import subprocess
import sys

import polars as pl
import pytest

import lossbench
from lossbench.cli import main
from lossbench.schemas.prior_store import PriorStore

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


REPEATED = "reserve book.csv --model mack --units 1000 --discount rates.csv --selections own.toml"


@pytest.fixture
def first_run(tmp_path):
    (tmp_path / "rates.csv").write_text("term,rate\n1,3%\n5,4%\n")
    (tmp_path / "own.toml").write_text("[[tail]]\nvalue = 1.05")
    assert run(f"{REPEATED} --out first") == 0


def test_run_toml_repeats_a_run_from_anywhere(first_run, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path / "first")
    assert run("reserve --config run.toml --out ../again") == 0
    assert "The figures are those of the run" in capsys.readouterr().out
    for name in ("reserves.csv", "selected_risk.csv", "draws.parquet"):
        assert (tmp_path / "again" / name).read_bytes() == (tmp_path / "first" / name).read_bytes()
    record = json.loads((tmp_path / "first" / "details.json").read_text())["run"]
    digest = hashlib.sha256(WIDE.encode()).hexdigest()
    assert record["files"][str(tmp_path / "book.csv")] == digest
    page = (tmp_path / "first" / "report.html").read_text()
    assert digest in page and f"lossbench {lossbench.__version__}" in page


@pytest.mark.parametrize(
    ("name", "old", "new", "remedy"),
    [
        ("book.csv", "168", "169", "book.csv"),
        ("rates.csv", "4%", "5%", "--discount rates.csv"),
        ("own.toml", "1.05", "1.06", "--selections own.toml"),
    ],
)
def test_run_toml_names_the_input_that_changed(first_run, name, old, new, remedy, tmp_path, capsys):
    (tmp_path / name).write_text((tmp_path / name).read_text().replace(old, new))
    assert run("reserve --config first/run.toml --out again") == 2
    assert name in capsys.readouterr().err and not (tmp_path / "again").exists()
    assert run(f"reserve --config first/run.toml --out again {remedy}") == 0


def test_run_toml_keeps_its_prior_version_and_data_from_memory(tmp_path, capsys):
    book = lossbench.read_book("book.csv", lossbench.ReadOptions(units=1000))
    lossbench.reserve(book, selections={"tail": [{"value": 1.1}]}, draws=100).write("first")
    PriorStore().promote("2016.0.1")
    assert run("reserve --config first/run.toml --out again") == 0
    assert "The figures are those of the run" in capsys.readouterr().out


def test_a_config_of_your_own_named_run_toml_is_not_written_over(tmp_path, capsys):
    (tmp_path / "run.toml").write_text('data = ["book.csv"]')
    assert run("reserve --config run.toml --out .") == 2
    assert "would write over" in capsys.readouterr().err
