"""The claim-level simulator, and the panel of its books."""

from dataclasses import replace

import numpy as np
import pytest

from lossbench import InputError, StudyConfig, read_book
from lossbench.calibration.backtesting import backtest
from lossbench.cli import main
from lossbench.ingest.simulation.claims import VALUATION, Family, simulate_book
from lossbench.ingest.simulation.families import TEST_FAMILIES, simulated_panel

LARGE = Family("", claims=30_000, size_sd=0.3, inflation=0, inflation_sd=0, large_claims_slower=0)


def simulate(**changes):
    return simulate_book(replace(LARGE, **changes), np.random.default_rng(0))


def test_payments_follow_the_stated_delay():
    book = simulate(report_delay=1e-9, settle_delay=2.0, delay_shape=1.0, instalments=1)
    # Accidents are even over the year, and each is paid after an exponential time.
    unpaid = 2 * np.exp(-np.arange(10) / 2) * (1 - np.exp(-1 / 2))
    shares = book.paid[:, :10].sum(axis=0) / book.incurred[:, -1].sum()
    assert shares == pytest.approx(1 - unpaid, abs=0.005)


def test_case_reserves_are_the_stated_share_of_what_is_unpaid_on_reported_claims():
    book = simulate(report_delay=1e-9, case_share=0.5)
    unpaid = book.incurred[:, -1] - book.paid[:, 0]
    assert (book.reported - book.paid)[:, 0].sum() == pytest.approx(0.5 * unpaid.sum(), rel=0.01)


@pytest.mark.parametrize(
    ("regime", "measure"),
    [("faster settlement", "paid"), ("case strengthening", "reported"), ("inflation jump", "paid")],
)
def test_a_regime_raises_the_losses_after_its_date_and_none_before(regime, measure):
    ratios = simulate(regime=regime).losses(measure) / simulate().losses(measure)
    before = ratios[:7, 0] if regime == "inflation jump" else ratios[:8, 0]
    assert before == pytest.approx(before[0], rel=0.02) and ratios[9, 0] > 1.08 * before[0]


def test_a_book_depends_only_on_its_seed_family_and_number():
    one, other = (
        simulated_panel(names, books=2)[-1] for names in (["homeowners"], ["dental", "homeowners"])
    )
    assert (
        one.fingerprint()
        == other.fingerprint()
        != simulated_panel(["homeowners"], 2, 1)[-1].fingerprint()
    )


def test_an_unknown_family_is_refused_with_the_names():
    with pytest.raises(InputError, match=r"no simulated family 'marine'\. There are: dental;"):
        simulated_panel(["marine"])


def test_the_written_panel_is_scored_whole_against_its_true_ultimates(tmp_path, capsys):
    with pytest.raises(SystemExit) as ended:
        main(["simulate", str(tmp_path / "panel.csv"), "--books", "1"])
    assert ended.value.code == 0 and "--panel whole" in capsys.readouterr().out
    book = read_book(tmp_path / "panel.csv")
    config = StudyConfig(
        models=("experience_stack",),
        priors=("2016",),
        panel="whole",
        target="hindsight",
        valuations=(VALUATION,),
        draws=100,
    )
    scores = backtest(book.triangles, config).scores.sort("company")
    assert scores["status"].to_list() == ["ok"] * len(TEST_FAMILIES)
    truths = {one.company: one.incurred[:, -1].sum() for one in simulated_panel(books=1)}
    actual = scores["actual"] * scores["exposure"]
    assert actual.to_list() == pytest.approx([truths[name] for name in scores["company"]])
