"""The options of `reserve` for totals, one-year risk, discounting and margins."""

import os
from itertools import pairwise
from numbers import Real
from typing import Any, Self

from pydantic import BaseModel, Field, field_validator, model_validator

RATE_RULE = "a yearly rate from -10% to under 100%, written as 0.03 or 3%"
USUAL_CONFIDENCE = 0.75
# That of Solvency II from 30 January 2027, whose taper is 0.96.
TAPER_FLOOR = 0.5


class RiskOptions(BaseModel):
    """Any of these but `correlation`, `payment_pattern` and the taper asks for `risk.csv`."""

    correlation: float | str | None = Field(
        default=None,
        description="Between any two triangles, or a file with a matrix; learned if not given",
    )
    one_year: bool = Field(default=False, description="Give next year's move in the estimate")
    discount: float | str | None = Field(
        default=None, description="A yearly rate, as 0.03, or a file of terms and spot rates"
    )
    cost_of_capital: float | None = Field(
        default=None, ge=0, lt=1, description="The yearly rate of the risk margin, as 0.06"
    )
    risk_adjustment: float | None = Field(
        default=None,
        ge=0.5,
        lt=1,
        description=f"The quantile of the risk adjustment; {USUAL_CONFIDENCE} if not given",
    )
    margin: float | None = Field(
        default=None, ge=0, description="A margin for the whole file, to find its confidence level"
    )
    payment_pattern: tuple[float, ...] = Field(
        default=(),
        description="The share paid by the end of each year, for losses that are not paid ones",
    )
    taper: float = Field(
        default=1.0, gt=0, le=1, description="Each later year's capital counts this much, as 0.96"
    )
    taper_floor: float = Field(
        default=TAPER_FLOOR, ge=0, le=1, description="The least that the taper leaves of a year's"
    )

    @model_validator(mode="after")
    def _taper_has_a_margin(self) -> Self:
        if self.taper < 1 and self.cost_of_capital is None:
            raise ValueError("a taper needs --cost-of-capital, as 4.75%")
        return self

    @field_validator("cost_of_capital", "risk_adjustment", "taper", "taper_floor", mode="before")
    @classmethod
    def _rate(cls, value: Any) -> Any:
        return number_or_path(value)

    @field_validator("correlation", mode="before")
    @classmethod
    def _correlation(cls, value: Any) -> Any:
        value = number_or_path(value)
        if not (value is None or isinstance(value, str) or _within(value, -1, 1)):
            raise ValueError("must be from -1 to 1, or a file with a matrix")
        return value

    @field_validator("discount", mode="before")
    @classmethod
    def _discount(cls, value: Any) -> Any:
        value = number_or_path(value)
        if not (value is None or isinstance(value, str) or is_rate(value)):
            raise ValueError(f"must be {RATE_RULE}, or a file of spot rates")
        return value

    @field_validator("payment_pattern", mode="before")
    @classmethod
    def _split(cls, value: Any) -> Any:
        return value.split(",") if isinstance(value, str) else value

    @field_validator("payment_pattern")
    @classmethod
    def _cumulative(cls, shares: tuple[float, ...]) -> tuple[float, ...]:
        if shares and (shares[-1] != 1 or any(a > b for a, b in pairwise((0, *shares)))):
            raise ValueError("must be cumulative shares that rise to 1, as 0.4,0.7,0.9,1")
        return shares

    @property
    def wants_moves(self) -> bool:
        """Whether the one-year move is needed. The cost-of-capital margin rests on it."""
        return self.one_year or self.cost_of_capital is not None

    @property
    def wants_payments(self) -> bool:
        """Whether any figure that rests on the cash flow is needed."""
        asked = (self.discount, self.cost_of_capital, self.risk_adjustment, self.margin)
        return any(option is not None for option in asked)


def number_or_path(value: Any) -> Any:
    """Text as the number or percentage that it spells, if any, and a path as text.

    >>> number_or_path("3%"), number_or_path("0.5"), number_or_path("rates.csv")
    (0.03, 0.5, 'rates.csv')
    """
    if not isinstance(value, str):
        return os.fspath(value) if isinstance(value, os.PathLike) else value
    try:
        return float(value[:-1]) / 100 if value.endswith("%") else float(value)
    except ValueError:
        return value.strip() or None


def is_rate(value: Any) -> bool:
    """Whether a value meets `RATE_RULE`. A 1 or more is likelier a percentage without its sign."""
    return _within(value, -0.1, 1) and value != 1


def _within(value: Any, low: float, high: float) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and low <= float(value) <= high
