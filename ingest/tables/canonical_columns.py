"""Write and read the extra columns of a saved canonical table.

They hold its format, units and lag spacing, and whether holes and trailing zeros were accepted.
"""

import polars as pl

from lossbench.ingest.messages import Messages, join_names
from lossbench.ingest.parsing.expressions import AGE
from lossbench.ingest.parsing.numbers import parse_numbers
from lossbench.ingest.tables.roles import Roles
from lossbench.schemas.cells import GRAIN
from lossbench.schemas.errors import InputError
from lossbench.schemas.read_options import ReadOptions

FORMAT = 1
_ACCEPTED = {"holes": {"holes": "unknown"}, "zeros": {"future_zeros": "zero"}}


def with_canonical_columns(cells: pl.DataFrame, holes: bool, zeros: bool) -> pl.DataFrame:
    """Add `lossbench_format`, and `accepted` if the table has holes or trailing zeros."""
    accepted = " ".join(word for word, on in zip(_ACCEPTED, (holes, zeros), strict=True) if on)
    cells = cells.with_columns(lossbench_format=pl.lit(FORMAT, pl.Int64))
    return cells.with_columns(accepted=pl.lit(accepted)) if accepted else cells


def canonical_options(
    body: pl.DataFrame, roles: Roles, where: str, options: ReadOptions, messages: Messages
) -> ReadOptions:
    """Take the reading options from the extra columns. Rows added by hand may leave them blank."""
    versions = _numbers(body, roles, "lossbench_format").drop_nulls().unique().to_list()
    if set(versions) - {FORMAT}:
        raise InputError(
            f"{where} has lossbench_format {join_names(f'{value:g}' for value in versions)}, and "
            f"this release reads {FORMAT}. Upgrade lossbench."
        )
    units = _numbers(body, roles, "units").drop_nulls().unique().sort().to_list()
    if len(units) > 1 or not all(0 < value < float("inf") for value in units):
        raise InputError(f"{where}: units must be one positive number, not {join_names(units)}.")
    if units and options.units not in (None, units[0]):
        messages.warn(where, f"its units column says {units[0]:g}, which --units overrides.")
    if options.incremental or options.lags or options.first_age or options.partial_diagonal:
        messages.warn(
            where,
            "a canonical table is cumulative and has its own ages; flags for those are unused.",
        )
    settled: dict[str, object] = {"incremental": False}
    settled["units"] = options.units or next(iter(units), None)
    if "accepted" in roles.canonical:
        words = " ".join(body[roles.canonical["accepted"]].drop_nulls().unique()).lower().split()
        for word in words:
            given = _ACCEPTED.get(word, {})
            settled |= {name: getattr(options, name) or value for name, value in given.items()}
    return options.model_copy(update=settled)


def canonical_ages(cells: pl.DataFrame, roles: Roles, messages: Messages) -> pl.DataFrame:
    """Add each cell's age, from its lag (counted from 1) and its row's lag spacing."""
    cells = cells.with_columns(
        *(_numbers(cells, roles, name).alias(name) for name in GRAIN),
        lag=_either_mark(cells[roles.lags[0]]),
        lag_text=pl.col(roles.lags[0]).fill_null(""),
    ).with_columns(
        pl.coalesce(name, pl.col(name).max().over("line", "company"), "span") for name in GRAIN
    )
    valid = pl.lit(True)
    for name in ("lag", *GRAIN):
        value = pl.col(name)
        whole = (value.is_between(1, 1e6) & (value == value.round())).fill_null(False)
        shown = "lag {lag_text!r}" if name == "lag" else name
        messages.fault(
            f"bad {name}",
            cells.filter(~whole),
            f"{shown} is not a whole number from 1. Correct it.",
        )
        valid &= whole
    cells = cells.filter(valid).with_columns(pl.col("lag", *GRAIN).cast(pl.Int64))
    return cells.with_columns(age=AGE)


def _numbers(body: pl.DataFrame, roles: Roles, name: str) -> pl.Series:
    if name not in roles.canonical:
        return pl.Series(name, dtype=pl.Float64).extend_constant(None, body.height)
    return _either_mark(body[roles.canonical[name]])


def _either_mark(texts: pl.Series) -> pl.Series:
    """Parse numbers under either decimal mark, as a spreadsheet may have saved the table again."""
    distinct = texts.drop_nulls().unique()
    numbers = parse_numbers(distinct, "point").fill_nan(None)
    numbers = numbers.fill_null(parse_numbers(distinct, "comma"))
    return texts.replace_strict(distinct, numbers, default=None, return_dtype=pl.Float64)
