"""Layouts that the reader is told of, and common ones that it needs no telling of."""

from pathlib import Path

import pytest

from lossbench import InputError, ReadOptions, Triangle, read_book

CLEAN = Triangle.of(paid=[[100, 150, 170], [110, 160], [120]], first_origin=2021)
BODY = "2021,100,150,170 / 2022,110,160, / 2023,120,,"
CLAIMS = "Claim No,Accident Date,Line / A,2022-03-05,CA / B,2022-09-17,CA / C,2023-02-14,WC"
PAYMENTS = (
    "Claim No,Transaction Date,Payment / A,2022-06-10,100 / A,2023-02-11,50 / B,2023-07-20,80 / "
    "C,2023-12-12,7"
)


def only(book):
    (triangle,) = book.triangles
    return triangle


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (
            f"AY,1,2,3 / {BODY} /  / AY,1,2,3 / 2021,9,8,7 / 2022,6,5, / 2023,4,,",
            {"range": "A1:D4"},
        ),
        ("x,,AY,1,2,3 / 5,,2021,100,150,170 / 6,,2022,110,160, / 7,,2023,120,,", {"range": "c1:f"}),
        (
            "AY,2021,2021,2021,2022,2022,2023 / Lag,1,2,3,1,2,1 / Paid,100,150,170,110,160,120",
            {"transposed": True},
        ),
        ("100,110,120 / 150,160, / 170,,", {"transposed": True, "first_origin": 2021}),
        ("100,150,170 / 110,160, / 120,,", {"first_origin": "2021"}),
        ("12,24,36 / 100,150,170 / 110,160, / 120,,", {"first_origin": "2021"}),
        (BODY, {}),
        (
            "2021,1,x,100 / 2021,2,x,150 / 2021,3,x,170 / 2022,1,x,110 / 2022,2,x,160 / "
            "2023,1,x,120",
            {"headings": "origin,lag,,paid"},
        ),
        ("AY,1,2,3 / 1,100,150,170 / 2,110,160, / 3,120,,", {"first_origin": "2021"}),
        (
            "Incremental paid / Calendar year,2021,2022,2023 / 2021,100,, / 2022,50,110, / "
            "2023,20,50,120",
            {},
        ),
        (
            "Policy Period,12,24,36 / 1/1/2021-12/31/2021,100,150,170 / "
            "1/1/2022 to 12/31/2022,110,160, / 01.01.2023 - 31.12.2023,120,,",
            {},
        ),
        (f"Année de survenance,1,2,3 / {BODY}", {}),
        (f"Schadenjahr,Jahr 1,Jahr 2,Jahr 3 / {BODY}", {}),
    ],
)
def test_one_triangle_in_many_layouts(read, text, options):
    assert only(read(text, **options)) == CLEAN


def test_a_range_keeps_the_title_above_it_and_warns_if_it_cuts_the_table(read):
    text = f"Case incurred / AY,1,2,3 / {BODY}"
    assert only(read(text, range="A2:D5")).has("reported")
    assert "numbers just below the range A2:D4" in read(text, range="A2:D4").warnings[0]
    with pytest.raises(InputError, match="nothing in the range"):
        read(text, range="K1:M9")


def test_rows_are_kept_or_left_out_by_any_column(read, latest):
    rows = " / ".join(f"2023,1,{amount},{name}" for amount, name in ((1, "a"), (2, "B"), (4, "c")))
    text = f"AY,Lag,Paid,Company / {rows}"
    assert latest(read(text, where=["company=A", "Company=b"]))[0] == 3
    assert latest(read(text, where=["Company!=B"]))[0] == 5
    with pytest.raises(InputError, match="no row has 'd' under 'Company'"):
        read(text, where=["Company=d"])
    with pytest.raises(InputError, match="No table has a column 'State'"):
        read(text, where=["State=NY"])


def test_columns_are_summed_though_their_names_hold_signs(read, latest):
    text = "AY;Lag;Loss - net;A+E;S-S / 2022;1;1.000,5;20;3 / 2022;2;1.500,5;;4 / 2023;1;900;10;"
    assert latest(read(text, columns={"paid": "Loss - net+A+E-S-S"}))[0] == 1496.5 + 910
    with pytest.raises(InputError, match="row 2: 'x' under"):
        read(text.replace(";20;", ";x;"), columns={"paid": "Loss - net+A+E"})
    with pytest.raises(InputError, match="has no column 'Loss - net\\+Fees'"):
        read(text + " / ", columns={"paid": "Loss - net", "case": "Loss - net+Fees"})


