"""Find formulas that were saved without their results, which would else be read as blanks or 0.

Programs that write workbooks leave the calculating to the spreadsheet that next opens them.
"""

import io
import re
import zipfile

import polars as pl

from lossbench.ingest.messages import join_names
from lossbench.ingest.parsing import names
from lossbench.schemas.errors import InputError

UNCALCULATED = "#UNCALCULATED!"
"""The text that stands in a grid for such a formula."""

_FORMULA = re.compile(
    rb"<(?P<ns>(?:\w+:)?)c(?P<attributes>(?: [^>]*)?)(?<!/)>\s*"
    rb"<(?P=ns)f(?: [^>]*)?(?:/>|(?<!/)>[^<]*</(?P=ns)f>)\s*"
    rb"(?:<(?P=ns)v\s*/>|<(?P=ns)v>(?P<value>[^<]*)</(?P=ns)v>)?\s*</(?P=ns)c>"
)
_ODS_FORMULA = re.compile(
    rb"<table:table-cell(?![^>]*value-type=)[^>]*table:formula=[^>]*?(?:/>|></table:table-cell>)"
)


def with_formulas_marked(data: bytes) -> bytes:
    """A workbook's bytes, with `UNCALCULATED` in place of each formula that has no result."""
    if not data.startswith(b"PK"):
        return data
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    sheets = [name for name in members if "worksheets/" in name and name.endswith(".xml")]
    sheets = [name for name in sheets if re.search(rb"[<:]f[ >]", members[name])]
    # Some programs store 0 for every result, and ask for a calculation on opening.
    are_zeros = b"fullCalcOnLoad" in members.get("xl/workbook.xml", b"") and all(
        cell["value"] in (None, b"", b"0")
        for name in sheets
        for cell in _FORMULA.finditer(members[name])
    )

    def marked(cell: re.Match[bytes]) -> bytes:
        is_text = b't="str"' in cell["attributes"] and cell["value"] != b"0"
        if is_text or (cell["value"] and not are_zeros):
            return cell[0]
        ns, attributes = cell["ns"], re.sub(rb' t="\w+"', b"", cell["attributes"])
        text = b"<%bv>%b</%bv>" % (ns, UNCALCULATED.encode(), ns)
        return b'<%bc%b t="str">%b</%bc>' % (ns, attributes, text, ns)

    changed = {name: _FORMULA.sub(marked, members[name]) for name in sheets}
    if b"table:formula=" in members.get("content.xml", b""):
        cell = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'
        changed["content.xml"] = _ODS_FORMULA.sub(
            cell.format(UNCALCULATED).encode(), members["content.xml"]
        )
    if all(text == members[name] for name, text in changed.items()):
        return data
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, content in (members | changed).items():
            archive.writestr(name, content)
    return buffer.getvalue()


def refuse_uncalculated(fields: pl.DataFrame, where: str, sheet: str = "") -> None:
    """Refuse these cells of a grid if any is a formula with no result, unless the sheet's name
    says that it holds no amounts."""
    rows = fields.filter(pl.any_horizontal(pl.exclude("row") == UNCALCULATED))["row"]
    if len(rows) and not names.is_not_amounts(sheet):
        raise InputError(
            f"{where}, row {join_names(rows)}: formulas were saved without their values. Open the "
            "workbook in Excel or LibreOffice, recalculate it (Ctrl+Alt+F9 in Excel, "
            "Ctrl+Shift+F9 in LibreOffice) and save it."
        )
