"""Origins of any length, sums to a longer one, short diagonals, premium and exposure."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from lossbench.ingest.book import read_book
from lossbench.schemas.errors import InputError
from lossbench.schemas.read_options import ReadOptions
from lossbench.schemas.triangle import Triangle

PAID = "AY,12,24,36 / 2021,100,150,170 / 2022,110,160 / 2023,120"


@pytest.mark.parametrize(
    ("origins", "lags", "labels"),
    [
        ("2022H2 2023H1 2023H2", "6,12,18", "2022H2 2023H1 2023H2"),
        ("H2-22 1H23 2023-S2", "1,2,3", "2022H2 2023H1 2023H2"),
        ("2022-07 2023-01 2023-07", "6,12,18", "2022H2 2023H1 2023H2"),
        ("2022-12-31 2023-06-30 2023-12-31", "0,1,2", "2022H2 2023H1 2023H2"),
        ("Nov-22 Dec-22 Jan-23", "1,2,3", "2022M11 2022M12 2023M01"),
        ("202211 202212 202301", "0,1,2", "2022M11 2022M12 2023M01"),
        ("2022-11-30 2022-12-31 2023-01-31", "1,2,3", "2022M11 2022M12 2023M01"),
    ],
)
def test_half_years_and_months_are_read_and_read_back(read, origins, lags, labels):
    rows = "{},100,150,170 / {},110,160 / {},120".format(*origins.split())
    book = read(f"Origin,{lags} / {rows}")
    wanted = Triangle.of(paid=[[100, 150, 170], [110, 160], [120]], first_origin=labels.split()[0])
    assert book.triangles == (wanted,)
    assert wanted.origins == tuple(labels.split())
    assert read_book(book.to_polars()).triangles == (wanted,)


def quarters(count, premium=None):
    """Each quarter from 2021 pays 1 a quarter."""
    paid = [list(range(1, count - origin + 1)) for origin in range(count)]
    return Triangle.of(paid=paid, premium=premium, first_origin="2021Q1")


def test_quarters_sum_to_years():
    book = read_book(quarters(8, [5] * 8), ReadOptions(grain="year"))
    assert book.triangles == (
        Triangle.of(paid=[[10, 26], [10]], premium=[20, 20], first_origin=2021),
    )


def test_ages_count_back_from_a_valuation_at_a_quarter_end():
    book = read_book(quarters(9, [5] * 9), ReadOptions(grain="year"))
    (triangle,) = book.triangles
    assert (triangle.first_age_years, triangle.lag_years) == (0.25, 1)
    np.testing.assert_array_equal(triangle.paid, Triangle.of(paid=[[1, 14, 30], [1, 14], [1]]).paid)
    np.testing.assert_array_equal(triangle.premium, [20, 20, np.nan])
    assert "part of origin '2023'" in book.warnings[0]
    assert any("'2023' is not over at the valuation" in note for note in book.notes)


def test_a_valuation_date_cuts_before_the_sum():
    options = ReadOptions(grain="half", valuation_date=date(2021, 12, 31))
    wanted = Triangle.of(paid=[[3, 7], [3]], first_origin="2021H1")
    assert read_book(quarters(9), options).triangles == (wanted,)


def test_a_triangle_cannot_be_split(read):
    with pytest.raises(InputError, match="cannot be split into quarters"):
        read(PAID, grain="quarter")


def test_a_date_within_the_last_period_of_counted_lags_says_that_it_is_short(read):
    with pytest.raises(InputError, match="--partial-diagonal interpolate"):
        read(PAID, valuation_date="2023-09-30")
    book = read(PAID, valuation_date="2023-09-30", partial_diagonal="interpolate")
    assert book.triangles[0].first_age_years == 0.75
    assert read(PAID, valuation_date="2022").triangles[0].latest("paid").tolist() == [150, 110]


@pytest.mark.parametrize("month", [3, 6, 9])
def test_interpolated_diagonals_are_near_the_true_ones(read, month):
    def paid(age):  # Accidents come evenly, and wait 12 months on average to be paid.
        earned = min(age, 12)
        return 100 * (earned - 12 * (np.exp((earned - age) / 12) - np.exp(-age / 12)))

    ages = {2024 - n: [*range(12, 12 * n + 1, 12), 12 * n + month] for n in range(6)}
    rows = [f"{year},{age},{paid(age)}" for year in ages for age in ages[year]]
    (triangle,) = read(" / ".join(["AY,Age,Paid", *rows])).triangles
    true = np.array([paid(month + 12 * lag) for lag in range(6)])
    np.testing.assert_allclose(triangle.latest("paid"), true[::-1])
    np.testing.assert_allclose(triangle.paid[0, 1:], true[1:], rtol=0.01)
    assert triangle.paid[0, 0] == pytest.approx(true[0], rel=0.02)


def test_finer_premium_is_summed_and_part_of_a_year_is_unknown(read):
    rows = [f"{2021 + n // 4}Q{n % 4 + 1},{100 + n}" for n in range(11)]
    book = read({"paid": PAID, "premium": " / ".join(["Quarter,Earned Premium", *rows])})
    np.testing.assert_array_equal(book.triangles[0].premium, [406, 422, np.nan])
    assert "part of origin '2023'" in book.warnings[0]


def test_coarser_premium_is_spread_evenly(read):
    paid = "Origin,3,6 / 2021Q3,10,15 / 2021Q4,11"
    book = read({"paid": paid, "premium": "Year,Premium / 2021,400"})
    assert book.triangles[0].with_losses("paid").premium.tolist() == [100, 100]
    assert "spread evenly" in book.warnings[0]


@pytest.mark.parametrize(
    "premium",
    ["2021,280,295,300 / 2022,290,310 / 2023,320", "2021,280,15,5 / 2022,290,20 / 2023,320"],
)
def test_premium_that_develops_gives_its_latest_total(read, premium):
    book = read({"paid": PAID, "premium": f"AY,12,24,36 / {premium}"})
    assert book.triangles[0].premium.tolist() == [300, 310, 320]
    assert "develops by lag" in book.warnings[0]


def test_developing_premium_is_read_as_at_the_valuation_date(read):
    text = (
        "AY,Lag,Paid,Premium / 2021,1,5,280 / 2021,2,6,295 / 2021,3,7,300 / "
        "2022,1,5,290 / 2022,2,6,310"
    )
    assert read(text).triangles[0].premium.tolist() == [300, 310]
    assert read(text, valuation_date="2022").triangles[0].premium.tolist() == [295, 290]


@pytest.mark.parametrize(
    "files",
    [
        {"a": "AY,Earned Exposure,12,24 / 2022,40,110,160 / 2023,45,120"},
        {"a": "AY,12,24 / 2022,110,160 / 2023,120", "b": "AY,Car Years / 2022,40 / 2023,45"},
        {"a": "AY,12,24 / 2022,110,160 / 2023,120", "exposure": "AY,Amount / 2022,40 / 2023,45"},
    ],
)
def test_exposure_is_kept_and_is_never_premium(read, files):
    book = read(files)
    for (triangle,) in (book.triangles, read_book(book.to_polars()).triangles):
        assert triangle.exposure.tolist() == [40, 45]
        assert np.isnan(triangle.premium).all()
        assert triangle != replace(triangle, exposure=None)
        assert triangle.cut(2022).exposure.tolist() == [40]


def test_a_triangle_with_fewer_lags_than_origins_keeps_its_total():
    short = quarters(12).select(lags=5)
    (summed,) = read_book(short, ReadOptions(grain="year")).triangles
    assert summed.latest("paid").sum() == short.latest("paid").sum()
    assert summed.shape == (3, 2)
