import subprocess
import zipfile
from dataclasses import replace
from html import unescape

import numpy as np
import openpyxl
import polars as pl
import pytest

from lossbench import InputError, Triangle, get_model, read_book, read_draws, reserve
from lossbench.cli import main
from lossbench.reports.exhibit import page, selections_workbook

PAID = [[1000, 1500, 1650, 1700], [1100, 1680, 1830], [1200, 1770], [1300]]
REPORTED = [[1400, 1700, 1750, 1760], [1500, 1850, 1950], [1700, 2000], [1800]]
BOOK = Triangle.of(
    paid=PAID, reported=REPORTED, premium=[2500] * 4, first_origin=2020, line="WC", company="007"
)
HOSTILE = ["=cmd|' /C calc'!A0", "<script>alert(1)</script>", "{=1+1}", "https://example.com"]
MACK = {"model": "mack", "draws": 500}


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    monkeypatch.setattr(page, "reserve_figure", lambda exhibit: PIXEL)


PIXEL = bytes.fromhex(
    "89504e470d0a1a0a0000000d49484452000000010000000108060000001f15c489"
    "0000000d49444154789c6360000002000001e221bc330000000049454e44ae426082"
)


def cell(sheet, title, label, heading):
    labels = [row[0] for row in sheet.values]
    top = labels.index(title) + 2
    column = [each.value for each in sheet[top]].index(heading) + 1
    return sheet.cell(labels.index(label, top) + 1, column)


def edited(folder, edits, book=BOOK, **choices):
    """Write an exhibit, type into its workbook, and return that and the cells typed in."""
    reserve(book, **MACK | choices).write(folder)
    workbook, cells = openpyxl.load_workbook(path := folder / "selections.xlsx"), []
    for *where, value in edits:
        cells.append(cell(workbook.worksheets[0], *where))
        cells[-1].value = value
        if where[-1] == "Reason":
            cells[-1].data_type = "s"
    workbook.save(path)
    return path, [each.coordinate for each in cells]


def with_toml(folder, text, book=BOOK, **choices):
    (folder / "own.toml").write_text(text)
    return reserve(book, selections=folder / "own.toml", **MACK | choices)


def test_an_untouched_workbook_gives_the_models_reserve(tmp_path):
    reserve(BOOK, **MACK).write(tmp_path)
    table = reserve(BOOK, selections=tmp_path / "selections.xlsx", **MACK).table
    assert table["selected_reserve"].to_list() == pytest.approx(table["reserve"].to_list())


def test_typed_cells_give_the_reserve_worked_by_hand(tmp_path):
    edits = [
        ("Paid factors", "1", "Your factor", 1.6),
        ("Paid factors", "2", "Your factor", "Simple"),
        ("Paid factors", "Tail", "Your factor", 1.05),
        ("Loss ratios", "2023", "Your loss ratio", 0.8),
        ("Method weights", "2022", "Paid chain ladder", 0.25),
        ("Method weights", "2022", "Reported chain ladder", 0.75),
        ("Reserve by origin", "2020", "Your ultimate", 1900),
    ]
    path, cells = edited(tmp_path, edits)
    found = reserve(BOOK, selections=path, **MACK)
    from_3 = 1700 / 1650 * 1.05
    from_2 = (1650 / 1500 + 1830 / 1680) / 2 * from_3
    ultimates = [
        1900,
        1830 * from_3,
        0.25 * 1770 * from_2 + 0.75 * 2000 * 3700 / 3550 * 1760 / 1750,
        1300 + 0.8 * 2500 * (1 - 1 / (1.6 * from_2)),
    ]
    assert found.table["selected_ultimate"].to_list() == pytest.approx([*ultimates, sum(ultimates)])
    record = found.working("overrides")
    assert {source.rpartition(" ")[2] for source in record["source"]} == set(cells)
    assert record.row(0, named=True)["default"] == pytest.approx(4950 / 3300)


