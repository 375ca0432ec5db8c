"""Make one column of several: a sum of amounts, or a period of a year and its part.

`--column "paid=A+B-C"` asks for one. Where a file gives an amount only in parts, such as indemnity
and medical, or a year and a month apart, the reader asks in the same way itself.
"""

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import cache

import polars as pl

from lossbench.ingest.files.grid import EXACT, Grid, exact
from lossbench.ingest.messages import Messages
from lossbench.ingest.parsing import names
from lossbench.ingest.parsing.components import EXPENSES, Component, component, mentions
from lossbench.ingest.parsing.dates import parse_period
from lossbench.ingest.parsing.numbers import decimal_mark, holds_numbers, with_numbers
from lossbench.ingest.tables.layout import HEADER_SEARCH_ROWS, Row, rows_of
from lossbench.schemas.errors import InputError
from lossbench.schemas.read_options import ReadOptions

Terms = tuple[tuple[int, str], ...]
"""The sign and the column of each term."""

_PARTS = {"month": "-", "quarter": "Q", "qtr": "Q", "half": "H", "half year": "H"}
_SHORT = {"ay": "accident year", "aq": "accident quarter"}
_SAMPLE_ROWS = 2000


def with_sums(grid: Grid, options: ReadOptions, messages: Messages) -> tuple[Grid, ReadOptions]:
    """The grid with a column for each sum, and the options that give those their roles."""
    for index, header in enumerate(rows_of(grid.fields.head(HEADER_SEARCH_ROWS))):
        if len(header) < 3 or "lossbench_format" in header.values():
            continue
        body = grid.fields.slice(index + 1, _SAMPLE_ROWS)
        usual = _usual_sums(header, body, options) | _usual_periods(header, body)
        columns = {**usual, **{str(role): name for role, name in options.columns.items()}}
        sums = {role: terms for role, name in columns.items() if (terms := terms_of(name, header))}
        for role, terms in sums.items():
            if len(terms) > 1:
                grid = _with_column(grid, index, role, columns[role], terms, options, messages)
        if usual or any(len(terms) > 1 for terms in sums.values()):
            return grid, options.model_copy(update={"columns": columns})
    return grid, options


def terms_of(text: str, header: Row) -> Terms:
    """Split `A+B-C` at the signs that leave only headings; empty if none do. A heading may itself
    hold a sign, so the longest that serves is taken."""
    keys = {names.squash(name): key for key, name in reversed(header.items())}

    @cache
    def rest(start: int, sign: int) -> Terms:
        ends = [m.start() for m in re.finditer(r"[-+]|$", text) if m.start() > start]
        for end in reversed(ends):
            if (key := keys.get(names.squash(text[start:end]) or "?")) is None:
                continue
            if end == len(text):
                return ((sign, key),)
            if later := rest(end + 1, -1 if text[end] == "-" else 1):
                return ((sign, key), *later)
        return ()

    return rest(0, 1)


def _usual_sums(header: Row, body: pl.DataFrame, options: ReadOptions) -> dict[str, str]:
    """Each amount that the header gives only in parts, as the sum of those."""
    ignored = set(map(names.squash, options.ignore))
    parts = {
        k: part
        for k, name in header.items()
        if names.squash(name) not in ignored and (part := component(name))
    }
    parts = {key: part for key, part in parts.items() if holds_numbers(body, key)}
    wholes = {name: names.amount_named(name) for name in header.values()} if parts else {}
    has_total = any(
        measure in ("reported", "incurred") and mentions(name, f"total|{EXPENSES}")
        for name, measure in wholes.items()
    )
    sums = {}
    for measure in dict.fromkeys(part.measure for part in parts.values()):
        own = {header[key]: part for key, part in parts.items() if part.measure == measure}
        whole = [name for name, named in wholes.items() if named == measure]
        if terms := _terms_of_parts(own, whole, has_total):
            sums[measure] = "+".join(terms)
    return sums


def _terms_of_parts(parts: Mapping[str, Component], whole: list[str], has_total: bool) -> list[str]:
    """The headings that add up to one amount; none if it has a column of its own, or has only
    expenses. `has_total` says that the incurred losses beside it take in expenses."""
    to_date = [name for name, part in parts.items() if not part.timing]
    if whole:
        is_loss = mentions(whole[0], "loss|losses") and not mentions(whole[0], f"total|{EXPENSES}")
        is_short = has_total and is_loss and all(part.is_expense for part in parts.values())
        return [*whole, *to_date] if is_short and len(whole) == 1 and to_date else []
    is_timed = any(one.timing == "this period" and one.measure == "paid" for one in parts.values())
    terms = to_date or (list(parts) if is_timed else [])
    return [] if all(parts[name].is_expense for name in terms) else terms


