"""Pair each grid with the options that read it, and apply those that change its cells."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatch

from lossbench.ingest.described.filters import filtered
from lossbench.ingest.described.joins import Keyed, explicit_keys, with_claims
from lossbench.ingest.described.shaping import shaped
from lossbench.ingest.described.sums import with_sums
from lossbench.ingest.files.grid import Grid
from lossbench.ingest.files.sources import EXTENSIONS
from lossbench.ingest.messages import Messages, join_names
from lossbench.ingest.parsing import names
from lossbench.ingest.tables.layout import find_heading
from lossbench.schemas.errors import InputError
from lossbench.schemas.read_options import ReadOptions, TableOptions


@dataclass(frozen=True, eq=False)
class Described:
    """A grid and its own options. With a `join`, it is a table of claims for the others to use."""

    grid: Grid
    options: ReadOptions
    join: str | None = None


def described(grids: Sequence[Grid], options: ReadOptions, messages: Messages) -> list[Described]:
    """The tables to read: cut, turned, joined, filtered, and with their sums."""
    tables = [
        replace(table, grid=shaped(table.grid, table.options, messages))
        for table in _paired(grids, options, messages)
    ]
    tables = _joined(tables, messages)
    for rule in dict.fromkeys(rule for table in tables for rule in table.options.filters):
        if not any(find_heading(table.grid, names.squash(rule.column)) for table in tables):
            raise InputError(f"No table has a column {join_names([rule.column])} for --where.")
    return [
        Described(
            *with_sums(filtered(table.grid, table.options, messages), table.options, messages)
        )
        for table in tables
    ]


def _paired(grids: Sequence[Grid], options: ReadOptions, messages: Messages) -> list[Described]:
    """Each grid, or where a recipe lists the tables, each of those."""
    if not options.table:
        return [Described(grid, options) for grid in grids]
    tables, listed = [], set()
    for number, entry in enumerate(options.table, start=1):
        own = [grid for grid in grids if _is_of(entry, grid)]
        if not own and not entry.skip:
            places = join_names(grid.sheet or grid.file for grid in grids)
            raise InputError(
                f"Table {number} of the recipe is in none of {places}. Correct its file or sheet."
            )
        listed.update(own)
        line, company, said = entry.line or "", entry.company or "", entry.measure or ""
        if not entry.skip:
            labelled = (replace(grid, line=line, company=company, said=said) for grid in own)
            tables += [Described(grid, entry.over(options), entry.join) for grid in labelled]
    for grid in grids:
        if grid not in listed:
            messages.warn(grid.where, "it is not read, as the recipe has no table for it.")
    if not tables:
        raise InputError("The recipe skips every table. Remove one `skip`.")
    return tables


def _is_of(entry: TableOptions, grid: Grid) -> bool:
    names = [f"{grid.file}{ending}".casefold() for ending in ("", *EXTENSIONS, ".txt")]
    pattern = (entry.file or "*").casefold()
    in_file = any(pattern == name or fnmatch(name, pattern) for name in names)
    return (
        in_file and (entry.sheet or grid.sheet).strip().casefold() == grid.sheet.strip().casefold()
    )


def _joined(tables: list[Described], messages: Messages) -> list[Described]:
    """Join each table of claims to the others, which are then all that is left to read."""
    grids = {table.grid: table.grid for table in tables if not table.join}
    joins = [explicit_keys(t.grid, t.join, list(grids)) for t in tables if t.join]
    for claims, others in joins or _usual_join(tables):
        grids.pop(claims.grid, None)
        for other in others:
            grids[other.grid] = with_claims(
                replace(other, grid=grids[other.grid]), claims, messages
            )
    return [replace(table, grid=grids[table.grid]) for table in tables if table.grid in grids]


def _usual_join(tables: list[Described]) -> list[tuple[Keyed, list[Keyed]]]:
    """The one table that only lists claims, and those that have claims but no accident date."""
    if len(tables) < 2:
        return []
    keyed = [(found, t.options) for t in tables if (found := Keyed.by_claim(t.grid, t.options))]
    undated = [table for table, options in keyed if not table.has("origin", options)]
    claims = [
        table
        for table, options in keyed
        if table not in undated
        and not any(table.has(role, options) for role in ("payment", "evaluation"))
    ]
    return [(claims[0], undated)] if len(claims) == 1 and undated else []
