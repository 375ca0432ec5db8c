"""Read any source of losses into validated triangles. `read_book` is the entry point."""

import io
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import polars as pl

from lossbench.ingest import chainladder, schedule_p
from lossbench.ingest.checks.misplaced import warn_if_misplaced
from lossbench.ingest.messages import Messages, join_names
from lossbench.ingest.parsing import names
from lossbench.ingest.reading import read_sources, with_read_settings
from lossbench.ingest.triangles import to_triangles
from lossbench.schemas.cells import cell_schema
from lossbench.schemas.errors import InputError
from lossbench.schemas.lines import usual_line
from lossbench.schemas.read_options import ReadOptions
from lossbench.schemas.spreadsheet import write_csv
from lossbench.schemas.storage import write_atomically
from lossbench.schemas.triangle import Triangle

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
        fiscal_months: How long after the calendar year of its label a fiscal origin begins.
    """

    cells: pl.DataFrame
    triangles: tuple[Triangle, ...]
    units: float
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    fiscal_months: int = 0

    def __repr__(self) -> str:
        return f"A book of {len(self.triangles):,} triangle(s), as these cells:\n{self.cells}"

    def _repr_html_(self) -> str:
        return self.cells._repr_html_()

    def only(self, lines: Iterable[str] | None) -> "Book":
        """Keep these lines of business, named in any letter case. With none, keep them all."""
        wanted = {names.line_code(line).casefold(): line for line in lines or ()}
        if not wanted:
            return self
        present = sorted({triangle.line for triangle in self.triangles})
        spellings = {line: {line.casefold(), usual_line(line).casefold()} for line in present}
        kept = [line for line in present if spellings[line] & wanted.keys()]
        if not kept:
            raise InputError(
                f"The data has no line {join_names(wanted.values())}; it has "
                f"{join_names(present, 20)}. Change --line."
            )
        absent = [wanted[key] for key in wanted if not any(key in spellings[line] for line in kept)]
        warnings = (f"The data has no line {join_names(absent)}.",) if absent else ()
        return replace(
            self,
            cells=self.cells.filter(pl.col("line").is_in(kept)),
            triangles=tuple(triangle for triangle in self.triangles if triangle.line in kept),
            warnings=self.warnings + warnings,
        )

    def to_polars(self) -> pl.DataFrame:
        """The canonical table, with the extra columns that let it be read back unchanged."""
        return with_read_settings(self.cells)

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
    cells, fiscal = (
        read_sources(sources, options, messages) if sources else (_bundled(options, messages), 0)
    )
    units = cells["units"][0]
    unit_name = _UNIT_NAMES.get(units, f"multiples of {units:,.12g} currency units")
    messages.note("", f"Units: {units:,.12g} (amounts are in {unit_name}).")
    triangles = tuple(to_triangles(cells, units))
    if sources:
        warn_if_misplaced(triangles, messages)
    return Book(cells, triangles, units, tuple(messages.notes), tuple(messages.warnings), fiscal)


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
