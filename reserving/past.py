"""The reserves that were booked at earlier valuations, scored beside the model's of the time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl
from pydantic import BaseModel

from lossbench.reserving.payout import Payout, valuation_month
from lossbench.schemas.triangle import Triangle

KEPT_VALUATIONS, KEPT_MONTHS = 12, 60
MODEL, SELECTED = "model", "selected"


class PastValuation(BaseModel):
    """One valuation, at a `month` counted from year 0. Amounts are in whole currency units.

    `ultimates` and `expected` have the model's, and the selected ones if there were selections.
    `expected` is the development within each number of months `ahead`, by origin.
    """

    month: int
    origins: list[str]
    earned_shares: list[float]
    latest: list[float]
    ahead: list[int]
    ultimates: dict[str, list[float]]
    expected: dict[str, list[list[float]]]

    @classmethod
    def of(cls, payouts: Mapping[str, Payout]) -> Self:
        model = payouts[MODEL]
        triangle, units = model.triangle, model.triangle.units
        step = 3 if triangle.period_years > 0.2 else 1
        ahead = list(range(0, KEPT_MONTHS + 1, step))
        return cls(
            month=valuation_month(triangle, model.measure),
            origins=list(triangle.origins),
            earned_shares=model.earned().shares.tolist(),
            latest=(units * triangle.latest(model.measure)).tolist(),
            ahead=ahead,
            ultimates={k: (units * one.expected[:, -1]).tolist() for k, one in payouts.items()},
            expected={k: (units * one.within(ahead)).tolist() for k, one in payouts.items()},
        )


@dataclass(frozen=True, eq=False)
class Today:
    """The model's and the selected `payouts` now, against which earlier valuations are scored."""

    payouts: Mapping[str, Payout]

    @property
    def triangle(self) -> Triangle:
        return self.payouts[MODEL].triangle

    def months_since(self, past: PastValuation) -> int:
        return valuation_month(self.triangle, self.payouts[MODEL].measure) - past.month

    def kept(self, past: Sequence[PastValuation]) -> tuple[PastValuation, ...]:
        """The latest of those that are before today, and still say what was expected by now."""
        recent = [one for one in past if 0 < self.months_since(one) <= KEPT_MONTHS]
        return tuple(recent[-KEPT_VALUATIONS:])

    def scores(self, past: Sequence[PastValuation]) -> pl.DataFrame:
        """A row for the model and for the selected reserve at each valuation that had selections.

        They cover the origins that are still in the data. `hindsight` is the earned `reserve` of
        then, at today's ultimates of the same kind.
        """
        selected = [one for one in past if SELECTED in one.ultimates]
        return pl.DataFrame(
            [self._row(one, kind) for one in selected for kind in (SELECTED, MODEL)]
        )

    def _row(self, past: PastValuation, kind: str) -> dict[str, float | str]:
        now, months = self.payouts.get(kind, self.payouts[MODEL]), self.months_since(past)
        origins, units = self.triangle.origins, self.triangle.units
        then = np.isin(past.origins, origins)
        rows = [origins.index(origin) for origin in past.origins if origin in origins]
        latest, shares = np.array(past.latest)[then] / units, np.array(past.earned_shares)[then]
        due = np.array(past.expected[kind])[then].sum(axis=0) / units
        expected = np.interp(months, past.ahead, due)
        emerged = (self.triangle.latest(now.measure)[rows] - latest).sum()
        return {
            "months_ago": months,
            "method": kind,
            "reserve": (shares * np.array(past.ultimates[kind])[then] / units - latest).sum(),
            "expected": expected,
            "emerged": emerged,
            "error": emerged - expected,
            "hindsight": (shares * now.expected[rows, -1] - latest).sum(),
        }
