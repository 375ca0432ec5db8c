"""What a user can tell the reader. Whatever is left unset is worked out from the file and said."""

import calendar
import codecs
import re
from dataclasses import dataclass
from datetime import date
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from lossbench.schemas.cell_range import CellRange

Role = Literal[
    "line",
    "company",
    "origin",
    "lag",
    "paid",
    "reported",
    "incurred",
    "premium",
    "bulk",
    "case",
    "measure",
    "value",
    "exposure",
    "claim",
    "report_date",
    "close_date",
    "type",
]
LagMeaning = Literal[
    "periods", "periods-from-0", "months", "quarters", "half-years", "years", "calendar"
]
GRAIN_MONTHS = {"year": 12, "half": 6, "quarter": 3, "month": 1}
# The options whose flag is given once for each value.
_SINGULAR = {"sheets": "sheet", "columns": "column", "types": "type"}
# The options that hold for a whole book, and so for no one table of it.
_OF_A_BOOK = ("sheets", "grain", "valuation_date", "cap", "year_start", "delimiter", "encoding")


def flag_of(option: str) -> str:
    """The command line's flag for a field of `ReadOptions`."""
    return "--" + _SINGULAR.get(option, option).replace("_", "-")


@dataclass(frozen=True)
class RowFilter:
    """One `--where`: it `keeps` the rows with this value in the column, or else leaves them out."""

    column: str
    keeps: bool
    value: str

    @classmethod
    def parse(cls, text: str) -> Self:
        match = re.fullmatch(r"(.*?\w.*?)(!?)=(.*)", text, re.DOTALL)
        if not match:
            raise ValueError("write COLUMN=VALUE to keep rows, or COLUMN!=VALUE to leave them out")
        return cls(match[1].strip(), not match[2], match[3].strip())