def test_a_repeated_column_is_refused_with_the_sum(write, follow, latest, validate):
    path = write("AY,Lag,One,Two / 2022,1,10,1 / 2022,2,20,2 / 2023,1,30,4")
    said, book = validate(path, "--column", "paid=One", "--column", "paid=Two")
    assert book is None and "give --column paid=One+Two." in said
    assert latest(validate(path, "--column", "paid=One+Two")[1])[0] == 56


def snapshots(headings, *amounts):
    rows = [
        ("2022-12-31", "A", "2022-03-05"),
        ("2023-12-31", "A", "2022-03-05"),
        ("2023-12-31", "B", "2023-07-19"),
    ]
    return " / ".join(
        [headings, *(",".join([*row, own]) for row, own in zip(rows, amounts, strict=True))]
    )


@pytest.mark.parametrize(
    "text",
    [
        snapshots(
            "Valuation Date,Claim,Date of Injury,Indemnity Paid,Medical Paid,Expense Paid,"
            "Indemnity Reserve,Medical Reserve",
            "60,30,10,50,5",
            "100,40,10,20,0",
            "30,15,5,70,10",
        ),
        snapshots(
            "Valuation Date,Claim,Date of Loss,Loss Paid,Expense Paid,Loss Reserve,Total Incurred",
            "90,10,55,155",
            "140,10,20,170",
            "45,5,80,130",
        ),
        snapshots(
            "Reporting Period (End Date),Claim Reference,Date of Loss,Paid this period - "
            "Indemnity,Paid this period - Fees,Previously Paid - Indemnity,Previously Paid - Fees,"
            "Reserve - Indemnity",
            "90,10,0,0,55",
            "50,0,90,10,20",
            "45,5,0,0,80",
        ),
        snapshots(
            "Evaluation Date,Claim,Date of Loss,Paid This Period,Previously Paid,Outstanding",
            "100,0,55",
            "50,100,20",
            "50,0,80",
        ),
        snapshots(
            "Evaluation Date,Claim,Date of Loss,Paid This Period,Outstanding",
            "100,55",
            "50,20",
            "50,80",
        ),
        snapshots(
            "Date d'arrêté,N° sinistre,Date de survenance,Montant réglé,Reste à payer",
            "100,55",
            "150,20",
            "50,80",
        ),
        snapshots(
            "Fecha de corte,Nº siniestro,Fecha de ocurrencia,Pagado,Incurrido",
            "100,155",
            "150,170",
            "50,130",
        ),
        snapshots(
            "Stichtag,Schadennummer,Schadendatum,Zahlungen kumuliert,Schadenreserve",
            "100,55",
            "150,20",
            "50,80",
        ),
        snapshots(
            "Data de avaliação,Número do sinistro,Data de ocorrência,Valor pago,Sinistros a "
            "liquidar",
            "100,55",
            "150,20",
            "50,80",
        ),
    ],
)
def test_loss_runs_and_bordereaux_need_no_flags(read, latest, text):
    book = read(text)
    assert (latest(book), book.warnings) == ((200, 300), ())
    assert only(book).paid[0, 0] == 100
    assert latest(read(text, columns={"reported": ""})) == (200, None)


@pytest.mark.parametrize(
    "text",
    [
        "Lag report / Incurred Month,Jan-24,Feb-24,Mar-24,Total / Jan-24,100,50,20,170 / "
        "Feb-24,,110,50,160 / Mar-24,,,120,120",
        ",Incurred Month / Paid Month,Jan-24,Feb-24,Mar-24 / Jan-24,100,0,0 / Feb-24,50,110,0 / "
        "Mar-24,20,50,120",
        "Incurred Month,Paid Month,Paid Amount / 2024-01,2024-01,100 / 2024-01,2024-02,50 / "
        "2024-01,2024-03,20 / 2024-02,2024-02,110 / 2024-02,2024-03,50 / 2024-03,2024-03,120",
        "accident_year,accident_month,payment_year,payment_month,paid / 2024,1,2024,1,100 / "
        "2024,1,2024,2,50 / 2024,1,2024,3,20 / 2024,2,2024,2,110 / 2024,2,2024,3,50 / "
        "2024,3,2024,3,120",
        "Mois de survenance,1,2,3 / janv. 2024,100,50,20 / févr. 2024,110,50, / mars 2024,120,,",
    ],
)
def test_monthly_tables_need_no_flags_but_incremental(read, text):
    assert only(read(text, incremental=True)) == Triangle.of(
        paid=CLEAN.paid, first_origin="2024M01"
    )