def _usual_periods(header: Row, body: pl.DataFrame) -> dict[str, str]:
    """The origin and the lag, where a year and a number within it stand in two columns."""
    found: dict[str, str] = {}
    by_words = {
        _SHORT.get(names.meaning(name), names.meaning(name)): key for key, name in header.items()
    }
    for words, year in by_words.items():
        stem = re.fullmatch(r"(.*?) ?(?:year|yr)", words)
        others = (by_words.get(f"{stem[1]} {part}".strip()) for part in _PARTS) if stem else ()
        for key in filter(None, others):
            years = [parse_period(text) for text in body[year].drop_nulls().head(12)]
            is_part = body[key].str.contains(r"^(?:[QHqh]?\d\d?|\p{L}+\.?)$").mean() or 0
            role = next(
                (r for r in ("origin", "lag") if names.rank(header[year], r) is not None), ""
            )
            if role and is_part > 0.9 and years and all(one and one.is_dated for one in years):  # type: ignore[operator]
                found.setdefault(role, f"{header[year]}+{header[key]}")
    return found


def _with_column(
    grid: Grid,
    index: int,
    role: str,
    name: str,
    terms: Terms,
    options: ReadOptions,
    messages: Messages,
) -> Grid:
    """The grid with one more column, first, whose heading is `name`."""
    header, keys = grid.fields.row(index, named=True), [key for _, key in terms]
    body, new = grid.fields.slice(index + 1, _SAMPLE_ROWS), f"c-{len(grid.columns)}"
    is_amount = role in (*names.AMOUNTS, "value")
    mark = decimal_mark(body, keys, grid, options, messages) if is_amount else ""
    is_header = pl.all_horizontal(pl.col(key).eq_missing(header[key]) for key in keys)

    def added(rows: pl.LazyFrame) -> pl.LazyFrame:
        before = rows.collect_schema().names()[1:]
        if is_amount:
            rows, text = _summed(rows, terms, mark)
        else:
            text = _joined(role, keys, header, body, grid.where)
        text = pl.when(is_header).then(pl.lit(name)).when(pl.col("row") > header["row"]).then(text)
        return rows.select("row", text.alias(new), *before)

    scan = None if grid.scan is None else added(grid.scan)
    fields = added(grid.fields.lazy()).collect()
    return replace(grid, fields=fields, scan=scan, in_sums=grid.in_sums | set(keys))


def _summed(rows: pl.LazyFrame, terms: Terms, mark: str) -> tuple[pl.LazyFrame, pl.Expr]:
    """A blank term is 0, unless all are blank. Text that is no number is kept, to be reported."""
    numbers = {f"term{n}": term for n, term in enumerate(terms)}
    for column, (_, key) in numbers.items():
        rows = with_numbers(rows.with_columns(pl.col(key).alias(column)), column, mark)
    total = pl.sum_horizontal(sign * pl.col(column) for column, (sign, _) in numbers.items())
    faulty = (pl.when(pl.col(column).is_nan()).then(key) for column, (_, key) in numbers.items())
    is_given = pl.any_horizontal(pl.col(list(numbers)).is_not_null())
    return rows, pl.coalesce(*faulty, pl.when(is_given).then(exact(total.round(9))))


def _joined(
    role: str, keys: list[str], header: Mapping[str, str], body: pl.DataFrame, where: str
) -> pl.Expr:
    """A period from a year and its part, or a name from several."""
    texts = [pl.col(key).str.strip_prefix(EXACT) for key in keys]
    if role not in ("origin", "lag", "report_date", "close_date"):
        return pl.concat_str(texts, separator=" ", ignore_nulls=True)
    if len(keys) != 2:
        raise InputError(f"{where}: --column {role} takes a year and its month, quarter or half.")
    if not body[keys[0]].str.contains(r"\d{4}").any():
        keys, texts = keys[::-1], texts[::-1]
    letter = next((x for part, x in _PARTS.items() if mentions(header[keys[1]], part)), "-")
    between = pl.when(texts[1].str.contains(r"^\d")).then(pl.lit(letter)).otherwise(pl.lit(" "))
    return pl.coalesce(pl.concat_str(texts[0], between, texts[1]), texts[0])
