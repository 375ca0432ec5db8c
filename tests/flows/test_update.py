"""`recalibrate --update` through the flow, with real Prefect and MLflow."""

from dataclasses import replace

import numpy as np
import pytest

from lossbench import Triangle, read_book, run_recalibration
from lossbench.cli import main
from lossbench.mlflow.registry import MODEL_NAME
from lossbench.mlflow.tracking import connect

pytestmark = pytest.mark.usefixtures("prefect_server", "home")


@pytest.fixture
def command(capsys):
    def run(*arguments):
        with pytest.raises(SystemExit) as ended:
            main(list(map(str, arguments)))
        text = "".join(capsys.readouterr())
        assert ended.value.code == 0, text
        return " ".join(text.split())

    return run


def test_an_update_shows_its_evidence_and_lineage_and_a_repeat_adds_nothing(
    command, simulate_company, tmp_path
):
    book = [
        simulate_company(n, line, 10, 2017).cut(2026)
        for n, line in enumerate(["WC", "<b>Pets</b>"])
    ]
    read_book([replace(one, premium=one.premium * np.nan) for one in book]).write(
        tmp_path / "a.csv"
    )
    update = (
        "recalibrate",
        tmp_path / "a.csv",
        "--workers",
        1,
        "--out",
        tmp_path / "out",
        "--update",
    )

    text = command(*update, "2016.0.2")
    assert (
        "Registered prior version 2026.1, an update of 2016.0.2" in text and "credibility" in text
    )
    page = (tmp_path / "out" / "report.html").read_text()
    assert "What moved" in page and "&lt;b&gt;Pets" in page and "<b>Pets" not in page
    version = connect().get_model_version_by_alias(MODEL_NAME, "priors-2026")
    for tags in (version.tags, connect().get_run(version.run_id).data.tags):
        assert (tags["parent"], tags["added_cells"]) == ("2016.0.2", "110")

    assert "What 2026.1 added to 2016.0.2" in command("priors", "diff", "2016.0.2", "2026")
    assert "update of 2016.0.2" in command("priors", "list")
    assert "No version is registered" in command(*update, "2026")


def test_an_update_with_no_test_still_writes_its_report(tmp_path):
    young = Triangle.of(paid=[[50, 80], [60]], first_origin=2025, line="WC")
    run = run_recalibration([young], update="latest", out=tmp_path / "out", progress=False)
    assert (run.findings.priors.name, run.problem) == ("2026.1", "")
    assert "is not promoted" in (tmp_path / "out" / "report.html").read_text()
