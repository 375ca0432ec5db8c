from dataclasses import replace

import numpy as np
import openpyxl
import polars as pl
import pytest

from lossbench import InputError, Triangle, get_model, reserve, schedule_p_triangle
from lossbench.reports.exhibit.terminal import movement_table, terminal_lines
from lossbench.reserving.roll_forward.snapshot import SNAPSHOT, write_snapshot
from lossbench.schemas.exhibits import MOVEMENT_STEPS

PAID = [[1000, 1500, 1650, 1700], [1100, 1680, 1830], [1200, 1770], [1300]]
NOW = Triangle.of(paid=PAID, premium=[2500] * 4, first_origin=2020, line="WC")
THEN = NOW.cut(2022)
MACK = {"model": "mack", "draws": 1000}


@pytest.fixture
def roll(tmp_path):
    def roll(then=THEN, now=NOW, before=None, **after):
        """Both exhibits. The movement is checked to lead from the one's reserve to the other's."""
        old = reserve(then, **MACK | (before or {}))
        write_snapshot(old, tmp_path / SNAPSHOT)
        new = reserve(now, previous=tmp_path, **MACK | after)
        rows = new.working("movement")
        summed = rows.select(pl.sum_horizontal("previous_reserve", *MOVEMENT_STEPS)).to_series()
        assert summed.to_list() == pytest.approx(rows["reserve"].to_list(), abs=1e-6)
        return old, new

    return roll


def total(book):
    return book.exhibits[0].workings["movement"].row(-1, named=True)


def reserve_of(triangle, **choices):
    return reserve(triangle, **MACK | choices).exhibits[0].by_origin("reserve")


def test_each_step_is_as_worked_by_hand(roll):
    found = total(roll()[1])
    first, second = 3180 / 2100, 1.1
    expected = 1680 * (second - 1) + 1200 * (first - 1)
    still_to_come = 1830 * (1700 / 1650 - 1) + 1770 * (3480 / 3180 * 1700 / 1650 - 1)
    assert found == pytest.approx(
        found
        | dict.fromkeys(("dropped_origins", "restated", "basis", "selections"), 0)
        | {
            "previous_reserve": 1680 * (second - 1) + 1200 * (first * second - 1),
            "payments": -(50 + 150 + 570 + 1300),
            "actual_less_expected": 770 - expected,
            "new_data": still_to_come - 1200 * first * (second - 1),
            "new_origins": 1300 * 4950 / 3300 * 3480 / 3180 * 1700 / 1650,
        }
    )


def test_a_bundled_company_reconciles_to_the_cent_in_every_file(tmp_path):
    then, now = (schedule_p_triangle("WC", 7080, year) for year in (2006, 2007))
    choices = {"model": "paid_incurred", "tail": "auto", "draws": 1000}
    reserve(then, **choices).write(tmp_path / "2006")
    found = reserve(now, previous=tmp_path / "2006", **choices)
    found.write(out := tmp_path / "2007")
    old, new = (pl.read_csv(tmp_path / year / "reserves.csv")[-1] for year in ("2006", "2007"))
    steps = pl.read_csv(out / "movement.csv")[-1]
    cent = {"abs": 0.01 / now.units, "rel": 0}
    moved = sum(steps[name].item() for name in MOVEMENT_STEPS)
    assert old["reserve"].item() + moved == pytest.approx(new["reserve"].item(), **cent)
    paid = now.latest("paid").sum() - then.latest("paid")[1:].sum()
    assert steps["payments"].item() == -paid and steps["dropped_origins"].item() < 0
    sheet = [row[1] for row in openpyxl.load_workbook(out / "exhibit.xlsx")["Roll-forward"].values]
    amounts = [value for value in sheet if isinstance(value, int | float)]
    assert sum(amounts[:-2]) == pytest.approx(new["reserve"].item(), **cent)
    assert "From the previous reserve" in (out / "report.html").read_text()
    assert movement_table(found)["Amount"][-2] == f"{new['reserve'].item():,.0f}"


@pytest.mark.parametrize("years", [1, 2])
def test_the_percentile_is_that_of_the_earlier_prediction(years, roll, simulate_company):
    square = simulate_company(3, origins=14)
    then, now = square.cut(1997), square.cut(1997 + years)
    old, new = roll(then, now)
    cells = get_model("mack", draws=1000, seed=old.exhibits[0].basis.seed).fit(then).predict().cells
    predicted = cells[:, np.arange(10), now.latest_lag("paid")[:10] - 1].sum(axis=1)
    wanted = np.mean(predicted < now.latest("paid")[:10].sum())
    assert 0 < wanted < 1 and total(new)["percentile"] == pytest.approx(wanted, abs=0.002)


def test_the_tail_is_expected_to_pay_in_the_next_year(roll):
    old, new = roll(before={"tail": "bondy"}, tail="bondy")
    assert total(new)["expected"] == pytest.approx(old.working("cash_flow")["mean"][0])
    assert new.working("movement")["expected"][0] > 0


