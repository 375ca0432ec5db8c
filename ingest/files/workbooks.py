"""Read the sheets of an Excel or OpenDocument workbook."""

import re
import zipfile
import zlib
from pathlib import Path

import fastexcel
import polars as pl

from lossbench.ingest import limits
from lossbench.ingest.files.formulas import with_formulas_marked
from lossbench.ingest.files.grid import Grid, exact, tidy, without_blanks
from lossbench.ingest.messages import Messages, join_names
from lossbench.schemas.cell_range import number_of
from lossbench.schemas.errors import InputError
from lossbench.schemas.read_options import ReadOptions

_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]{1,3})(\d+)"[^>/]*>')
_CHUNK = 1 << 22


def sheet_grids(path: Path, options: ReadOptions, messages: Messages) -> list[Grid]:
    """Read a grid from each sheet that was asked for, or else from each visible one."""
    try:
        if zipfile.is_zipfile(path):
            _check_size(path)
        # From bytes, so that the content decides the format and the extension does not.
        book = fastexcel.read_excel(with_formulas_marked(path.read_bytes()))
        grids = []
        for name in _chosen(book.sheet_names, options, path):
            grid = _grid(book, name, path, options, messages)
            if grid is not None and grid.fields.height:
                grids.append(grid)
    except (fastexcel.FastExcelError, zipfile.BadZipFile, zlib.error, RuntimeError) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(
            f"{path} cannot be opened as a workbook ({cause}). "
            "Remove any password and save it again as .xlsx or CSV."
        ) from None
    if not grids:
        raise InputError(f"{path} has no visible sheet with anything in it. Name one with --sheet.")
    return grids


def _chosen(names: list[str], options: ReadOptions, path: Path) -> list[str]:
    by_key = {name.strip().casefold(): name for name in names}
    wanted = [name.strip().casefold() for name in options.sheets]
    missing = [name for name, key in zip(options.sheets, wanted, strict=True) if key not in by_key]
    if missing:
        raise InputError(
            f"{path} has no sheet {join_names(missing)}. Give --sheet one of: "
            f"{join_names(names, 30)}."
        )
    return [by_key[key] for key in dict.fromkeys(wanted)] or names


def _check_size(path: Path) -> None:
    """Refuse a workbook that is too large, before loading it.

    A sheet is loaded as a full rectangle, so one stray far-off cell could take all memory.
    """
    with zipfile.ZipFile(path) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
        limits.within(unpacked, limits.MAX_BYTES, "bytes when unpacked", str(path))
        for member in archive.namelist():
            if "worksheets/" not in member or not member.endswith(".xml"):
                continue
            rows, columns, tail = 0, 0, b""
            with archive.open(member) as stream:
                while chunk := stream.read(_CHUNK):
                    cells = _FILLED_CELL.findall(tail + chunk)
                    rows = max([rows, *(int(row) for _, row in cells)])
                    columns = max([columns, *map(number_of, {name.decode() for name, _ in cells})])
                    limits.table_within(
                        rows, columns, f"A sheet of {path}", limits.MAX_SHEET_FIELDS
                    )
                    tail = chunk[-200:]


def _grid(
    book: fastexcel.ExcelReader, name: str, path: Path, options: ReadOptions, messages: Messages
) -> Grid | None:
    where = f"{path}, sheet {name!r}"
    sheet = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string")
    listed = {(table.sheet or "").strip().casefold() for table in options.table}
    if sheet.visible != "visible" and not options.sheets and name.strip().casefold() not in listed:
        messages.note(where, "skipped, as it is hidden. Name it with --sheet to read it.")
        return None
    limits.table_within(sheet.height, sheet.width, where, limits.MAX_SHEET_FIELDS)
    if not sheet.width:
        return None
    batch, errors = sheet.to_arrow_with_errors()
    texts = pl.DataFrame(batch).get_columns()
    for error in errors.errors if errors else ():
        row, column = error.offset_position
        texts[column][row] = "#N/A" if "Error(NA)" in error.detail else "#ERROR!"
    # Read as text, a number is rounded and looks like typed text. Only a true number also
    # converts to a boolean, and the float has all of its digits.
    numbers = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="float").to_polars()
    stored = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="boolean").to_polars()
    fields = pl.select(
        pl.int_range(1, sheet.height + 1).alias("row"),
        *(
            pl.when(stored[:, index].is_not_null() & ~text.is_in(["true", "false"]))
            .then(exact(pl.lit(numbers[:, index])))
            .otherwise(tidy(pl.lit(text)))
            .alias(f"c{index}")
            for index, text in enumerate(texts)
        ),
    )
    return Grid(where, without_blanks(fields), path.stem, name, delimiter=None)
