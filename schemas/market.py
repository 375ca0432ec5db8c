"""What a prior version holds about the underwriting cycle in one line."""

from typing import Annotated, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

Spread = Annotated[float, Field(ge=0, le=2)]
Move = Annotated[float, Field(ge=-2, le=2)]


class MarketFactor(BaseModel):
    """How a line's loss ratios are expected to move together after origin `year`.

    Each list has an entry for 1, 2, ... years later, as the log of a factor on the loss ratio.

    Attributes:
        line: The line. Forecasts that name the same line and year share their market draws.
        year: The last origin that the industry's data had.
        move: The expected move, for a company of typical size.
        move_by_size: What it gains for each unit of `size_score`; large books follow it more.
        sd: The standard deviation of the market about that expectation.
        blind_sd: The same with nothing expected, for books dated far from `year`.
        premium_growth: The line's growth in `year` above the usual, which `move` rests on.
        latest_shift: How far that origin's loss ratios lay above the recent ones, likewise.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    line: str
    year: int
    move: list[Move] = Field(min_length=1)
    move_by_size: list[Move]
    sd: list[Spread]
    blind_sd: list[Spread]
    premium_growth: float = 0.0
    latest_shift: float = 0.0

    @model_validator(mode="after")
    def _same_years(self) -> Self:
        if {len(self.move_by_size), len(self.sd), len(self.blind_sd)} != {len(self.move)}:
            raise ValueError("move, move_by_size, sd and blind_sd must cover the same years")
        return self
