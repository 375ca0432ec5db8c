import json
import re
import zipfile
from dataclasses import replace
from datetime import date
from html import unescape

import numpy as np
import openpyxl
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from lossbench.flows.reserving import forecast, reserve
from lossbench.reports.exhibit import files as exhibit_files
from lossbench.reports.exhibit import page as exhibit_page
from lossbench.reports.exhibit.terminal import terminal_lines, terminal_table
from lossbench.schemas.errors import InputError
from lossbench.schemas.exhibits import RESERVES, column_types, read_draws
from lossbench.schemas.triangle import Triangle

PAID = [[1000, 1500, 1650, 1700], [1100, 1680, 1830], [1200, 1770], [1300]]
NAMES = ["=cmd|' /C calc'!A0", "<script>alert(1)</script>", "../x", "{=1+1}", r"$\frac$ 保険"]


def triangle(**changes):
    fields = {"paid": PAID, "premium": [2500] * 4, "first_origin": 2020, "line": "WC"}
    return Triangle.of(**fields | changes)


def sheet_rows(path, name, first):
    rows = list(openpyxl.load_workbook(path)[name].values)
    top = next(index for index, row in enumerate(rows) if row[0] == first)
    return [dict(zip(rows[top], row, strict=True)) for row in rows[top + 1 :]]


@pytest.fixture(scope="module")
def one():
    return reserve(triangle(), model="mack", draws=200)


def test_every_file_gives_the_same_figures(one, tmp_path):
    paths = one.write(tmp_path / "out")
    others = {path.name for path in set((tmp_path / "out").iterdir()) - set(paths)}
    assert others == {
        "selections.xlsx",
        "snapshot.parquet",
        "totals.csv",
        "allocation.csv",
        "history.csv",
        "payments.csv",
        "run.toml",
        "run_data.parquet",
    }
    csv, report, workbook, draws, details = paths
    total = one.exhibits[0].total
    assert_frame_equal(pl.read_csv(csv, schema=column_types(RESERVES)), one.table)
    assert_frame_equal(read_draws(draws), one.draws)
    assert f"The reserve is {total['reserve']:,.0f}," in report.read_text()
    assert json.loads(details.read_text())["triangles"][0]["status"] == "ok"
    for sheet, heading, column in [
        ("Reserves", "Unpaid", "unpaid"),
        ("Other methods", "BF reserve", "bf_reserve"),
        ("Quantiles", "TVaR 99.5%", "tvar99_5"),
    ]:
        last = sheet_rows(workbook, sheet, "Origin")[-1]
        assert (last["Origin"], last[heading]) == ("Total", pytest.approx(total[column]))
    flow = sheet_rows(workbook, "Cash flow", "Calendar year")
    assert sum(row["Expected"] for row in flow) == pytest.approx(total["reserve"])


@pytest.mark.parametrize(("command", "model"), [(reserve, "mack"), (forecast, "cape_cod")])
def test_hostile_names_stay_text(command, model, tmp_path, monkeypatch):
    monkeypatch.setattr(exhibit_page, "MOST_DETAILED", 2)
    book = [triangle(company=name) for name in NAMES]
    csv, report, workbook, draws, _ = command(book, model=model, draws=100).write(tmp_path / "out")
    assert len([path for path in tmp_path.rglob("*") if path.is_file()]) == 7 + 6 * (
        command is reserve
    )
    assert f"'{NAMES[0]}" in pl.read_csv(csv)["company"]
    assert set(read_draws(draws)["company"]) == set(NAMES)
    page = report.read_text(encoding="utf-8")
    assert "<script" not in page and all(name in unescape(page) for name in NAMES)
    assert {row["Company"] for row in sheet_rows(workbook, "Summary", "Line")} == set(NAMES)
    with zipfile.ZipFile(workbook) as archive:
        sheets = [archive.read(name) for name in archive.namelist() if "worksheets/sheet" in name]
    assert sheets and not any(b"<f" in sheet or b"<hyperlink" in sheet for sheet in sheets)


def test_trouble_shows_in_every_output(tmp_path):
    book = [triangle(company="a"), triangle(company="b", paid=None, reported=PAID)]
    found = reserve(book, model="mack", loss_definition="paid", draws=100)
    first, failed = found.exhibits
    doubtful = replace(first.basis, status="unconverged", priors="2007.0 all-lines prior")
    found = replace(found, exhibits=[replace(first, basis=doubtful), failed], warnings=["Odd file"])
    csv, report, workbook, _, details = found.write(tmp_path)
    cells = [str(row) for sheet in openpyxl.load_workbook(workbook) for row in sheet.values]
    terminal = terminal_lines(found)
    texts = [path.read_text(encoding="utf-8") for path in (report, details)] + ["".join(cells)]
    assert all("Odd file" in text for text in texts)
    for text in (*texts, csv.read_text(), "".join(terminal)):
        assert all(words in text for words in ("unconverged", "all-lines", "no paid losses"))


