"""Find the tables in a grid: their titles, their headers, and whether they are long or wide."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import polars as pl

from lossbench.ingest import limits
from lossbench.ingest.files.formulas import UNCALCULATED, refuse_uncalculated
from lossbench.ingest.files.grid import EXACT, Grid, column_number
from lossbench.ingest.messages import Messages, join_names
from lossbench.ingest.parsing import names
from lossbench.ingest.parsing.dates import parse_period
from lossbench.schemas.errors import InputError
from lossbench.schemas.read_options import ReadOptions

HEADER_SEARCH_ROWS = 100
_LOOK_AHEAD = 12
_AS_OF = re.compile(r"(?i)\W*(?:as (?:of|at)|valu|evalu|in (?:thousands|millions)|000)")

Row = dict[str, str]


class NoTableError(InputError):
    """Nothing here is a table of losses or premium. Another sheet may have one."""


@dataclass(frozen=True, eq=False)
class SourceTable:
    """One table as the user laid it out: its titles, header, origin column and rows of text.

    `lags` maps each lag column of a wide table to its label and any amount that it names.
    """

    grid: Grid
    header_row: int
    header: Row
    origin: str
    lags: dict[str, tuple[str, str | None]]
    titles: tuple[str, ...]
    body: pl.DataFrame
    is_beneath: bool = False

    @property
    def where(self) -> str:
        return self.grid.where


def find_tables(grid: Grid, options: ReadOptions, messages: Messages) -> list[SourceTable]:
    """Find a grid's first table, and those stacked beneath it under headers of their own."""
    table = _first_table(grid, options, messages)
    if table is None or UNCALCULATED in table.header.values():
        refuse_uncalculated(grid.fields.head(HEADER_SEARCH_ROWS), grid.where, grid.sheet)
    if table is None:
        top = max(rows_of(grid.fields.head(HEADER_SEARCH_ROWS)), key=len, default={})
        raise NoTableError(
            f"{grid.where}: no header row names an origin column (such as Accident Year) or has "
            f"lags across it. The fullest row has {join_names(top.values(), 15) or 'nothing'}. "
            "Name the columns with --column origin=NAME --column lag=NAME or, if it has no header, "
            "with --headings origin,lag,paid."
        )
    starts = _later_headers(table, options)
    limits.within(len(starts), limits.MAX_FILES, "tables", grid.where)
    edges = [0, *(_titles_start(table, start) for start in starts), table.body.height]
    tables = [replace(table, body=table.body.head(edges[1]))]
    for start, end in pairwise(edges[1:]):
        block = table.body[start:end]
        below = _first_table(replace(table.grid, fields=block), options, messages)
        if below is None:
            messages.warn(
                grid.where,
                f"skipped rows {block['row'][0]} to {block['row'][-1]}, "
                "which have another header and are not a triangle.",
            )
        else:
            same = below.header == table.header and not below.titles
            tables.append(
                replace(below, titles=table.titles) if same else replace(below, is_beneath=True)
            )
    return tables


def rows_of(fields: pl.DataFrame) -> list[Row]:
    """Each row's filled cells, by column."""
    rows = fields.drop("row").iter_rows(named=True)
    return [{key: text.removeprefix(EXACT) for key, text in row.items() if text} for row in rows]


def find_heading(grid: Grid, squashed: str) -> tuple[int, str] | None:
    """The row and the column of the first cell with this heading, in a row of several."""
    for number, row in zip(
        grid.fields["row"], rows_of(grid.fields.head(HEADER_SEARCH_ROWS)), strict=False
    ):
        for key, name in row.items() if len(row) > 1 else ():
            if names.squash(name) == squashed:
                return number, key
    return None


def are_periods(labels: Sequence[str]) -> bool:
    """Whether these labels are all periods or ages that rise in even steps."""
    numbers = [period.year for label in labels if (period := parse_period(label))]
    steps = {later - earlier for earlier, later in pairwise(numbers)}
    return len(numbers) == len(labels) and len(steps) == 1 and steps <= {1, 3, 6, 12}


