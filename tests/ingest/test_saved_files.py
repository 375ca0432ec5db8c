"""One triangle, saved in the ways that people, Windows and spreadsheets save it."""

import datetime
import unicodedata

import polars as pl
import pytest
import xlsxwriter

from lossbench.ingest.book import read_book
from lossbench.schemas.errors import InputError
from lossbench.schemas.read_options import ReadOptions
from lossbench.schemas.triangle import Triangle

PAID = [[1200.5, 2500, 13100], [-35, 2710], [0]]
CLEAN = Triangle.of(paid=PAID, premium=[5000, 6000, 7000], first_origin=2021)
WIDE = "AY,Premium,12,24,36\n2021,5000,1200.5,2500,13100\n2022,6000,-35,2710,\n2023,7000,0,,\n"
CELLS = [(2021 + n, lag, paid) for n, row in enumerate(PAID) for lag, paid in enumerate(row, 1)]
LONG = "origin,lag,paid,premium\n" + "".join(
    f"{year},{lag},{paid},{5000 + 1000 * (year - 2021)}\n" for year, lag, paid in CELLS
)


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "losses.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_book(path, ReadOptions(**options))

    return read


def named(*companies):
    header, *rows = LONG.splitlines()
    names = [companies[min(n, len(companies) - 1)] for n in range(len(rows))]
    return "\n".join([f"company,{header}", *map(",".join, zip(names, rows, strict=True))])


SAVES = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16 with tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "old mac line ends": lambda text: text.replace("\n", "\r"),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "sep line": lambda text: "sep=|\r\n" + text.replace(",", "|"),
    "padded upper case": lambda text: text.upper().replace(",", " , "),
    "titles": lambda text: (
        "Acme, Inc.\nPolicy number 7\nYear:,2023\n\n" + text + "\nSource: ledger"
    ),
    "offset with empty rows": lambda text: ",," + text.replace("\n", ",\n,,,\n,,"),
    "total row": lambda text: text + "Total,18000,1,2\n",
    "header repeated": lambda text: text.replace("2023,", text.split("\n")[0] + "\n2023,"),
    "accounting": lambda text: text.replace("-35", "($35.00)").replace("13100", '" $13,100 "'),
    "other minus signs": lambda text: text.replace("-35", "35-").replace("13100", "13\xa0100 €"),
    "exponents": lambda text: text.replace("2021", "2.021E+03").replace(",12,", ",1.2E+01,"),
    "years as amounts": lambda text: text.replace("2021", '"2,021"').replace("2022", "2022.0"),
}


@pytest.mark.parametrize("text", [LONG, WIDE], ids=["long", "wide"])
@pytest.mark.parametrize("save", SAVES)
def test_a_file_saved_another_way_reads_the_same(read, text, save):
    assert read(SAVES[save](text)).triangles == (CLEAN,)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('AY,1\n2021,"1,234"\n', 1234),
        ("AY,1\n2021,1.234\n", 1.234),
        ("AY;1\n2021;1.234\n2022;1.234.567\n", 1234),
        ("AY;1\n2021;1.230\n2022;950\n", 1230),
        ("AY;1\n2021;1'234.5\n", 1234.5),
        ('AY,1\n2021,"12,34,567"\n', 1234567),
    ],
)
def test_the_decimal_mark_comes_from_the_evidence(read, text, expected):
    assert read(text).cells["paid"][0] == expected


def test_an_ambiguous_mark_asks_for_the_flag(read):
    text = "AY;1\n2021;1.234\n2022;2.345\n"
    with pytest.raises(InputError, match=r"row 2: '1.234'.*--decimal"):
        read(text)
    assert read(text, decimal="comma").cells["paid"].to_list() == [1234, 2345]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"origin,lag,paid\n", "no rows of data"),
        (b"2021,1,2,3\n2022,1,2,\n", "no header row"),
        (bytes(range(256)), "CSV, TSV, Excel or Parquet"),
        (b"PK\x03\x04 cut short", "cannot be opened as a workbook"),
        (b"PAR1 cut short", "damaged Parquet"),
        (LONG.replace("2500", "2,500"), "row 3: more fields than the header"),
        (LONG.replace("2500", '"2500'), "row 3: a quotation mark"),
        (LONG.replace("2500", "25%"), "row 3: '25%' under 'paid' is not a number"),
        (WIDE.replace(",12,", ",#REF!,"), "column 3 has numbers under '#REF!'"),
        (WIDE.replace(",12,", ",,"), "column 3 has numbers under ''"),
        (WIDE.replace(",24,", ",2a4,"), "column 4 has numbers under '2a4'"),
        (WIDE.replace(",36", ",24"), "heads two columns"),
        ("AY,lag,Gross paid,Net paid\n2021,1,2,1\n", "--column paid=NAME"),
    ],
)
def test_a_broken_file_gets_its_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_a_western_code_page_is_read_with_a_warning(read):
    book = read(named("Société").encode("cp1252"))
    assert book.triangles[0].company == "Société"
    assert "--encoding" in book.warnings[0]


