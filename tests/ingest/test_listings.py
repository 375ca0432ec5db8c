"""Claim listings, summed to triangles."""

from datetime import date, timedelta
from pathlib import Path

import chainladder
import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lossbench.ingest.book import read_book
from lossbench.ingest.files import scans
from lossbench.schemas.errors import InputError
from lossbench.schemas.read_options import GRAIN_MONTHS, ReadOptions
from lossbench.schemas.triangle import Triangle

HEADER = "Claim No,Accident Date,Report Date,Payment Date,Paid,Reserve Change"
PAYMENTS = (
    f"{HEADER} / ZX1,2021-02-10,2021-03-01,2021-05-01,100,80 / "
    "ZX1,2021-02-10,2021-03-01,2023-03-15,60,-80 / ZX2,2021-12-03,2022-01-09,2022-11-20,200,0 / "
    "ZX3,2023-04-18,2023-05-02,2023-12-31,50,25"
)
PAID = [[100, 300, 360], [0, 0], [50]]
REPORTED = [[180, 380, 360], [0, 0], [75]]
WANTED = Triangle.of(paid=PAID, reported=REPORTED, first_origin=2021)
SNAPSHOTS = (
    "Claim ID,Date of Loss,Evaluation Date,Paid to Date,Case Reserve / "
    "ZX1,2021-02-10,2021-12-31,100,80 / ZX1,2021-02-10,2022-12-31,100,80 / "
    "ZX1,2021-02-10,2023-12-31,160, / ZX2,2021-12-03,2022-12-31,200,0 / "
    "ZX3,2023-04-18,2023-12-31,50,25"
)
FORMS = {
    "changes": PAYMENTS,
    "balances": PAYMENTS.replace("Reserve Change", "Outstanding").replace("-80", "0"),
    "with a total": f"Loss run / {PAYMENTS} / Total,,,,410,25",
    "with a bare total": f"{PAYMENTS} / ,,,,410,25",
    "snapshots": SNAPSHOTS,
    "corrected accident date": SNAPSHOTS.replace("2021-02-10,2021", "2021-01-10,2021"),
    "typed rows": "Claim,Loss Date,Transaction Date,Transaction Type,Amount / "
    "1,2/10/2021,5/1/2021 09:30,Payment,100 / 1,2/10/2021,5/1/2021 09:31,Reserve,80 / "
    "1,2/10/2021,3/15/2023,Payment,70 / 1,2/10/2021,3/16/2023,Recovery,10 / "
    "1,2/10/2021,3/16/2023,Reserve,-80 / 2,12/3/2021,11/20/2022,Payment,$200.00 / "
    "3,4/18/2023,12/31/2023,Payment,50 / 3,4/18/2023,12/31/2023,Reserve,25",
    "years": "Claim,Accident Year,Payment Year,Paid,Incurred / 1,2021,2021,100,180 / "
    "1,2021,2023,60,-20 / 2,2021,2022,200,200 / 3,2023,2023,50,75",
    "a file for each evaluation": {
        "run_2021-12-31": "Claim,Loss Date,Paid,Incurred / 1,2021-02-10,100,180",
        "run_2022-12-31": "Claim,Loss Date,Paid,Incurred / 1,2021-02-10,100,180 / "
        "2,2021-12-03,200,200",
        "run_2023-12-31": "Claim,Loss Date,Paid,Incurred / 1,2021-02-10,160,160 / "
        "3,2023-04-18,50,75",
    },
}  # fmt: skip


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_paid_reported_and_counts(read, form):
    book = read(FORMS[form])
    assert book.triangles == (WANTED,)
    for (triangle,) in (book.triangles, read_book(book.to_polars()).triangles):
        counts = Triangle.of(paid=[[1, 2, 2], [0, 0], [1]]).paid
        np.testing.assert_array_equal(triangle.reported_count, counts)
    assert "ZX" not in repr([book.notes, book.warnings, book.cells.rows()])