def _first_table(grid: Grid, options: ReadOptions, messages: Messages) -> SourceTable | None:
    """Find the first header row, and the table under it. Origins across the top are transposed."""
    rows = rows_of(grid.fields.head(HEADER_SEARCH_ROWS + _LOOK_AHEAD))
    for index, row in enumerate(rows[:HEADER_SEARCH_ROWS]):
        below = rows[index + 1 : index + 1 + _LOOK_AHEAD]
        if _has_origins_across(row, below):
            messages.note(grid.where, "origins run across; messages count its columns as rows.")
            turned = _first_table(_transposed(grid, index, row), options, messages)
            return turned and replace(turned, titles=_titles(rows[:index]))
        origin = _origin_column(row, below, options)
        if origin is None:
            continue
        # `Accident year | Months` may be the upper half of a header whose lags come next.
        data_follows = not below or parse_period(below[0].get(origin, ""))
        if not data_follows and _origin_column(below[0], below[1:], options):
            continue
        upper = rows[index - 1] if index else {}
        spans = len(upper) > 1 and origin not in row
        header = {key: name for key, name in upper.items() if spans and key not in row} | row
        lags = {} if _is_long(row, origin, options) else _lag_columns(row, origin, options)
        if lags and len(upper) > 1:
            # Beside a triangle, a tall heading may stand in the row above the lags.
            beside = grid.columns[max(map(grid.columns.index, row)) + 1 :]
            header |= {key: name for key, name in upper.items() if key in beside}
        header = {key: header[key] for key in grid.columns if key in header}
        number = grid.fields["row"][index]
        body = grid.fields.slice(index + 1)
        titles = _titles([_over_lags(above, lags, grid) for above in rows[:index]])
        return SourceTable(grid, number, header, origin, lags, titles, body)
    return None


def _over_lags(row: Row, lags: Collection[str], grid: Grid) -> Row:
    """A title row without the headings of columns to the right of a triangle, such as counts."""
    if len(row) < 2 or not lags:
        return row
    beside = grid.columns[max(map(grid.columns.index, lags)) + 1 :]
    return {key: text for key, text in row.items() if key not in beside or _AS_OF.match(text)}


def _titles(rows: list[Row]) -> tuple[str, ...]:
    return tuple(" ".join(row.values()) for row in rows)


def columns_named(row: Row, role: str, options: ReadOptions) -> list[str]:
    """The columns that may play a role, the surest first."""
    mapped = {given: names.squash(name) for given, name in options.columns.items()}
    keys = {key: names.squash(name) for key, name in row.items()}
    chosen = [
        key for key in row for given in mapped if given == role and keys[key] == mapped[given]
    ]
    free = [key for key in row if keys[key] not in mapped.values()]
    ranks = {key: found for key in free if (found := names.rank(row[key], role)) is not None}
    return chosen or sorted(ranks, key=ranks.__getitem__)


def _is_long(row: Row, origin: str, options: ReadOptions) -> bool:
    has_lag = any(key != origin for key in columns_named(row, "lag", options))
    return has_lag and not _is_lag_sequence(_lag_columns(row, origin, options))


def _lag_columns(
    row: Row, origin: str | None, options: ReadOptions
) -> dict[str, tuple[str, str | None]]:
    mapped = set(map(names.squash, options.columns.values()))
    return {
        key: heading
        for key, name in row.items()
        if key != origin and names.squash(name) not in mapped
        if (heading := names.lag_heading(name))
    }


def _is_lag_sequence(lags: dict[str, tuple[str, str | None]]) -> bool:
    """Whether headings are evenly spaced, as lags are and as amounts in a row of data are not."""
    numbers = []
    for label in dict.fromkeys(label for label, _ in lags.values()):
        period, number = parse_period(label), names.lag_number(label)
        if period and period.is_dated:
            numbers.append(float(period.end))
        elif number is not None:
            numbers.append(number)
    steps = [later - earlier for earlier, later in pairwise(sorted(numbers))]
    return bool(steps) and steps[0] in (0.25, 0.5, 1, 3, 6, 12) and len(set(steps[:2])) == 1


