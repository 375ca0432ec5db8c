from dataclasses import replace
from typing import ClassVar

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from lossbench.flows import reserving
from lossbench.flows.reserving import forecast, reserve
from lossbench.models import registry
from lossbench.models.base import Diagnostics, Estimate
from lossbench.models.development.base import DevelopmentModel
from lossbench.models.priors import InformedModel
from lossbench.reports.exhibit.text import statements
from lossbench.schemas import prior_store
from lossbench.schemas.errors import FitError, InputError, UnsupportedDataError
from lossbench.schemas.notes import WarningNote
from lossbench.schemas.predictions import DevelopmentPrediction
from lossbench.schemas.prior_set import ModelPrior, PriorSet, TrackRecord
from lossbench.schemas.triangle import Triangle

PAID = [[100, 150, 165, 170], [110, 168, 183], [120, 177], [130]]
PREMIUM = [250, 260, 270, 280]


class Ratio(InformedModel, DevelopmentModel):
    """Every open origin ends at the prior's loss ratio, so a result shows which prior it had."""

    name = "ratio"
    needs_premium = True
    default_priors: ClassVar = {"ratio": 0.7}

    def choose_peers(self, triangle, candidates):
        return tuple(candidates)

    def estimate_with_peers(self, triangle, peers, rng):
        if triangle.company == "broken":
            raise ZeroDivisionError("no good")
        seen = {"peers": np.array([peer.shape[0] for peer in peers])}
        return Estimate(seen, Diagnostics(converged=triangle.company != "stuck"))

    def estimate(self, triangle, rng):
        return self.estimate_with_peers(triangle, (), rng)

    def simulate(self, triangle, parameters, rng):
        ultimate = self.prior_values(triangle)["ratio"] * triangle.premium[:, None]
        cells = np.broadcast_to(ultimate, (self.draws, *triangle.shape))
        return DevelopmentPrediction(triangle, self.loss_definition, cells)

    def details(self, triangle, parameters):
        return {"peer_origins": parameters["peers"].tolist()}


VERSION = PriorSet(
    as_of=2022,
    data_hash="",
    ultimates_model="odp_bootstrap",
    recommended={"development": "ratio", "forecast": "cape_cod"},
    lines={
        "WC": {"ratio": ModelPrior(values={"ratio": 0.9})},
        "ALL": {"ratio": ModelPrior(values={"ratio": 0.8})},
    },
    track_record=[
        TrackRecord(
            task="development",
            model="ratio",
            priors="informed",
            line=line,
            cases=40,
            crps_ratio=ratio,
            coverage_90=0.88,
        )
        for line, ratio in (("WC", 0.61), ("ALL", 0.72))
    ],
)


def triangle(**changes):
    fields = {"paid": PAID, "premium": PREMIUM, "first_origin": 2020, "line": "WC", "company": "a"}
    return Triangle.of(**fields | changes)


@pytest.fixture(autouse=True)
def empty_workspace(tmp_path, monkeypatch):
    monkeypatch.setenv("LOSSBENCH_HOME", str(tmp_path))
    monkeypatch.setattr(registry, "_registered", {"ratio": Ratio})


@pytest.fixture
def champion(empty_workspace):
    store = prior_store.PriorStore()
    store.promote(store.save(VERSION).name)


def newest(found):
    return found.table.filter(pl.col("origin") != "total").row(-1, named=True)


@pytest.mark.parametrize(
    ("line", "choices", "ratio", "source", "record"),
    [
        ("WC", {}, 0.9, "2022.1 WC", "0.61 times"),
        ("WC", {"model": "ratio", "priors": 2022}, 0.9, "2022.1 WC", "0.61 times"),
        ("Marine", {}, 0.8, "2022.1 all-lines prior", "ratio had 0.72"),
        ("WC", {"priors": "default"}, 0.7, "default", "No backtest"),
        (
            "WC",
            {"options": {"ratio": {"line_of_business": "PP"}}},
            0.8,
            "2022.1 all-lines prior",
            "",
        ),
    ],
)
def test_the_recommended_model_gets_the_right_priors(
    champion, simulate_company, line, choices, ratio, source, record
):
    ten_lags = simulate_company(1, line, first_origin=2014).cut(2023)
    found = reserve(ten_lags, tail="none", draws=100, **choices)
    row = newest(found)
    assert (row["model"], row["priors"]) == ("ratio", source)
    assert row["loss_ratio"] == pytest.approx(ratio)
    assert record in " ".join(statements(found.exhibits[0]))


