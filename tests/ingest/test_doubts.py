"""Nothing that could change the answer passes in silence, and the advice that is given works."""

from datetime import date

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from lossbench import InputError, ReadOptions, read_book

PAID = np.array(
    [[1000, 1620, 1890, 1950], [1100, 1710, 2050, 0], [1230, 2040, 0, 0], [1350, 0, 0, 0]]
)
OTHER = np.array([[400, 510, 530, 535], [350, 480, 490, 0], [470, 560, 0, 0], [390, 0, 0, 0]])
LATEST, OTHER_LATEST = 7390, 1975
PAYMENTS = [
    ("A", "2021-03-05", "2021-06-10", 100),
    ("A", "2021-03-05", "2022-02-11", 250),
    ("B", "2021-09-17", "2022-07-20", 80),
    ("C", "2022-04-09", "2022-08-03", 300),
    ("C", "2022-04-09", "2023-05-21", 120),
    ("D", "2023-02-14", "2023-12-12", 150),
]


def wide(cells=PAID, first=2020, title="Paid", ages=(12, 24, 36, 48)):
    rows = [
        f"{first + n}," + ",".join(f"{x:g}" if x else "" for x in row)
        for n, row in enumerate(cells)
    ]
    return " / ".join([title, "Accident Year," + ",".join(map(str, ages)), *rows])


def long(cells=PAID, more=lambda amount: "", first=2020):
    return [
        f"{first + o},{12 * lag + 12},{cells[o, lag]}{more(cells[o, lag])}"
        for o, lag in np.argwhere(cells)
    ]


def listing(heading="", values=(), rows=PAYMENTS):
    header = "Claim No,Loss Date,Payment Date,Paid" + (f",{heading}" if heading else "")
    cells = zip(rows, values or [None] * len(rows), strict=True)
    return " / ".join(
        [header, *(",".join(map(str, [*row, *[x] * bool(heading)])) for row, x in cells)]
    )


def completed(cells):
    square = cells.astype(float)
    for lag in range(1, len(cells)):
        factor = cells[:-lag, lag].sum() / cells[:-lag, lag - 1].sum()
        square[-lag:, lag] = square[-lag:, lag - 1] * factor
    return square.round(1)


@pytest.mark.parametrize("first", [2010, date.today().year - 3], ids=["past", "future"])
def test_a_completed_square_is_refused_and_either_reading_works(write, follow, latest, first):
    path = write(wide(completed(PAID), first))
    assert latest(follow(path, "To leave them out"))[0] == LATEST
    assert latest(follow(path, "If they are real"))[0] == pytest.approx(
        completed(PAID)[:, -1].sum()
    )


def test_cells_after_the_date_in_the_title_are_refused(write, follow, latest):
    square = np.where(PAID > 0, PAID, 2100 + 37 * np.arange(16).reshape(4, 4))
    assert (
        latest(
            follow(write(wide(square, 2010, "Paid as at 31 December 2013")), "To leave them out")
        )[0]
        == LATEST
    )


def test_a_real_square_and_a_triangle_of_later_years_are_read(read):
    square = np.where(PAID > 0, PAID, 2100 + 37 * np.arange(16).reshape(4, 4))
    assert read(wide(square, 2010)).warnings == read(wide(first=2090)).warnings == ()


@pytest.mark.parametrize(
    ("sheets", "said"),
    [
        ({"Paid": wide(), "Future paid": wide(completed(PAID) * (PAID == 0))}, "a projection"),
        ({"Paid": wide(), "Paid projected": wide(completed(PAID))}, "a completed copy of"),
        (
            {"Work": f"{wide()} /  / f,1.61,1.18,1.03 /  / {wide(completed(PAID), title='')}"},
            "a completed copy of",
        ),
        (
            {
                "One": wide(np.diff(PAID, prepend=0).clip(0), title="Incremental paid"),
                "Two": wide(),
            },
            "the increments of",
        ),
        (
            {"Both": f"{wide()} /  / {wide(np.diff(PAID, prepend=0).clip(0), title='Step 2')}"},
            "the increments of",
        ),
    ],
)
def test_a_table_that_restates_another_is_skipped(write, latest, sheets, said):
    book = read_book(write(sheets))
    assert (len(book.triangles), latest(book)[0]) == (1, LATEST)
    assert said in " ".join(book.warnings)


