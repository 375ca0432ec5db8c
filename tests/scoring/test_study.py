from collections import Counter
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import lossbench
from lossbench import InputError, PriorSet
from lossbench.calibration.backtesting import backtest
from lossbench.models import registry
from lossbench.schemas.scores import EXCLUDED, LEADERBOARD, read_scores, write_scores
from lossbench.scoring.cache import FitCache
from lossbench.scoring.cases import standard_panel
from lossbench.scoring.config import StudyConfig
from lossbench.scoring.runner import run_jobs
from lossbench.scoring.study import Study


class Fussy(lossbench.DevelopmentModel):
    """Grows each origin by a tenth per lag, and breaks on one company."""

    name = "fussy"

    def estimate(self, triangle, rng):
        if triangle.company == "company 0":
            raise ZeroDivisionError("no luck")
        return lossbench.Estimate({"growth": rng.normal(1.1, 0.02, self.draws)})

    def simulate(self, triangle, parameters, rng):
        steps = np.arange(1, triangle.shape[1] + 1) - triangle.latest_lag("paid")[:, None]
        cells = triangle.latest("paid")[:, None] * parameters["growth"][:, None, None] ** steps
        return lossbench.DevelopmentPrediction(triangle, "paid", cells)


@pytest.fixture
def book(simulate_company):
    return [simulate_company(seed, origins=12) for seed in range(4)]


def test_the_standard_panel_has_the_published_counts_and_accounts_for_the_rest(schedule_p):
    panel = standard_panel(schedule_p, 1997)
    counts = Counter(case.line for case in panel.cases)
    assert counts == {"CA": 84, "MC": 12, "OO": 98, "PO": 14, "PP": 87, "WC": 57}
    assert len(panel.cases) + len(panel.excluded) == len(schedule_p)
    assert len(standard_panel(schedule_p, 2006).cases) == 363
    assert len(standard_panel(schedule_p, 1997, companies=3).cases) == 18


def test_scores_are_those_of_the_held_out_cells(book):
    found = backtest(book[:1], StudyConfig(models=("mack", "cape_cod"), valuations=(1997,)))
    development, forecast = found.results
    paid, premium = book[0].paid, book[0].premium
    assert development.score.actual == pytest.approx(paid[:10, 9].sum() / premium[:10].sum())
    next_diagonal = sum(paid[row, min(10 - row, 9)] for row in range(10))
    assert development.horizons[0].actual == pytest.approx(next_diagonal / premium[:10].sum())
    assert len(development.horizons) == 9
    assert forecast.score.actual == pytest.approx(paid[10, 9] / premium[10])


def test_a_lone_triangle_is_tested_on_its_latest_diagonals(paid_triangle):
    (result,) = backtest([paid_triangle], StudyConfig(models=("mack",))).results
    assert (result.valuation, len(result.horizons), result.complete) == (1994, 3, False)


def test_a_users_model_is_backtested_and_its_failure_stays_in_view(book, monkeypatch, tmp_path):
    monkeypatch.setattr(registry, "_registered", {})
    lossbench.register(Fussy)
    found = backtest(book, StudyConfig(models=("fussy",), valuations=(1997,)))
    assert found.scores["status"].to_list() == ["failed", "ok", "ok", "ok"]
    assert found.scores["error"][0] == "ZeroDivisionError: no luck"
    (row,) = LEADERBOARD.validate(found.leaderboard).filter(line="ALL").to_dicts()
    assert (row["cases"], row["failed"]) == (4, 1)
    assert row["crps_ratio"] > 1
    EXCLUDED.validate(found.excluded)
    write_scores(found.scores, tmp_path / "scores.parquet")
    assert read_scores(tmp_path / "scores.parquet").equals(found.scores)


def test_the_order_of_work_changes_nothing(book):
    jobs = Study(book, StudyConfig(models=("mack",))).jobs("mack", 1997)
    assert [fit.score for fit in run_jobs(jobs[::-1])][::-1] == [
        fit.score for fit in run_jobs(jobs)
    ]


def test_the_cache_keys_on_content_and_recomputes_damage(book, tmp_path):
    cache, config = FitCache(tmp_path), StudyConfig(models=("mack",))
    jobs, run = Study(book, config).jobs("mack", 1997), partial(run_jobs, cache=cache)
    first = run(jobs)
    assert run(jobs) == first
    damaged = next(tmp_path.glob("*/*.fit"))
    damaged.write_bytes(damaged.read_bytes().replace(b'"crps":0.', b'"crps":9.'))
    assert len(cache.split(jobs)[1]) == 1
    assert [fit.score for fit in run(jobs)] == [fit.score for fit in first]
    restated = [replace(book[0], paid=book[0].paid + 1), *book[1:]]
    assert cache.split(Study(restated, config).jobs("mack", 1997))[1] == [0]
    reseeded = Study(book, config.model_copy(update={"seed": 1}))
    assert cache.split(reseeded.jobs("mack", 1997))[0] == {}


def test_priors_from_after_the_valuation_are_refused(book):
    later = PriorSet(as_of=1998, data_hash="", lines={})
    with pytest.raises(InputError, match="has seen years after valuation 1997"):
        Study(book, StudyConfig(models=("ssm",))).jobs("ssm", 1997, later)


@pytest.mark.parametrize(
    ("config", "cause"),
    [
        ({"lines": ("XX",)}, "no line XX"),
        ({"models": ("mac",)}, "Unknown model 'mac'"),
        ({"valuations": (2050,)}, "Valuation 2050"),
        ({"as_of": 2050}, "2050 is after the data"),
        ({"ultimates_model": "ssm"}, "not a development model"),
        ({"options": {"mack": {"seed": 1}}}, "sets seed of mack itself"),
    ],
)
def test_a_wrong_config_is_refused_before_any_fit(book, config, cause):
    with pytest.raises(InputError, match=cause):
        Study(book, StudyConfig(**{"models": ("mack",), **config}))
