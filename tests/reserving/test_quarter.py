"""Closing a quarter: selections that carry by age, and the earned reserve."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import polars as pl
import pytest

from lossbench import InputError, Selections, Triangle, forecast, read_book, reserve
from lossbench.reports.exhibit.review_tables import bridge
from lossbench.reserving.roll_forward.snapshot import SNAPSHOT, write_snapshot

ENDS = ["2024-12-31", "2025-03-31", "2025-06-30", "2025-09-30", "2025-12-31"]
MACK = {"model": "mack", "draws": 200}


def kept(found, folder):
    """Write all that a later run reads of an exhibit."""
    folder.mkdir()
    write_snapshot(found, folder / SNAPSHOT)
    return folder


def rolled(book, selections, folder, dates=ENDS, **choices):
    found = []
    for date in dates:
        found.append(reserve(book.at(date), selections=selections, **choices))
        selections = kept(found[-1], folder / date)
    return found


def total(found, column):
    return found.table[column][-1]


def typed(book, ages=(12, 24, 36, 48), times=1.0):
    return Selections(factor=[{"age": age, "value": book.factor(age) * times} for age in ages])


@pytest.mark.parametrize(
    ("delay", "growth", "choices"),
    [("gamma", 0.0, {"draws": 200}), ("lognormal", 0.05, MACK), ("exponential", -0.05, MACK)],
)
def test_a_noiseless_book_rolls_through_a_year_with_no_false_movement(
    noiseless, delay, growth, choices, tmp_path
):
    book = noiseless(delay, growth)
    for date, found in zip(ENDS, rolled(book, typed(book), tmp_path, **choices), strict=True):
        truth = book.unpaid(date)
        assert total(found, "selected_earned_reserve") == pytest.approx(truth, rel=0.02)
        due = truth - book.unpaid(date, quarters_on=1)
        assert found.selected.working("payments")["payments"][0] == pytest.approx(due, rel=0.06)
        if date != ENDS[0]:
            moves = found.working("movement").row(-1, named=True)
            revised = ("actual_less_expected", "new_data", "basis", "selections")
            assert max(abs(moves[name]) for name in revised) < 0.01 * truth
            assert abs(sum(moves[name] for name in revised)) < 0.002 * truth


def test_typed_factors_come_back_whole_after_a_year(noiseless, tmp_path):
    book = noiseless()
    own = {
        "factor": [{"age": 12, "value": 3.9, "reason": "Slower"}, {"age": 48, "value": "median"}],
        "exclusion": [{"age": 84, "origin": 2016}],
        "tail": [{"value": 1.04}],
    }
    first, *between, last = rolled(book, own, tmp_path, **MACK)
    shown = ["item", "age_months", "origin", "choice", "value", "reason"]
    expected = first.working("overrides").select(shown).sort("item", "age_months")
    back = last.working("overrides").select(shown).sort("item", "age_months")
    assert back.head(-1).equals(expected.head(-1))
    assert back.row(-1) == ("tail", 132, None, None, pytest.approx(1.04), "")
    for one, other in pairwise([first, *between, last]):
        ultimates = (
            found.table.filter(origin="2020")["selected_ultimate"][0] for found in (one, other)
        )
        assert next(ultimates) == pytest.approx(next(ultimates), rel=1e-3)


def test_a_factor_is_shared_between_the_steps_that_it_overlaps(noiseless, tmp_path):
    book = noiseless()
    _, march = rolled(book, typed(book, [24], times=1.1), tmp_path, ENDS[:2], **MACK)
    rows = march.working("overrides")
    assert rows["age_months"].to_list() == [15, 27]
    assert (rows["value"] / rows["default"]).product() == pytest.approx(1.1)
    assert (rows["value"] > rows["default"]).all()


def test_year_end_ages_are_interpolated_with_no_earlier_exhibit(noiseless):
    book = noiseless()
    found = reserve(book.at(ENDS[1]), selections=typed(book), **MACK)
    assert total(found, "selected_earned_reserve") == pytest.approx(book.unpaid(ENDS[1]), rel=0.02)


@pytest.mark.parametrize(("age", "said"), [(12, "from 12 to 24"), (3, "from 3 to 15")])
def test_a_lag_between_year_ends_is_the_age_that_its_factor_fits(noiseless, age, said):
    book = noiseless()
    own = {"factor": [{"lag": 1, "value": book.factor(age)}]}
    found = reserve(book.at(ENDS[1]), selections=own, **MACK)
    assert total(found, "selected_earned_reserve") == pytest.approx(book.unpaid(ENDS[1]), rel=0.01)
    assert said in found.table["notes"][0]


def test_a_new_origin_takes_the_newest_ones_method_and_a_trended_loss_ratio(noiseless, tmp_path):
    own = {
        "loss_ratio": [{"value": 0.7}],
        "trend": [{"value": 0.04}],
        "weights": [{"value": {"model": 1}}, {"origin": 2024, "value": {"expected": 1}}],
    }
    _, march = rolled(noiseless(), own, tmp_path, ENDS[:2], **MACK)
    assert march.table["selected_ultimate"].to_list()[-3:-1] == pytest.approx([2800, 2800 * 1.04])
    assert "As 2024." in march.working("overrides")["reason"]


def test_a_short_last_diagonal_gives_the_true_reserve(noiseless):
    book = noiseless("lognormal")
    ends, march = (book.at(date).triangles[0] for date in ENDS[:2])
    rows = [
        (2015 + row, 12 * lag + 12, ends.paid[row, lag]) for row, lag in np.argwhere(ends.paid > 0)
    ]
    rows += [(2015 + row, 123 - 12 * row, paid) for row, paid in enumerate(march.latest("paid"))]
    found = reserve(pl.DataFrame(rows, ["AY", "Age", "Paid"], orient="row"), **MACK)
    assert total(found, "earned_reserve") == pytest.approx(book.unpaid(ENDS[1]), rel=0.005)


def test_the_present_value_and_margins_leave_out_accidents_still_to_come(noiseless):
    book, choices = noiseless(), {"discount": 0.05, "cost_of_capital": 0.06, "draws": 2000}
    by_year, by_quarter = (
        reserve(book.at(ENDS[1], grain), **choices) for grain in ("year", "quarter")
    )
    due = -np.diff([book.unpaid(ENDS[1], quarters) for quarters in range(45)])
    value = due @ 1.05 ** -((np.arange(44) + 0.5) / 4)
    risk = by_year.risk.row(-1, named=True)
    assert risk["discounted"] == pytest.approx(value, rel=0.02)
    assert by_quarter.risk["discounted"][-1] == pytest.approx(value, rel=0.02)
    assert risk["undiscounted"] == pytest.approx(risk["earned_reserve"], rel=1e-3)
    assert risk["reserve"] - risk["earned_reserve"] == pytest.approx(2100, rel=0.02)
    assert 0 < risk["risk_adjustment"] < 0.1 * value
    assert f"{risk['earned_reserve']:,.0f}" in repr(by_year)


def test_premium_earned_so_far_draws_a_warning(noiseless):
    (whole,) = noiseless().at(ENDS[1]).triangles
    part = replace(whole, premium=np.append(whole.premium[:-1], 1000))
    said = ["looks like that earned so far" in repr(reserve(one, **MACK)) for one in (whole, part)]
    assert said == [False, True]


def test_the_bridge_runs_between_earned_reserves_and_shows_prior_years(noiseless, tmp_path):
    book = noiseless()
    _, march = rolled(book, typed(book), tmp_path, ENDS[:2], **MACK)
    own = {"ultimate": [{"origin": 2022, "value": 2900}, {"origin": 2025, "value": 3200}]}
    june = reserve(book.at(ENDS[2]), selections=own, previous=tmp_path / ENDS[1], **MACK)
    steps = dict(bridge(june.exhibits)[1].rows())
    assert steps.pop("Prior-year development") == pytest.approx(100)
    assert steps["Previous reserve"] == pytest.approx(total(march, "selected_earned_reserve"))
    assert steps["Selections"] == pytest.approx(100 + 400 / 4)
    assert steps["New accidents"] == pytest.approx(3200 / 4)
    closing = steps.pop("Reserve")
    assert closing == pytest.approx(sum(steps.values()))
    assert closing == pytest.approx(total(june, "selected_earned_reserve"))
    assert june.summary["change"][-1] == pytest.approx(closing - steps["Previous reserve"])


def test_past_selections_are_scored_beside_the_model(noiseless, tmp_path):
    book = noiseless()
    first, *_, last = rolled(book, typed(book, [12], times=1.2), tmp_path, **MACK)
    scores = last.working("past_selections")
    assert scores["months_ago"].unique().sort().to_list() == [3, 6, 9, 12]
    own, model = scores.filter(months_ago=12).rows(named=True)
    assert own["reserve"] == pytest.approx(total(first, "selected_earned_reserve"))
    assert model["error"] == pytest.approx(0, abs=1e-6)
    paid = first.table.filter(origin="2024")["latest"][0]
    assert own["error"] == pytest.approx(-0.2 * book.factor(12) * paid)
    assert own["hindsight"] == pytest.approx(book.unpaid(ENDS[0]))


SMALL = Triangle.of(
    paid=[[1000, 1500, 1650, 1700], [1100, 1680, 1830], [1200, 1770], [1300]],
    reported=[[1400, 1700, 1750, 1760], [1500, 1850, 1950], [1700, 2000], [1800]],
    premium=[2400, 2500, 2600, 2700],
    first_origin=2020,
)


def test_the_selected_reserve_is_paid_and_discounted_on_its_own_factors():
    own = {
        "factor": [{"age": 12, "value": 2.0}, {"age": 24, "value": 1.2}, {"age": 36, "value": 1.1}]
    }
    found = reserve(SMALL, selections=own, discount=0.1, cost_of_capital=0.06, **MACK)
    due = np.array([183 + 354 + 1300, 212.4 + 520, 312])
    risk, totals = (
        found.selected.risk.row(-1, named=True),
        found.selected.totals.row(-1, named=True),
    )
    assert risk["discounted"] == pytest.approx(due @ 1.1 ** -np.array([0.5, 1.5, 2.5]))
    assert risk["risk_margin"] > found.risk["risk_margin"][-1]
    assert totals["reserve"] == pytest.approx(due.sum())
    assert totals["ibnr"] == pytest.approx(due.sum() - 910)
    assert totals["loss_ratio"] == pytest.approx((6600 + due.sum()) / 10200)
    payments = found.selected.working("payments")
    assert payments.filter(pl.col("months") <= 12)["payments"].sum() == pytest.approx(due[0])
    assert payments["left"].is_sorted(descending=True) and payments["left"][-1] == 0


def test_all_the_weight_on_the_model_gives_its_risk(paid_triangle):
    own, choices = (
        {"weights": [{"value": {"model": 1}}]},
        {"discount": 0.03, "cost_of_capital": 0.06},
    )
    found = reserve(paid_triangle, selections=own, draws=4000, **choices)
    figures = ["discounted", "duration", "cdr_q99_5", "risk_margin", "risk_adjustment"]
    assert found.selected.risk.select(figures).row(-1) == pytest.approx(
        found.risk.select(figures).row(-1), rel=0.01
    )


def test_an_exclusion_and_an_on_levelled_loss_ratio_give_the_figures_worked_by_hand():
    own = {
        "exclusion": [{"age": 12, "origin": 2021}],
        "rate_change": [{"origin": 2022, "value": 0.1}],
        "trend": [{"value": 0.05}],
        "weights": [{"value": {"paid_bf": 1}}],
    }
    from_36 = 1700 / 1650
    cdf = np.array([1, from_36, 3480 / 3180 * from_36, 3270 / 2200 * 3480 / 3180 * from_36])
    latest, level, trend = (
        np.array([1700, 1830, 1770, 1300]),
        [1.1, 1.1, 1, 1],
        1.05 ** np.arange(4)[::-1],
    )
    ratios = (latest @ trend) / (SMALL.premium * level / cdf).sum() * np.array(level) / trend
    found = reserve(SMALL, selections=own, **MACK)
    assert found.table["selected_reserve"][:-1].to_list() == pytest.approx(
        SMALL.premium * ratios * (1 - 1 / cdf)
    )


def test_a_forecast_learns_from_the_selected_ultimates():
    own = {
        "ultimate": [
            {"origin": year, "value": 0.9 * p}
            for year, p in zip(SMALL.origins, SMALL.premium, strict=True)
        ]
    }
    found = forecast(SMALL, model="cape_cod", selections=own, draws=2000)
    assert found.working("history")["loss_ratio"].to_list() == pytest.approx([0.9] * 4)
    assert found.table["loss_ratio"][-1] == pytest.approx(0.9, rel=0.02)


@pytest.mark.parametrize(
    ("own", "message"),
    [
        ({"factor": [{"value": 1.1}]}, "give the age in months"),
        ({"factor": [{"age": 12, "value": 1.5}, {"age": 15, "value": 1.2}]}, "out of step"),
        ({"factor": [{"age": 15, "value": -1.0}]}, "must be from"),
        ({"factor": [{"age": 99, "value": 1.1}]}, "there is no factor from"),
        ({"tail": [{"age": 120, "value": 1.1}]}, "ends at 48 months"),
        ({"exclusion": [{"age": 24, "origin": 2023}]}, "no link ratio"),
        ({"trend": [{"value": 4.0}]}, "such as 0.04"),
    ],
)
def test_a_bad_selection_is_named(own, message):
    with pytest.raises(InputError, match=rf"\[\[\w+\]\] \d.*{message}"):
        reserve(SMALL, selections=own, **MACK)


def test_reading_options_are_keywords_and_results_show_as_tables():
    frame = pl.DataFrame({"AY": [2023, 2024], "12": [50, 60], "24": [80, None]})
    found = reserve(frame, units=1000, line="<b>", **MACK)
    assert found.table.select("line", "units").row(0) == ("<b>", 1000)
    assert "Total  140.0    36.0" in repr(found) and "array" not in repr(found.exhibits[0])
    assert "<table>" in found._repr_html_() and "<b>" not in found._repr_html_()
    with pytest.raises(InputError, match="Give 'units' to read_book"):
        reserve(read_book(frame), units=1000)
    with pytest.raises(InputError, match="units"):
        reserve(frame, units=-1)


@pytest.mark.parametrize(("start", "day"), [(None, "2024-12-31"), (7, "2025-06-30")])
def test_the_valuation_date_allows_for_fiscal_years(start, day):
    frame = pl.DataFrame({"AY": [2023, 2024], "12": [50, 60], "24": [80, None]})
    assert str(reserve(frame, year_start=start, **MACK).valuation_date) == day
