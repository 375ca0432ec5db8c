"""What an actuary selected for one triangle, and the tables that record it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import pandera.polars as pa
import polars as pl
from pydantic import BaseModel, ConfigDict

from lossbench.schemas.triangle import Measure, Triangle

# Format 2 adds ages, exclusions, rate changes and trend.
FORMAT_VERSION = 2
"""Of `selections.xlsx`, its TOML form, `selected.csv` and `overrides.csv`."""

Item = Literal[
    "factor", "tail", "loss_ratio", "weight", "ultimate", "exclusion", "rate_change", "trend"
]
ON_PATTERN = ("factor", "tail", "exclusion")
"""The items that belong to ages. The others belong to origins."""


class Override(BaseModel):
    """One selection, with its reason and the cell or entry that it came from.

    A factor is from `lag` to the next. With no `origin`, an item holds for every origin that has
    none of its own. An exclusion is of one origin's link ratio, and has the value 1. With no
    `value`, it is a reason alone.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    item: Item
    losses: Measure | None = None
    lag: int | None = None
    origin: str | None = None
    method: str | None = None
    value: float | str | None = None
    reason: str = ""
    source: str = ""

    @property
    def key(self) -> tuple[str | int | None, ...]:
        """What it overrides."""
        return self.item, self.losses, self.lag, self.origin, self.method


@dataclass(frozen=True, eq=False)
class Anchor:
    """Factors, tails and exclusions, with the triangle on whose ages they were selected.

    Every later quarter is interpolated from these, so that they come back whole after a year.
    """

    triangle: Triangle
    overrides: tuple[Override, ...]


OVERRIDES = pa.DataFrameSchema(
    {
        "item": pa.Column(pl.String),
        "losses": pa.Column(pl.String, nullable=True),
        "lag": pa.Column(pl.Int64, nullable=True),
        "origin": pa.Column(pl.String, nullable=True),
        "method": pa.Column(pl.String, nullable=True),
        "choice": pa.Column(pl.String, nullable=True),
        "value": pa.Column(pl.Float64, nullable=True),
        "default": pa.Column(pl.Float64, nullable=True),
        "reason": pa.Column(pl.String),
        "source": pa.Column(pl.String),
        "age_months": pa.Column(pl.Float64, nullable=True, required=False),
    }
)


def effective(overrides: Sequence[Override]) -> list[Override]:
    """The overrides that are more than a reason."""
    return [override for override in overrides if override.value is not None]


def as_stated(overrides: Sequence[Override]) -> set[tuple[object, ...]]:
    """What the selections say, to the digits that a spreadsheet keeps."""
    return {
        (o.key, f"{o.value:.12g}" if isinstance(o.value, float) else o.value, o.reason)
        for o in overrides
    }