@pytest.mark.parametrize(
    ("heading", "origins", "first"),
    [
        ("Origin", ("2021-01", "2021-02", "2022-01"), "2021H1"),
        ("Accident Quarter", ("2021-01", "2021-02", "2021-03"), "2021Q1"),
        ("Origin", ("2021-01", "2021-02", "2021-03"), "2021M01"),
        ("Origin", ("2021T4", "T1 2022", "2T22"), "2021Q4"),
    ],
)
def test_parts_of_years_however_they_are_numbered(read, heading, origins, first):
    text = "{},1,2,3 / {},100,150,170 / {},110,160, / {},120,,".format(heading, *origins)
    assert only(read(text)) == Triangle.of(paid=CLEAN.paid, first_origin=first)


def test_a_period_is_made_of_any_two_columns(read):
    text = "J,Quarter no,Lag,Paid / 2023,4,1,100 / 2023,4,2,150 / 2024,1,1,110"
    assert only(read(text, columns={"origin": "J+Quarter no"})).origins == ("2023Q4", "2024Q1")


def test_measures_are_known_by_foreign_titles_and_file_names(write, read):
    header = "Année de survenance,1,2,3"
    charge = "2021,200,190,185 / 2022,210,205, / 2023,220,,"
    sheet = (
        f"Règlements cumulés / {header} / {BODY} /  / "
        f"Charge de sinistres (règlements + provisions) / {header} / {charge} /  / "
        f"Année de survenance,Primes acquises / 2021,300 / 2022,310 / 2023,320"
    )
    french = only(read_book(write({"Données": sheet})))
    spanish = only(read({"pagado": f"año,0,1,2 / {BODY}", "incurrido": f"año,0,1,2 / {charge}"}))
    for triangle in (french, spanish):
        assert (triangle.latest("paid").sum(), triangle.latest("reported").sum()) == (450, 610)
    assert french.premium.sum() == 930


def test_a_listing_may_number_its_periods(read):
    text = "claim_no,occurrence_period,payment_period,payment / a,1,1,10 / a,1,2,5 / b,2,2,7"
    assert only(read(text, listing="transactions")) == Triangle.of(paid=[[10, 15], [7]])
    dated = read(text, listing="transactions", first_origin="2023Q4", grain="quarter")
    assert only(dated) == Triangle.of(paid=[[10, 15], [7]], first_origin="2023Q4")


def test_fiscal_years_of_a_listing_and_of_quarters(read):
    wanted = Triangle.of(paid=[[10, 35], [7]], first_origin=2022)
    payments = (
        "Claim,Loss Date,Payment Date,Paid / a,2022-07-05,2023-06-10,10 / "
        "b,2023-06-20,2023-07-02,25 / c,2023-07-09,2024-06-03,7"
    )
    assert only(read(payments, year_start=7)) == wanted
    assert (
        only(
            read_book(
                only(read(payments, grain="quarter")), ReadOptions(grain="year", year_start=7)
            )
        )
        == wanted
    )
    for first in (2022, 2023):
        book = read(f"AY,2023-06-30,2024-06-30 / {first},10,35 / {first + 1},,7", year_start=7)
        assert only(book) == Triangle.of(paid=wanted.paid, first_origin=first)


def test_claims_are_joined_to_their_payments(write, read):
    book = read_book(write({"Claims": CLAIMS, "Transactions": PAYMENTS}))
    assert {one.line: one.latest("paid").tolist() for one in book.triangles} == {
        "CA": [230, 0],
        "WC": [7],
    }
    files = {
        "claims": CLAIMS.replace("Claim No", "Key"),
        "paid": PAYMENTS.replace("Claim No", "Key"),
    }
    tables = [{"file": "claims.csv", "join": "Key"}, {"file": "pa*"}]
    assert read(files, table=tables, columns={"claim": "Key"}).triangles == book.triangles


@pytest.mark.parametrize(
    ("claims", "message"),
    [
        (CLAIMS.removesuffix(" / C,2023-02-14,WC"), "row 5: its claim is not in"),
        (f"{CLAIMS} / A,2021-01-09,CA", "row 5: this claim is on an earlier row"),
    ],
)
def test_a_join_loses_and_doubles_nothing(write, claims, message):
    with pytest.raises(InputError, match=message):
        read_book(write({"Claims": claims, "Transactions": PAYMENTS}))