def _origin_column(row: Row, below: list[Row], options: ReadOptions) -> str | None:
    """The column of origins, if this row is a header."""
    if len(row) < 2:
        return None
    for key in columns_named(row, "origin", options):
        if any(parse_period(later.get(key, "")) for later in below) or not below:
            return key
    lags = _lag_columns(row, None, options)
    if not _is_lag_sequence(lags):
        return None
    labels = {*columns_named(row, "company", options), *columns_named(row, "line", options)}
    scores = {}
    for key in sorted({key for later in below for key in later} - set(lags) - labels):
        periods = [period for later in below if (period := parse_period(later.get(key, "")))]
        periods = [each for each in periods if each.is_dated or each.year <= limits.MAX_ORIGINS]
        if periods and (key == next(iter(row)) or not names.amount_named(row.get(key, ""))):
            scores[key] = (sum(period.is_dated for period in periods), len(periods))
    if not scores:
        return None
    origin = max(scores, key=scores.__getitem__)
    # In a row of data, such as `1997, 1, 2, 3`, the origin itself looks like one more lag.
    label = row.get(origin, "")
    return None if parse_period(label) or re.fullmatch(r"(?i)[\d\W]*prior\W*", label) else origin


def _has_origins_across(row: Row, below: list[Row]) -> bool:
    """Whether years run across the top, with lags, calendar periods or premium down the side."""
    dated = {key for key, name in row.items() if (period := parse_period(name)) and period.is_dated}
    if len(dated) < 2 or len(row) > len(dated) + 1 or not below:
        return False
    if not _is_lag_sequence({key: (row[key], None) for key in dated}):
        return False
    side = [text for later in below for key, text in later.items() if key not in dated]
    if any((period := parse_period(text)) and period.is_dated for text in side):
        return _is_filled_below_the_diagonal(row, dated, below)
    return any(names.lag_number(text) is not None or names.amount_named(text) for text in side)


def _is_filled_below_the_diagonal(row: Row, dated: set[str], below: list[Row]) -> bool:
    """Whether amounts stand only where the period down the side is not before the one across."""
    ahead = set()
    for later in below:
        side = next((parse_period(text) for key, text in later.items() if key not in dated), None)
        for key in dated & later.keys() if side and side.is_dated else ():
            across = parse_period(row[key])
            if side and across and re.search("[1-9]", later[key]):
                ahead.add((side.start >= across.end) - (side.end <= across.start))
    return 1 in ahead and -1 not in ahead


def _transposed(grid: Grid, index: int, header: Row) -> Grid:
    block = grid.fields.slice(index).drop("row")
    limits.within(block.height, limits.MAX_LAGS, "lags", grid.where)
    side = [key for key in block.columns if not parse_period(header.get(key, ""))]
    side = [key for key in side if block[key].slice(1).is_not_null().any()][:1]
    order = side + [key for key in header if parse_period(header[key])]
    fields = block.select(order).transpose()
    fields[0, 0] = "origin"
    numbers = pl.Series("row", list(map(column_number, order)))
    return replace(grid, fields=fields.insert_column(0, numbers))


def _later_headers(table: SourceTable, options: ReadOptions) -> list[int]:
    """Positions in the body at which a header starts another table."""
    origin = pl.col(table.origin)
    texts = table.body[table.origin].drop_nulls().unique()
    limits.within(len(texts), limits.MAX_PERIOD_LABELS, "different origins", table.where)
    own = table.header.get(table.origin)
    headings = [
        text
        for text in texts.filter(texts.str.contains(r"^\D*$") | (texts == (own or "")))
        if text == own or columns_named({"": text}, "origin", options)
    ]
    starts = origin.is_in(headings).fill_null(False)
    if table.lags:
        first = list(table.lags)[:3]
        starts |= pl.all_horizontal(
            origin.is_null() | ~origin.str.contains(r"\d"),
            *(pl.col(key).eq_missing(table.header[key]) for key in first),
        )
    filled = pl.sum_horizontal(pl.col(table.grid.columns).is_not_null())
    found = table.body.select((starts & (filled > 1)).arg_true()).to_series().to_list()
    # The two rows of one header are one start.
    return [start for before, start in pairwise([-2, *found]) if start > before + 1]


def _titles_start(table: SourceTable, header: int) -> int:
    """The position at which a header's titles start: the rows of words just above it."""
    start = header
    for row in reversed(rows_of(table.body[max(header - 8, 0) : header])):
        has_figures = not all(re.search(r"[^\W\d]{2}", text) for text in row.values())
        if (len(row) > 1 and has_figures) or parse_period(row.get(table.origin, "")):
            break
        start -= 1
    return start
