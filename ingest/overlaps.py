"""Tell apart tables that give the same cells and name no company."""

import re
from collections.abc import Sequence

import polars as pl

from lossbench.ingest.messages import Messages, join_names
from lossbench.ingest.parsing import names
from lossbench.ingest.tables.entries import Entries
from lossbench.schemas.cells import KEY
from lossbench.schemas.errors import InputError
from lossbench.schemas.lines import LINES, usual_line

_NOT_A_NAME = re.compile(
    r"(?i)\d{4}|000|unaudited|thousands|millions|years?\b|development|claims|losses|reinsurance"
)
_FILE, _SHEET, _TITLE = range(3)


def named_by_source(
    parts: Sequence[Entries], frames: list[pl.DataFrame], files: list[str], messages: Messages
) -> list[pl.DataFrame]:
    """Name tables after their file, sheet or title, where they overlap and name no company."""
    nameless = [n for n, frame in enumerate(frames) if (frame["company"] == "").all()]
    if len(nameless) < 2:
        return frames
    stacked = pl.concat(frames[n].with_columns(part=n) for n in nameless)
    if not _clash(stacked):
        return frames
    tables = [parts[n].table for n in nameless]
    sheets = [table.grid.sheet for table in tables]
    pieces = [
        [files[n], _sheet_name(table.grid.sheet, sheets), title]
        for n, table, title in zip(
            nameless, tables, _segment_titles([parts[n] for n in nameless]), strict=True
        )
    ]
    varying = [index for index in (_FILE, _SHEET) if len({piece[index] for piece in pieces}) > 1]
    if not varying and all(piece[_TITLE] for piece in pieces):
        varying = [_TITLE] if len({piece[_TITLE] for piece in pieces}) > 1 else []
    tags = [" ".join(piece[index] for index in varying).strip() for piece in pieces]
    are_lines = all(usual_line(names.line_code(tag)) in LINES for tag in tags)
    if not are_lines:
        _refuse_unnamed([parts[n] for n in nameless], varying)
    if not varying:
        return frames
    role = "line" if are_lines and (stacked["line"] == "").all() else "company"
    source = "title" if varying == [_TITLE] else "file or sheet"
    messages.warn(
        "",
        f"Several tables give the same cells, so each is its own {role}, named after its "
        f"{source}: {join_names(dict.fromkeys(tags))}.",
    )
    named = list(frames)
    for n, tag in zip(nameless, tags, strict=True):
        label = names.line_code(tag) if role == "line" else tag
        named[n] = frames[n].with_columns(pl.lit(label).alias(role))
    return named


def _clash(stacked: pl.DataFrame) -> bool:
    givers = (pl.col("part").filter(pl.col(name).is_not_null()).n_unique() for name in names.LOSSES)
    return bool(stacked.group_by(KEY).agg(clash=pl.max_horizontal(givers) > 1)["clash"].any())


def _segment_titles(parts: Sequence[Entries]) -> list[str]:
    """For each table, the title that names a segment. It holds until the next one does, or until a
    total gives its losses again."""
    found, current, given = [], "", set[tuple[str, str]]()
    for part in parts:
        titles = [
            text for text in reversed(part.table.titles) if text and not _NOT_A_NAME.search(text)
        ]
        current = next(filter(None, map(names.without_amount_words, titles)), current)
        losses = [name for name in names.LOSSES if part.cells[name].count()]
        if any((current, name) in given for name in losses) and any(map(_says_total, titles)):
            current = "Total"
        given.update((current, name) for name in losses)
        found.append(current)
    return found


def _says_total(label: str) -> bool:
    return "total" in names.words_of(label).split()


def _sheet_name(sheet: str, every: Sequence[str]) -> str:
    """`Total paid` names a total, unless every sheet is so named."""
    is_total = _says_total(sheet) and not all(map(_says_total, every))
    return names.without_amount_words(sheet) or ("Total" if is_total else "")


def _refuse_unnamed(parts: Sequence[Entries], varying: list[int]) -> None:
    """Refuse to take a table for another company's paid losses if it may be another measure."""
    unnamed = [part.table for part in parts if part.roles.assumed]
    if not unnamed:
        return
    grids = [part.table.grid for part in parts]
    if varying == [_SHEET]:
        raise InputError(
            f"{grids[0].where}: sheets {join_names(grid.sheet for grid in grids)} give the "
            "same cells, and not all say what they hold. Say what each is, as in --column "
            "paid=SHEET --column incurred=SHEET, or choose one with --sheet NAME."
        )
    if varying == [_TITLE]:
        raise InputError(
            f"{unnamed[0].where}, row {unnamed[0].header_row}: this table gives the same cells as "
            "another, and its title does not say what it holds. Put Paid, Reported, Incurred or "
            "Case reserves in each title, or give --measure paid if all are paid losses."
        )
    files = list(dict.fromkeys(grid.file for grid in grids))
    some_named = any(not part.roles.assumed and part.cells["paid"].count() for part in parts)
    if len(files) > 1 and (some_named or not varying or any(map(names.is_not_amounts, files))):
        raise InputError(
            f"Files {join_names(files)} give the same cells, and {unnamed[-1].where} does not say "
            f"what it holds. Say so, as in --column reported={unnamed[-1].grid.file!r} (or paid, "
            "incurred, case, bulk), or give --measure paid if each is a company's paid losses."
        )
