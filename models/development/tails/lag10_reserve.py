"""Eight estimates of the reserve that will still be held at lag 10, or at a later last lag."""

import numpy as np

from lossbench.models.development.paid_incurred.analysis import Analysis
from lossbench.models.development.paid_incurred.blend import Estimates
from lossbench.models.development.paid_incurred.held_out import filled
from lossbench.models.development.paid_incurred.priors import AGES, HELD_METHODS, LAGS, Priors
from lossbench.models.development.paid_incurred.traits import clipped_log
from lossbench.schemas.triangle import Array, Mask

# The ages here are the years left to the last lag: none, up to three, and more.
YEARS_LEFT_EDGES = (0.25, 3.25)
OLDEST_YEARS = 3
# With each year of a book's own lags past 10, this much is left of the industry's estimate.
INDUSTRY_DECAY = 0.7
FASTEST_RUN_OFF, SLOWEST_RUN_OFF = 0.5, 0.9
USUAL_HELD_SHARE = 0.05


def held_estimates(analysis: Analysis, wanted: Mask) -> Estimates:
    """Each method's estimate of the reserve held for the `wanted` origins, as a single step.
    `wanted` broadcasts to (book, origin)."""
    books, methods = analysis.books, analysis.methods
    priors, lags = methods.priors, books.grain.yearly_lags(books.lags)
    weights = analysis.available / analysis.available.sum(axis=0)
    to_pay = np.einsum("mw,mwo->wo", weights, analysis.payments.sum(axis=3))
    paid = np.fmax(books.latest(books.paid), 0.0) + to_pay
    years_left = lags[-1] - books.latest(lags)

    def left_of(reserve: Array, left: Array) -> Array:
        return np.asarray(np.maximum(reserve, 0.0) * np.where(books.future, left, 1.0).prod(axis=2))

    def like_the_oldest(held: Array) -> Array:
        """Every origin at the ratio to paid losses that the oldest ones show."""
        known = np.isfinite(held) & (paid > 0)
        nearest = np.where(known, years_left, np.inf).min(axis=1, keepdims=True)
        oldest = known & (years_left < nearest + OLDEST_YEARS)
        top, bottom = (np.where(oldest, part, 0.0).sum(axis=1) for part in (held, paid))
        return np.asarray(np.clip(top / (bottom + analysis.floor), 0.0, 2.0)[:, None] * paid)

    last_growth = methods.own["paid_growth"].value[:, -1:] / books.grain.step
    late_factors = last_growth * priors["held_per_paid"] / max(priors["paid_growth"][-1], 1e-4)
    past_ten = max(lags[-1] - LAGS, 0.0)
    industry = priors["held_per_paid"] * yearly_run_off(priors) ** past_ten
    trust = INDUSTRY_DECAY**past_ten
    industry = late_factors + (industry - late_factors) * trust
    held_case = books.latest(books.case) * priors["held_per_case"]
    case = left_of(held_case, methods.case_left(methods.own["case_left"].value[:, None]))
    industry_case = left_of(held_case, methods.case_left(methods.industry("case_left")))
    booked = methods.booked_reserve - to_pay
    estimates = {
        "industry": industry * paid,
        "late_factors": np.minimum(late_factors, 2.0) * paid,
        "case": case,
        "industry_case": trust * industry_case + (1 - trust) * case,
        "oldest_case": like_the_oldest(case),
        "booked": np.maximum(booked, 0.0),
        "booked_run_off": left_of(methods.booked_reserve, 1 - methods.payout),
        "oldest_booked": like_the_oldest(booked),
    }
    always = np.ones(len(books), bool)
    available = np.stack([books.has(need) if need else always for need in HELD_METHODS.values()])
    amounts = np.stack([estimates[name] for name in HELD_METHODS])
    whole = filled(np.where(available[..., None], amounts, np.nan)) * books.present
    cells = whole * wanted
    age = np.eye(len(AGES))[np.digitize(years_left, YEARS_LEFT_EDGES)]

    totals = whole.sum(axis=2) + analysis.floor
    mean = totals.mean(axis=0)
    nearest = np.where(books.present, years_left, LAGS).min(axis=1)
    # Four traits describe the held reserve instead: its size beside the payments before it, the
    # scatter of its estimates, the share of it that is wanted, and the oldest origin's years to go.
    traits = analysis.traits | {
        "duration": clipped_log(mean / analysis.reserve / USUAL_HELD_SHARE, 3.0) / 1.5,
        "disagreement": 3 * np.log(totals).std(axis=0) - 1,
        "horizon": clipped_log((cells.sum(axis=2).mean(axis=0) + analysis.floor) / mean, 2.0),
        "unseen": nearest / 5,
    }
    by_age = np.einsum("mwo,woa->maw", cells, age)
    errors = np.zeros_like(totals)
    return Estimates(cells[..., None], by_age, age, available, analysis.floor, errors, traits)


def yearly_run_off(priors: Priors) -> float:
    """The share of the held reserve that is left a year later, as in the industry's last step."""
    held, paid = priors["held_per_paid"], max(priors["paid_growth"][-1], 1e-4)
    return float(np.clip(held / (held + paid), FASTEST_RUN_OFF, SLOWEST_RUN_OFF))
