"""What Excel asks of `selections.xlsx`, beyond its figures."""

import re
import zipfile
from dataclasses import replace
from xml.etree import ElementTree

import openpyxl
import pytest

from lossbench import reserve
from lossbench.reports.exhibit.selections_workbook import write_selections


@pytest.fixture
def written(tmp_path):
    def write(book):
        write_selections(reserve(book, model="mack", draws=100), tmp_path / "selections.xlsx")
        return tmp_path / "selections.xlsx"

    return write


def test_each_cell_that_excel_would_flag_is_under_one_rule(paid_triangle, written):
    path = written(replace(paid_triangle, company="007"))
    sheet = openpyxl.load_workbook(path).active
    xml = ElementTree.fromstring(zipfile.ZipFile(path).read("xl/worksheets/sheet1.xml"))
    rules = {}
    for rule in xml.findall(".//{*}ignoredError"):
        (name,) = rule.attrib.keys() - {"sqref"}
        assert all(re.fullmatch(r"[A-Z]+\d+:[A-Z]+\d+", span) for span in rule.get("sqref").split())
        rules[name] = {
            cell for span in rule.get("sqref").split() for row in sheet[span] for cell in row
        }
    cells = [cell for row in sheet for cell in row]
    labels = {cell for cell in cells if cell.data_type == "s" and cell.value.isdigit()}
    averages = {
        cell for cell in cells if cell.data_type == "f" and ":" in cell.value and cell.column > 1
    }
    assert {"1988", "1", "007"} <= {cell.value for cell in labels} and averages
    assert labels <= rules["numberStoredAsText"] and averages <= rules["formulaRange"]
    assert not rules["numberStoredAsText"] & rules["formulaRange"]


def test_a_name_of_rare_characters_is_cut_to_what_excel_allows(paid_triangle, written):
    rare = "\N{CJK UNIFIED IDEOGRAPH-20BB7}"
    book = [replace(paid_triangle, company=rare * length) for length in (30, 31)]
    names = openpyxl.load_workbook(written(book)).sheetnames
    assert names == [f"WC {rare * 11}", f"WC {rare * 11} 2"]