@pytest.mark.parametrize(
    "paid",
    [
        [[5.0]],
        [[10, 20], [11, 23]],
        [[10, 20], [11]],
        [[0, 0, 0], [0, 0], [0]],
        [[-5, -8], [-4, -7], [-6]],
    ],
    ids=["one cell", "complete", "one link ratio", "zeros", "negative"],
)
def test_degenerate_triangles_still_give_an_exhibit(paid, tmp_path):
    found = reserve(Triangle.of(paid=paid, first_origin=2020), model="mack", draws=100)
    page = found.write(tmp_path)[1].read_text(encoding="utf-8")
    assert "The reserve is" in page and ">nan" not in page
    assert ("An ultimate is negative" in page) == (paid[0][0] < 0)


def test_a_failed_write_leaves_the_earlier_files(one, tmp_path, monkeypatch):
    def full_disk(*_):
        raise OSError("full")

    (tmp_path / "reserves.csv").write_text("last year")
    with monkeypatch.context() as patch, pytest.raises(OSError, match="full"):
        patch.setattr(exhibit_files, "write_workbook", full_disk)
        one.write(tmp_path)
    assert {p.name: p.read_text() for p in tmp_path.iterdir()} == {"reserves.csv": "last year"}
    (tmp_path / "exhibit.xlsx").mkdir()
    with pytest.raises(InputError, match="Cannot replace"):
        one.write(tmp_path)
    assert {p.name for p in tmp_path.iterdir()} == {"reserves.csv", "exhibit.xlsx"}
    assert (tmp_path / "reserves.csv").read_text() == "last year"


def test_the_first_screen_is_dated_and_has_the_gravest_warnings(tmp_path):
    rich = np.array(triangle().paid) * 3
    book = [triangle(company="a", reported=rich), triangle(company="b", reported=PAID)]
    stated = {"actuary": NAMES[1], "review_date": date(2024, 2, 1)}
    found = reserve(book, model="mack", draws=100, disclosures=stated)
    found = replace(found, warnings=[f"Doubt {number}" for number in range(5)])
    page = found.write(tmp_path)[1].read_text(encoding="utf-8")
    first, _, rest = page.partition("</section>")
    assert "Reserves at 31 December 2023" in first and "CRPS" not in first
    assert re.findall(r"Warning: (\w+ \w+)", first) == ["IBNR is", "Doubt 0", "Doubt 1"]
    assert "Doubt 4" in rest and "2024-02-01" in rest and "no claim of compliance" in rest
    assert "<script" not in page and NAMES[1] in unescape(first)
    *rows, total = found.summary.rows(named=True)
    for name in ("paid", "case", "ibnr", "unpaid"):
        assert total[name] == pytest.approx(sum(row[name] for row in rows))
    assert total["case"] + total["ibnr"] == pytest.approx(total["unpaid"])


def test_many_origins_are_summed_by_year():
    paid = [[100 * min(lag, 3) for lag in range(1, 61 - row)] for row in range(60)]
    found = reserve(Triangle.of(paid=paid, first_origin="2010Q1"), model="mack", draws=100)
    assert found.summary["row"].to_list() == ["To 2013", *map(str, range(2014, 2025)), "total"]
    assert found.summary["unpaid"].to_list()[-3:] == pytest.approx([0, 300, 300])


def test_a_narrow_terminal_loses_whole_columns():
    one = reserve(triangle(reported=PAID), model="mack", draws=100)
    wide, narrow = terminal_table(one, 200), terminal_table(one, 30)
    assert "Unpaid" in narrow.columns and narrow.width < wide.width
    assert_frame_equal(narrow, wide.select(narrow.columns))


def test_draws_from_elsewhere_are_refused(one, tmp_path):
    one.draws.write_parquet(tmp_path / "plain")
    one.draws.write_parquet(tmp_path / "later", metadata={"lossbench_draws_format": "99"})
    for name, message in (("plain", "not a draws file"), ("later", "Upgrade")):
        with pytest.raises(InputError, match=message):
            read_draws(tmp_path / name)


def test_the_report_and_details_hold_the_diagnostics(one, tmp_path):
    one.write(tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert "50% and 90% of companies" in page
    assert '<td class="high4">' in page
    assert "td.high4" in page
    (details,) = json.loads((tmp_path / "details.json").read_text())["triangles"]
    assert details["mack_tests"]["correlation"]["statistic"] == -1
