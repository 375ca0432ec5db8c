import json
import pickle
import sys
import zipfile
from dataclasses import replace

import numpy as np
import pytest

from lossbench.models import registry, saving
from lossbench.models.base import Diagnostics, Estimate
from lossbench.models.registry import get_model
from lossbench.models.saving import load_fit, save_fit
from lossbench.schemas.errors import InputError
from lossbench.schemas.triangle import Triangle

TRIANGLE = Triangle.of(
    paid=[[50, 80, 92, 95], [55, 91, 101], [0, 70], [64]],
    premium=[130, 140, 120, 150],
    first_origin="2020Q3",
    company="=Zürich <b>",
    units=1000,
)


@pytest.fixture
def saved(tmp_path):
    save_fit(get_model("mack", seed=1, draws=50).fit(TRIANGLE), tmp_path / "fit")
    return tmp_path / "fit"


def rewrite(path, arrays=None, **changes):
    with np.load(path) as archive:
        content = dict(archive)
    header = json.loads(content["header"].tobytes()) | changes
    content["header"] = np.frombuffer(json.dumps(header).encode(), np.uint8)
    with path.open("wb") as file:
        np.savez(file, **content | (arrays or {}))


@pytest.mark.parametrize("name", ["mack", "odp_bootstrap"])
def test_a_development_fit_predicts_the_same_after_loading(name, tmp_path):
    fit = get_model(name, seed=3, draws=50).fit(TRIANGLE)
    save_fit(fit, tmp_path / "fit.npz")
    loaded = load_fit(str(tmp_path / "fit.npz"))
    assert (loaded.model, loaded.triangle) == (fit.model, TRIANGLE)
    np.testing.assert_array_equal(loaded.predict().cells, fit.predict().cells)


def test_a_stack_of_forecasts_predicts_the_same_after_loading(tmp_path):
    weights = {"cape_cod": 1.0, "ssm": 0.0, "ar1": 0.0, "gas": 0.0, "dynamic_glm": 0.0}
    members = {"cape_cod": {"recency_decay": 0.5}}
    stack = get_model("forecast_stack", priors=weights, members=members, seed=2, draws=50)
    fit = stack.fit(get_model("mack", seed=1).fit(TRIANGLE).predict())
    save_fit(fit, tmp_path / "fit")
    loaded = load_fit(tmp_path / "fit")
    np.testing.assert_array_equal(loaded.history.developed_share, fit.history.developed_share)
    np.testing.assert_array_equal(loaded.predict().loss_ratios, fit.predict().loss_ratios)


def test_diagnostics_and_notes_are_kept(saved):
    fit = load_fit(saved)
    doubtful = Diagnostics(np.False_, 1.3, 12.0, 0.2, 3)
    save_fit(replace(fit, estimate=Estimate(fit.parameters, doubtful, ("Take care.",))), saved)
    loaded = load_fit(saved)
    assert (loaded.diagnostics, loaded.estimate.notes) == (doubtful, ("Take care.",))


def test_a_file_cannot_make_us_import_a_module(saved, tmp_path, monkeypatch):
    (tmp_path / "not_to_be_imported.py").write_text("Model = None\n")
    monkeypatch.syspath_prepend(tmp_path)
    rewrite(saved, model="not_to_be_imported:Model")
    with pytest.raises(InputError, match="register"):
        load_fit(saved)
    assert "not_to_be_imported" not in sys.modules


def test_a_model_of_your_own_loads_once_registered(tmp_path, monkeypatch):
    class Own(registry.model_class("mack")):
        name = "own"

    monkeypatch.setattr(registry, "_registered", {})
    save_fit(Own().fit(TRIANGLE), tmp_path / "fit")
    with pytest.raises(InputError, match="'own', is not known"):
        load_fit(tmp_path / "fit")
    registry.register(Own)
    assert isinstance(load_fit(tmp_path / "fit").model, Own)


def test_pickled_arrays_are_neither_written_nor_read(saved):
    fit, objects = load_fit(saved), np.array([{}], dtype=object)
    with pytest.raises(InputError, match="not numbers"):
        save_fit(replace(fit, estimate=Estimate({"odd": objects})), saved)
    rewrite(saved, arrays={"parameter_0": objects})
    with pytest.raises(InputError, match="damaged"):
        load_fit(saved)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format_version": 99}, "Upgrade"),
        ({"model_version": 99}, "Upgrade"),
        ({"model_version": 99, "options": {"a_later_option": 1}}, "Upgrade"),
        ({"options": {"draws": -1}}, "draws"),
        ({"triangle": None}, "damaged"),
    ],
)
def test_a_header_that_we_cannot_honour_is_refused(saved, changes, message):
    rewrite(saved, **changes)
    with pytest.raises(InputError, match=message):
        load_fit(saved)


def test_a_fit_by_an_earlier_version_of_the_model_still_opens(saved):
    rewrite(saved, model_version=0)
    assert "An earlier version" in load_fit(saved).estimate.notes[-1]


def test_a_saved_stack_knows_the_versions_of_its_members(paid_triangle, tmp_path, monkeypatch):
    others = dict.fromkeys(get_model("forecast_stack").default_priors, 0.0)
    stack = get_model("forecast_stack", priors=others | {"cape_cod": 1.0})
    path, member = tmp_path / "stack", type(stack.member("cape_cod"))
    save_fit(stack.fit(get_model("mack").fit(paid_triangle).predict()), path)
    assert not load_fit(path).estimate.notes
    monkeypatch.setattr(member, "version", member.version + 1)
    assert "earlier version of cape_cod" in load_fit(path).estimate.notes[-1]
    rewrite(path, member_versions={"cape_cod": 99})
    with pytest.raises(InputError, match="version 99 of cape_cod"):
        load_fit(path)


def test_other_files_get_a_clear_error(saved, tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "other.zip", "w") as archive:
        archive.writestr("header.npy", "hello")
    (tmp_path / "cut").write_bytes(saved.read_bytes()[:-200])
    (tmp_path / "pickle").write_bytes(pickle.dumps([1]))
    for name in ("other.zip", "cut", "pickle", "absent"):
        with pytest.raises(InputError, match=name):
            load_fit(tmp_path / name)
    monkeypatch.setattr(saving, "MAX_BYTES", 100)
    with pytest.raises(InputError, match="unpacks"):
        load_fit(saved)