@pytest.mark.parametrize("name", ["Total", "Whole Account", "Europe"])
def test_a_total_is_not_reserved_beside_its_parts(write, validate, latest, name):
    parts = {"Motor": PAID, name: PAID + OTHER, "Fire": OTHER}
    rows = [f"{row},{line}" for line, cells in parts.items() for row in long(cells)]
    table, sheets = (
        write(" / ".join(["AY,Age,Paid,LOB", *rows])),
        write({k: wide(v) for k, v in parts.items()}),
    )
    for path, choice in ((table, ("--where", f"LOB={name}")), (sheets, ("--sheet", name))):
        said, book = validate(path)
        assert (len(book.triangles), latest(book)[0]) == (2, LATEST + OTHER_LATEST)
        assert "which is the sum of" in said
        (total,) = validate(path, *choice)[1].triangles
        assert total.latest("paid").sum() == LATEST + OTHER_LATEST


def test_made_up_multiples_of_one_pattern_are_not_taken_for_a_total(read):
    rows = [f"{row},{n}" for n in (1, 2, 3) for row in long(PAID * n)]
    assert len(read(" / ".join(["AY,Age,Paid,Company", *rows])).triangles) == 3


def test_gross_ceded_and_net_are_never_read_together(write, follow, latest):
    sides = {"Gross": PAID + OTHER, "Ceded": OTHER, "Net": PAID}
    sheets = write({f"{side} paid": wide(cells) for side, cells in sides.items()})
    assert latest(follow(sheets, "For the net losses"))[0] == LATEST
    assert latest(follow(sheets, "For the ceded losses"))[0] == OTHER_LATEST
    assert latest(follow(sheets, "For the gross sheets alone"))[0] == LATEST + OTHER_LATEST
    rows = [f"{row},{side}" for side, cells in sides.items() for row in long(cells)]
    for heading in ("Basis", "Company"):
        assert (
            latest(follow(write(" / ".join([f"AY,Age,Paid,{heading}", *rows])), "For 'Net'"))[0]
            == LATEST
        )


def test_gross_and_net_columns_are_chosen_by_side(read, latest):
    text = " / ".join(["AY,Age,Net Paid,Gross Paid", *long(more=lambda amount: f",{2 * amount}")])
    with pytest.raises(InputError, match="--reinsurance net"):
        read(text)
    assert latest(read(text, reinsurance="net"))[0] == LATEST


def test_gross_paid_is_not_added_to_net_reserves_unless_each_is_named(read):
    text = " / ".join(["AY,Age,Gross Paid,Net RBNS", *long(more=lambda _: ",50")])
    with pytest.raises(InputError, match="not all on one side"):
        read(text)
    named = read(text, columns={"paid": "Gross Paid", "case": "Net RBNS"})
    assert "not all on one side" in named.warnings[0]


def test_currencies_are_never_added(write, follow, read, latest):
    assert (
        latest(
            follow(write({"Paid USD": wide(), "Paid JPY": wide(OTHER)}), "For the JPY sheets alone")
        )[0]
        == OTHER_LATEST
    )
    payments = write(listing("Ccy", ["USD", "USD", "JPY", "USD", "USD", "USD"]))
    assert latest(follow(payments, "For 'USD'"))[0] == 920
    assert latest(follow(payments, "If the amounts are converted already"))[0] == 1000
    with pytest.raises(InputError, match=r"row 2 is in \$ and row 3 in €"):
        read("AY,12,24 / 2022,$100,$150 / 2023,€120,")


def test_a_second_currency_is_found_at_the_end_of_a_long_listing(write, follow, latest):
    rows = [("A", "2021-03-05", "2021-06-10", 1), ("B", "2022-04-09", "2022-12-10", 1)] * 10_000
    path = write(listing("Currency", ["USD"] * 19_998 + ["EUR"] * 2, rows))
    assert latest(follow(path, "For 'EUR'"))[0] == 2


