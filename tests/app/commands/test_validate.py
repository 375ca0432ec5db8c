import pytest
import typer
from typer.testing import CliRunner

from lossbench.commands.validate import validate
from lossbench.schemas.errors import InputError


def run(*arguments):
    app = typer.Typer()
    app.command()(validate)
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).output


@pytest.fixture
def file(tmp_path):
    path = tmp_path / "losses.csv"
    path.write_text("Who,AY,6,18\n=cmd|\x1b[31m,2022,5,8\n=cmd|\x1b[31m,2023,6,\n")
    return path


def test_it_says_how_it_read_and_writes_a_table_that_reads_back(file, tmp_path):
    out = tmp_path / "out" / "canonical.csv"
    said = run(file, "--column", "company=Who", "--units", 1000, "--line", "wc", "--out", out)
    summary = "[31m: origins 2022 to 2023, ages 6 to 18 months by 12; latest paid 14"
    for words in ("taken as paid", "read as months", "Units: 1,000", summary):
        assert words in said
    assert "\x1b" not in said
    assert out.read_text().startswith("line,company,origin,lag,paid,reported,incurred,premium,")
    assert "\nWC,'=cmd|" in out.read_text()
    again = run(out)
    assert summary in again and "Units: 1,000" in again


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--column", "paid"], "needs a role and a name"),
        (["--column", "payed=x"], "reading flag is wrong"),
        (["--units", "-1"], "greater than 0"),
        (["missing.csv"], "does not exist"),
    ],
)
def test_bad_input_leaves_no_output(file, tmp_path, flags, message):
    with pytest.raises(InputError, match=message):
        run(file, *flags, "--out", tmp_path / "out.csv")
    assert not (tmp_path / "out.csv").exists()


def test_a_config_file_gives_options_and_flags_win(file, tmp_path):
    (tmp_path / "c.toml").write_text('[reading]\nunits = 1000\nmeasure = "reported"\n')
    said = run(file, "--config", tmp_path / "c.toml", "--measure", "incurred")
    assert "Units: 1,000" in said and "latest incurred" in said


def test_the_input_is_never_overwritten(file):
    with pytest.raises(InputError, match="overwrite"):
        run(file, "--out", file)
