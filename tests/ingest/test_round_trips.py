"""Any valid triangle, written in any supported layout, reads back equal."""

import calendar
import csv
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import xlsxwriter
from hypothesis import given, settings
from hypothesis import strategies as st

from lossbench.ingest.book import read_book
from lossbench.schemas.errors import InputError
from lossbench.schemas.origins import origin_start
from lossbench.schemas.read_options import ReadOptions
from lossbench.schemas.triangle import Triangle

seeded = settings(derandomize=True, database=None, deadline=None)
NAMES = ["", "007", "=cmd|' /C calc'!A0", "'=1", "-x", "<script>", "../x", 'Søn; "A", B', "Total"]


@st.composite
def triangles(draw):
    first, step, first_age = draw(
        st.sampled_from([("2015", 12, 12), ("2015", 12, 6), ("2015", 3, 3), ("2015Q3", 3, 3)])
    )
    origins, per_origin = draw(st.integers(2, 5)), 4 if (first, step) == ("2015", 3) else 1
    reach = (origins - 1 - np.arange(origins)) * per_origin + draw(st.integers(1, 3))
    lags = np.arange(draw(st.integers(2, int(reach[0]))))
    rng = np.random.default_rng(draw(st.integers(0, 1000)))
    # Quarters of a unit add up exactly, so increments give back the same totals.
    steps = rng.integers(-40_000, 8_000_000, (origins, len(lags))) / 4
    steps[1:-1] *= rng.random(steps[1:-1].shape) > 0.3
    paid = np.where(lags < reach[:, None], steps.cumsum(axis=1), np.nan)
    premium = rng.integers(1, 10**7, origins) if draw(st.booleans()) else None
    company = draw(st.sampled_from(NAMES))
    triangle = Triangle.of(paid=paid, premium=premium, first_origin=first, company=company)
    return replace(triangle, lag_years=step / 12, first_age_years=first_age / 12)


def lag_label(triangle, style, origin, lag):
    age = round(12 * (triangle.first_age_years + lag * triangle.lag_years))
    year, month = divmod(round(12 * origin_start(origin)) + age - 1, 12)
    day = calendar.monthrange(year, month + 1)[1]
    return {
        "from 1": lag + 1,
        "from 0": lag,
        "months": age,
        "iso": f"{year}-{month + 1:02}-{day}",
        "american": f"{month + 1}/{day}/{year}",
        "period": year if triangle.lag_years == 1 else f"{year}Q{month // 3 + 1}",
    }[style]


def table_of(triangle, wide, style, incremental, filler):
    amounts = np.diff(triangle.paid, prepend=0) if incremental else triangle.paid
    records = [
        (row, lag_label(triangle, style, triangle.origins[row], lag), float(amounts[row, lag]))
        for row, lag in np.argwhere(np.isfinite(amounts)).tolist()
    ]
    premiums = [None if np.isnan(value) else float(value) for value in triangle.premium]
    company = triangle.company
    keys = [[company, *pair] for pair in zip(triangle.origins, premiums, strict=True)]
    header = ["Company", "Accident Period", "Earned Premium"]
    if not wide:
        return [[*header, "Development", "Paid"], *([*keys[n], *rest] for n, *rest in records)]
    labels = list(dict.fromkeys(label for _, label, _ in records))
    found = {(row, label): amount for row, label, amount in records}
    rows = [[*key, *(found.get((n, at), filler) for at in labels)] for n, key in enumerate(keys)]
    return [[*header, *labels], *rows]


def save(rows, form, folder):
    path = Path(folder) / "losses"
    if form == "xlsx":
        with xlsxwriter.Workbook(path, {"strings_to_formulas": False}) as workbook:
            sheet = workbook.add_worksheet()
            for number, row in enumerate(rows):
                sheet.write_row(number + 3, 2, row)
        return path
    if form in ("parquet", "polars", "pandas"):
        frame = pl.DataFrame(
            rows[1:], schema=list(map(str, rows[0])), orient="row", infer_schema_length=None
        )
        frame.write_parquet(path)
        return {"parquet": path, "polars": frame, "pandas": frame.to_pandas()}[form]

    def spelled(value):
        if isinstance(value, str) and value.startswith("'"):
            return f"'{value}"
        if not isinstance(value, float) or form == "csv":
            return value
        text = f"({-value:,.2f})" if value < 0 else f"{value:,.2f}"
        return text.translate(str.maketrans(",.", ".,")) if form == "european" else f"${text}"

    delimiter, encoding = {"csv": (",", "utf-8"), "european": (";", "cp1252")}.get(
        form, ("\t", "utf-16")
    )
    with path.open("w", encoding=encoding, newline="") as stream:
        csv.writer(stream, delimiter=delimiter).writerows(map(spelled, row) for row in rows)
    return path