def test_another_code_page_needs_its_name(read):
    content = named("Полис").encode("cp1251")
    with pytest.raises(InputError, match=r"row 2.*--encoding"):
        read(content)
    assert read(content, encoding="cp1251").triangles[0].company == "Полис"


def test_a_stray_byte_does_not_garble_the_rest(read):
    content = named("Société").encode().replace("é".encode(), b"\xe9", 1)
    assert [each.company for each in read(content).triangles] == ["Société"]


@pytest.mark.parametrize(
    "odd", [unicodedata.normalize("NFD", "Café Re"), "Café\xa0Re", "CAFÉ RE.", "Café Re\0"]
)
def test_one_name_spelled_two_ways_is_one_triangle(read, odd):
    (triangle,) = read(named(odd, "Café Re")).triangles
    assert (triangle.company, triangle.paid[0, 0]) == ("Café Re", 1200.5)


def test_like_names_that_share_cells_stay_apart(read):
    text = "company,AY,1\nA-1,2021,5\nA1,2021,6\n"
    assert [each.company for each in read(text).triangles] == ["A-1", "A1"]


def test_a_misspelt_name_is_pointed_out(read):
    assert any("misspelt" in warning for warning in read(named("Acne", "Acme")).warnings)


@pytest.mark.parametrize("code", ["007", '="007"'])
def test_company_codes_keep_leading_zeros(read, code):
    assert read(named(code)).triangles[0].company == "007"


def write_workbook(path, sheets, hidden=()):
    with xlsxwriter.Workbook(path, {"default_date_format": "dd/mm/yyyy"}) as workbook:
        for name, rows in sheets.items():
            sheet = workbook.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(number + 2, 1, row)
            if name in hidden:
                sheet.hide()
    return path


def sheet_of(rows, title="Paid loss review"):
    return [[title], [], ["AY", 12, 24, 36], *([2021 + n, *row] for n, row in enumerate(rows))]


def test_a_workbook_has_a_measure_on_each_sheet(tmp_path):
    incurred = [[1 / 3, 2, 3], [4, 5], [6]]
    sheets = {
        "Notes": [["Draft"], ["Not audited"]],
        "Paid": sheet_of(PAID),
        "Incurred": sheet_of(incurred),
        "Paid LDFs": sheet_of([[1.5, 1.1], [1.4]]),
        "Premium": [["Year", "Amount"], [2021, 5000], [2022, 6000], [2023, 7000], [2024, 8000]],
        "Old paid": sheet_of(incurred),
    }
    path = write_workbook(tmp_path / "book.xlsx", sheets, hidden=["Old paid"])
    book = read_book(path)
    expected = Triangle.of(
        paid=[*PAID, []],
        incurred=[*incurred, []],
        premium=[5000, 6000, 7000, 8000],
        first_origin=2021,
    )
    assert book.triangles == (expected,)
    assert sum("Skipped" in warning for warning in book.warnings) == 2
    assert not read_book(path, ReadOptions(sheets=("incurred",))).triangles[0].has("paid")
    with pytest.raises(InputError, match=r"no sheet 'Nope'.*'Paid'"):
        read_book(path, ReadOptions(sheets=("Nope",)))


def test_unnamed_sheets_must_be_chosen_or_named(tmp_path):
    path = write_workbook(tmp_path / "book.xlsx", dict.fromkeys(["S1", "S2"], sheet_of(PAID, "")))
    with pytest.raises(InputError, match="--sheet"):
        read_book(path)
    (triangle,) = read_book(path, ReadOptions(columns={"paid": "S1", "incurred": "S2"})).triangles
    assert triangle.has("paid") and triangle.has("incurred")


def test_stored_numbers_ignore_the_mark_of_typed_ones(tmp_path):
    rows = [["origin", "evaluation date", "paid"]]
    rows += [[2021, datetime.date(2021, 12, 31), 1.234], [2021, "31.12.2022", "1.234,5"]]
    book = read_book(write_workbook(tmp_path / "book.xlsx", {"Data": rows}))
    assert book.cells["paid"].to_list() == [1.234, 1234.5]


def test_an_error_cell_is_a_fault_and_not_a_blank(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "book.xlsx") as workbook:
        sheet = workbook.add_worksheet()
        sheet.write_row(2, 1, ["AY", 12, 24])
        sheet.write_row(3, 1, [2021, 5])
        sheet.write_formula(3, 3, "=1/0", None, "#DIV/0!")
    with pytest.raises(InputError, match="row 4: '#ERROR!' under '24'"):
        read_book(tmp_path / "book.xlsx")


def test_a_folder_joins_measures_and_names_companies(tmp_path):
    (tmp_path / "acme_paid.csv").write_text(WIDE)
    (tmp_path / "acme_incurred.tsv").write_text(WIDE.replace(",", "\t"))
    (tmp_path / "~$open.xlsx").write_text("lock")
    (joined,) = read_book(tmp_path).triangles
    assert joined.has("paid") and joined.has("incurred")
    pl.read_csv(LONG.encode()).write_parquet(tmp_path / "beta[1].parquet")
    assert [each.company for each in read_book(tmp_path).triangles] == ["acme", "beta[1]"]