@pytest.mark.parametrize(
    ("heading", "when", "sign"),
    [
        ("Paid ALAE", "To add it", 1),
        ("Adjustment", "To add it", 1),
        ("Salvage", "To read losses net of it", -1),
    ],
)
def test_an_unused_amount_is_named_with_the_flags_for_each_reading(
    write, follow, latest, heading, when, sign
):
    table = write(
        " / ".join([f"AY,Age,Paid,{heading}", *long(more=lambda x: f",{x % 97}")]), "table"
    )
    extra = sum(amount % 97 for amount in (1950, 2050, 2040, 1350))
    claims = write(listing(heading, [7, 0, 11, 3, 0, 9]), "claims")
    for path, paid, more in ((table, LATEST, extra), (claims, 1000, 30)):
        assert latest(follow(path, when))[0] == paid + sign * more
        assert latest(follow(path, "If it is no part of the losses"))[0] == paid


def test_columns_that_cannot_change_the_answer_draw_no_warning(read):
    def more(amount):
        return f",{amount - amount % 97},{amount % 97},{amount % 13},0.7,0,checked"

    header = "AY,Age,Total Paid,Indemnity Paid,Expense Paid,Claim Count,Loss Ratio,Other,Status"
    assert read(" / ".join([header, *long(more=more)])).warnings == ()
    assert read(listing("Status", ["Open", "Closed"] * 3)).warnings == ()
    assert read(listing("State", ["NY", "TX"] * 3)).warnings == ()


def test_voided_rows_are_named(write, follow, latest):
    path = write(listing("Status", ["Issued", "Voided", *["Issued"] * 4]))
    assert latest(follow(path, "To leave out 'Voided'"))[0] == 750
    assert latest(follow(path, "If they all count"))[0] == 1000


@pytest.mark.parametrize(
    ("heading", "values"),
    [
        ("Void Flag", "NYNNNN"),
        ("Reversed", "010000"),
        ("Void Date", ["", "2022-03-01", "", "", "", ""]),
        ("Code", "121111"),
    ],
)
def test_a_column_that_may_mark_rows_as_void_is_named(write, follow, latest, heading, values):
    assert (
        latest(follow(write(listing(heading, list(values))), f"To leave out {values[1]!r}"))[0]
        == 750
    )


def test_stacked_totals_and_totals_that_do_not_add_up(write, latest):
    stacked = [
        wide(PAID, title="Auto paid"),
        wide(OTHER, title="Home paid"),
        wide(PAID + OTHER, title="Total paid"),
    ]
    assert latest(read_book(write({"All": " /  / ".join(stacked)})))[0] == LATEST + OTHER_LATEST
    sheets = {"Auto": wide(), "Home": wide(OTHER), "Total": wide(PAID + 2 * OTHER)}
    assert "'Total' is named as a total" in read_book(write(sheets)).warnings[-1]


def test_the_column_that_tells_repeated_cells_apart_is_named(write, follow, latest):
    rows = [
        f"{row},{name}"
        for name, cells in (("North", PAID), ("South", OTHER))
        for row in long(cells)
    ]
    path = write(" / ".join(["AY,Age,Paid,Region", *rows]))
    assert len(follow(path, "For a triangle of each").triangles) == 2
    assert latest(follow(path, "For 'North' alone"))[0] == LATEST


def test_rows_of_increments_that_repeat_a_cell_can_be_added_up(write, follow, latest):
    rows = [f"{row},{name}" for name in ("North", "South") for row in long(OTHER)]
    book = follow(write(" / ".join(["AY,Age,Paid,Region", *rows])), "To add up rows of payments")
    assert latest(book)[0] == 2 * OTHER.sum()


def typed(*rows):
    cells = (
        f"{claim},2022-03-{10 + ord(claim) % 9},{day},{kind},{amount}"
        for claim, day, kind, amount in rows
    )
    return " / ".join(["Claim,Loss Date,Transaction Date,Transaction Type,Amount", *cells])


def claim_rows(reserve="Reserve", payment="Payment", released=True):
    rows = []
    for claim in "AB":
        rows += [(claim, "2022-04-01", reserve, 500), (claim, "2023-12-05", payment, 200)]
        rows += [(claim, "2023-12-05", reserve, -200)] * released
    return typed(*rows)


def test_types_are_known_by_their_codes_and_under_any_heading(read, latest):
    assert latest(read(claim_rows("RES", "PAY"))) == (400, 1000)
    assert latest(read(claim_rows().replace("Transaction Type", "Financial Category"))) == (
        400,
        1000,
    )


def test_unknown_codes_are_asked_about(write, follow, latest):
    path = write(claim_rows("X1", "X2"))
    assert latest(follow(path, "If 'X1' is a reserve")) == (400, 1000)
    assert latest(follow(path, "If all are payments")) == (1000, None)


