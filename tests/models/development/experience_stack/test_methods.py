"""The methods and the own record, against independent calculations."""

from dataclasses import replace

import chainladder as cl
import numpy as np
import pytest

from lossbench import ExperienceStack, Mack, Triangle, read_book
from lossbench.models.development.experience_stack.methods import DRIFT_YEARS
from lossbench.models.development.experience_stack.pattern import Pattern
from lossbench.models.development.experience_stack.record import METHODS

CHAIN_LADDER = METHODS.index("paid_chain_ladder")


def projection(triangle, **options):
    return ExperienceStack(**options).projection(triangle)


def available(triangle, **options):
    return set(np.array(METHODS)[projection(triangle, **options).now.available[:, 0]])


def test_the_chain_ladder_and_its_error_are_those_of_taylor_and_ashe():
    (triangle,) = read_book(cl.load_sample("genins")).triangles
    found = projection(triangle)
    assert found.now.development[CHAIN_LADDER].sum() * found.unit == pytest.approx(18_680_856)
    # The variances of the last steps are pooled in another way than Mack's.
    assert found.now.errors[CHAIN_LADDER, 0] * found.unit == pytest.approx(2_447_095, rel=0.15)


def test_the_curve_recovers_a_geometric_tail():
    log_factors = 0.5 * 0.7 ** np.arange(9)
    losses = np.where(
        np.add.outer(range(10), range(10)) < 10, np.exp(np.append(0, log_factors).cumsum()), np.nan
    )
    tail = Pattern.of(1000 * losses[None], 1.0).tail[0]
    assert np.log(tail) == pytest.approx(0.5 * 0.7**9 / 0.3, rel=0.15)


def test_the_record_of_the_chain_ladder_is_macks_on_each_earlier_cut(paid_triangle):
    record = projection(paid_triangle).record
    for valuation, year in enumerate(range(1996, 1992, -1)):
        earlier = paid_triangle.cut(year).with_losses("paid")
        count = earlier.shape[0]
        mack = Mack(draws=10).fit(earlier).predict().mean_ultimates - earlier.latest("paid")
        within = (record.reserve - record.tail)[CHAIN_LADDER, valuation, 0]
        assert within == pytest.approx(np.pad(mack, (0, 10 - count)), abs=1e-3)
        emerged = paid_triangle.latest("paid")[:count] - earlier.latest("paid")
        assert record.emerged[valuation, 0, :count] == pytest.approx(emerged)


def test_what_a_method_said_then_owes_nothing_to_later_cells(paid_triangle):
    late = paid_triangle.calendar_years == 1997
    grids = {
        m: paid_triangle.losses(m) * np.where(late, 3, 1) for m in ("paid", "reported", "incurred")
    }
    premium = paid_triangle.premium * np.append(np.ones(9), 5)
    one, other = (
        projection(t).record
        for t in (paid_triangle, replace(paid_triangle, **grids, premium=premium))
    )
    assert other.reserve == pytest.approx(one.reserve)
    assert other.expected == pytest.approx(one.expected)
    assert other.emerged.sum() > 2 * one.emerged.sum()


def test_booked_reserves_carry_on_their_drift():
    known = np.add.outer(range(6), range(6)) < 6
    paid = np.where(known, 100.0 * np.arange(1, 7), np.nan)
    incurred = np.full(6, 1000.0)
    for lag in range(1, 6):
        incurred[lag] = incurred[lag - 1] + 0.1 * (incurred[lag - 1] - 100 * lag)
    triangle = Triangle.of(paid=paid, incurred=np.where(known, incurred, np.nan), units=1000)
    booked = triangle.latest("incurred") - triangle.latest("paid")
    now = projection(triangle).now
    reserves = now.ultimates[METHODS.index("booked_with_drift"), 0] - triangle.latest("paid")
    assert reserves == pytest.approx(booked * (1 + 0.1 * DRIFT_YEARS))


def test_a_method_that_the_data_cannot_support_is_not_available(paid_triangle):
    blank, paid = np.full((10, 10), np.nan), {"industry", "paid_chain_ladder"}
    assert available(paid_triangle) == set(METHODS) - {"incurred_chain_ladder"}
    bare = replace(paid_triangle, reported=blank, incurred=blank, premium=blank[0])
    assert available(bare) == paid
    assert available(replace(bare, reported=bare.paid, incurred=bare.paid)) == paid
    diagonal = np.where(paid_triangle.calendar_years == 1997, bare.paid, np.nan)
    assert available(replace(bare, paid=diagonal)) == {"industry"}
    assert "paid_chain_ladder" not in available(paid_triangle, loss_definition="reported")
