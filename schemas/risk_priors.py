"""What a prior version holds for totals and one-year risk, and the record of how they held."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

Correlation = Annotated[float, Field(ge=-1, le=1)]
ByPair = dict[str, dict[str, Correlation]]


class _Strict(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Dependence(_Strict):
    """Correlations of the normal scores of reserve errors, by pair of lines.

    `company` is between two lines of one insurer, and `market` between two insurers. A pair that
    is not listed takes `company_other`, or one of `market_same_line` and `market_other`.
    `valuations` are the backtests that it was learned from.
    """

    company_other: Correlation
    market_same_line: Correlation
    market_other: Correlation
    company: ByPair = Field(default_factory=dict)
    market: ByPair = Field(default_factory=dict)
    valuations: list[int] = Field(default_factory=list)

    def within_company(self, line: str, other: str) -> float:
        return 1.0 if line == other else self.company.get(line, {}).get(other, self.company_other)

    def across_companies(self, line: str, other: str) -> float:
        usual = self.market_same_line if line == other else self.market_other
        return self.market.get(line, {}).get(other, usual)


class Emergence(_Strict):
    """How much of the error in the default model's reserve shows in next year's estimate.

    It is the share of the reserve that is due within the year, raised to a power: the line's in
    `powers`, else `power`. Large adverse errors show sooner, so at the 99.5% quantile that power
    is multiplied by `adverse`. `valuations` are the backtests that it was learned from.
    """

    power: float = Field(ge=0)
    adverse: float = Field(ge=0, le=1)
    powers: dict[str, Annotated[float, Field(ge=0)]] = Field(default_factory=dict)
    valuations: list[int] = Field(default_factory=list)


class RiskRecord(_Strict):
    """How one kind of interval held at one valuation, with what had been learned by then.

    `totals` are those of insurers with two or more lines, and `panel` is the sum of all cases; the
    `independent` ones take no dependence. `percentile` is the outcomes' mean place in their
    distributions. It is not `complete` if the data ends before the last lag.
    """

    figure: Literal["one_year", "totals", "independent_totals", "panel", "independent_panel"]
    valuation: int
    cases: int
    failed: int = 0
    coverage_90: float
    above_95: float
    above_99_5: float
    percentile: float
    complete: bool = True
