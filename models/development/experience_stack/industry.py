"""The industry's answer for stacked books: the mean of `paid_incurred`, with its learned tail."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lossbench.models.base import Parameters
from lossbench.models.development.experience_stack.methods import Projected
from lossbench.models.development.paid_incurred.analysis import Analysis
from lossbench.models.development.paid_incurred.blend import Blend, Coefficients, Estimates
from lossbench.models.development.paid_incurred.grain import paid_share
from lossbench.models.development.paid_incurred.priors import Priors
from lossbench.models.development.tails.lag10_reserve import held_estimates
from lossbench.schemas.triangle import Array, Mask, Measure


@dataclass(frozen=True, eq=False)
class Industry:
    """`paid_incurred` at the mode of its posterior, on books valued in `year`."""

    analysis: Analysis
    priors: Priors
    measure: Measure
    year: int

    def projected(self) -> Projected:
        books, factor = self.analysis.books, self.analysis.inputs.factor
        within = books.within[:, None]
        (seen, blend), (unseen, later) = self.seen, self._payments(~within)
        held, held_blend = self._held(books.present)
        to_come = np.pad(seen + unseen, [(0, 0), (0, 0), (1, 0)]).cumsum(axis=2)
        paid = np.nan_to_num(books.latest(books.paid))[..., None] + to_come
        square = paid / self.paid_share / factor[:, None, None]
        ultimates = (paid[..., -1] + held) / factor[:, None]
        tail_error = (later.scale * ~books.within.all(axis=1) + held_blend.scale) / factor
        return Projected(
            square, ultimates, np.ones(len(books), bool), blend.scale / factor, tail_error
        )

    @cached_property
    def seen(self) -> tuple[Array, Blend]:
        """The payments up to each book's last lag, and their blend."""
        return self._payments(self.analysis.books.within[:, None])

    def _payments(self, wanted: Mask) -> tuple[Array, Blend]:
        """The mean payments in these steps, as (book, origin, step), and the blend of their sum."""
        estimates = self.analysis.estimates(wanted)
        blend = Coefficients.of_payments(self.priors, self.year).blend(estimates, self._mode)
        return _mean_cells(blend, estimates), blend

    @cached_property
    def paid_share(self) -> Array:
        books = self.analysis.books
        if self.measure == "paid":
            return np.ones(books.lags)
        return paid_share(self.measure, self.priors, books.grain, books.lags)

    @cached_property
    def _mode(self) -> Parameters:
        drift, noise = self.analysis.movements.posterior_mode(self.priors)[0]
        return {"drift": drift, "noise": noise}

    def _held(self, wanted: Mask) -> tuple[Array, Blend]:
        """The mean reserve still held at ten years, or a later last lag, as (book, origin)."""
        estimates = held_estimates(self.analysis, wanted)
        blend = Coefficients.of_held_reserves(self.priors).blend(estimates, self._mode)
        return _mean_cells(blend, estimates)[..., 0], blend


def _mean_cells(blend: Blend, estimates: Estimates) -> Array:
    """The blend's cells, scaled from its median to its mean. The floor keeps a book with next to
    nothing to pay from a large multiple."""
    ratio = 1 + blend.scale * skew(blend.tails) / (blend.median + estimates.floor)
    return np.asarray(blend.expected(estimates) * np.maximum(ratio, 0.0)[:, None, None])


def skew(tails: Array) -> Array:
    """The mean less the median, in scales, of a `Blend`'s curve with these two tails."""
    upper, lower = tails
    return np.asarray((np.exp(upper**2 / 2) - np.exp(lower**2 / 2)) / (upper + lower))