def test_payments_and_year_end_reserves_make_one_triangle(write):
    paid = (
        "Claim,Loss Date,Paid Date,Amount / A,2022-03-05,2022-06-10,100 / "
        "A,2022-03-05,2023-02-11,50 / B,2023-07-19,2023-09-01,30"
    )
    held = (
        "Claim,Loss Date,Valuation Date,Outstanding / A,2022-03-05,2022-12-31,55 / "
        "B,2023-07-19,2023-12-31,80"
    )
    triangle = only(read_book(write({"Paid": paid, "Outstanding": held})))
    assert triangle.reported[0].tolist() == [155, 150] and triangle.reported[1, 0] == 110
    assert triangle.reported_count[0].tolist() == [1, 1]


def test_each_table_of_a_recipe_has_options_of_its_own(write):
    path = write(
        {
            "Work": f"AY,1,2,3 / {BODY} /  / AY,1,2,3 / 2021,5,4,3 / 2022,9,6, / 2023,8,,",
            "Old": f"AY,1,2,3 / {BODY}",
        }
    )
    tables = [
        {"sheet": "work", "range": "A1:D4", "measure": "paid", "line": "WC", "company": "Acme"},
        {"sheet": "Work", "range": "A6:D9", "measure": "case", "line": "WC", "company": "Acme"},
    ]
    book = read_book(path, ReadOptions(table=tables))
    assert (only(book).label, only(book).latest("reported").sum()) == ("WC Acme", 467)
    assert "the recipe has no table for it" in book.warnings[0]
    assert (
        read_book(path, ReadOptions(table=[*tables, {"sheet": "Old", "skip": True}])).warnings == ()
    )
    with pytest.raises(InputError, match="Table 1 of the recipe is in none of"):
        read_book(path, ReadOptions(table=[{"sheet": "New"}]))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--range", "3A"], "write two corners"),
        (["--range", "K9:A1"], "top left corner first"),
        (["--where", "Status"], "COLUMN=VALUE"),
        (["--type", "RES"], "needs a type and its meaning"),
        (["--type", "RES=held"], "'payment', 'reserve', 'recovery' or 'skip'"),
        (["--headings", "a,b"], "has 4 filled columns, and --headings names 2"),
        (["--first-origin", "soon"], "write 2019"),
    ],
)
def test_a_wrong_description_is_refused(write, validate, flags, message):
    said, book = validate(write(f"AY,1,2,3 / {BODY}"), *flags)
    assert book is None and message in said


def test_the_examples_draw_no_warning():
    examples = Path(__file__).parents[2] / "examples"
    for name in ("claims.csv", "workers_comp.csv", "workers_comp.xlsx"):
        assert read_book(examples / name, ReadOptions(units=1000)).warnings == ()


def solvency(title, first_code, rows, prior):
    codes = ",".join(f"C{first_code + 10 * lag:04}" for lag in range(4))
    body = " / ".join(
        f"N{back},R02{n}0,{row}"
        for n, (back, row) in enumerate(zip(("-2", "-1", ""), rows, strict=True))
    )
    return f"{title} / Year,,0,1,2,3 & + / ,,{codes} / Prior,R0100,,,,{prior} / {body}"


def test_the_whole_of_s_19_01_is_read_one_side_at_a_time(write, follow, validate, latest):
    tables = [
        ("Gross Claims Paid (non-cumulative)", 10, ("100,50,20", "110,50", "120")),
        ("Gross Reported but not Settled Claims (RBNS)", 400, ("90,40,10", "80,30", "70")),
        ("Reinsurance Recoveries received (non-cumulative)", 600, ("10,5,2", "11,5", "12")),
        ("Reinsurance RBNS Claims", 1000, ("9,4,1", "8,3", "7")),
        ("Net Claims Paid (non-cumulative)", 1200, ("90,45,18", "99,45", "108")),
        ("Net RBNS Claims", 1600, ("81,36,9", "72,27", "63")),
    ]
    text = " / ".join(["Underwriting year,Z0020,2", *(solvency(*table, 25) for table in tables)])
    path = write({"S.19.01.01": text})
    for side, sums in {"gross": (450, 560), "ceded": (45, 56), "net": (405, 504)}.items():
        assert latest(follow(path, f"For the {side} losses")) == sums
    said, _ = validate(path, "--reinsurance", "net")
    assert "several prior years in one row" in said and "origins are underwriting years" in said