@pytest.mark.parametrize(
    ("when", "reported"),
    [
        ("If payments use up the reserve", 1000),
        ("If each reserve is a change that stands", 1400),
        ("If each is the claim's new total", 1400),
    ],
)
def test_reserves_that_no_row_brings_down_are_asked_about(write, follow, latest, when, reported):
    assert latest(follow(write(claim_rows(released=False)), when)) == (400, reported)


def test_a_payment_uses_up_no_more_than_the_reserve(read, latest):
    rows = [
        ("A", "2022-04-01", "Reserve", 100),
        ("A", "2022-05-01", "Payment", 150),
        ("A", "2023-12-01", "Reserve", 40),
        ("B", "2023-12-01", "Payment", 5),
    ]
    assert latest(read(typed(*rows), reserves="used-up")) == (155, 195)


def test_a_lone_far_off_date_is_named_by_its_row(write, read, follow, latest):
    def moved(**dates):
        return listing(
            rows=[
                *PAYMENTS,
                ("E", dates.get("loss", "2022-05-05"), dates.get("paid", "2022-06-06"), 9),
            ]
        )

    assert latest(follow(write(moved(paid="2092-06-06")), "To leave out what is later"))[0] == 1000
    with pytest.raises(InputError, match="January 1900 on row 8"):
        read(moved(loss="1900-01-01"))
    assert "May 2002 on row 8" in read(moved(loss="2002-05-05")).warnings[0]


def test_a_mistyped_age_is_named_and_ultimates_are_skipped(read, latest):
    with pytest.raises(InputError, match="age '49' is out of step"):
        read(wide(ages=(12, 24, 36, 49)))
    assert latest(read(wide(first=2005, ages=(12, 24, 36, 120)), holes="unknown"))[0] == LATEST
    book = read(
        wide(np.column_stack([PAID, [2000, 2200, 2500, 2700]]), ages=(12, 24, 36, 48, 9999))
    )
    assert latest(book)[0] == LATEST and "'9999'" in book.warnings[0]


@st.composite
def triangles(draw):
    size, rng = draw(st.integers(5, 8)), np.random.default_rng(draw(st.integers(0, 10**6)))
    steps = rng.gamma(20, 100, (size, size)) * 0.6 ** np.arange(size)
    return np.where(
        np.add.outer(range(size), range(size)) < size, steps.cumsum(axis=1).round(), 0
    ).astype(int)


def stray_amount(cells, other, name):
    rows = zip(long(cells, first=2010), other[other > 0], strict=True)
    return [f"AY,Age,Paid,{name}", *(f"{row},{amount}" for row, amount in rows)], name


def total(cells, other, name):
    parts = {"One": cells - other // 9, name: cells, "Two": other // 9}
    return [
        "AY,Age,Paid,Line",
        *(f"{r},{k}" for k, v in parts.items() for r in long(v, first=2010)),
    ], name


def second_currency(cells, other, name):
    rows = [f"{r},{k}" for k, v in (("GBP", cells), ("SEK", other)) for r in long(v, first=2010)]
    return [f"AY,Age,Paid,{name}", *rows], "SEK"


def completed_square(cells, other, name):
    return ["AY,Age,Paid", *long(completed(cells).round().astype(int), first=2010)], "projections"


def far_off_date(cells, other, name):
    return ["AY,Age,Paid", *long(cells, first=2010), "1910,12,55"], "1910"


@pytest.mark.parametrize(
    "add", [stray_amount, total, second_currency, completed_square, far_off_date]
)
@settings(
    max_examples=6,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(cells=triangles(), name=st.sampled_from(["Extra", "Fees", "Misc amount", "Zeta", "Total"]))
def test_an_addition_to_a_clean_file_changes_nothing_or_is_named(write, latest, add, cells, name):
    other = (cells * np.random.default_rng(0).uniform(0.5, 1, cells.shape)).astype(int)
    rows, mark = add(cells, other, name)
    try:
        book = read_book(write(" / ".join(rows)), ReadOptions())
    except InputError as refusal:
        assert mark in str(refusal)
    else:
        is_same = latest(book)[0] == cells.max(axis=1).sum()
        assert is_same or mark in " ".join(book.warnings)
