import re
from dataclasses import replace
from html import unescape
from itertools import chain

import numpy as np
import pytest

from lossbench.calibration.backtesting import backtest
from lossbench.calibration.promotion import Check, decide
from lossbench.calibration.recalibration import Recalibration
from lossbench.models.base import Diagnostics
from lossbench.reports.backtest.actual_expected import actual_against_expected
from lossbench.reports.backtest.conclusion import conclusion
from lossbench.reports.backtest.leaderboard import leaderboards
from lossbench.reports.backtest.report import write_report
from lossbench.reports.backtest.score_tables import informed_table, line_tables
from lossbench.schemas.prior_set import ModelPrior, PriorSet
from lossbench.schemas.triangle import Triangle
from lossbench.scoring.backtest import Backtest
from lossbench.scoring.comparison import Comparison
from lossbench.scoring.config import StudyConfig
from lossbench.scoring.metrics import Score
from lossbench.scoring.results import Fan, FitResult
from lossbench.scoring.views import describe_options

CASES = 60
UNIFORM = (np.arange(CASES) + 0.5) / CASES
HOSTILE = r"<script>$\frac$"
FAN = Fan(
    origins=["1996", "1997"],
    quantiles=[[level, level] for level in (0.5, 0.6, 0.7, 0.8, 0.9)],
    mean=[0.7, 0.7],
    actual=[0.65, 0.8],
    size=[1, 1],
    known=[0.5, 0.3],
)


def fits(model, crps, priors="default", pits=UNIFORM, task="development", count=CASES):
    """One result for each company, with the scores given."""
    scores = [
        Score(0.7, 0.71, 0.1, error, pit, 0.0)
        for error, pit in zip(np.broadcast_to(crps, CASES), pits, strict=True)
    ]
    return [
        FitResult(
            task=task,
            model=model,
            priors=priors,
            valuation=1997,
            status="ok",
            line="WC" if index % 2 else HOSTILE,
            company=f"{index}{HOSTILE}",
            log_size=1,
            exposure=2,
            latest=0.4,
            fan=FAN,
            score=score,
            horizons=[score, score],
        )
        for index, score in enumerate(scores[:count])
    ]


def failed(results, cause="no premium"):
    return [
        result.model_copy(
            update={"status": "failed", "error": f"{result.line} {result.company}: {cause}"}
            | {"score": None, "fan": None, "horizons": []}
        )
        for result in results
    ]


def findings(*results):
    return Backtest(StudyConfig(), "abc", [*fits("mack", 0.1), *chain(*results)], notes=["A note."])


def said(found):
    (answer,) = map(conclusion, leaderboards(found))
    return " ".join([answer.headline, *answer.details])


def words(folder):
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "<script" not in page and not re.search(r'(src|href)="(?!data:|#)', page)
    return unescape(re.sub(r"<[^>]+>", "|", page))


def test_a_clear_win_is_stated_with_its_size():
    text = said(findings(fits("csr", 0.07, "informed"), fits("gp_plain", 0.09)))
    assert "csr with informed priors did best, with 30% less error than mack." in text
    assert "clearly ahead of the next model, gp_plain: 22% less" in text
    assert "No miscalibration shows: its 90% intervals held 90%" in text


def test_a_win_within_the_noise_is_not_claimed():
    noisy = np.resize([0.02, 0.176], CASES)
    text = said(findings(fits("csr", noisy), fits("gp_plain", 0.099)))
    assert "2.0% less error than mack, but that could be chance." in text
    assert "cannot tell it from the next model" in text


@pytest.mark.parametrize("options", [{"target": "hindsight"}, {"last_lag": 5}])
def test_a_model_with_a_tail_is_not_set_against_mack_as_if_that_had_one(options):
    config = StudyConfig(**options)
    found = replace(findings(fits("csr", 0.07)), config=config)
    assert "30% less error than mack with no tail." in said(found)
    assert "For like with like, add --model mack --tail auto" in describe_options(config)[-1]
    lost = replace(findings(fits("csr", 0.2)), config=config)
    assert "no model did better than the baseline, mack with no tail." in said(lost)


def test_the_baseline_can_win():
    assert "no model did better than the baseline" in said(findings(fits("csr", 0.2)))


@pytest.mark.parametrize(
    ("pits", "reading"),
    [
        (np.resize([0.01, 0.5, 0.99], CASES), "too narrow"),
        (0.4 + UNIFORM / 5, "too wide"),
        (UNIFORM / 2, "not fully calibrated"),
    ],
)
def test_miscalibration_is_named(pits, reading):
    assert reading in said(findings(fits("csr", 0.05, pits=pits)))


def test_a_model_scored_on_a_few_cases_does_not_lead():
    lucky = fits("gp_plain", 0.01)
    text = said(findings(fits("csr", 0.08), lucky[:12], failed(lucky[12:])))
    assert "csr did best" in text
    assert "gp_plain stands higher in the table, but was scored on only 12 cases" in text


