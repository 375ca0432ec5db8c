"""Read any source of losses into validated triangles. `read_book` is the entry point."""

import io
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path
from typing import Any

import polars as pl

from lossbench.ingest import chainladder, limits, schedule_p
from lossbench.ingest.checks.misplaced import warn_if_misplaced
from lossbench.ingest.checks.plausibility import warn_if_implausible
from lossbench.ingest.combine import combine
from lossbench.ingest.files.grid import Grid, frame_grid
from lossbench.ingest.files.sources import comes_from, grids_of
from lossbench.ingest.listings.columns import Listing, find_listing
from lossbench.ingest.listings.entries import check_beside_listings, listing_entries
from lossbench.ingest.messages import Messages, join_names
from lossbench.ingest.parsing import names
from lossbench.ingest.parsing.expressions import AGE, HAS_LOSSES, ORIGIN_START
from lossbench.ingest.printed.pages import plain_grids
from lossbench.ingest.tables.canonical_columns import with_canonical_columns
from lossbench.ingest.tables.entries import Entries, LeftOutError, read_entries
from lossbench.ingest.tables.increments import labelled_incremental
from lossbench.ingest.tables.layout import NoTableError, SourceTable, find_tables
from lossbench.ingest.tables.roles import source_names
from lossbench.ingest.triangles import to_cells, to_triangles
from lossbench.schemas.cells import cell_schema, has_no_hole
from lossbench.schemas.errors import InputError
from lossbench.schemas.read_options import ReadOptions
from lossbench.schemas.spreadsheet import write_csv
from lossbench.schemas.storage import write_atomically
from lossbench.schemas.triangle import MEASURES, Triangle

_UNIT_NAMES = {1.0: "whole currency units", 1e3: "thousands", 1e6: "millions"}


@dataclass(frozen=True, eq=False)
class Book:
    """Validated loss data: the canonical table, its triangles, and notes on how it was read.

    Attributes:
        cells: The canonical table: a row for each line, company, origin and lag.
        triangles: One for each line and company.
        units: The currency value of an amount of 1.
        notes: How each source was read.
        warnings: What was skipped, assumed or looks wrong. Read them before using the data.
    """

    cells: pl.DataFrame
    triangles: tuple[Triangle, ...]
    units: float
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def only(self, lines: Iterable[str] | None) -> "Book":
        """Keep these lines of business, named in any letter case. With none, keep them all."""
        wanted = {names.line_code(line).casefold(): line for line in lines or ()}
        if not wanted:
            return self
        present = sorted({triangle.line for triangle in self.triangles})
        kept = [line for line in present if line.casefold() in wanted]
        if not kept:
            raise InputError(
                f"The data has no line {join_names(wanted.values())}; it has "
                f"{join_names(present, 20)}. Change --line."
            )
        absent = [wanted[key] for key in wanted if key not in map(str.casefold, kept)]
        warnings = (f"The data has no line {join_names(absent)}.",) if absent else ()
        return replace(
            self,
            cells=self.cells.filter(pl.col("line").is_in(kept)),
            triangles=tuple(triangle for triangle in self.triangles if triangle.line in kept),
            warnings=self.warnings + warnings,
        )

    def to_polars(self) -> pl.DataFrame:
        """The canonical table, with the extra columns that let it be read back unchanged."""
        return _with_read_settings(self.cells)

    def to_pandas(self) -> Any:
        """The table of `to_polars` as a pandas frame."""
        return self.to_polars().to_pandas()

    def to_chainladder(self) -> Any:
        """The triangles as one Triangle of the chainladder package."""
        return chainladder.to_chainladder(self.triangles)

    def write(self, path: str | Path) -> None:
        """Save the canonical table as .csv or .parquet, whole or not at all."""
        path = Path(path)
        if path.suffix.lower() not in (".csv", ".parquet"):
            raise InputError(f"{path} must end in .csv or .parquet.")
        try:
            if path.suffix.lower() == ".csv":
                write_csv(self.to_polars(), path)
            else:
                self.to_polars().write_parquet(buffer := io.BytesIO())
                write_atomically(path, buffer.getvalue())
        except OSError as error:
            raise InputError(
                f"{path} cannot be written: {error.strerror}. Choose another path."
            ) from None


