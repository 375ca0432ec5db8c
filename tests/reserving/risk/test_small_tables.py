"""Reading discount curves and correlation matrices. In the texts, ` / ` ends a row."""

import pytest
import xlsxwriter

from lossbench import InputError, Triangle, reserve
from lossbench.reserving.risk.correlation import read_matrix
from lossbench.reserving.risk.discounting import curve_of


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "table.csv").write_text(text.replace(" / ", "\n"))
        return str(tmp_path / "table.csv")

    return save


@pytest.mark.parametrize(
    "text",
    [
        "1,0.0035 / 2,0.0048",
        "Term,Rate (%) / 1,0.35 / 2,0.48",
        "Term,Rate (%) / 1,0.35% / 2,0.48",
        "Yields in percent / Maturity,CHF / 1,0.35 / 2,0.48",
        "Term,Spot (bps) / 1,35 / 2,48",
        "Base less 1% / Term,Rate / 1,0.0035 / 2,0.0048",
        f"Year,Discount factor / 0,1 / 1,{1 / 1.0035} / 2,{1.0048**-2}",
        f"Discount factors / Year,EUR / 1,{1 / 1.0035} / 2,{1.0048**-2}",
        f"Year,Factor (%) / 1,{100 / 1.0035} / 2,{100 * 1.0048**-2}",
        "Spot rates,, / As at,2024-12-31, / ,, / Term,Rate,Source / 1,0.0035,A / 2,0.0048,B / Ends",
        "Prepared by,Finance / As at,2024-12-31 / Term,Rate / 1,0.0035 / 2,0.0048",
        "Year,Forward rate,Yearly rate,Factor,Term / 2025,.1,.0035,.9,1 / 2026,.1,.0048,.8,2",
        "Rate,Term / 0.0048,2 / 0.0035,1",
        "Months,Rate / 12,0.0035 / 24,0.0048",
        "Tenor,Rate / 12M,0.0035 / 2Y,0.0048",
    ],
)
def test_a_curve_is_read_however_it_is_written(saved, text):
    curve = curve_of(saved(text))
    assert curve.terms == (1, 2) and curve.rates == pytest.approx((0.0035, 0.0048))
    assert not curve.warnings


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("term,rate / 1,3", r"row 2: the rate '3' would be 300%.*'Rate \(%\)'"),
        ("1,0.97 / 2,0.94", "row 1: the rate '0.97' would be 97%.*'Discount factor'"),
        ("Term,Rate (%) / 1,0.031 / 2,0.03", "could be 0.031% or 3.1%"),
        ("Year,Rate / 2025,0.046 / 2026,0.042", "row 2: '2025' is a calendar year.*1, 2"),
        ("Date,Rate / 2025-12-31,0.046", "row 2: '2025-12-31' is a calendar year or a date"),
        ("Term,Discount factor / 1,0.03", "row 2: '0.03' is not a discount factor"),
        ("Term,Forward rate / 1,0.03", "it says 'forward'. Give spot rates"),
        ("Forward curve / Term,Rate / 1,0.03", "it says 'forward'"),
        ("Term,Monthly rate / 1,0.003", "it says 'month'"),
        ("Term,EUR,USD / 1,0.03,0.04", r"which column has the spot rates \('EUR', 'USD'\)"),
        ("Term,Rate / 1,0,031 / 2,0,03", "row 2: more fields than the header"),
        ("Term,Rate / 1, / 2,0.03", "row 2: the rate '' must be"),
        ("Term,Rate,Spread / 1,,0.01", "row 2: the rate '' must be"),
        ("1,n/a / 2,0.03", "row 1: the rate 'n/a' must be"),
        ("Term,Rate (%) / one,3 / 2,4", "row 2: the term 'one'"),
        ("1,0.03 / 1,0.04", "row 2: the term '1'"),
        ("term,rate / 0,0.03", "positive number of years"),
        ("term,rate / ", "two columns"),
    ],
)
def test_a_curve_that_could_be_misread_is_refused(saved, text, message):
    with pytest.raises(InputError, match=message):
        curve_of(saved(text))


def test_a_workbooks_percentages_are_not_divided_again(tmp_path):
    with xlsxwriter.Workbook(path := str(tmp_path / "curve.xlsx")) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["Term", "Rate (%)"])
        sheet.write_row(1, 0, [1, 0.031], book.add_format({"num_format": "0.0%"}))
    with pytest.raises(InputError, match=r"could be 0\.031% or 3\.1%"):
        curve_of(path)


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("1,0.05 / 2,0.32", "32.0% a year is unusual"),
        ("1,-0.05 / 2,0.02", "-5.0% a year is unusual"),
        ("1,60% / 2,45%", "60.0% a year is unusual"),
        ("12,0.03 / 24,0.03", "If they are months"),
        ("3,0.03 / 360,0.03", "If they are months"),
    ],
)
def test_an_implausible_curve_is_read_with_a_warning(saved, text, warning):
    (found,) = curve_of(saved(text)).warnings
    assert warning in found


@pytest.mark.parametrize(
    "text",
    [
        "Correlation between lines,, / ,, / ,CA,WC / CA,1,0.4 / WC,0.4,1",
        "Version,2 / Line,CA,WC,Source,Share / CA,1,,Study,0.7 / WC,0.4,1,Study,0.3 / Judgement",
        "No.,Line,WC,CA / 1,CA,0.4,1 / 2,WC,1,0.4 / ,Total,1.4,1.4",
        ",ca,Workers' compensation / Ca,1,40% / WC,40%,1",
    ],
)
def test_a_matrix_is_read_past_titles_and_extra_columns(saved, text):
    assert read_matrix(saved(text)) == {"CA": {"CA": 1, "WC": 0.4}, "WC": {"CA": 0.4, "WC": 1}}


def test_a_misspelt_name_under_a_title_is_shown(saved):
    with pytest.raises(InputError, match=r"top \('CA', 'WC'\) and down its side \('CA', 'WX'\)"):
        read_matrix(saved("Correlations / ,CA,WC / CA,1,0.4 / WX,0.4,1"))


def test_a_curves_warning_reaches_the_exhibit():
    book = Triangle.of(paid=[[100, 150, 165], [110, 168], [120]])
    (found,) = reserve(book, model="mack", discount=0.35, draws=100).warnings
    assert "35.0% a year is unusual" in found
