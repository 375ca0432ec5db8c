import subprocess
import sys

import numpy as np
import polars as pl
import pytest

from lossbench.cli import main


@pytest.fixture
def claims(tmp_path):
    rng, month = np.random.default_rng(0), np.repeat(np.arange(1, 13), 150)
    city = rng.random(month.size) < 0.3
    frame = {
        "month": [f"2024-{each:02}" for each in month],
        "area": np.where(city, "city", "rural"),
        "amount": rng.gamma(3, 500 * np.exp(0.8 * city * (month >= 8))).round(2),
    }
    pl.DataFrame(frame).write_csv(tmp_path / "claims.csv")
    return tmp_path / "claims.csv"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--loss", "tweedie"], "loss: Input should be"),
        (["--response", "cost"], "no column 'cost'"),
        (["--loss", "logistic"], "row 2"),
        (["--false-alarm", "5"], "false_alarm"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(claims, capsys, flags, message):
    with pytest.raises(SystemExit) as ended:
        main(["monitor", str(claims), "--out", str(claims.parent / "out"), *flags])
    assert ended.value.code == 2
    assert message in capsys.readouterr().err
    assert list(claims.parent.iterdir()) == [claims]


@pytest.mark.slow
def test_the_command_reports_and_logs_to_mlflow(claims, tmp_path):
    from lossbench.mlflow import tracking

    (tmp_path / "own.toml").write_text('[monitor]\ntitle = "Motor"\norder = 3\n')
    flags = ["--config", tmp_path / "own.toml", "--order", "1", "--out", tmp_path / "out"]
    command = [sys.executable, "-m", "lossbench", "monitor", claims, *flags]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    assert "from 2024-08 on" in next(x for x in done.stdout.splitlines() if "area=city: +" in x)
    assert "<h1>Motor</h1>" in (tmp_path / "out" / "report.html").read_text()

    client = tracking.connect()
    runs = client.search_runs([tracking.experiment_id(client)])
    parent, child = sorted(runs, key=lambda run: "mlflow.parentRunId" in run.data.tags)
    assert parent.info.status == "FINISHED"
    assert (parent.data.params["loss"], parent.data.params["order"]) == ("gamma", "1")
    assert parent.data.metrics["moved"] == 2
    artefacts = {each.path for each in client.list_artifacts(parent.info.run_id)}
    assert {"report.html", "movements.csv", "figures"} <= artefacts
    assert len(client.get_metric_history(child.info.run_id, "path.area_city")) == 12
