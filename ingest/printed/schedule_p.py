"""Cut Schedule P, as the annual statement prints it, into one plain table for each Part."""

import re
from dataclasses import dataclass, replace
from itertools import pairwise

import polars as pl

from lossbench.ingest.files.grid import Grid, without_blanks
from lossbench.ingest.messages import Messages, join_names
from lossbench.ingest.parsing.numbers import parse_numbers
from lossbench.ingest.tables.layout import Row, rows_of

_PART = re.compile(r"(?i)(?<![a-z])part[\s_-]*([1-7])(?:[\s_]*([a-v])(?![a-z]))?(?!\d)")
_SECTION = re.compile(r"(?i)section[\s_-]*(\d)")
_NAME = re.compile(r"(?i)sch(?:ed(?:ule)?)?[\s_.-]*p(?![a-z])|^x ?x ?x$|years in which")
_YEAR = re.compile(r"(?:19|20)\d\d")
_AMOUNTS = {"1": "premium", "2": "incurred", "3": "paid", "4": "bulk"}
_LINES = {
    "B": "PP",
    "C": "CA",
    "D": "WC",
    "G": "SL",
    "F1": "MO",
    "F2": "MC",
    "H1": "OO",
    "R1": "PO",
    "R2": "PC",
}


@dataclass(frozen=True)
class _Part:
    """A Part's number, its letter with any section, and the position of its first row."""

    number: str
    letter: str
    start: int


def schedule_p_parts(grid: Grid, messages: Messages) -> list[Grid] | None:
    """Parts 1 to 4 as premium, incurred, paid and bulk; None if the grid is not Schedule P."""
    rows = rows_of(grid.fields)
    texts = [grid.file, grid.sheet, *(text for row in rows for text in row.values())]
    parts = _parts(rows, grid) if any(map(_NAME.search, texts)) or _is_named_as_part(grid) else []
    if not parts:
        return None
    in_thousands = any(re.search(r"(?i)000\W*omitted", text) for text in texts)
    grids, skipped = [], []
    for part, end in zip(parts, [*(part.start for part in parts[1:]), len(rows)], strict=True):
        block = grid.fields[part.start : end]
        amount = _AMOUNTS.get(part.number)
        fields = (
            None
            if amount is None
            else _premium(block)
            if amount == "premium"
            else _triangle(block, amount)
        )
        if fields is None or amount is None:
            skipped.append(f"Part {part.number}{part.letter}")
            continue
        line = _LINES.get(part.letter) or (part.letter and f"Part {part.letter}")
        grids.append(
            replace(grid, fields=fields, amount=amount, line=line, in_thousands=in_thousands)
        )
    if not grids and any(part.number in "234" for part in parts):
        return None
    if skipped:
        messages.note(
            grid.where,
            f"skipped {join_names(dict.fromkeys(skipped))} of Schedule P, with no losses or net "
            "premium to read.",
        )
    if any(each.amount == "bulk" for each in grids):
        messages.note(grid.where, "a blank in Part 4 of Schedule P is a reserve of 0.")
    return grids


def _is_named_as_part(grid: Grid) -> bool:
    """Whether a sheet is called just `Part 3`, or `Part 3D`."""
    return bool(_PART.fullmatch(grid.sheet.strip()))


def _parts(rows: list[Row], grid: Grid) -> list[_Part]:
    """The Parts that titles announce, or else the one that the sheet or file is named after."""
    lines = [" ".join(row.values()) for row in rows]
    titles = [
        (index, " ".join(lines[index : index + 2]))
        for index, line in enumerate(lines)
        if re.match(r"(?i)\W*(?:sch\w*\W*p\W*)?part\s*[1-7]|.*schedule p\W*part", line)
        and len(line) < 200
    ]
    titles = titles or [(0, name) for name in (grid.sheet, grid.file) if _PART.search(name)][:1]
    parts = []
    for index, title in titles:
        if match := _PART.search(title):
            letter, section = (match[2] or "").upper(), _SECTION.search(title)
            if letter in ("F", "H", "R"):
                letter += (
                    section[1] if section else "2" if re.search("(?i)claims.made", title) else "1"
                )
            parts.append(_Part(match[1], letter, index))
    return parts


def _origin_column(rows: list[Row]) -> str | None:
    """The first column in which years run down."""
    for key in sorted({key for row in rows for key in row}, key=lambda key: int(key[1:])):
        years = [int(row[key]) for row in rows if _YEAR.fullmatch(row.get(key, ""))]
        if len(years) > 1 and sum(b == a + 1 for a, b in pairwise(years)) * 2 >= len(years) - 1:
            return key
    return None


def _triangle(block: pl.DataFrame, amount: str) -> pl.DataFrame | None:
    """A Part's header of years and the rows under it, without the columns around them."""
    rows = rows_of(block)
    for index, row in enumerate(rows):
        years = {key: int(text) for key, text in row.items() if _YEAR.fullmatch(text)}
        if len(years) < 2 or any(b != a + 1 for a, b in pairwise(years.values())):
            continue
        below = [
            {key: text for key, text in each.items() if key not in years}
            for each in rows[index + 1 :]
        ]
        origin = _origin_column(below)
        if origin is None:
            return None
        fields = block.slice(index).select("row", origin, *years)
        fields[0, origin] = "Accident Year"
        if (
            not fields.slice(1)
            .select(pl.any_horizontal(pl.col(list(years)).str.contains("[1-9]")).any())
            .item()
            and amount != "bulk"
        ):
            return None
        if amount == "bulk":
            begun = pl.col(origin).cast(pl.Int64, strict=False)
            fields = fields.with_columns(
                pl.coalesce(key, pl.when(begun <= year).then(pl.lit("0")))
                for key, year in years.items()
            )
        return without_blanks(fields)
    return None


def _premium(block: pl.DataFrame) -> pl.DataFrame | None:
    """Part 1's net earned premium: its third column, which is the first less the second."""
    origin = _origin_column(rows_of(block))
    if origin is None:
        return None
    years = block.filter(pl.col(origin).str.contains(f"^{_YEAR.pattern}$"))
    years = years.unique(origin, keep="first", maintain_order=True)
    keys = block.columns[block.columns.index(origin) + 1 :]
    keys = [key for key in keys if years[key].count()][:3]
    numbers = [parse_numbers(years[key], "point").fill_null(0) for key in keys]
    if len(keys) == 3 and ((numbers[0] - numbers[1] - numbers[2]).abs() <= 2).all():
        net = keys[2]
    elif len(keys) > 1 and (numbers[0] == numbers[1]).all():
        net = keys[1]  # Nothing is ceded, and that column is blank.
    else:
        return None
    header = pl.DataFrame(
        {"row": years["row"][0] - 1, origin: "Accident Year", net: "Net Earned Premium"}
    )
    return pl.concat([header, years.select("row", origin, net)])