def test_informed_priors_are_compared_with_the_same_models_defaults():
    (table,) = leaderboards(findings(fits("csr", 0.05), fits("csr", 0.06, "informed")))
    (row,) = informed_table([table])[0].rows
    assert list(map(str, row[:5])) == ["csr", "informed", "1.200", "1.200 to 1.200", "Worse"]
    best = line_tables(table)[0].rows[0]
    assert [(cell.text, cell.tone) for cell in best[2:]] == [("0.50", "good")] * 2


def test_the_page_shows_failures_and_keeps_names_as_text(tmp_path):
    own = fits("csr", 0.05)
    stuck = {"status": "unconverged", "diagnostics": Diagnostics(False, 1.234, 50, 0.02)}
    own[0] = own[0].model_copy(update=stuck | {"prior_source": "1997.0 all-lines prior"})
    (tmp_path / "figures").mkdir()
    (tmp_path / "figures" / "priors.png").write_text("from an earlier run")
    paths = write_report(findings(own, failed(fits("gp_plain", 0.1))), tmp_path)
    assert sorted(paths) == sorted((tmp_path / "figures").iterdir())
    assert [path.stem.split("_")[0] for path in paths] == [
        *("leaderboard", "calibration", "horizons", "fans")
    ]
    assert all(path.read_bytes().startswith(b"\x89PNG") for path in paths)
    text = words(tmp_path)
    assert text.index("csr did best") < text.index("A note.") < text.index("Ratio to mack")
    for expected in (
        "60 failed and 1 did not",
        "1.234",
        f"all-lines prior stands in for {HOSTILE}",
    ):
        assert expected in text
    assert text.count("no premium") == 1


def test_a_run_in_which_everything_failed_still_has_a_report(tmp_path):
    found = Backtest(StudyConfig(), "abc", failed(fits("ssm", 0.1, task="forecast")))
    assert write_report(found, tmp_path) == []
    assert "every fit failed" in words(tmp_path)


def test_a_recalibration_shows_its_decision_and_what_moved(tmp_path):
    def version(year, target):
        ar1 = ModelPrior(
            values={"target_lr__loc": target, "target_lr__scale": 0.2},
            settings={"recency_decay": 0.9},
        )
        stack = ModelPrior(values={"ar1": 3.0, "cape_cod": 1.0})
        lines = {line: {"ar1": ar1, "forecast_stack": stack} for line in ("WC", HOSTILE)}
        return PriorSet(as_of=year, data_hash="", lines=lines, recommended={"forecast": "ar1"})

    earlier, candidate = version(2005, -0.5), version(2006, -0.2)
    checks = [Check("forecast", "ar1", "champion", Comparison(60, 1.111, 1.05, 1.2, 0.0, 45))]
    results = [*fits("cape_cod", 0.1, task="forecast"), *fits("ar1", 0.09, task="forecast")]
    tested = replace(findings(), results=results)
    found = Recalibration(candidate, tested, decide(candidate, earlier, checks), earlier)
    assert tmp_path / "figures" / "priors.png" in write_report(found, tmp_path)
    text = words(tmp_path)
    assert "Prior version 2006 is not promoted" in text
    assert "|1.111||1.050 to 1.200||60||45||0||Failed|" in text
    assert "|target_lr||-0.5 ± 0.2||-0.2 ± 0.2||1.50|" in text
    assert "|75%||25%|" in text


def test_a_lone_triangle_gets_actual_against_expected(tmp_path):
    paid = [
        [1000, 2000, 2200, 2250, 2260, 2260],
        [1000, 2100, 2300, 2340, 2350],
        [1000, 1900, 2100, 2150],
        [1000, 2400, 2600],
        [1000, 2000],
        [1000],
    ]
    config = StudyConfig(models=("mack", "cape_cod", "odp_bootstrap"), valuations=(2021,))
    found = backtest([Triangle.of(paid=paid, premium=[3000] * 6, first_origin=2018)], config)
    diagonals, origins = actual_against_expected(leaderboards(found)[0])
    mack = diagonals.header.index("Expected: mack")
    expected = 2300 * (2250 / 2200 - 1) + 1900 * (4500 / 4100 - 1) + 1000
    assert [row[1] for row in diagonals.rows] == ["1,640", "250", "1,890"]
    assert float(diagonals.rows[0][mack].replace(",", "")) == pytest.approx(expected, rel=0.01)
    assert [row[1] for row in origins.rows] == ["0", "40", "250", "1,600", "1,890"]
    assert origins.rows[-1][1:] == diagonals.rows[-1][1:]

    paths = write_report(found, tmp_path)
    text = words(tmp_path)
    assert "too little data to rank" in text and "did best" not in text
    assert not any("calibration" in path.name for path in paths)