def test_a_prior_set_need_not_be_stored():
    assert newest(reserve(triangle(), prior_set=VERSION, tail="none"))[
        "loss_ratio"
    ] == pytest.approx(0.9)


def test_priors_that_have_seen_later_years_are_flagged(champion):
    assert "has seen years after" in newest(reserve(triangle(first_origin=2010)))["notes"]
    assert "has seen years after" not in newest(reserve(triangle()))["notes"]


def test_a_stand_in_reports_under_its_own_name(champion):
    row = newest(reserve(triangle(premium=None), tail="none"))
    assert (row["model"], row["priors"]) == ("mack", "default")
    assert "ratio cannot take this triangle" in row["notes"]
    assert row["reserve"] == pytest.approx(row["mack_reserve"])


@pytest.mark.parametrize("changes", [{"first_origin": "2023Q1"}, {"paid": None, "reported": PAID}])
def test_annual_paid_priors_are_not_applied_to_other_data(champion, changes):
    row = newest(reserve(triangle(**changes), tail="none"))
    assert (row["priors"], row["loss_ratio"]) == ("default", pytest.approx(0.7))
    assert "Informed priors do not apply" in row["notes"]
    with pytest.raises(InputError, match="--priors default"):
        reserve(triangle(**changes), priors="2022")


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"model": "ratio"}, "needs a positive premium"),
        ({"priors": "2022"}, "needs a positive premium"),
        ({"priors": "1066"}, "The versions are: 2007, 2016, 2022"),
        ({"model": "cape_cod"}, "lossbench forecast"),
        ({"loss_definition": "reported"}, "has no reported losses"),
        ({"options": {"mack": {"seed": 1}}}, "for the run"),
        ({"draws": 1, "colour": "red"}, "(?s)draws.*colour: no such option"),
        ({"lines": ["PP"]}, "no line 'PP'"),
    ],
)
def test_what_was_asked_by_name_is_never_replaced(champion, choices, message):
    with pytest.raises(InputError, match=message):
        reserve(triangle(premium=None), **choices)


def test_a_failure_is_recorded_and_the_rest_go_on(champion):
    found = reserve([triangle(company=name) for name in ("a", "broken", "stuck")], draws=100)
    totals = found.table.filter(origin="total")
    assert totals["status"].to_list() == ["ok", "failed", "unconverged"]
    assert totals["reserve"].is_null().to_list() == [False, True, False]
    assert "ZeroDivisionError: no good" in totals["notes"][1]
    assert set(found.draws["company"]) == {"a", "stuck"}
    with pytest.raises(FitError, match="no good"):
        reserve(triangle(company="broken"))


def test_peers_are_of_the_same_line_and_know_no_later_year():
    book = [triangle(), triangle(company="b", first_origin=2021), triangle(line="PP", company="c")]
    found = {e.triangle.company: e for e in reserve(book, model="ratio", draws=100).exhibits}
    assert found["a"].basis.details == {"peer_origins": [3]}


def test_draws_depend_on_the_seed_and_the_triangle_alone():
    def draws(book, company, seed=0, correlation=0):
        found = reserve(book, seed=seed, draws=100, correlation=correlation)
        return found.draws.filter(company=company)["ultimate"]

    both = [triangle(), triangle(company="b")]
    assert draws(both, "b").equals(draws(both[1], "b"))
    # Joining the triangles only reorders them.
    assert draws(both, "b", correlation=None).sort().equals(draws(both[1], "b").sort())
    assert not draws(both, "b").equals(draws(both, "a"))
    assert not draws(both, "b").equals(draws(both, "b", seed=1))


def test_the_table_summarises_the_joint_draws():
    found = reserve(triangle(), model="odp_bootstrap", tail="bondy", draws=500)
    total = found.exhibits[0].total
    sums = found.draws.group_by("draw").agg(pl.sum("ultimate"))["ultimate"].to_numpy()
    assert len(sums) == 500
    assert total["ultimate"] == pytest.approx(sums.mean())
    assert total["q99_5"] == pytest.approx(np.quantile(sums, 0.995) - total["latest"])
    means = found.draws.group_by("origin").agg(pl.mean("ultimate")).sort("origin")
    assert_frame_equal(means, found.table.select("origin", "ultimate").head(-1))


