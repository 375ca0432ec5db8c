"""MLflow models that each release registered still load and predict. Never regenerate a sample.

Each `model` folder is the artefact of a recalibration on a few workers' compensation companies of
Schedule P (Meyers and Shi, Casualty Actuarial Society). Each CSV is what that release predicted
with it for the simulated company in samples/.
"""

from pathlib import Path

import mlflow
import pandas as pd
import pytest

HERE = Path(__file__).parent


@pytest.fixture(params=sorted((HERE / "registered_models").iterdir()), ids=lambda p: p.name)
def release(request):
    return request.param


def predict(release, **params):
    book = pd.read_csv(HERE / "samples" / release.name / "canonical.csv")
    return mlflow.pyfunc.load_model(str(release / "model")).predict(book, params=params)


def test_a_version_that_recommends_mack_predicts_as_it_did():
    release = HERE / "registered_models" / "0.1.0"
    before, now = pd.read_csv(release / "recommended.csv"), predict(release, seed=3)
    assert set(before.columns) <= set(now.columns)
    for column in ("line", "company", "origin", "model", "status", "units"):
        assert now[column].tolist() == before[column].tolist()
    for column in ("ultimate", "reserve", "sd", "ibnr"):
        assert now[column].tolist() == pytest.approx(before[column].tolist(), abs=0.01)


def test_a_bayesian_model_takes_the_priors_stored_in_it(release):
    """The workspace is empty, so only the model's own files can give version 2006.1."""
    before = pd.read_csv(release / "paid_incurred.csv").iloc[-1]
    now = predict(release, model="paid_incurred", units=1000.0, line="WC").iloc[-1]
    assert (now["origin"], now["priors"], now["status"]) == ("total", before["priors"], "ok")
    assert now["reserve"] == pytest.approx(before["reserve"], rel=0.03)
    assert now["sd"] == pytest.approx(before["sd"], rel=0.1)
