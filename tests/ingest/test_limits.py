import polars as pl
import pytest
import xlsxwriter

from lossbench.ingest import limits
from lossbench.ingest.book import read_book
from lossbench.schemas.errors import InputError


def test_a_large_file_is_refused_by_its_size(tmp_path):
    with (tmp_path / "big.csv").open("wb") as stream:
        stream.truncate(limits.MAX_BYTES + 1)
    with pytest.raises(InputError, match="bytes; the limit is 250,000,000"):
        read_book(tmp_path / "big.csv")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("origin,lag,paid\n" + "1,1,1\n" * (limits.MAX_ROWS + 1), "rows; the limit"),
        ("a," * 2000, "columns; the limit"),
        ("origin,lag,paid\n1,1,5\n2021,1,5", "rows 2 and 3.*the limit is 400"),
        ("origin,lag,paid\n2021,1,5\n2021,2,5\n2021,1000,5", "row 4: this is lag 1,000"),
    ],
    ids=["rows", "columns", "origins", "lags"],
)
def test_a_table_past_a_limit_is_refused(tmp_path, text, message):
    (tmp_path / "big.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_book(tmp_path / "big.csv")


def test_a_few_rows_cannot_ask_for_huge_triangles():
    corners = pl.DataFrame({"origin": [1801, 2200], "lag": [399, 1], "paid": [1, 1]})
    with pytest.raises(InputError, match=r"cells \(origins times lags\)"):
        read_book(corners.join(pl.DataFrame({"company": range(50)}), how="cross"))


def test_a_far_off_cell_is_refused_before_the_sheet_is_loaded(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "book.xlsx") as workbook:
        sheet = workbook.add_worksheet()
        sheet.write(0, 0, "AY")
        sheet.write(20_000, 900, 1)
    with pytest.raises(InputError, match=r"A sheet of .* fields"):
        read_book(tmp_path / "book.xlsx")


def test_a_flood_of_faults_is_counted_and_cut_short():
    with pytest.raises(InputError, match=r"(?s)^99 problems.*and 79 more"):
        read_book(pl.DataFrame({"origin": [2021] * 100, "lag": 1, "paid": 5}))