def read_book(sources: Any = (), options: ReadOptions | None = None) -> Book:
    """Read and check loss data, in any layout that the commands take.

    Args:
        sources: One or a list of files, folders, polars or pandas frames, and chainladder or
            lossbench Triangles. With none, the bundled Schedule P data.
        options: The units, the line, and whatever else the data leaves open.

    Raises:
        InputError: The data has faults, or can be read in two ways. The message names the rows, or
            the option that settles it.

    Examples:
        >>> book = read_book(pl.DataFrame({"AY": [2023, 2024], "12": [50, 60], "24": [80, None]}))
        >>> book.triangles[0].latest("paid").tolist()
        [80.0, 60.0]
    """
    options, messages = options or ReadOptions(), Messages()
    if not isinstance(sources, list | tuple):
        sources = [sources]
    cells = _read(sources, options, messages) if sources else _bundled(options, messages)
    units = cells["units"][0]
    unit_name = _UNIT_NAMES.get(units, f"multiples of {units:,.12g} currency units")
    messages.note("", f"Units: {units:,.12g} (amounts are in {unit_name}).")
    triangles = tuple(to_triangles(cells, units))
    if sources:
        warn_if_misplaced(triangles, messages)
    return Book(cells, triangles, units, tuple(messages.notes), tuple(messages.warnings))


def _bundled(options: ReadOptions, messages: Messages) -> pl.DataFrame:
    """The bundled Schedule P data as a validated canonical table."""
    for note in schedule_p.NOTES:
        messages.note("", note)
    if unused := options.model_dump(exclude_defaults=True, exclude={"line"}):
        messages.warn(
            "", f"The bundled data needs no reading options; unused: {join_names(unused)}."
        )
    year = pl.lit(12, pl.Int64)
    cells = schedule_p.schedule_p_table().with_columns(
        units=schedule_p.UNITS, lag_months=year, first_age_months=year
    )
    return cell_schema().validate(cells, lazy=True)


def _read(sources: Iterable[Any], options: ReadOptions, messages: Messages) -> pl.DataFrame:
    """Read every source, and combine them into one validated canonical table."""
    tables, listings = _opened(sources, options, messages)
    parts: list[Entries] = []
    for own, grids in tables:
        for _, sheets in groupby(grids, key=lambda grid: grid.file if grid.sheet else grid.where):
            parts += _entries(list(sheets), own, messages, may_be_empty=bool(listings))
            limits.within(
                sum(part.cells.height for part in parts), limits.MAX_CELLS, "cells", "The data"
            )
    _check_mapping(parts, listings, options)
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
    return cells


def _opened(
    sources: Iterable[Any], options: ReadOptions, messages: Messages
) -> tuple[list[tuple[ReadOptions, list[Grid]]], list[Listing]]:
    """The sources' tables of cells, with the options that read them, and their claim listings."""

    def listing_header(grid: Grid) -> int | None:
        found = find_listing(grid, options)
        return found.header_row if found else None

    tables, listings, pages, unusable = [], [], [], []
    for source in sources:
        if comes_from(source, "chainladder"):
            frame, own = chainladder.from_chainladder(source, options, messages)
            tables.append((own, [frame_grid(frame, chainladder.WHERE)]))
        elif isinstance(source, Triangle):
            grid = frame_grid(_with_read_settings(to_cells([source])), source.label)
            tables.append((options, [grid]))
        else:
            for grid in grids_of(source, options, messages, listing_header):
                try:
                    found = find_listing(grid, options)
                except NoTableError as error:
                    unusable.append(error)
                    continue
                if found:
                    listings.append(found)
                else:
                    pages.append(grid)
    # A list of claims may lie beside a triangle. Beside other listings, it would be missed.
    if unusable and (listings or not pages):
        raise unusable[0]
    for failure in unusable:
        messages.warn("", f"Skipped {failure}")
    return [(options, plain_grids(pages, options, messages)), *tables], listings


def _entries(
    grids: list[Grid], options: ReadOptions, messages: Messages, may_be_empty: bool
) -> list[Entries]:
    """Read every table of one file, skipping notes, factors and summaries with a warning."""
    parts, failures = [], []
    for grid in grids:
        try:
            tables = find_tables(grid, options, messages)
        except NoTableError as error:
            if options.sheets or names.amount_named(grid.sheet):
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


def _with_read_settings(cells: pl.DataFrame) -> pl.DataFrame:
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