class _Options(BaseModel):
    """The options that a book and one table of it share."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    units: float | None = Field(
        None,
        gt=0,
        allow_inf_nan=False,
        description="Currency value of an amount of 1. Default 1; 1000 for the CAS layout.",
    )
    line: str | None = Field(None, description="Line of business of rows that name none.")
    sheets: tuple[str, ...] = Field((), description="Read only this sheet of a workbook.")
    columns: dict[Role, str] = Field(
        default_factory=dict,
        description="Which column plays a role, as in paid='Net Paid' or 'paid=Loss+ALAE-Salvage'. "
        "An empty name means none.",
    )
    incremental: bool = Field(False, description="Losses are each period's own, not cumulative.")
    lags: LagMeaning | None = Field(
        None,
        description="What lags count: periods (1, 2, 3), periods-from-0, months, quarters, "
        "half-years, years, or calendar (the year, quarter or date of evaluation).",
    )
    first_age: int | None = Field(
        None,
        ge=1,
        le=120,
        description="Age in months at the first lag, if lags are counted and every diagonal is "
        "mid-period: 6 for evaluations at 30 June.",
    )
    partial_diagonal: Literal["interpolate", "drop", "full"] | None = Field(
        None,
        description="A last diagonal that covers part of a period: interpolate the earlier ones "
        "to match it (the default), drop it, or count it as full.",
    )
    holes: Literal["unknown", "flat"] | None = Field(
        None, description="Accept holes in an origin: as unknown, or as flat (no movement)."
    )
    future_zeros: Literal["unknown", "zero"] | None = Field(
        None, description="What zeros after the last diagonal with losses are."
    )
    dashes: Literal["unknown", "zero"] | None = Field(
        None, description="What a '-' on or before the last diagonal is."
    )
    decimal: Literal["point", "comma"] | None = Field(None, description="The decimal mark.")
    date_order: Literal["dmy", "mdy"] | None = Field(
        None, description="Whether 01/04/2024 has the day or the month first."
    )
    delimiter: str | None = Field(
        None, description="The character between the fields of a text file, or 'tab'."
    )
    encoding: str | None = Field(None, description="Encoding of a text file, such as cp1250.")
    grain: Literal["year", "half", "quarter", "month"] | None = Field(
        None,
        description="Sum a claim listing, or a finer triangle, to origins and lags of this length. "
        "Default: year for a listing; a triangle keeps its own.",
    )
    valuation_date: str | None = Field(
        None,
        description="Read the data as at this date, such as 2024-06-30. Default: its last date.",
    )
    listing: Literal["transactions", "snapshots"] | None = Field(
        None,
        description="The rows are a claim listing: of transactions to add up, or of snapshots "
        "with each claim's amounts to date.",
    )
    cap: float | None = Field(
        None,
        gt=0,
        allow_inf_nan=False,
        description="Limit each claim of a listing to this amount, in the file's units.",
    )
    cumulative: bool = Field(
        False, description="Losses are cumulative, whatever a title or heading says."
    )
    range: str | None = Field(
        None, description="Read only these cells, such as A3:K14; A3:K runs to the last row."
    )
    transposed: bool = Field(False, description="Swap the rows and the columns.")
    headings: tuple[str, ...] = Field(
        (), description="Headings for a table that has none, as in origin,lag,paid."
    )
    where: tuple[str, ...] = Field(
        (), description="Keep the rows with COLUMN=VALUE, or leave out those with COLUMN!=VALUE."
    )
    ignore: tuple[str, ...] = Field(
        (), description="A column that is no part of the losses, so that it draws no warning."
    )
    first_origin: str | None = Field(
        None, description="The period of origin 1, such as 2019 or 2019Q1, if they are numbered."
    )
    year_start: int | None = Field(
        None, ge=1, le=12, description="The month in which fiscal years begin: 7 for July."
    )
    types: dict[str, Literal["payment", "reserve", "recovery", "skip"]] = Field(
        default_factory=dict,
        description="What a type of transaction is: payment, reserve, recovery or skip.",
    )
    reserves: Literal["changes", "totals", "used-up"] | None = Field(
        None,
        description="Beside payments, reserves are changes, each claim's new total, or changes "
        "that its payments then use up.",
    )
    reinsurance: Literal["gross", "ceded", "net"] | None = Field(
        None, description="Which losses to read, where tables or columns give several."
    )

    @property
    def filters(self) -> list[RowFilter]:
        return [RowFilter.parse(text) for text in self.where]

    @field_validator("where")
    @classmethod
    def _known_filters(cls, value: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(text for text in value if RowFilter.parse(text))

    @field_validator("range")
    @classmethod
    def _two_corners(cls, value: str | None) -> str | None:
        return value and str(CellRange.parse(value))

    @field_validator("headings", mode="before")
    @classmethod
    def _split_at_commas(cls, value: object) -> object:
        return [name.strip() for name in value.split(",")] if isinstance(value, str) else value

    @field_validator("first_origin", mode="before")
    @classmethod
    def _a_period(cls, value: object) -> str | None:
        label = None if value is None else str(value).strip().upper()
        if label is not None and not re.fullmatch(
            r"\d{4}(?:Q[1-4]|H[12]|M(?:0[1-9]|1[0-2]))?", label
        ):
            raise ValueError("write 2019, 2019H1, 2019Q1 or 2019M01")
        return label

    @field_validator("valuation_date", mode="before")
    @classmethod
    def _iso_date(cls, value: object) -> str | None:
        """Take a date or its ISO text. A year or a month stands for its last day."""
        if value is None:
            return None
        match = re.fullmatch(r"(\d{4})(?:-(\d\d?)(?:-(\d\d?)(?:[ T].*)?)?)?", str(value).strip())
        if not match:
            raise ValueError("write the year, month and day, as in 2024-06-30")
        year, month = int(match[1]), int(match[2] or 12)
        return date(year, month, int(match[3] or calendar.monthrange(year, month)[1])).isoformat()

    @model_validator(mode="after")
    def _one_kind_of_amount(self) -> Self:
        if self.incremental and self.cumulative:
            raise ValueError("give incremental or cumulative, not both")
        return self

    @field_validator("delimiter")
    @classmethod
    def _one_character(cls, value: str | None) -> str | None:
        if value in ("tab", "\\t"):
            return "\t"
        if value is not None and (len(value) != 1 or value in '"\r\n'):
            raise ValueError("give one character, such as ';', or the word tab")
        return value

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, value: str | None) -> str | None:
        if value is not None:
            try:
                codecs.lookup(value)
                "a".encode(value)
            except LookupError:
                raise ValueError(f"{value!r} is unknown; try utf-8, utf-16 or cp1252") from None
        return value

    def _merged(self, base: "ReadOptions", given: dict[str, Any]) -> dict[str, Any]:
        merged = base.model_dump(exclude_unset=True) | given
        for name, opposite in (("incremental", "cumulative"), ("cumulative", "incremental")):
            if given.get(name):
                merged.pop(opposite, None)
        return merged | {"columns": base.columns | self.columns, "types": base.types | self.types}


class TableOptions(_Options):
    """One table of a file, as a `[[reading.table]]` of a config file describes it.

    It takes the options of `ReadOptions` that can differ between tables, and these.

    Attributes:
        file: The name of its file, in which `*` stands for any text. Any file, if not given.
        sheet: Its sheet. Any sheet, if not given.
        measure: What its unnamed amounts are, whatever its title says.
        company: The company of rows that name none.
        join: A column that it shares with the other tables. It is then a table of claims, whose
            dates and labels those take.
        skip: It is known, and is not to be read.
    """

    file: str | None = None
    sheet: str | None = None
    measure: (
        Literal["paid", "reported", "incurred", "case", "bulk", "premium", "exposure"] | None
    ) = None
    company: str | None = None
    join: str | None = None
    skip: bool = False

    @model_validator(mode="after")
    def _nothing_of_a_book(self) -> Self:
        if misplaced := [name for name in _OF_A_BOOK if getattr(self, name)]:
            raise ValueError(f"give {', '.join(misplaced)} under [reading], for the whole book")
        return self

    def over(self, base: "ReadOptions") -> "ReadOptions":
        """The options that read this table: its own, over those of the book."""
        given = self.model_dump(include=set(_Options.model_fields), exclude_unset=True)
        return ReadOptions.model_validate(self._merged(base, given) | {"table": ()})


class ReadOptions(_Options):
    """How to read loss files."""

    measure: Literal["paid", "reported", "incurred"] | None = Field(
        None, description="What amounts with no name are. Default paid."
    )
    table: tuple[TableOptions, ...] = Field(
        (), description="The tables to read, each with options of its own. Default: all."
    )

    def over(self, base: "ReadOptions") -> Self:
        """Merge these options over a base, as flags over a config file. Only those set count."""
        return self.model_validate(self._merged(base, self.model_dump(exclude_unset=True)))

    def for_lines(self, lines: list[str] | tuple[str, ...] | None) -> Self:
        """Use a single `--line` filter to name the line of a file that has none."""
        if self.line is None and lines and len(lines) == 1:
            return self.model_copy(update={"line": lines[0]})
        return self
