"""One triangle's draws of next year's move and of its discounted payments."""

from dataclasses import dataclass, replace

from lossbench.models.development.base import DevelopmentModel
from lossbench.models.development.one_year import Method, one_year_method, one_year_moves
from lossbench.reserving.payout import Payout
from lossbench.reserving.risk.discounting import (
    DiscountCurve,
    Payments,
    patterned_payments,
    payments_of,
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
    payout: Payout,
    model: DevelopmentModel,
    options: RiskOptions,
    curve: DiscountCurve,
    emergence: Emergence | None,
) -> RiskDraws:
    """The draws that the options need, of the earned part of a prediction with this payout."""
    measure, notes = prediction.loss_definition, []
    method = one_year_method(model, prediction) if options.wants_moves else None
    moves = None if method is None else one_year_moves(prediction, method, emergence)
    payments = None
    if options.wants_payments and measure == "paid":
        payments = predicted_payments(prediction, curve)
        if options.payment_pattern:
            notes.append("Paid losses have their own cash flow, so the pattern is not used.")
    elif options.wants_payments and options.payment_pattern:
        payments = patterned_payments(payout, prediction.ultimates, options.payment_pattern, curve)
        notes.append(f"The unpaid part of {measure} ultimates is paid by the pattern given.")
    elif options.wants_payments:
        notes.append(not_cash(measure))
    whole = RiskDraws(moves, method, payments, tuple(notes))
    if (payout.earned().shares == 1).all():
        return whole
    draws = prediction.ultimates
    return restated_risk(whole, (payout, draws), (payout.earned(), draws), options, curve)


def restated_risk(
    risk: RiskDraws,
    old: tuple[Payout, Array],
    new: tuple[Payout, Array],
    options: RiskOptions,
    curve: DiscountCurve,
) -> RiskDraws:
    """The risk of one payout and its draws of ultimates, made that of another of the same triangle.

    The one-year move is scaled as the spread is. Each draw keeps the luck of its own timing.
    """
    moves, payments = risk.moves, risk.payments
    if moves is not None:
        before, after = ((draws @ payout.shares).std() for payout, draws in (old, new))
        moves = moves * (after / before if before else 1.0)
    if payments is not None and old[0].measure == "paid":
        luck, found = payments.present - payments_of(*old, curve).present, payments_of(*new, curve)
        payments = replace(found, present=found.present + luck)
    elif payments is not None:
        payments = patterned_payments(*new, options.payment_pattern, curve)
    return replace(risk, moves=moves, payments=payments)


def not_cash(measure: str) -> str:
    """Why these losses have no present value, and the remedy."""
    return (
        f"Changes in {measure} losses are not payments, so they cannot be discounted or given a "
        "margin. Model paid losses, or state the share paid by the end of each year, as "
        "--payment-pattern 0.4,0.7,0.9,1."
    )