def test_the_distribution_is_centred_on_the_selection_and_ranked_in_the_models(tmp_path):
    found = with_toml(tmp_path, "[[factor]]\nlag = 1\nvalue = 1.53")
    found.write(tmp_path / "out")
    own, total = found.exhibits[0], found.exhibits[0].total
    assert total["selected_percentile"] == np.mean(
        own.ultimates.sum(1) < total["selected_ultimate"]
    )
    assert 0.6 < total["selected_percentile"] < 1
    draws = read_draws(tmp_path / "out" / "selected_draws.parquet")
    sums = draws.group_by("draw").agg(pl.col("ultimate").sum())["ultimate"]
    assert sums.mean() == pytest.approx(total["selected_ultimate"])
    assert sums.std() == pytest.approx(own.ultimates.sum(1).std(), rel=0.1)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (("Paid factors", "2", "Your factor", "1,2x"), "not a number"),
        (("Paid factors", "2", "Your factor", "1.25"), "not a number"),
        (("Paid factors", "2", "Your factor", -1.2), "must be from"),
        (("Paid factors", "2", "Your factor", "#DIV/0!"), "not a number"),
        (("Paid factors", "2", "Your factor", "=1+0.2"), "no result"),
        (("Paid factors", "Tail", "Your factor", "median"), "not a number"),
        (("Paid factors", "2", "Selected", 1.2), "typing over a formula"),
        (("Reserve by origin", "2022", "Selected ultimate", 5), "typing over a formula"),
        (("Loss ratios", "All", "Your loss ratio", 70), "70%"),
        (("Method weights", "2023", "Paid BF", 0.9), "sum to 90.0%"),
        (("Reported triangle", "2021", "2", 1851), "other data"),
        (("Loss ratios", "2021", "Premium", 1), "other data"),
        (("Written for", "Company", "Value", "7"), "other data"),
    ],
)
def test_a_bad_entry_is_named_by_its_cell(edit, message, tmp_path):
    path, (name,) = edited(tmp_path, [edit])
    with pytest.raises(InputError, match=f"sheet 'WC 007', cell {name}\\b.*{message}"):
        reserve(BOOK, selections=path, **MACK)


def test_selections_for_another_valuation_are_refused(tmp_path):
    path, _ = edited(tmp_path / "old", [], BOOK.cut(2022))
    with pytest.raises(InputError, match=r"cell A\d+ has nothing, where the data has 2023"):
        reserve(BOOK, selections=path, **MACK)
    path, _ = edited(tmp_path / "new", [])
    with pytest.raises(InputError, match=r"cell A\d+ has 2023, where the data has nothing"):
        reserve(BOOK.cut(2022), selections=path, **MACK)


def test_a_workbook_written_beside_another_model_gets_a_warning(tmp_path):
    path, _ = edited(tmp_path, [("Paid factors", "1", "Your factor", 1.6)], tail=1.1)
    assert "Give the same options" in reserve(BOOK, selections=path, **MACK).table["notes"][0]
    assert "Give the same" not in reserve(BOOK, selections=path, tail=1.1, **MACK).table["notes"][0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[[factor]]\nlag = 4\nvalue = 1.1", r"\[\[factor\]\] 1: there is no factor from lag 4"),
        ("[[factor]]\nvalue = 1.1", r"\[\[factor\]\] 1: give the age in months"),
        ("[[tail]]\nvalue = 1.1\n[[tail]]\nvalue = 1.2", "selected this already"),
        ("[[tail]]\nvalue = 1.1\ncompany = 'x'", "other data"),
        ("latest_origin = 2022\n[[tail]]\nvalue = 1.1", "other data"),
        ("[[weights]]\nvalue = {bf = 1}", "no method 'bf'"),
        ("[[loss_ratio]]\norigin = 1999\nvalue = 0.7", "no origin 1999"),
        ("format_version = 99\nnew = 1", "Upgrade"),
        ("[[factor", "not valid TOML"),
    ],
)
def test_a_bad_toml_entry_is_named(text, message, tmp_path):
    with pytest.raises(InputError, match=message):
        with_toml(tmp_path, text)


def test_a_method_needs_an_estimate_wherever_it_has_weight(tmp_path):
    unpriced = replace(BOOK, premium=[2500, 0, 2500, 2500])
    with pytest.raises(InputError, match="no estimate for origin 2021"):
        with_toml(tmp_path, "[[weights]]\nvalue = {expected = 1}", unpriced)


def test_bf_with_the_default_loss_ratio_is_the_cape_cod_model(tmp_path):
    found = with_toml(tmp_path, "[[weights]]\nvalue = {paid_bf = 1}").table["selected_ultimate"]
    wanted = get_model("cape_cod_reserve").fit(BOOK).predict().mean_ultimates
    assert found.to_list()[:-1] == pytest.approx(wanted)


def test_a_book_has_sheets_for_its_largest_and_for_those_with_selections(tmp_path, monkeypatch):
    monkeypatch.setattr(selections_workbook, "MOST_SHEETS", 2)
    sizes = {"small": 1, "a/b": 2, "a:b": 3}
    book = [replace(BOOK, company=name, paid=BOOK.paid * size) for name, size in sizes.items()]
    reserve(book, **MACK).write(tmp_path)
    assert openpyxl.load_workbook(tmp_path / "selections.xlsx").sheetnames == ["WC a b", "WC a b 2"]
    text = "[[tail]]\nvalue = 1.1\n[[tail]]\ncompany = 'small'\nvalue = 1.2"
    found = with_toml(tmp_path, text, book)
    totals = found.table.filter(origin="total").sort("company")
    assert (totals["selected_ultimate"] / totals["ultimate"]).to_list() == pytest.approx(
        [1.1, 1.1, 1.2]
    )
    found.write(tmp_path)
    again = reserve(book, selections=tmp_path / "selections.xlsx", **MACK)
    assert again.table["selected_reserve"].equals(found.table["selected_reserve"])


