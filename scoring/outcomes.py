"""What happened after a valuation. Only scoring holds these; no model ever receives one."""

from dataclasses import dataclass

import numpy as np

from lossbench.models.development.factors import development_factors, project
from lossbench.schemas.origins import periods_between
from lossbench.schemas.triangle import Array, Measure, Triangle
from lossbench.scoring.cases import PANEL_YEARS, Case

LEAST_OUTCOME_YEARS = 3


@dataclass(frozen=True, eq=False)
class Outcome:
    """For development, the case's cells as later known. For a forecast, the target's loss ratios.

    It is not `complete` if the data ends before the last lag. Development is then scored on the
    diagonals that are known, and a forecast against the chain ladder ultimate at the data's end.
    """

    values: Array
    complete: bool


@dataclass(frozen=True, eq=False)
class DevelopmentOutcome(Outcome):
    """The cells are of `measure`. `hindsight`, if it is the target, is each origin's incurred
    losses at the last lag known."""

    measure: Measure = "paid"
    hindsight: Array | None = None


def development_outcome(
    case: Case, later: Triangle, measure: Measure, hindsight: bool = False
) -> DevelopmentOutcome | None:
    """None if nothing more became known."""
    origins, lags = case.triangle.shape
    first = periods_between(later.origins[0], case.triangle.origins[0])
    later = later.select(slice(first, first + origins))
    cells = later.losses(measure)[:, :lags]
    if not np.isfinite(cells[case.triangle.future(measure)]).any():
        return None
    if not hindsight:
        return DevelopmentOutcome(cells, bool(np.isfinite(cells[:, -1]).all()), measure)
    reached = later.latest_lag("incurred")
    if not (reached.all() and (reached > case.triangle.latest_lag("incurred")).any()):
        return None
    complete = reached.min() >= max(lags, min(later.shape[1], PANEL_YEARS / later.lag_years))
    return DevelopmentOutcome(cells, bool(complete), measure, later.latest("incurred"))


def forecast_outcome(
    case: Case, later: Triangle, measure: Measure, horizon: int, last_year: int
) -> tuple[Triangle, Outcome] | None:
    """The next origins with their premiums alone, and their loss ratios at the case's last lag.

    The target stops before the first origin that has no outcome, or whose premium is unknown or not
    positive: no forecast is scored against a premium that was filled in.
    """
    lags = case.triangle.shape[1]
    first = periods_between(later.origins[0], case.triangle.origins[-1]) + 1
    losses = later.losses(measure)[:, :lags]
    final = np.isfinite(losses[:, -1])
    age = later.latest_lag(measure) * later.lag_years
    developing = (later.calendar_years[:, lags - 1] > last_year) & (age >= LEAST_OUTCOME_YEARS)
    usable = ((later.premium > 0) & (final | developing))[first : first + horizon]
    rows = slice(first, first + int(np.logical_and.accumulate(usable).sum()))
    target = case.triangle.upcoming(later.premium[rows].tolist())
    if target is None:
        return None
    ultimates = project(losses, development_factors(losses))[rows, -1]
    return target, Outcome(ultimates / target.premium, bool(final[rows].all()))
