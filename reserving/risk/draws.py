"""One triangle's draws of next year's move and of its discounted payments."""

from dataclasses import dataclass

from lossbench.models.development.base import DevelopmentModel
from lossbench.models.development.one_year import Method, one_year_method, one_year_moves
from lossbench.reserving.risk.discounting import (
    DiscountCurve,
    Payments,
    patterned_payments,
    predicted_payments,
)
from lossbench.reserving.risk.options import RiskOptions
from lossbench.schemas.predictions import DevelopmentPrediction
from lossbench.schemas.risk_priors import Emergence
from lossbench.schemas.triangle import Array


@dataclass(frozen=True, eq=False)
class RiskDraws:
    """Each part is None if it was not asked for, or was refused for a reason in `notes`."""

    moves: Array | None = None
    method: Method | None = None
    payments: Payments | None = None
    notes: tuple[str, ...] = ()


def risk_draws(
    prediction: DevelopmentPrediction,
    model: DevelopmentModel,
    options: RiskOptions,
    curve: DiscountCurve,
    emergence: Emergence | None,
) -> RiskDraws:
    """The draws that the options need, from a prediction of this model."""
    measure, notes = prediction.loss_definition, []
    method = one_year_method(model, prediction) if options.wants_moves else None
    moves = None if method is None else one_year_moves(prediction, method, emergence)
    payments = None
    if options.wants_payments and measure == "paid":
        payments = predicted_payments(prediction, curve)
        if options.payment_pattern:
            notes.append("Paid losses have their own cash flow, so the pattern is not used.")
    elif options.wants_payments and options.payment_pattern:
        payments = patterned_payments(prediction, options.payment_pattern, curve)
        notes.append(f"The unpaid part of {measure} ultimates is paid by the pattern given.")
    elif options.wants_payments:
        notes.append(not_cash(measure))
    return RiskDraws(moves, method, payments, tuple(notes))


def not_cash(measure: str) -> str:
    """Why these losses have no present value, and the remedy."""
    return (
        f"Changes in {measure} losses are not payments, so they cannot be discounted or given a "
        "margin. Model paid losses, or state the share paid by the end of each year, as "
        "--payment-pattern 0.4,0.7,0.9,1."
    )
