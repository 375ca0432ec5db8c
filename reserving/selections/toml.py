"""Selections as TOML or as Python objects, for scripts, version control and notebooks."""

import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self, get_args

from pydantic import BaseModel, ConfigDict, Field, StrictFloat, ValidationError, model_validator

from lossbench.schemas.errors import InputError
from lossbench.schemas.parquet import require_known_format
from lossbench.schemas.selections import FORMAT_VERSION, Item, Override
from lossbench.schemas.triangle import Measure


class _Scoped(BaseModel):
    model_config = ConfigDict(extra="forbid", coerce_numbers_to_str=True, allow_inf_nan=False)

    line: str | None = None
    company: str | None = None


class _Reasoned(_Scoped):
    reason: str = ""


class _Tail(_Reasoned):
    losses: Measure | None = None
    age: float | None = Field(default=None, gt=0)
    value: StrictFloat | str


class _Step(_Reasoned):
    losses: Measure | None = None
    age: float | None = Field(default=None, gt=0)
    lag: int | None = None

    @model_validator(mode="after")
    def _age_or_lag(self) -> Self:
        if (self.age is None) == (self.lag is None):
            raise ValueError("give the age in months that it runs from, or else its lag")
        return self


class _Factor(_Step):
    value: StrictFloat | str


class _Exclusion(_Step):
    origin: str


class _Trend(_Reasoned):
    value: StrictFloat


class _LossRatio(_Reasoned):
    origin: str | None = None
    value: StrictFloat


class _OfOrigin(_LossRatio):
    origin: str


class _Weights(_Reasoned):
    origin: str | None = None
    value: dict[str, StrictFloat] = Field(min_length=1)


class Selections(_Scoped):
    """An actuary's selections, for the `selections` of `reserve` and `forecast`.

    Each field is a list of entries, with the keys of the TOML table of the same name.

    Examples:
        >>> from lossbench import Triangle, reserve
        >>> paid = Triangle.of(paid=[[100, 150], [120]], first_origin=2023)
        >>> own = Selections(factor=[{"age": 12, "value": 1.6, "reason": "Slower"}])
        >>> reserve(paid, model="mack", selections=own).table["selected_reserve"].round().to_list()
        [0.0, 72.0, 72.0]
    """

    format_version: int = FORMAT_VERSION
    latest_origin: str | None = None
    factor: list[_Factor] = []
    tail: list[_Tail] = []
    loss_ratio: list[_LossRatio] = []
    weights: list[_Weights] = []
    ultimate: list[_OfOrigin] = []
    exclusion: list[_Exclusion] = []
    rate_change: list[_OfOrigin] = []
    trend: list[_Trend] = []


@dataclass(frozen=True)
class Entry:
    """An override for the triangles of a line and company. None stands for any.

    One that has an `age`, in months, gets its lag once the triangle is known.
    """

    override: Override
    line: str | None
    company: str | None
    latest_origin: str | None
    age: float | None = None

    def covers(self, line: str, company: str) -> bool:
        return self.line in (None, line) and self.company in (None, company)

    @property
    def precedence(self) -> int:
        """An entry for a company wins over one for a line, and that over one for all."""
        return 2 * (self.company is not None) + (self.line is not None)


def read_entries(path: Path) -> list[Entry]:
    try:
        values = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except ValueError as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from None
    return entries_of(parse_selections(values, path), path.name)


def parse_selections(values: dict[str, Any], source: Path | str) -> Selections:
    if isinstance(written := values.get("format_version"), int):
        require_known_format(source, written, FORMAT_VERSION)
    try:
        return Selections.model_validate(values)
    except ValidationError as error:
        raise InputError("\n".join(_problems(Path(source).name, error))) from None


def entries_of(file: Selections, source: str) -> list[Entry]:
    entries = []
    for item in get_args(Item):
        table = "weights" if item == "weight" else item
        for number, given in enumerate(getattr(file, table), start=1):
            fields = given.model_dump(exclude={"line", "company"})
            fields |= {"item": item, "source": f"{source}, [[{table}]] {number}"}
            value, age = fields.pop("value", 1.0), fields.pop("age", None)
            scope = given.line or file.line, given.company or file.company, file.latest_origin
            entries += [
                Entry(Override(**fields, method=method, value=one), *scope, age)
                for method, one in (value if item == "weight" else {None: value}).items()
            ]
    return entries


def _problems(source: str, error: ValidationError) -> list[str]:
    problems: dict[str, str] = {}
    for problem in error.errors():
        table, *rest = problem["loc"]
        where = str(table)
        if rest and isinstance(rest[0], int):
            where = " ".join([f"[[{table}]] {rest[0] + 1}", *map(str, rest[1:2])])
        cause = problem["msg"].replace("Extra inputs are not permitted", "no such key")
        cause = cause.replace("Field required", "it is missing").removeprefix("Value error, ")
        problems.setdefault(where, cause)
    return [f"{source}, {where}: {cause}." for where, cause in problems.items()]