def test_the_cap_is_on_each_claim_and_the_totals_reconcile(read):
    book = read(PAYMENTS, cap=120, valuation_date="2023-06-30")
    (triangle,) = book.triangles
    assert triangle.first_age_years == 0.5
    assert triangle.paid[0].tolist() == [100, 100, 240]
    assert triangle.reported[0].tolist() == [120, 120, 240]
    assert triangle.reported_count[2, 0] == 1
    wanted = "410.00 = 240.00 on the latest diagonal + 50.00 after the valuation + 120.00 above"
    assert any(wanted in note for note in book.notes)


def test_year_end_snapshots_and_a_later_one_are_all_used(read):
    book = read(SNAPSHOTS.replace("2023-12-31", "2023-06-30"))
    assert book.triangles[0].latest("paid").tolist() == [360, 0, 50]
    assert any("interpolated" in warning for warning in book.warnings)
    with pytest.raises(InputError, match=r"12 months apart.*longer --grain"):
        read(SNAPSHOTS, grain="quarter")


def test_diagonals_before_the_first_snapshot_are_unknown(read):
    book = read(SNAPSHOTS.replace("ZX1,2021-02-10,2021-12-31,100,80 / ", ""))
    np.testing.assert_array_equal(book.triangles[0].paid[0], [np.nan, 300, 360])


def test_any_column_can_group_the_claims(read):
    text = (
        "Claim,State,Accident Date,Paid Date,Paid / 1,NY,2023-01-05,2023-12-05,7 / "
        "2,TX,2023-02-07,2023-03-05,9 / 3,tx,2023-02-07,2023-03-05,1"
    )
    book = read(text, columns={"company": "State"})
    assert [triangle.paid.item() for triangle in book.triangles] == [7, 10]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("ZX9,,2023-05-02,2023-06-01,5,0", "row 6: 'Accident Date' is blank"),
        ("ZX9,2023-04-18,2023-05-02,,5,0", "row 6: 'Payment Date' is blank"),
        ("ZX9,2023-04-18,2023-05-02,2023-06-01,ZX9,0", "row 6: 'Paid' is not a number"),
        ("ZX9,2023-04-18,2023-05-02,2023-06-01,1,250,0", "row 6: more fields"),
    ],
)
@pytest.mark.parametrize("is_scanned", [False, True])
def test_a_faulty_row_is_named_by_its_number_alone(read, monkeypatch, row, message, is_scanned):
    if is_scanned:
        scan_small_files(monkeypatch)
    with pytest.raises(InputError, match=message) as caught:
        read(f"{PAYMENTS} / {row}")
    assert "ZX" not in str(caught.value)


def scan_small_files(monkeypatch):
    monkeypatch.setattr(scans, "HEAD_BYTES", 200)


@pytest.mark.parametrize("form", ["changes", "with a total", "snapshots", "typed rows"])
def test_a_scan_reads_as_the_whole_file_does(read, monkeypatch, form):
    scan_small_files(monkeypatch)
    assert read(FORMS[form]).triangles == (WANTED,)


def long_listing(notes):
    """20,000 payments of 1, with these notes by row number."""
    rows = (f"ZX{row},2021-02-10,2022-05-01,{notes.get(row, 'none')},1" for row in range(2, 20_002))
    return "\n".join(["Claim No,Accident Date,Payment Date,Notes,Paid", *rows])


@pytest.mark.parametrize(
    "notes",
    [
        {19_000: '6" pipe'},
        {5: '6" pipe', 19_000: '2" nail'},
        {5: '"Smith, J"', 19_000: '6" pipe'},
        {19_000: '"a 6"" pipe,\nburst"', 19_500: 'a "big" pipe'},
    ],
)
def test_a_quotation_mark_inside_a_field_of_a_long_listing_is_text(read, notes):
    assert read(long_listing(notes)).triangles[0].latest("paid")[0] == 20_000


@pytest.mark.parametrize(
    ("notes", "loadable"),
    [({19_000: '"open'}, 10**9), ({19_000: '"open'}, 0), ({5: '"A, B"', 19_000: '6" pipe'}, 0)],
)
def test_a_quotation_mark_that_cannot_be_read_is_named_by_row(read, monkeypatch, notes, loadable):
    monkeypatch.setattr(scans, "_LOADABLE_BYTES", loadable)
    with pytest.raises(InputError, match=r"row 19000: .*quotation mark") as caught:
        read(long_listing(notes))
    assert "ZX" not in str(caught.value)