def test_too_many_draws_are_refused_before_any_fit(monkeypatch):
    monkeypatch.setattr(reserving, "MAX_KEPT_DRAWS", 2000)
    with pytest.raises(InputError, match="--draws 500 or fewer"):
        reserve(triangle(company="broken"), model="ratio")


@pytest.mark.parametrize(
    ("premium", "given", "expected"),
    [
        ([*PREMIUM, 300], (), {"2024": 300}),
        ([*PREMIUM, 300], (400, 500), {"2024": 400, "2025": 500}),
        (PREMIUM, (), {"2024": 280}),
    ],
)
def test_the_origins_to_forecast(premium, given, expected):
    paid = [*PAID, []][: len(premium)]
    table = forecast(triangle(paid=paid, premium=premium), model="cape_cod", premiums=given).table
    assert dict(table.select("origin", "premium").rows()) == expected | {
        "total": sum(expected.values())
    }
    assert ("takes the latest one" in table["notes"][0]) == (premium == PREMIUM)
    assert table["loss_ratio"][0] == pytest.approx(table["cape_cod_loss_ratio"][0], rel=0.01)
    assert table["ultimate"][0] == pytest.approx(table["loss_ratio"][0] * expected["2024"])


def test_a_forecast_takes_ultimates_from_the_versions_model(champion):
    assert "by odp_bootstrap" in newest(forecast(triangle(), draws=100))["notes"]
    told = forecast(triangle(company="stuck"), ultimates_model="ratio", tail="none", draws=100)
    assert told.working("history")["loss_ratio"][-1] == pytest.approx(0.7)
    assert newest(told)["status"] == "unconverged"
    with pytest.raises(InputError, match="not a development model"):
        forecast(triangle(), ultimates_model="cape_cod")


def test_a_stack_states_its_weights_and_that_it_lost_a_member():
    weights = {"cape_cod": 3.0, "gas": 1.0, "ssm": 0.0, "ar1": 0.0, "dynamic_glm": 0.0}
    record = VERSION.track_record[0].model_copy(update={"task": "forecast"})
    lines = {"WC": {"forecast_stack": ModelPrior(values=weights)}}
    priors = VERSION.model_copy(update={"lines": lines, "track_record": [record]})

    def refuse(*_):
        raise UnsupportedDataError("Too short.")

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(registry.model_class("gas"), "estimate", refuse)
        found = forecast(triangle(), model="forecast_stack", prior_set=priors, draws=100)
    text = " ".join(statements(found.exhibits[0]))
    assert "Weights: cape_cod 100%." in text and "forecast_stack with these options" in text


def test_naming_a_forecast_model_keeps_the_tail():
    def history(**choices):
        return forecast(triangle(), draws=500, **choices).working("history")["loss_ratio"]

    named = history(model="cape_cod")
    assert named.equals(history(model="cape_cod", tail="auto"))
    assert (named > 1.02 * history(model="cape_cod", tail="none")).all()


def test_a_champion_whose_models_are_unknown_gives_way_with_a_warning():
    lost = {"recommended": {"development": "own_mack"}, "ultimates_model": "own_mack"}
    store = prior_store.PriorStore()
    store.promote(name := store.save(VERSION.model_copy(update=lost)).name)
    basis = reserve(triangle(), draws=100).exhibits[0].basis
    assert basis.model == store.shipped()[-1].recommended["development"]
    assert any("--model module:Class" in n for n in basis.notes if isinstance(n, WarningNote))
    notes = newest(forecast(triangle(), model="cape_cod", draws=100))["notes"]
    assert "mack develops the past in its place" in notes
    with pytest.raises(InputError, match=r"own_mack.*--model module:Class"):
        reserve(triangle(), priors=name)


def test_a_forecast_needs_premium():
    with pytest.raises(InputError, match="positive premium"):
        forecast(replace(triangle(), premium=np.full(4, np.nan)), model="cape_cod")