def test_a_change_of_basis_is_apart_from_the_new_data(roll):
    same, (_, changed) = total(roll()[1]), roll(model="cape_cod_reserve", tail=1.1)
    effect = reserve_of(NOW, model="cape_cod_reserve", tail=1.1) - reserve_of(NOW)
    assert total(changed)["basis"] == pytest.approx(effect[:-1].sum())
    assert total(changed)["new_data"] == pytest.approx(same["new_data"])
    assert "model from mack to cape_cod_reserve" in changed.table["notes"][0]


def test_priors_that_are_gone_leave_their_effect_in_new_data(roll):
    from lossbench import load_priors

    unstored = load_priors("2007").model_copy(update={"as_of": 1999})
    _, new = roll(before={"model": "paid_incurred", "prior_set": unstored})
    assert total(new)["basis"] == 0 and "counted under new data" in new.table["notes"][0]


def test_selections_that_were_kept_have_no_effect_and_changed_ones_do(roll, tmp_path):
    for name, tail in (("low", 1.1), ("high", 1.2)):
        (tmp_path / f"{name}.toml").write_text(f"[[tail]]\nvalue = {tail}")
    low, high = ({"selections": tmp_path / f"{name}.toml"} for name in ("low", "high"))
    then, now = NOW.cut(2022).select(lags=2), NOW.select(lags=2)
    old, kept = roll(then, now, low, **low)
    assert total(kept)["previous_reserve"] == old.exhibits[0].total["selected_reserve"]
    assert total(kept)["selections"] == 0
    assert total(roll(then, now, low, **high)[1])["selections"] == pytest.approx(0.1 * 4950)
    assert total(roll(then, now, low)[1])["selections"] == pytest.approx(-0.1 * 4950)


def test_restated_history_is_flagged_and_priced(roll):
    paid = NOW.paid.copy()
    paid[1, 1] = 1600
    now = replace(NOW, paid=paid)
    _, new = roll(now=now)
    assert new.working("restated").rows() == [("WC", "", "paid", "2021", 2, 1680, 1600, -80)]
    assert total(new)["restated"] == pytest.approx(
        sum(reserve_of(now.cut(2022)) - reserve_of(THEN))
    )
    assert total(new)["actual"] == 50 + 230 + 570
    assert "History was restated" in " ".join(terminal_lines(new))


def test_quarters_roll_as_years_do(roll):
    then, now = (Triangle.of(paid=t.paid, first_origin="2023Q3") for t in (THEN, NOW))
    quarters, years = total(roll(then, now)[1]), total(roll()[1])
    assert quarters == pytest.approx(
        years | {n: quarters[n] for n in ("percentile", "prior_year_development")}
    )
    assert 0 <= quarters["percentile"] <= 1


def test_other_units_are_converted(roll):
    thousands = replace(THEN, paid=THEN.paid / 1000, premium=THEN.premium / 1000, units=1000)
    assert total(roll(thousands)[1]) == pytest.approx(total(roll()[1]))


def test_triangles_that_come_and_go_are_named(roll):
    then = [replace(THEN, company=name) for name in ("gone", "kept")]
    _, new = roll(then, [replace(NOW, company=name) for name in ("kept", "new")])
    assert "WC gone" in new.warnings[0]
    arrived = new.working("movement").filter(company="new", origin="total")
    assert arrived["previous_reserve"].item() == 0 and arrived["payments"].item() == -6600


@pytest.mark.parametrize(
    ("then", "now", "message"),
    [
        (NOW, THEN, "later data"),
        (replace(THEN, line="CA"), NOW, "same line and company"),
        (THEN, replace(NOW, paid=NOW.reported, reported=NOW.paid), "--loss-definition paid"),
        (Triangle.of(paid=THEN.paid, first_origin="2020Q1", line="WC"), NOW, "same grain"),
    ],
)
def test_an_exhibit_of_other_data_is_refused(then, now, message, roll):
    with pytest.raises(InputError, match=message):
        roll(then, now)


def test_a_wrong_folder_is_refused(roll, tmp_path):
    with pytest.raises(InputError, match="no earlier reserves"):
        reserve(NOW, previous=tmp_path, **MACK)
    (tmp_path / "reserves.csv").write_text("a,b\n1,2\n")
    with pytest.raises(InputError, match="not as lossbench wrote"):
        reserve(NOW, previous=tmp_path, **MACK)
    with pytest.raises(InputError, match="over the previous exhibit"):
        roll()[1].write(tmp_path)


def test_a_rerun_removes_its_own_outdated_files_and_no_others(roll, tmp_path):
    old, new = roll()
    new.write(out := tmp_path / "out")
    (out / "restated.csv").write_text("my own notes")
    old.write(out)
    assert not (out / "movement.csv").exists() and (out / "restated.csv").exists()
