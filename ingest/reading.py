"""From sources to the canonical table: open and describe each, read its tables, combine them."""

from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import Any

import polars as pl

from lossbench.ingest import chainladder, limits
from lossbench.ingest.checks.plausibility import warn_if_implausible
from lossbench.ingest.combine import combine
from lossbench.ingest.described.sums import with_sums
from lossbench.ingest.described.tables import Described, described
from lossbench.ingest.doubts.copies import without_restatements
from lossbench.ingest.doubts.sources import Source, check_alike
from lossbench.ingest.files.grid import Grid, frame_grid
from lossbench.ingest.files.sources import FindHeader, comes_from, grids_of
from lossbench.ingest.listings.columns import AMOUNTS, Listing, find_listing, no_amounts
from lossbench.ingest.listings.entries import check_beside_listings, listing_entries
from lossbench.ingest.messages import Messages, join_names
from lossbench.ingest.parsing import names
from lossbench.ingest.parsing.expressions import AGE, HAS_LOSSES, ORIGIN_START, PERIOD
from lossbench.ingest.printed.pages import plain_grids
from lossbench.ingest.tables.canonical_columns import with_canonical_columns
from lossbench.ingest.tables.entries import Entries, LeftOutError, read_entries
from lossbench.ingest.tables.increments import labelled_incremental
from lossbench.ingest.tables.layout import NoTableError, SourceTable, find_tables
from lossbench.ingest.tables.roles import source_names
from lossbench.ingest.triangles import to_cells
from lossbench.schemas.cells import has_no_hole
from lossbench.schemas.errors import InputError
from lossbench.schemas.read_options import ReadOptions
from lossbench.schemas.triangle import MEASURES, Triangle


def read_sources(
    sources: Iterable[Any], options: ReadOptions, messages: Messages
) -> tuple[pl.DataFrame, int]:
    """Read every source, and combine them into one validated canonical table. Beside it are the
    months by which fiscal origins begin after the calendar years that label them."""
    tables, listings = _opened(sources, options, messages)
    parts: list[Entries] = []
    pages = [(grid, own) for own, grids in tables for grid in grids]
    for _, sheets in groupby(
        pages, key=lambda page: page[0].file if page[0].sheet else page[0].where
    ):
        parts += _entries(list(sheets), messages, may_be_empty=bool(listings))
        limits.within(
            sum(part.cells.height for part in parts), limits.MAX_CELLS, "cells", "The data"
        )
    _check_mapping(parts, listings, options)
    parts, listings = _on_one_side(parts, listings, options, messages)
    parts = without_restatements(parts, messages)
    for doubt in filter(None, (part.projections for part in parts)):
        raise doubt
    settled = {name for part in parts for name in labelled_incremental(part.table, part.roles)}
    is_incremental = options.incremental and any(part.increments for part in parts)
    if listings:
        check_beside_listings(parts, listings)
        parts.append(listing_entries(listings, options, messages))
    elif options.cap or options.listing:
        raise InputError(
            "--cap and --listing are for a claim listing, and none was found. Name its columns, "
            "as in --column origin=NAME --column lag=NAME --column claim=NAME."
        )
    elif not parts:
        raise InputError(
            "No triangle is left to read. Check --column; of Schedule P, give Part 2 or Part 3."
        )
    cells = combine(parts, options, messages)
    is_settled = bool(listings) and listings[0].kind == "transactions"
    warn_if_implausible(cells, is_incremental, messages, MEASURES if is_settled else settled)
    return cells, _fiscal_months(parts, cells, options)


def _fiscal_months(parts: Sequence[Entries], cells: pl.DataFrame, options: ReadOptions) -> int:
    offsets = pl.concat([part.cells.filter(HAS_LOSSES)["offset"] for part in parts])
    if len(shifted := offsets.filter(offsets != 0)):
        return int(shifted.mode().sort()[0])
    are_years = cells.select((PERIOD == 12).all()).item()
    return (options.year_start or 1) - 1 if are_years else 0


def listing_header(options: ReadOptions) -> FindHeader | None:
    """What finds a claim listing in a file's first rows, so that the rest need not be loaded."""

    def find(grid: Grid) -> int | None:
        found = find_listing(*with_sums(grid, options, Messages()))
        return found.header_row if found else None

    # A table that has to be cut or turned is loaded whole.
    each = (options, *options.table)
    return None if any(one.range or one.transposed or one.headings for one in each) else find


