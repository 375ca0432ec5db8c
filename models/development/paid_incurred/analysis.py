"""All that is known of stacked books before blending: the methods' estimates, and the traits that
decide how far each is trusted."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lossbench.models.development.paid_incurred.blend import Estimates
from lossbench.models.development.paid_incurred.held_out import HeldOutErrors, filled
from lossbench.models.development.paid_incurred.inputs import Inputs
from lossbench.models.development.paid_incurred.methods import Methods
from lossbench.models.development.paid_incurred.movements import Movements
from lossbench.models.development.paid_incurred.priors import AGES, LAGS, METHODS, Priors
from lossbench.models.development.paid_incurred.rates import RateHistory, RateRule, own_rate
from lossbench.models.development.paid_incurred.traits import TRAITS, scaled, typical_unless
from lossbench.models.development.paid_incurred.triangles import TriangleBatch
from lossbench.schemas.triangle import Array, Mask, Measure

# No method may exceed this multiple of the methods' median.
MOST_OVER_MEDIAN = 3.0
# Where the ages part, as lags of an accident year.
AGE_EDGES = (1.75, 3.75)
# An amount too small to matter, as a share of a year's losses. It keeps small ratios finite.
FLOOR_SHARE = 0.005
# The degrees of freedom at which a book's regularity is believed in full.
CONVINCING_CELLS = 10
# A book begins to count as sparse, and counts fully, with these shares of cells that paid nothing.
SPARSE_SHARES = (0.1, 0.5)


@dataclass(frozen=True, eq=False)
class Analysis:
    inputs: Inputs
    methods: Methods

    @classmethod
    def of(
        cls,
        books: TriangleBatch,
        priors: Priors,
        measure: Measure = "paid",
        rate_rule: RateRule = own_rate,
    ) -> "Analysis":
        inputs = Inputs.of(books, priors, measure, rate_rule)
        return cls(inputs, Methods(inputs.books, priors, rate_rule))

    @property
    def books(self) -> TriangleBatch:
        return self.inputs.books

    @cached_property
    def movements(self) -> Movements:
        return Movements.of(self.methods)

    @cached_property
    def floor(self) -> Array:
        return np.asarray(FLOOR_SHARE * self.books.level + 1)

    @cached_property
    def held_out(self) -> HeldOutErrors:
        return HeldOutErrors.of(self.methods, self.floor)

    @cached_property
    def available(self) -> Mask:
        """Whether each method has its data, as (method, book)."""
        reported = self.books.has("reported")
        needs = dict.fromkeys(("reported_cape_cod", "case", "industry_case"), reported)
        needs |= {
            "booked": self.books.has("incurred"),
            "industry_additive": ~self.inputs.out_of_scale,
        }
        return np.stack([needs.get(name, np.ones_like(reported)) for name in METHODS])

    @cached_property
    def age_of_origin(self) -> Array:
        """1 for the age that each origin falls in, as (book, origin, age)."""
        lags = self.books.latest(self.books.grain.yearly_lags(self.books.lags))
        return np.eye(len(AGES))[np.digitize(lags, AGE_EDGES)]

    @cached_property
    def payments(self) -> Array:
        """Every method's payments, as (method, book, origin, step), with wild ones capped."""
        whole, middle = self._uncapped
        cap = np.minimum(MOST_OVER_MEDIAN * (middle + self.floor) / (whole + self.floor), 1.0)
        by_origin = np.einsum("maw,woa->mwo", cap, self.age_of_origin)
        return np.asarray(filled(self.methods.payments) * by_origin[..., None])

    def estimates(self, wanted: Mask) -> Estimates:
        """The methods' estimates of these steps, which broadcast to (book, origin, step)."""
        cells = self.payments * wanted
        by_age = self._by_age(cells)
        part = self._median(by_age).sum(axis=0) + self.floor
        seen = np.isfinite(self.books.paid[..., 1:]).any(axis=1)
        unseen = (cells.mean(axis=0).sum(axis=1) * ~seen).sum(axis=1)
        unseen /= cells.mean(axis=0).sum(axis=(1, 2)) + 1e-9
        traits = self.traits | scaled({"horizon": part / self.reserve, "unseen": unseen})
        errors = self.held_out.by_method
        return Estimates(
            cells, by_age, self.age_of_origin, self.available, self.floor, errors, traits
        )

    @cached_property
    def reserve(self) -> Array:
        """The methods' median reserve to lag 10 or later, plus the floor."""
        return np.asarray(self._uncapped[1].sum(axis=0) + self.floor)

    @cached_property
    def pattern_ratio(self) -> Array:
        """The chain ladder's reserve on the book's own pattern, over that on the industry's."""
        industry = self.methods.chain_ladder(self.methods.industry("paid_growth"))
        own = self.methods.payments[METHODS.index("paid_chain_ladder")]
        return np.asarray(
            (own.sum(axis=(1, 2)) + self.floor) / (industry.sum(axis=(1, 2)) + self.floor)
        )

    @cached_property
    def scatter(self) -> Array:
        """How far payments lie from the chain ladder's, as a share of them. A book with too few
        cells to show that it is regular counts as less so."""
        growth = RateHistory.of("paid_growth", self.books)
        average = np.abs(np.nan_to_num(growth.average))
        scatter, freedom = growth.scatter(average)
        volume = (average * growth.base.sum(axis=1)).sum(axis=1)
        found = np.sqrt(scatter * freedom / np.maximum(volume, 1e-9))
        doubt = np.maximum(1 - freedom / CONVINCING_CELLS, 0.0) ** 2
        return np.asarray(found + doubt * TRAITS["scatter"].centre)

    @cached_property
    def traits(self) -> dict[str, Array]:
        """The traits of the whole book. `estimates` adds those of a part of its future."""
        traits = scaled({**self._volume(), **self._columns(), **self._reserves(), **self._fit()})
        sparse = traits["sparse"]
        return traits | {
            "unsteadiness": np.abs(traits["growth"]),
            "paid_alone": traits["paid_only"] * traits["no_premium"],
            "sparse_paid_only": sparse * traits["paid_only"],
            "sparse_size": sparse * (traits["size"] + 1),
            "sparse_duration": sparse * traits["duration"],
            "sparse_run_off": sparse * traits["run_off"],
        }

    def _volume(self) -> dict[str, Array]:
        """Measurements of the book's volume, and of how that has changed."""
        books = self.books
        recent = slice(-books.grain.origins_in(3), None)
        premium = books.premium[:, recent].sum(axis=1)
        loss_ratio = books.highest[:, recent].sum(axis=1) / np.maximum(premium, 1e-9)
        priced = (premium > 0) & ~self._no_premium & ~self.inputs.out_of_scale
        growth, run_off = _premium_trend(books)
        years = np.maximum(books.present.sum(axis=1), 1) * books.grain.period
        known = np.maximum(np.isfinite(books.paid).sum(axis=(1, 2)), 1)
        empty = (books.paid <= 0).sum(axis=(1, 2)) / known
        return {
            "size": books.level,
            "growth": growth,
            "run_off": run_off,
            "loss_ratio": typical_unless(priced, "loss_ratio", loss_ratio),
            "history": np.minimum(years, LAGS),
            "sparse": np.interp(empty, SPARSE_SHARES, (0.0, 1.0)),
        }

    def _columns(self) -> dict[str, Mask]:
        """Which columns the book lacks, and which is developed."""
        books = self.books
        reported, incurred = books.has("reported"), books.has("incurred")
        return {
            "no_reported": (books.paid_from == "paid") & incurred & ~reported,
            "no_incurred": reported & ~incurred,
            "paid_only": ~(reported | incurred),
            "no_premium": self._no_premium,
            "from_reported": np.full(len(books), books.paid_from == "reported"),
            "from_incurred": np.full(len(books), books.paid_from == "incurred"),
        }

    def _reserves(self) -> dict[str, Array]:
        """Measurements of the methods' reserves, and of how they differ."""
        books, (whole, middle) = self.books, self._uncapped
        reported, incurred = books.has("reported"), books.has("incurred")
        gaps = (np.abs(whole - middle).sum(axis=1) * self.available).sum(axis=0)
        gaps /= self.available.sum(axis=0)
        relative = dict(zip(METHODS, (whole.sum(axis=1) + self.floor) / self.reserve, strict=True))
        by_origin = self.payments.mean(axis=0).sum(axis=2)
        shares = by_origin / (by_origin.sum(axis=1, keepdims=True) + 1e-9)
        case = np.nansum(books.latest(books.case) * books.future.any(axis=2), axis=1)
        return {
            "duration": self.reserve / (books.level + 1e-9),
            "disagreement": (gaps + self.floor) / self.reserve,
            "booked_gap": typical_unless(incurred, "booked_gap", relative["booked"]),
            "case_gap": typical_unless(reported, "case_gap", relative["case"]),
            "concentration": (shares**2).sum(axis=1) / books.grain.period,
            "case_share": typical_unless(reported, "case_share", case / self.reserve),
        }

    def _fit(self) -> dict[str, Array]:
        """Measurements of how well the methods and the industry's pattern fit the book's past."""
        held_out = self.held_out
        return {
            "conflict": np.abs(np.log(self.pattern_ratio)),
            "scatter": self.scatter,
            "held_out_bias": held_out.bias,
            "held_out_error": typical_unless(held_out.tested, "held_out_error", held_out.size),
        }

    @cached_property
    def _no_premium(self) -> Mask:
        return np.asarray(self.inputs.unpriced > 0.5)

    @cached_property
    def _uncapped(self) -> tuple[Array, Array]:
        """Each method's reserve as (method, age, book), and their median."""
        whole = self._by_age(filled(self.methods.payments))
        return whole, self._median(whole)

    def _by_age(self, cells: Array) -> Array:
        return np.asarray(np.einsum("mwo,woa->maw", cells.sum(axis=3), self.age_of_origin))

    def _median(self, by_age: Array) -> Array:
        ordered = np.sort(np.where(self.available[:, None], by_age, np.inf), axis=0)
        count = np.broadcast_to(self.available.sum(axis=0), by_age.shape[1:])[None]
        low, high = (np.take_along_axis(ordered, i, axis=0) for i in ((count - 1) // 2, count // 2))
        return np.asarray((low[0] + high[0]) / 2)


def _premium_trend(books: TriangleBatch) -> tuple[Array, Array]:
    """The measurements of `growth`, which is 1 for a book of under three years, and `run_off`."""
    year = books.grain.origins_in(1)
    recent, earlier = (
        part.sum(axis=1) / np.maximum((part > 0).sum(axis=1), 1)
        for part in (books.premium[:, -2 * year :], books.premium[:, -6 * year : -2 * year])
    )
    growth = np.divide(recent, earlier, out=np.ones_like(recent), where=earlier > 0)
    left = books.premium[:, -year:].mean(axis=1) / np.maximum(books.premium.max(axis=1), 1e-9)
    return growth, np.maximum(1 - 2 * left, 0.0)
