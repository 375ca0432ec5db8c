"""Changes to a steady book that tell nothing new leave its reserve within 3%."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lossbench import ReadOptions, Triangle, read_book
from lossbench.ingest.simulation.claims import VALUATION, Family, simulate_book
from lossbench.schemas.origins import shift_origin

TOLERANCE = 0.03
seeded = settings(max_examples=8, derandomize=True, deadline=None, database=None)


@st.composite
def steady_books(draw, months=12):
    family = Family(
        "steady",
        months=months,
        origins=120 // months,
        claims=10_000,
        yearly_losses=draw(st.sampled_from([10_000, 100_000, 1_000_000])),
        report_delay=draw(st.floats(0.05, 0.6)),
        settle_delay=draw(st.floats(0.3, 1.8)),
        case_share=draw(st.floats(0.6, 1.2)),
        line=draw(st.sampled_from(["", "CA", "OO", "PP"])),
    )
    book = simulate_book(family, np.random.default_rng(draw(st.integers(0, 1000))))
    return book.cut(VALUATION).with_losses("paid")


def reserves(prediction):
    return prediction.mean_ultimates - prediction.triangle.latest("paid")


def like(book, first_origin, premium, **losses):
    return Triangle.of(
        **losses, premium=premium, first_origin=first_origin, line=book.line, units=book.units
    )


@seeded
@given(steady_books(months=3))
def test_the_same_book_by_year_and_by_quarter(predict, book):
    (yearly,) = read_book(book, ReadOptions(grain="year")).triangles
    assert reserves(predict(yearly)).sum() == pytest.approx(
        reserves(predict(book)).sum(), rel=TOLERANCE
    )


@seeded
@given(steady_books())
def test_a_year_that_is_paid_as_expected(predict, book):
    before = predict(like(book, book.origins[0], book.premium, paid=book.paid))
    tail = before.mean_cells[:, -1] + before.tail_within(1).mean(axis=0)
    known = np.add.outer(range(10), range(11)) < 11
    paid = np.where(known, np.column_stack([before.mean_cells, tail]), np.nan)
    after = predict(like(book, book.origins[0], book.premium, paid=paid))
    moved = (after.mean_ultimates - before.mean_ultimates).sum()
    assert abs(moved) < TOLERANCE * reserves(before).sum()


@seeded
@given(steady_books())
def test_an_older_origin_of_a_thousandth_the_size(predict, book):
    def extended(losses):
        oldest = np.append(losses[0], losses[0, -1] + (losses[0, -1] - losses[0, -2]) / 2) / 1000
        return np.vstack([oldest, np.pad(losses, [(0, 0), (0, 1)], constant_values=np.nan)])

    longer = like(
        book,
        shift_origin(book.origins[0], -1),
        np.append(book.premium[0] / 1000, book.premium),
        paid=extended(book.paid),
        reported=extended(book.reported),
    )
    assert reserves(predict(longer)).sum() == pytest.approx(
        reserves(predict(book)).sum(), rel=TOLERANCE
    )


@seeded
@given(steady_books())
def test_the_same_book_twenty_years_later(predict, book):
    then, now = (
        replace(book, origins=tuple(shift_origin(origin, years) for origin in book.origins))
        for years in (-18, 2)
    )
    assert reserves(predict(now)).sum() == pytest.approx(
        reserves(predict(then)).sum(), rel=TOLERANCE
    )
