"""What a reviewer should be told about a reserve, whichever model gave it."""

import numpy as np
import polars as pl

from lossbench.models.development.factors import development_factors
from lossbench.reserving.payout import earned_shares
from lossbench.schemas.notes import WarningNote
from lossbench.schemas.predictions import DevelopmentPrediction

# A last factor this far above 1 shows that development has not ended.
OPEN_FACTOR = 1.005
# A reserve this share under the case reserves gets a warning.
SHORTFALL = 0.01


class NegativeIbnr(WarningNote):
    """The warning on the model's IBNR. A report gives its own, on the reserve that is booked."""


def cautions(prediction: DevelopmentPrediction, table: pl.DataFrame) -> list[str]:
    """Sentences on a reserve exhibit's `table`."""
    if (table["ultimate"] < 0).any():
        return [
            WarningNote("An ultimate is negative. Check the data for negative or tiny amounts.")
        ]
    on_tail = _missing_tail(prediction, table) if prediction.tail is None else _stale(prediction)
    return [*_against_own_reserves(prediction, table), *on_tail, *_part_premium(prediction)]


def _against_own_reserves(prediction: DevelopmentPrediction, table: pl.DataFrame) -> list[str]:
    """Compare the unpaid losses with the case reserves and the booked reserve."""
    triangle, total = prediction.triangle, table.row(-1, named=True)
    if total["unpaid"] is None:
        return []
    found: list[str] = []
    unpaid = total["unpaid"] - total["reserve"] + total["earned_reserve"]
    case = 0 if total["reported"] is None else total["reported"] - total["paid"]
    if case > 0 and unpaid < (1 - SHORTFALL) * case:
        found.append(
            NegativeIbnr(
                f"Unpaid losses come to only {unpaid / case:.0%} of the case "
                "reserves. That holds only if those are redundant, or a tail is missing."
            )
        )
    latest = triangle.latest_lag(prediction.loss_definition) - 1
    booked = triangle.incurred[np.arange(len(latest)), latest].sum() - total["paid"]
    if booked > 0:
        found.append(f"Unpaid losses are {unpaid / booked:.0%} of the booked reserve.")
    return found


def _part_premium(prediction: DevelopmentPrediction) -> list[str]:
    """A warning if a part-earned origin's premium is nearer to its earned part than to a whole."""
    triangle = prediction.triangle
    share, premium = earned_shares(triangle, prediction.loss_definition)[-1], triangle.premium[-2:]
    if share == 1 or len(premium) < 2 or not 0 < premium[1] < premium[0] * (1 + share) / 2:
        return []
    return [
        WarningNote(
            f"The premium of origin {triangle.origins[-1]} looks like that earned so far. It is "
            "taken for the whole period's, so the reserve may be low. Give the whole period's."
        )
    ]


def _missing_tail(prediction: DevelopmentPrediction, table: pl.DataFrame) -> list[str]:
    triangle, measure = prediction.triangle, prediction.loss_definition
    factors = development_factors(triangle.losses(measure))
    oldest = table.row(0, named=True)
    signs = []
    if len(factors) and factors[-1] > OPEN_FACTOR:
        signs.append(f"the last factor is still {factors[-1]:.3f}")
    if measure == "paid" and (oldest["reported"] or 0) > OPEN_FACTOR * oldest["ultimate"] > 0:
        signs.append(f"origin {oldest['origin']} has reported losses above its ultimate")
    if not signs:
        return []
    return [
        f"Ultimate is the amount at lag {triangle.shape[1]}, with no tail, though "
        f"{' and '.join(signs)}. --tail auto adds one."
    ]


def _stale(prediction: DevelopmentPrediction) -> list[str]:
    """Origins that reached the last lag years ago may since have paid much of their tail."""
    triangle = prediction.triangle
    known = np.isfinite(triangle.losses(prediction.loss_definition))
    years = triangle.calendar_years
    stale = np.array(triangle.origins)[years[:, -1] < years[known].max()]
    if not stale.size:
        return []
    span = " to ".join(dict.fromkeys([stale[0], stale[-1]]))
    return [
        WarningNote(
            f"The data on origin {span} ends before the valuation, so the tail there includes "
            "whatever has been paid since. Give the later lags, or leave those origins out."
        )
    ]