def test_reasons_stay_text_everywhere(tmp_path):
    labels = ["1", "2", "3", "Tail"]
    edits = [
        ("Paid factors", label, "Reason", text) for label, text in zip(labels, HOSTILE, strict=True)
    ]
    path, _ = edited(tmp_path, [*edits, ("Paid factors", "1", "Your factor", 1.6)])
    reserve(BOOK, selections=path, **MACK).write(out := tmp_path / "out")
    assert pl.read_csv(out / "overrides.csv")["reason"].to_list() == [
        f"'{HOSTILE[0]}",
        *HOSTILE[1:],
    ]
    report = (out / "report.html").read_text()
    assert "<script" not in report and all(text in unescape(report) for text in HOSTILE)
    for name in ("exhibit.xlsx", "selections.xlsx"):
        cells = [c for sheet in openpyxl.load_workbook(out / name) for row in sheet for c in row]
        kinds = {c.value: (c.data_type, c.hyperlink) for c in cells if c.value in HOSTILE}
        assert kinds == dict.fromkeys(HOSTILE, ("s", None))


def test_a_rerun_never_overwrites_an_edited_workbook(tmp_path, capsys):
    def run(*more):
        with pytest.raises(SystemExit, match="0"):
            main(["reserve", str(tmp_path / "book.csv"), "--model=mack", f"--out={out}", *more])
        return sorted(path.name for path in out.glob("selections*"))

    read_book(BOOK).write(tmp_path / "book.csv")
    out = tmp_path / "out"
    assert run() == run() == ["selections.xlsx"]
    path, _ = edited(out, [("Paid factors", "1", "Your factor", 1.6)])
    content = path.read_bytes()
    (tmp_path / "c.toml").write_text('[reserve]\nselections = "out/selections.xlsx"')
    names = run("--config", str(tmp_path / "c.toml"))
    assert names == ["selections.xlsx"] and (out / "selected_totals.csv").exists()
    said = capsys.readouterr().out
    assert "The selected reserve is" in said and "left as it is" in said
    assert run() == run() == ["selections-2.xlsx", "selections.xlsx"]
    assert path.read_bytes() == content and not list(out.glob("selected*"))


def test_an_edit_that_keeps_the_archives_comment_is_seen(tmp_path):
    reserve(BOOK, **MACK).write(tmp_path)
    with zipfile.ZipFile(tmp_path / "selections.xlsx", "a") as archive:
        archive.writestr("xl/comments1.xml", "")
    assert selections_workbook.free_name(tmp_path, None) == "selections-2.xlsx"


def recalculated(path):
    """The workbook as LibreOffice saves it. One saved by openpyxl has no results to reuse."""
    profile = f"-env:UserInstallation={(path.parents[1] / 'profile').as_uri()}"
    command = ["soffice", profile, "--headless", "--convert-to", "xlsx", "--outdir", "saved"]
    subprocess.run([*command, path.name], cwd=path.parent, check=True, capture_output=True)
    return path.parent / "saved" / path.name


