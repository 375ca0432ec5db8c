"""Read the rows and codes of Solvency II's claims template, S.19.01."""

import re
from dataclasses import replace

import polars as pl

from lossbench.ingest.files.grid import Grid, without_blanks
from lossbench.ingest.messages import Messages
from lossbench.ingest.parsing.dates import valuation_day
from lossbench.ingest.tables.diagonals import stated_evaluation
from lossbench.ingest.tables.layout import rows_of
from lossbench.schemas.read_options import ReadOptions

_CODE = r"^[RCZ]\d{4}$"
# The code of each triangle's first column: paid, best estimate and RBNS, for gross, ceded and net.
_FIRST_CODES = (10, *range(200, 1601, 200))
_LAG_OF_CODE = {f"C{first + 10 * lag:04}": str(lag) for first in _FIRST_CODES for lag in range(16)}
_RELATIVE = re.compile(r"(?i)(?:year )?N(?: ?[-\u2010-\u2015\u2212] ?(\d\d?))?")


def without_codes(grid: Grid) -> Grid:
    """Drop the codes of rows and columns, such as R0160 and C0010, where it has both."""
    cells = _texts(grid)
    if not all(cells.str.contains(rf"^{letter}[01]\d\d0$").sum() > 1 for letter in "RC"):
        return grid
    grid = _titled(grid)
    blanked = (pl.when(~pl.col(key).str.contains(_CODE)).then(key) for key in grid.columns)
    fields = grid.fields.with_columns(blanked)
    if not any({"0", "1"} <= set(row.values()) for row in rows_of(fields.head(30))):
        # With no row of development years, the columns' codes stand for them.
        named = grid.fields.with_columns(pl.exclude("row").replace(_LAG_OF_CODE))
        fields = named.with_columns(
            pl.when(~pl.col(key).str.contains(r"^[RZ]\d{4}$")).then(key) for key in grid.columns
        )
    return replace(grid, fields=without_blanks(fields))


def _titled(grid: Grid) -> Grid:
    """Reword the titles of reinsurance's triangles, which do not speak of claims paid."""
    paid = (
        r"(?i)^reinsurance recoveries(?: received)?(?: \(non.cumulative\))?(?: - absolute amount)?$"
    )
    return replace(
        grid,
        fields=grid.fields.with_columns(
            pl.exclude("row").str.replace(paid, "Ceded Claims Paid (non-cumulative)")
        ),
    )


def with_years(grids: list[Grid], options: ReadOptions, messages: Messages) -> list[Grid]:
    """Replace origins N-9 to N by years, or by numbers from 1 if nothing says which year N is."""
    backs = [_years_back(grid) for grid in grids]
    deepest = max((years for back in backs for years in back.values()), default=0)
    dated = []
    for grid, back in zip(grids, backs, strict=True):
        if not back:
            dated.append(grid)
            continue
        stated = stated_evaluation(
            [" ".join(row.values()) for row in rows_of(grid.fields.head(30))]
        )
        day = valuation_day(options)
        year = (stated - 1) // 12 if stated else day.year if day else deepest + 1
        oldest = max(back.values())
        hint = "" if stated or day else " Give --valuation-date to label them with years."
        messages.note(grid.where, f"origins N-{oldest} to N are {year - oldest} to {year}.{hint}")
        labels = {text: str(year - years) for text, years in back.items()}
        dated.append(
            replace(grid, fields=grid.fields.with_columns(pl.exclude("row").replace(labels)))
        )
    return dated


def _texts(grid: Grid) -> pl.Series:
    return grid.fields.drop("row").unpivot()["value"].drop_nulls().unique()


def _years_back(grid: Grid) -> dict[str, int]:
    """How many years before N each such label lies; empty unless there are several."""
    texts = _texts(grid)
    texts = texts.filter(texts.str.contains(r"(?i)^(?:year )?N\b"))
    back = {text: int(match[1] or 0) for text in texts if (match := _RELATIVE.fullmatch(text))}
    return back if any(back.values()) and len(back) > 1 else {}
