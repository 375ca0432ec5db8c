from dataclasses import replace

import numpy as np
import pytest

from lossbench import ExperienceStack, Triangle
from lossbench.calibration.updating.update import updated
from lossbench.ingest.simulation.families import simulated_panel
from lossbench.models.development.experience_stack.record import INDUSTRY
from lossbench.schemas.prior_store import read_priors, write_priors

UNKNOWN = np.full((14, 10), np.nan)
FAST = np.array([0.75, 0.95, 0.99, 1, 1, 1, 1, 1, 1, 1])


def values(priors, line, model="paid_incurred"):
    return priors.lines[line][model].values


def moved(priors, parent, line, model="paid_incurred"):
    before = values(parent, line, model)
    return {key for key, value in values(priors, line, model).items() if value != before[key]}


def fast_book(seed, line):
    rng = np.random.default_rng(seed)
    steps = np.diff(FAST, prepend=0) * rng.gamma(100, 0.01, (10, 10))
    paid = 20_000 * steps.cumsum(axis=1)
    return Triangle.of(paid=paid, first_origin=2017, line=line, company=str(seed), units=1000).cut(
        2026
    )


@pytest.fixture(scope="module")
def own(parent, recent):
    """One insurer's two lines, and the update that they make."""
    book = [recent(1, company="Acme"), recent(2, "CA", company="Acme")]
    return book, updated(parent, book)


def test_one_insurer_moves_its_own_lines_and_nothing_else(parent, own):
    _, priors = own
    assert (priors.as_of, priors.update.parent_digest) == (2026, parent.digest)
    assert {"paid_growth", "weight_loc", "held_bias_loc"} <= moved(priors, parent, "WC")
    assert "weight_loc" in moved(priors, parent, "WC", "experience_stack")
    assert "spread" in moved(priors, parent, "WC", "credibility")
    assert priors.lines["WC"]["ssm"] == parent.lines["WC"]["ssm"]
    for line in parent.lines.keys() - {"WC", "CA"}:
        assert priors.lines[line] == parent.lines[line]
    assert (priors.markets, priors.dependence) == (parent.markets, parent.dependence)
    assert [priors.learned_to("development", line) for line in ("WC", "OO")] == [2026, 2016]


def test_the_same_cells_again_change_nothing(parent, own, tmp_path):
    book, priors = own
    write_priors(priors, tmp_path / "stored.json")
    stored = read_priors(tmp_path / "stored.json")
    assert stored == priors and updated(stored, book) is stored
    assert updated(parent, book[::-1]) == priors


def test_two_yearly_updates_come_to_about_one_from_both_years(parent, recent):
    def book(year):
        return [recent(seed, year=year) for seed in range(4)]

    once, twice = updated(parent, book(2026)), updated(updated(parent, book(2025)), book(2026))
    assert twice.update.lines[0].cells == 40
    first, second = (one.seen.evidence["development"]["WC"][0] for one in (once, twice))
    assert second == pytest.approx(first, rel=0.03)
    growth = [values(one, "WC")["paid_growth"][0] for one in (parent, once, twice)]
    assert abs(growth[2] - growth[1]) < 0.3 * abs(growth[1] - growth[0])


def test_what_the_data_do_not_show_stays(parent, recent):
    paid_alone = recent(1, reported=UNKNOWN, incurred=UNKNOWN, premium=UNKNOWN[:, 0])
    priors = updated(parent, [paid_alone.select(lags=4)])
    kept = {"reported_growth", "payout", "paid_per_case", "held_bias_loc", "shocks"}
    assert not kept & moved(priors, parent, "WC")
    before, after = (values(one, "WC")["paid_growth"] for one in (parent, priors))
    assert after[0] != before[0] and after[3:] == before[3:]
    assert priors.lines["WC"]["credibility"] == parent.lines["WC"]["credibility"]
    assert priors.learned_to("forecast", "WC") == 2016


def test_more_insurers_move_a_line_further_toward_their_pattern(parent):
    few, many = (updated(parent, [fast_book(n, "WC") for n in range(count)]) for count in (1, 12))
    growth = [values(one, "WC")["paid_growth"][0] for one in (parent, few, many)]
    assert growth[0] > growth[1] > growth[2] > FAST[1] / FAST[0] - 1


def test_a_new_line_starts_from_the_nearest_and_serves_its_usual_names(parent):
    priors = updated(parent, [fast_book(seed, "Homeowners") for seed in range(8)])
    (line,) = [one for one in priors.update.lines if one.line == "HO"]
    assert max(line.started_from, key=line.started_from.get) == "PP"
    young = fast_book(99, "household").select(slice(-2, None), lags=2)
    truth = 20_000 * (2 - FAST[0] - FAST[1])
    errors = []
    for version in (parent, priors):
        methods = ExperienceStack().with_prior_set(version, young).projection(young).now
        errors.append(abs((methods.ultimates[INDUSTRY] - methods.latest).sum() / truth - 1))
    assert errors[1] < errors[0] / 4
    assert ExperienceStack().with_prior_set(priors, young).prior_source == "2026.0 HO"


def test_a_long_triangle_of_paid_losses_teaches_the_tail(parent):
    def tail(last_payments):
        steps = np.concatenate([[30, 25, 15, 10, 6, 4, 3, 2, 2, 1], [last_payments] * 8, [0] * 4])
        noise = np.random.default_rng(0).gamma(100, 0.01, (22, 22))
        long = Triangle.of(
            paid=100 * (steps * noise).cumsum(axis=1), first_origin=2005, line="WC", units=1000
        )
        return values(updated(parent, [long.cut(2026)]), "WC")["held_per_paid"]

    assert tail(2.0) > values(parent, "WC")["held_per_paid"] > tail(0.0)


@pytest.mark.parametrize("triangle", simulated_panel(books=1)[::2], ids=lambda one: one.company)
def test_any_grain_and_columns_give_priors_that_reserve(parent, triangle):
    priors = updated(parent, [triangle.cut(2025)])
    assert priors.update.lines[0].cells > 0
    model = ExperienceStack(draws=100).with_prior_set(priors, triangle)
    assert np.isfinite(model.fit(triangle.cut(2025)).predict().reserves).all()


@pytest.mark.parametrize("hidden", [("paid",), ("paid", "reported")])
def test_a_book_with_no_paid_losses_moves_no_paid_rate(parent, recent, hidden):
    priors = updated(parent, [recent(1, **dict.fromkeys(hidden, UNKNOWN))])
    assert "effects" in moved(priors, parent, "WC") and "paid_growth" not in moved(
        priors, parent, "WC"
    )


def test_a_market_of_insurers_renews_the_market_factor_with_its_effects(parent, recent):
    def market(growth):
        scale = np.append(np.ones(11), [growth] * 3)
        book = [recent(seed) for seed in range(20)]
        book = [replace(one, premium=one.premium * scale[2:12]) for one in book]
        return updated(parent, book).markets

    steady, hardening = market(1.0), market(1.2)
    assert (steady["WC"].year, steady["OO"]) == (2026, parent.markets["OO"])
    assert hardening["WC"].premium_growth > steady["WC"].premium_growth + 0.05
