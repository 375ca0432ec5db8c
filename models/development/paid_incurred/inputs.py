"""Fill in what a book lacks: its premium, or its paid losses."""

from dataclasses import dataclass, replace

import numpy as np

from lossbench.models.development.paid_incurred.grain import paid_share
from lossbench.models.development.paid_incurred.priors import Priors
from lossbench.models.development.paid_incurred.rates import RateRule, neighbours
from lossbench.models.development.paid_incurred.triangles import TriangleBatch
from lossbench.schemas.triangle import MEASURES, Array, Mask, Measure

# Schedule P's range of yearly losses, in thousands. Noise depends on size, so a book beyond it is
# treated as one of the nearest size.
SMALLEST_LEVEL, LARGEST_LEVEL = 10.0, 5e6
# Premium outside these loss ratios is in another unit, or is exposure. Only its shape is used.
LOWEST_LOSS_RATIO, HIGHEST_LOSS_RATIO = 0.005, 6.0
# Losses over this stand in for premium that is missing or in another unit.
ASSUMED_LOSS_RATIO = 0.7
# How much the losses of the origin a year away count in an origin's stand-in premium.
NEIGHBOUR_WEIGHT = 0.3
# One large claim is no sign of a larger book, so an origin counts for at most this multiple of the
# others, among which the weight falls more slowly.
MOST_OVER_OTHERS, OTHERS_WEIGHT = 1.8, 0.6


@dataclass(frozen=True, eq=False)
class Inputs:
    """Books as the methods take them, each multiplied by its `factor`.

    `unpriced` is the share of a book's premium that was made up, and `out_of_scale` says whether
    its own was rescaled.
    """

    books: TriangleBatch
    factor: Array
    unpriced: Array
    out_of_scale: Mask

    @classmethod
    def of(
        cls, books: TriangleBatch, priors: Priors, measure: Measure, rate_rule: RateRule
    ) -> "Inputs":
        books = _without_sparse_measures(with_paid_from(measure, books, priors))
        premium = np.where(books.present, books.premium, 0.0)
        priced = premium > 0
        losses = (books.highest * priced).sum(axis=1)
        loss_ratio = losses / np.maximum(np.where(priced, premium, 0.0).sum(axis=1), 1e-300)
        # A book with few claims has a low loss ratio for a plainer reason.
        steady = ((books.highest > 0) | ~priced).all(axis=1) & (losses > 0)
        out_of_scale = (loss_ratio > HIGHEST_LOSS_RATIO) | steady & (loss_ratio < LOWEST_LOSS_RATIO)
        out_of_scale |= books.is_exposure & (losses > 0)
        premium *= np.where(out_of_scale, loss_ratio / ASSUMED_LOSS_RATIO, 1.0)[:, None]

        books = replace(books, premium=premium)
        level = np.where(books.level > 0, books.level, SMALLEST_LEVEL)
        factor = np.clip(level, SMALLEST_LEVEL, LARGEST_LEVEL) / level
        books = books.scaled(factor)
        lacking = np.isnan(premium) | (~priced & (books.highest > 0))
        premium = np.fmax(books.premium, 0.0)
        if (rows := np.flatnonzero(lacking.any(axis=1))).size:
            implied = _premium_from_losses(books.take(rows), priors, rate_rule)
            premium[rows] += lacking[rows] * implied
        unpriced = (premium * lacking).sum(axis=1) / np.maximum(premium.sum(axis=1), 1e-300)
        return cls(replace(books, premium=premium), factor, unpriced, out_of_scale)


def with_paid_from(measure: Measure, books: TriangleBatch, priors: Priors) -> TriangleBatch:
    """Replace paid losses by the share of another measure that the industry has paid at each lag.

    Dividing the developed amounts by the same shares then gives that measure's development.
    """
    if measure != "paid":
        paid = getattr(books, measure) * paid_share(measure, priors, books.grain, books.lags)
        books = replace(books, paid=paid, paid_from=measure)
    if measure == "incurred":
        books = books.only(np.asarray(False), ["reported"])
    return books.only(np.isfinite(books.paid))


def _without_sparse_measures(books: TriangleBatch) -> TriangleBatch:
    """Drop a measure that most of a book's origins lack at their latest lag."""
    for measure in MEASURES[1:]:
        known = np.isfinite(books.latest(getattr(books, measure))).sum(axis=1)
        books = books.only((2 * known >= books.present.sum(axis=1))[:, None, None], [measure])
    return books


def _premium_from_losses(books: TriangleBatch, priors: Priors, rate_rule: RateRule) -> Array:
    """The premium that each origin's losses and its neighbours' imply, at the book's loss ratio."""
    amount, share = np.zeros((2, *books.premium.shape))
    for measure in MEASURES:
        pattern = books.grain.earned(books.lags)
        if measure != "incurred":
            growth = rate_rule(f"{measure}_growth", priors, books).value
            pattern = np.cumprod(np.column_stack([np.ones(len(books)), 1 + growth]), axis=1)
            pattern = (pattern / pattern[:, -1:])[:, None]
        latest = books.latest(getattr(books, measure))
        amount = np.where(np.isfinite(latest), np.maximum(latest, 0.0), amount)
        share = np.where(np.isfinite(latest), books.latest(pattern), share)
    priced = books.premium > 0
    used = (np.fmax(books.premium, 0.0) * share).sum(axis=1)
    # One year at the usual loss ratio steadies that of a book with few priced origins.
    loss_ratio = ((amount * priced).sum(axis=1) + books.level + 1e-9) / (
        used + (books.level + 1e-9) / ASSUMED_LOSS_RATIO
    )
    near = neighbours(NEIGHBOUR_WEIGHT**books.grain.period, amount.shape[1])
    # The more developed an origin, the more it speaks for itself.
    others = neighbours(OTHERS_WEIGHT**books.grain.period, amount.shape[1]) - np.eye(
        amount.shape[1]
    )
    usual = share * (amount @ others) / np.maximum(share @ others, 1e-9)
    capped = np.where(usual > 0, np.minimum(amount, MOST_OVER_OTHERS * usual), amount)
    smooth = (capped @ near) / np.maximum(share @ near, 1e-9)
    ultimate = amount + np.maximum(1 - share, 0.0) * smooth
    return np.asarray(np.where(np.isnan(books.premium), smooth, ultimate) / loss_ratio[:, None])