def results(path):
    sheet = openpyxl.load_workbook(path, data_only=True).worksheets[0]
    return {c.coordinate: c.value for row in sheet for c in row if c.value not in (None, "")}


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["annual", "ragged quarters"])
def test_libreoffice_finds_the_same_reserve(kind, paid_triangle, tmp_path):
    book, choices = paid_triangle, {"model": "paid_incurred", "tail": "auto"}
    edits = [
        ("Paid factors", "1", "Your factor", "=1.9+0.15"),
        ("Paid factors", "2", "Your factor", "simple ex high low"),
        ("Paid factors", "3", "Your factor", "industry"),
        ("Reported factors", "Tail", "Your factor", 1.02),
        ("Paid exclusions", "1990", "2", "x"),
        ("Paid exclusions", "1988", "9", "A commutation"),
        ("Loss ratios", "1992", "Your rate change", 0.08),
        ("Loss ratios", "All", "Your trend", 0.03),
    ]
    if kind != "annual":
        paid, premium = book.paid.copy(), book.premium.copy()
        paid[2, 0], paid[3, 1], premium[4], premium[5] = 0, np.nan, np.nan, -5
        book = Triangle.of(
            paid=paid, reported=book.reported, premium=premium, first_origin="2021Q3"
        )
        edits = [("Reported factors", "1", "Your factor", "volume last 4")]
        edits += [("Loss ratios", "All", "Your loss ratio", 0.65)]
        choices = {"model": "mack"}
    last, before, third = book.origins[:-4:-1]
    edits += [
        ("Loss ratios", last, "Your loss ratio", 0.8),
        *(("Method weights", before, name, 0.333) for name in ("Model", "Reported BF", "Expected")),
        ("Method weights", before, "Reason", "=A1"),
        ("Reserve by origin", third, "Your ultimate", 20_000),
    ]
    path = recalculated(edited(tmp_path / "first", edits, book, **choices)[0])
    found, sheet = reserve(book, selections=path, **MACK | choices), results(path)
    total = found.exhibits[0].total
    assert sheet["A3"] == pytest.approx(total["selected_reserve"], rel=1e-12)
    assert sheet["C3"] == pytest.approx(total["reserve"]) != sheet["A3"]
    assert "=A1" in found.working("overrides")["reason"]
    found.write(tmp_path / "second")
    assert results(tmp_path / "second" / "selections.xlsx") == pytest.approx(sheet)


@pytest.mark.slow
def test_an_edited_workbook_carries_to_the_next_quarter_and_ties_everywhere(noiseless, tmp_path):
    book, choices = noiseless(), {"tail": 1.01, "discount": 0.03}
    december, march = book.at("2024-12-31"), book.at("2025-03-31")
    edits = [
        ("Paid factors", "1", "Your factor", 3.9),
        ("Paid exclusions", "2018", "4", "One large claim"),
        ("Loss ratios", "2024", "Your loss ratio", 0.75),
    ]
    path, _ = edited(first := tmp_path / "december", edits, december, **choices)
    recalculated(path).replace(path)
    reserve(december, selections=path, **MACK | choices).write(first)
    reserve(march, selections=first, **MACK | choices).write(second := tmp_path / "march")

    workbook = openpyxl.load_workbook(path := second / "selections.xlsx")
    sheet = workbook.worksheets[0]
    for lag in ("1", "2"):
        carried, then = (
            cell(sheet, "Paid factors", lag, c).value for c in ("Your factor", "Last time")
        )
        assert carried == pytest.approx(then)
    assert cell(sheet, "Paid exclusions", "2018", "5").value == "One large claim"
    cell(sheet, "Loss ratios", "2025", "Your loss ratio").value = 0.8
    workbook.save(path)
    recalculated(path).replace(path)
    reserve(march, selections=path, previous=first, **MACK | choices).write(second)

    def last(name, column, folder=second):
        return pl.read_csv(folder / f"{name}.csv")[column][-1]

    earned, whole = results(path)["G3"], results(path)["A3"]
    steps = dict(
        row[:2] for row in openpyxl.load_workbook(second / "exhibit.xlsx")["Roll-forward"].values
    )
    tables = ("selected", "selected_totals", "selected_risk", "movement")
    assert [last(name, "reserve") for name in tables] == pytest.approx([whole] * 4)
    assert [last(name, "earned_reserve") for name in tables] == pytest.approx([earned] * 4)
    assert last("reserves", "selected_earned_reserve") == pytest.approx(earned) == steps["Reserve"]
    assert pl.read_csv(second / "selected_payments.csv")["payments"].sum() == pytest.approx(earned)
    assert steps["Previous reserve"] == pytest.approx(last("reserves", "selected_reserve", first))
    assert f"The selected reserve is {earned:,.0f} thousand" in (second / "report.html").read_text()


def test_a_folder_gives_its_edited_workbook_though_that_was_never_run(tmp_path):
    edited(tmp_path, [("Paid factors", "1", "Your factor", 1.6)], BOOK.cut(2022))
    found = reserve(BOOK, selections=tmp_path, **MACK)
    assert found.working("overrides").select("lag", "value").rows() == [(1, 1.6)]
    assert "edited after its exhibit was run" in found.table["notes"][0]
    assert found.working("movement")["previous_reserve"][-1] == pytest.approx(
        reserve(BOOK.cut(2022), **MACK).table["reserve"][-1]
    )


def test_the_expected_loss_ratio_is_the_default_of_selections_and_of_the_bf_model(tmp_path):
    choices = {"model": "bornhuetter_ferguson", "expected_loss_ratio": 0.6}
    table = with_toml(tmp_path, "[[weights]]\nvalue = {paid_bf = 1}", **choices).table
    wanted = 0.6 * 2500 * (1 - 1650 / 1700)
    assert table.select("reserve", "selected_reserve").row(1) == pytest.approx((wanted, wanted))
