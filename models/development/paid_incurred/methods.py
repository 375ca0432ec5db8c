"""Seven estimates of every future payment, from industry rates and the book's own."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lossbench.models.development.paid_incurred.grain import industry_rate, per_step
from lossbench.models.development.paid_incurred.priors import METHODS, Priors
from lossbench.models.development.paid_incurred.rates import OwnRate, RateRule, neighbours
from lossbench.models.development.paid_incurred.triangles import TriangleBatch
from lossbench.schemas.triangle import Array

# The weight of an origin a year away in Cape Cod's loss ratio.
ORIGIN_DECAY = 0.8
LOWEST_PAYOUT, HIGHEST_PAYOUT = 0.03, 0.95
# Case reserves can double in a year while claims are still being reported, but not for ever.
BUILD_UP_YEARS = 3
# The own rate that each method rests on most. The industry methods have none.
OWN_RATES = {
    "paid_chain_ladder": "paid_growth",
    "additive": "paid_per_premium",
    "reported_cape_cod": "reported_growth",
    "case": "paid_per_case",
    "booked": "payout",
}


@dataclass(frozen=True, eq=False)
class Methods:
    """The reserving methods, applied to stacked books."""

    books: TriangleBatch
    priors: Priors
    rate_rule: RateRule

    @cached_property
    def own(self) -> dict[str, OwnRate]:
        names = (*OWN_RATES.values(), "case_left")
        return {name: self.rate_rule(name, self.priors, self.books) for name in names}

    def industry(self, name: str) -> Array:
        return industry_rate(name, self.priors, self.books.grain, self.books.lags)

    @cached_property
    def payments(self) -> Array:
        """Expected payments as (method, book, origin, step); NaN where a method lacks its data."""
        books, own = self.books, {name: rate.value[:, None] for name, rate in self.own.items()}
        paid, case = books.latest(books.paid), books.latest(books.case)
        premium, payout = books.premium[..., None], self.payout
        reported = _cape_cod_ultimates(books, own["reported_growth"])
        estimates = {
            "paid_chain_ladder": self.chain_ladder(own["paid_growth"]),
            "additive": premium * own["paid_per_premium"],
            "industry_additive": premium * self.industry("paid_per_premium"),
            "reported_cape_cod": self.run_off(reported - paid, payout, 1 - payout),
            "case": self.run_off(case, own["paid_per_case"], self.case_left(own["case_left"])),
            "industry_case": self.run_off(
                case, self.industry("paid_per_case"), self.case_left(self.industry("case_left"))
            ),
            "booked": self.run_off(self.booked_reserve, payout, 1 - payout),
        }
        return np.where(books.future, np.stack([estimates[name] for name in METHODS]), 0.0)

    @property
    def payout(self) -> Array:
        """The share of the open reserve that is paid in each step, as (book, 1, step)."""
        limits = (per_step(limit, self.books.grain) for limit in (LOWEST_PAYOUT, HIGHEST_PAYOUT))
        return np.asarray(np.clip(self.own["payout"].value[:, None], *limits))

    @property
    def booked_reserve(self) -> Array:
        """Booked ultimate less paid. A part-earned origin is taken for its whole period."""
        books = self.books
        return books.latest(books.incurred / books.grain.earned(books.lags) - books.paid)

    def case_left(self, rate: Array) -> Array:
        lags = self.books.grain.yearly_lags(self.books.lags)[:-1]
        most = np.where(lags < 1, np.inf, np.where(lags < BUILD_UP_YEARS, 2.0, 1.0))
        return np.asarray(np.minimum(rate, most**self.books.grain.step))

    def chain_ladder(self, growth: Array) -> Array:
        """Paid losses' payments at these rates of growth, as (book, origin, step)."""
        paid = self.books.latest(self.books.paid)
        return np.where(self.books.future, self.run_off(paid, growth, 1 + growth), 0.0)

    def run_off(self, reserve: Array, paid: Array, left: Array) -> Array:
        """Each step's payments from a reserve, of which it pays one share and leaves another."""
        kept = np.cumprod(np.where(self.books.future, left, 1.0), axis=2)
        opening = np.concatenate([np.ones_like(kept[..., :1]), kept[..., :-1]], axis=2)
        return np.asarray(np.maximum(reserve, 0.0)[..., None] * opening * paid)


def _cape_cod_ultimates(books: TriangleBatch, growth: Array) -> Array:
    """Reported losses plus those expected to emerge, at the loss ratio of nearby origins."""
    pattern = np.cumprod(np.concatenate([np.ones_like(growth[..., :1]), 1 + growth], axis=2), 2)
    emerged = books.latest(pattern / pattern[..., -1:])
    reported = books.latest(books.reported)
    known = np.isfinite(reported)
    near = neighbours(ORIGIN_DECAY**books.grain.period, known.shape[1])
    used = np.where(known, books.premium * emerged, 0.0) @ near
    loss_ratio = np.maximum(np.where(known, reported, 0.0) @ near, 0.0) / np.maximum(used, 1e-9)
    return np.asarray(reported + loss_ratio * books.premium * (1 - emerged))