def test_a_listing_with_no_date_for_its_amounts_is_refused(read):
    with pytest.raises(InputError, match="nothing dates its amounts"):
        read("Claim No,Accident Date,Paid / 1,2023-01-05,7 / 2,2023-02-07,9")


SAMPLES = Path(chainladder.__file__).parent / "utils" / "data"


@pytest.fixture(scope="module")
def prism():
    table = pl.read_csv(SAMPLES / "prism.csv").to_pandas()
    dates = {"origin": "AccidentDate", "development": "PaymentDate"}
    return chainladder.Triangle(
        table, **dates, index="Line", columns=["Paid", "Incurred"], cumulative=False
    )


@pytest.mark.parametrize(
    ("grain", "code"), [("year", "OYDY"), ("quarter", "OQDQ"), ("month", "OMDM")]
)
def test_prism_equals_chainladders_triangles(prism, grain, code):
    theirs = prism.grain(code).incr_to_cum().set_backend("numpy")
    book = read_book(SAMPLES / "prism.csv", ReadOptions(grain=grain))
    assert [triangle.line for triangle in book.triangles] == theirs.index["Line"].tolist()
    ours = [[triangle.paid, triangle.reported] for triangle in book.triangles]
    np.testing.assert_allclose(np.nan_to_num(ours), np.nan_to_num(theirs.values), atol=1e-4)


ROWS = st.lists(
    st.tuples(
        st.integers(0, 900), st.integers(0, 700), st.integers(-50, 1000), st.sampled_from("AB")
    ),
    min_size=1,
    max_size=25,
)


@settings(max_examples=12, deadline=None, derandomize=True, database=None)
@given(
    ROWS,
    st.sampled_from(
        [("month", "quarter"), ("month", "year"), ("quarter", "half"), ("half", "year")]
    ),
)
def test_any_listing_keeps_its_total_and_equals_the_finer_triangle_summed(rows, grains):
    start = date(2020, 1, 1)
    frame = pl.DataFrame(
        [
            (n, start + timedelta(day), start + timedelta(day + wait), paid, line)
            for n, (day, wait, paid, line) in enumerate(rows)
        ],
        schema=["claim", "accident_date", "payment_date", "paid", "line"],
        orient="row",
    )
    fine, coarse = (read_book(frame, ReadOptions(grain=grain)) for grain in grains)
    for book, grain in zip((fine, coarse), grains, strict=True):
        assert sum(each.latest("paid").sum() for each in book.triangles) == frame["paid"].sum()
        assert {round(each.lag_years * 12) for each in book.triangles} == {GRAIN_MONTHS[grain]}
    summed = read_book(fine.to_polars(), ReadOptions(grain=grains[1]))
    assert summed.cells.equals(coarse.cells)


@pytest.mark.parametrize(
    ("heading", "values"), [("Claim No", [5, 7, 8, 6, 9, 4]), ("Report Date", ["2024-01-19"] * 6)]
)
def test_a_triangle_with_a_column_like_a_listings_is_still_a_triangle(read, heading, values):
    paid = [[100, 150, 170], [110, 160], [120]]
    cells = [
        f"{2021 + i}-01-01,{2021 + i + j}-12-31,{amount}"
        for i, row in enumerate(paid)
        for j, amount in enumerate(row)
    ]
    rows = [f"{cell},{value}" for cell, value in zip(cells, values, strict=True)]
    book = read(" / ".join([f"Accident Date,Valuation Date,Paid,{heading}", *rows]))
    assert book.triangles == (Triangle.of(paid=paid, first_origin=2021),)


def test_premium_may_lie_beside_a_listing_and_a_triangle_may_not(read):
    book = read({"claims": PAYMENTS, "premium": "AY,Premium / 2021,500 / 2022,510 / 2023,520"})
    assert book.triangles[0].premium.tolist() == [500, 510, 520]
    with pytest.raises(InputError, match="counted twice"):
        read({"claims": PAYMENTS, "paid": "AY,1,2 / 2022,1,2 / 2023,3"})