@settings(seeded, max_examples=120)
@given(
    triangle=triangles(),
    wide=st.booleans(),
    style=st.sampled_from(["from 1", "from 0", "months", "iso", "american", "period"]),
    incremental=st.booleans(),
    filler=st.sampled_from([None, 0.0]),
    form=st.sampled_from(["csv", "european", "tsv", "xlsx", "parquet", "polars", "pandas"]),
)
def test_any_layout_reads_back_equal(triangle, wide, style, incremental, filler, form):
    # Counts and calendar years cannot say these things, so they take flags.
    flags = {"incremental": incremental}
    if style in ("from 1", "from 0", "period") and triangle.first_age_years == 0.5:
        flags["first_age"] = 6
    if style in ("from 1", "from 0") and triangle.lag_years != triangle.period_years:
        flags["lags"] = "quarters"
    if style not in ("from 1", "from 0", "months"):
        filler = None
    with tempfile.TemporaryDirectory() as folder:
        source = save(table_of(triangle, wide, style, incremental, filler), form, folder)
        try:
            book = read_book(source, ReadOptions(**flags))
        except InputError as error:
            assert "--future-zeros" in str(error) and filler == 0
            book = read_book(source, ReadOptions(**flags, future_zeros="unknown"))
    assert book.triangles == (triangle,)


@settings(seeded, max_examples=30)
@given(
    triangle=triangles(),
    units=st.sampled_from([1.0, 1000.0, 0.01]),
    line=st.sampled_from(["", "WC", "@own"]),
    seed=st.integers(0, 100),
    suffix=st.sampled_from([".csv", ".parquet"]),
)
def test_the_canonical_table_keeps_everything(triangle, units, line, seed, suffix):
    rng = np.random.default_rng(seed)
    # Holes, true zeros on the last diagonal, endless decimals, and an origin with premium alone.
    incurred = triangle.paid / 3 * rng.choice([1, 0, np.nan], triangle.shape)
    paid = triangle.paid * (triangle.calendar_years < 2015 + seed % 6)
    grids = {"paid": paid, "incurred": incurred, "reported": triangle.reported}
    grown = Triangle.of(
        **{name: [*grid, []] for name, grid in grids.items()},
        premium=[*triangle.premium, 5.0],
        first_origin=triangle.origins[0],
        line=line,
        company=triangle.company,
        units=units,
    )
    grown = replace(grown, lag_years=triangle.lag_years, first_age_years=triangle.first_age_years)
    book = read_book(grown)
    assert book.triangles == (grown,)
    with tempfile.TemporaryDirectory() as folder:
        book.write(path := Path(folder) / f"canonical{suffix}")
        assert read_book(path).triangles == (grown,)


def test_a_later_format_is_refused():
    table = read_book(Triangle.of(paid=[[1, 2]])).to_polars().with_columns(lossbench_format=2)
    with pytest.raises(InputError, match="Upgrade"):
        read_book(table)


def test_a_row_of_sums_under_a_canonical_table_is_skipped(tmp_path):
    triangle = Triangle.of(paid=[[1, 2], [3]], first_origin=2021, line="WC")
    read_book(triangle).write(path := tmp_path / "canonical.csv")
    path.write_text(path.read_text() + "Total,,6064,4,6,,,,3,36,36,3\n")
    assert read_book(path).triangles == (triangle,)


def test_books_in_different_units_are_brought_to_one():
    small, large = Triangle.of(paid=[5], company="a"), Triangle.of(paid=[7], company="b", units=1e3)
    book = read_book([small, large])
    assert (book.units, book.cells["paid"].to_list()) == (1, [5, 7000])


def test_pandas_frames_keep_origins_in_the_index():
    triangle = Triangle.of(paid=[[1, 2], [3]], first_origin=2021)
    long = read_book(triangle).to_pandas()
    assert read_book(long).triangles == (triangle,)
    wide = long.pivot(index="origin", columns="lag", values="paid")
    assert read_book(wide).triangles == read_book(wide.rename_axis(None)).triangles == (triangle,)
