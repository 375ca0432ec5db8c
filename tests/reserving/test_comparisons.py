from dataclasses import replace

import numpy as np
import pytest

from lossbench import Triangle, reserve
from lossbench.reserving.selections.calculation import Defaults, calculate

PAID = [[50, 90, 100, 105], [60, 108, 121], [70, 125], [80]]
COLUMNS = ["mack_reserve", "mack_se", "bf_reserve", "bf_loss_ratio"]


@pytest.mark.parametrize("third", [190, 0, -5, np.nan])
def test_every_bornhuetter_ferguson_gives_one_answer(third):
    triangle = Triangle.of(paid=PAID, premium=[150, 170, third, 220])
    latest, cdf = np.array([105, 121, 125, 80]), np.cumprod([1, 1.05, 221 / 198, 323 / 180])
    priced = triangle.premium > 0
    ratio = latest[priced].sum() / (triangle.premium / cdf)[priced].sum()
    wanted = np.where(priced, triangle.premium * ratio * (1 - 1 / cdf), latest * (cdf - 1))
    for model in ("bornhuetter_ferguson", "cape_cod_reserve"):
        (exhibit,) = reserve(triangle, model=model, draws=100).exhibits
        selections = calculate(Defaults.of(exhibit, None), [])
        assert exhibit.by_origin("reserve") == pytest.approx(wanted)
        assert exhibit.by_origin("bf_reserve") == pytest.approx(wanted)
        assert selections.ultimates["paid_bf"] - latest == pytest.approx(wanted)


def test_case_reserves_move_the_model_and_not_the_comparisons(paid_triangle):
    higher = replace(paid_triangle, reported=paid_triangle.reported * 1.1)
    before, after = (reserve(one, draws=200).exhibits[0] for one in (paid_triangle, higher))
    plain = reserve(paid_triangle, model="mack", draws=200).exhibits[0]
    assert after.total["tail"] > 1.2 * before.total["tail"] > 0
    for exhibit in (before, after):
        assert exhibit.table[COLUMNS].equals(plain.table[COLUMNS])
        assert exhibit.workings["factors"]["chain_ladder"][-1] == 1
        assert any("Mack and BF reserves have no tail" in note for note in exhibit.basis.notes)


@pytest.mark.parametrize("tail", [1.05, "exponential", "inverse_power"])
def test_a_tail_that_was_asked_for_runs_through_their_own_factors(paid_triangle, tail):
    def exhibit(model):
        return reserve(paid_triangle, model=model, tail=tail, draws=200).exhibits[0]

    found = exhibit("paid_incurred")
    assert found.total["mack_reserve"] == pytest.approx(exhibit("link_ratios").total["reserve"])
    assert found.total["bf_reserve"] == pytest.approx(exhibit("cape_cod_reserve").total["reserve"])
    assert f"of their own, {found.basis.comparison_tail:.3f}" in " ".join(found.basis.notes)


def test_they_are_blank_where_there_is_no_link_ratio():
    paid = [[None, None, 100, 105], [None, None, 121], [None, 125], [80]]
    triangle = Triangle.of(paid=paid, premium=[150, 170, 190, 220])
    (exhibit,) = reserve(triangle, draws=100).exhibits
    assert exhibit.table["mack_reserve"].round(2).to_list() == [0, 6.05, None, None, None]
    assert exhibit.table["bf_reserve"].is_null().to_list() == [False, False, True, True, True]
    assert "blank where they need the factor from lag 1, 2" in " ".join(exhibit.basis.notes)
    assert exhibit.total["reserve"] > 0