def _opened(
    sources: Iterable[Any], options: ReadOptions, messages: Messages
) -> tuple[list[tuple[ReadOptions, list[Grid]]], list[Listing]]:
    """The sources' tables of cells, with the options that read them, and their claim listings."""
    tables, grids = [], []
    for source in sources:
        if comes_from(source, "chainladder"):
            frame, own = chainladder.from_chainladder(source, options, messages)
            tables.append((own, [frame_grid(frame, chainladder.WHERE)]))
        elif isinstance(source, Triangle):
            grid = frame_grid(with_read_settings(to_cells([source])), source.label)
            tables.append((options, [grid]))
        else:
            grids += grids_of(source, options, messages, listing_header(options))
    pages, listings = _listings(described(grids, options, messages) if grids else [], messages)
    plain = [
        (own, plain_grids([page.grid for page in alike], own, messages))
        for own, alike in groupby(pages, key=lambda page: page.options)
    ]
    return [*plain, *tables], listings


def _listings(
    tables: Sequence[Described], messages: Messages
) -> tuple[list[Described], list[Listing]]:
    """The tables that are no claim listings, and the listings."""
    pages, listings, unusable = [], [], []
    for table in tables:
        try:
            found = find_listing(table.grid, table.options)
        except NoTableError as error:
            unusable.append(error)
            continue
        if found:
            listings.append(found)
        else:
            pages.append(table)
    # Case reserves alone make nothing.
    if not any("paid" in found.columns for found in listings):
        unusable += [no_amounts(found) for found in listings if "reported" not in found.columns]
        listings = [found for found in listings if "reported" in found.columns]
    # A list of claims may lie beside a triangle. Beside other listings, it would be missed.
    if unusable and (listings or not pages):
        raise unusable[0]
    for failure in unusable:
        messages.warn("", f"Skipped {failure}")
    return pages, listings


def _on_one_side(
    parts: list[Entries], listings: list[Listing], options: ReadOptions, messages: Messages
) -> tuple[list[Entries], list[Listing]]:
    """Keep the tables of the side of reinsurance that was asked for, and refuse any unlike rest."""
    sources: dict[Entries | Listing, list[Source]] = {
        part: list(part.sources().values()) for part in parts
    }
    for found in listings:
        sources[found] = [
            Source(found.grid, [found.heading(role), *found.titles], role in found.options.columns)
            for role in AMOUNTS
            if role in found.columns
        ]
    if side := options.reinsurance:
        others = [
            one
            for one, own in sources.items()
            if own and all(s.side not in (side, None) for s in own)
        ]
        if others and len(others) == sum(map(bool, sources.values())):
            raise InputError(f"No table holds {side} losses. Change --reinsurance.")
        for one in others:
            source = sources.pop(one)[0]
            messages.note(source.grid.where, f"skipped the {source.side} losses (--reinsurance).")
    check_alike([source for own in sources.values() for source in own], messages)
    return [one for one in parts if one in sources], [one for one in listings if one in sources]


def _entries(
    grids: list[tuple[Grid, ReadOptions]], messages: Messages, may_be_empty: bool
) -> list[Entries]:
    """Read every table of one file, skipping notes, factors and summaries with a warning."""
    parts, failures = [], []
    for grid, options in grids:
        try:
            tables = find_tables(grid, options, messages)
        except NoTableError as error:
            if options.sheets or grid.said or names.amount_named(grid.sheet):
                raise
            failures.append(error)
            continue
        for table in tables:
            try:
                parts.append(read_entries(table, options, messages))
            except NoTableError as error:
                may_be_empty |= isinstance(error, LeftOutError)
                failures.append(error)
    if not parts and not may_be_empty:
        raise InputError("\n".join(map(str, failures)))
    for failure in failures:
        messages.warn("", f"Skipped {failure}")
    return parts


def _check_mapping(parts: list[Entries], listings: list[Listing], options: ReadOptions) -> None:
    """Refuse a `--column` that names no column, sheet or file of the data."""
    tables: list[SourceTable | Listing] = [*listings, *(part.table for part in parts)]
    seen = dict.fromkeys(
        name for table in tables for name in (*table.header.values(), table.grid.sheet) if name
    )
    sources = {name for table in tables for name in source_names(table.grid)}
    for role, name in options.columns.items():
        if tables and name and names.squash(name) not in {*map(names.squash, seen), *sources}:
            raise InputError(
                f"{tables[0].grid.where} has no column {name!r} for --column {role}. "
                f"Choose from {join_names(seen, 30)}."
            )


def with_read_settings(cells: pl.DataFrame) -> pl.DataFrame:
    """Add the columns that let the table be read back with no flags.

    They record its format, and whether it has holes or true zeros on the last diagonal.
    """
    holes = not cells.select(pl.all_horizontal(map(has_no_hole, MEASURES)).all()).item()
    time = ORIGIN_START + AGE
    active = pl.any_horizontal(pl.col(MEASURES) != 0)
    ends = cells.group_by("line", "company").agg(
        zeros=time.filter(HAS_LOSSES).max() > time.filter(active).max().fill_null(0)
    )
    return with_canonical_columns(cells, holes, bool(ends["zeros"].any()))
