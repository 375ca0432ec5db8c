"""What `paid_incurred` tells a reviewer: what it did without, and what its answer rests on."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from lossbench.models.base import Parameters
from lossbench.models.development.paid_incurred.analysis import Analysis
from lossbench.models.development.paid_incurred.inputs import LARGEST_LEVEL, SMALLEST_LEVEL
from lossbench.models.development.paid_incurred.methods import OWN_RATES
from lossbench.models.development.paid_incurred.priors import LAGS, METHODS
from lossbench.models.development.paid_incurred.projection import Projection
from lossbench.schemas.notes import WarningNote
from lossbench.schemas.triangle import MEASURES, MODEL_UNIT, Array, Measure, Triangle

# A book conflicts with its priors if its own pattern gives this many times their reserve, or as
# many times less.
CONFLICT_RATIO = 2.5
# Few real books with yearly losses under this many thousands scatter less than this.
SMALL_LEVEL, STEADY_SCATTER = 500.0, 0.25
_LOST_WITHOUT = {"reported": "case reserves", "incurred": "booked reserves"}


def details(projection: Projection, parameters: Parameters) -> dict[str, Any]:
    """Each method's reserve and mean weight; their `blend`, its `adjustment` and the `median` after
    it; the share of the answer that rests on the industry's rates; and the industry's factors."""
    part, analysis = projection.payments(parameters), projection.analysis
    reserves, blend = part.estimates.by_age[..., 0], part.blend.mean()
    weights = blend.weights[..., 0]
    blended = (weights * reserves).sum(axis=0) + 1e-12
    overall = weights @ blended / blended.sum()
    by_step = part.estimates.cells[:, 0].sum(axis=1) + 1e-12
    own = [
        np.average(analysis.methods.own[OWN_RATES[name]].credibility[0], weights=by_step[m])
        if name in OWN_RATES
        else 0.0
        for m, name in enumerate(METHODS)
    ]
    share, lags = projection.paid_share, projection.triangle.shape[1]
    factors = (1 + analysis.methods.industry("paid_growth")) * share[:-1] / share[1:]
    return {
        "methods": {
            name: {"reserve": _reserve(projection, cells), "weight": float(weight)}
            for name, cells, weight, used in zip(
                METHODS, part.estimates.cells[:, 0], overall, analysis.available[:, 0], strict=True
            )
            if used
        },
        "adjustment": float(blend.bias[:, 0] @ blended / blended.sum()),
        "blend": _reserve(projection, blended),
        "median": _reserve(projection, blend.bias[:, 0] * blended),
        "prior_share": float(1 - overall @ own),
        "industry_factors": factors[: lags - 1].tolist(),
    }


def notes(projection: Projection) -> tuple[str, ...]:
    """Sentences on what was missing or odd in the data, and what was done about it."""
    found = Findings(projection.triangle, projection.measure, projection.analysis, "paid_incurred")
    on_data = [*found.missing_losses(), *found.premium(), *found.part_earned()]
    return (*on_data, *found.conversions(), *found.conflict(), *found.size())


def _reserve(projection: Projection, payments: Array) -> float:
    """The development of the modelled losses that these payments imply."""
    triangle, share = projection.triangle, projection.paid_share
    latest = triangle.latest(projection.measure)
    paid = latest @ share[triangle.latest_lag(projection.measure) - 1]
    ultimate = (paid + payments.sum() * projection.unit) / share[triangle.shape[1] - 1]
    return float(ultimate - latest.sum())


@dataclass(frozen=True, eq=False)
class Findings:
    """Sentences on what the model, called `subject`, found in one triangle."""

    triangle: Triangle
    measure: Measure
    analysis: Analysis
    subject: str

    def missing_losses(self, told: Collection[Measure] = ()) -> list[str]:
        """On the reserves that it did without, but for those that the reader has been `told` of."""
        triangle, books, found = self.triangle, self.analysis.books, []
        for other in MEASURES[MEASURES.index(self.measure) + 1 :]:
            unknown = np.isnan(books.latest(getattr(books, other))[0])
            unknown &= triangle.future(self.measure).any(axis=1)
            did = f"so {self.subject} did without {_LOST_WITHOUT[other]}"
            if other in told:
                continue
            if not books.has(other)[0]:
                extent = "Most origins have no latest" if triangle.has(other) else "There are no"
                found.append(f"{extent} {other} losses, {did} and is less accurate.")
            elif unknown.any():
                origins = ", ".join(np.array(triangle.origins)[unknown])
                found.append(f"Origin {origins} has no latest {other} losses, {did} there.")
        return found

    def premium(self) -> list[str]:
        triangle, inputs, subject = self.triangle, self.analysis.inputs, self.subject
        priced = triangle.premium > 0
        if inputs.books.is_exposure:
            return [f"There is no premium, so {subject} compared origins by their exposure."]
        if not priced.any():
            return [f"There is no premium, so {subject} judged each origin's size by its losses."]
        found = []
        if (made_up := ~priced & (inputs.books.premium[0] > 0)).any():
            found.append(
                f"Origin {', '.join(np.array(triangle.origins)[made_up])} has no positive premium, "
                f"so {subject} judged its size by its losses."
            )
        if inputs.out_of_scale[0]:
            losses = inputs.books.highest[0, priced].sum() / inputs.factor[0]
            ratio = losses / triangle.to_thousands / triangle.premium[priced].sum()
            found.append(
                WarningNote(
                    f"Losses are {ratio:.3g} times premium, so the two may be in different units, "
                    f"and {subject} used premium only to compare origins."
                )
            )
        return found

    def part_earned(self) -> list[str]:
        grain = self.analysis.books.grain
        if grain.first_age >= grain.period:
            return []
        return ["The latest origin is part earned; its ultimate is that of its whole period."]

    def conversions(self) -> list[str]:
        """On how priors of paid losses in ten accident years were made to serve."""
        subject, found = self.subject, []
        if self.measure != "paid":
            found.append(
                f"The priors describe paid losses, so {subject} develops {self.measure} losses "
                "through the share of them that the industry has paid at each lag."
            )
        if not self.triangle.is_annual:
            found.append(f"The priors describe years; {subject} converted them to this grain.")
        if self.analysis.books.grain.yearly_lags(self.triangle.shape[1])[-1] > LAGS + 0.5:
            found.append(
                f"The priors end at {LAGS} years; {subject} extrapolates them, and leans on the "
                "book's own later lags."
            )
        return found

    def conflict(self) -> list[str]:
        ratio = float(self.analysis.pattern_ratio[0])
        if 1 / CONFLICT_RATIO < ratio < CONFLICT_RATIO:
            return []
        return [
            WarningNote(
                f"This book develops much {'more slowly' if ratio > 1 else 'faster'} than its "
                f"priors say: its own pattern gives {ratio:.2g} times the reserve that theirs "
                "does. Check the line. experience_stack weighs such a book's own record."
            )
        ]

    def size(self) -> list[str]:
        """A warning if the book's size suggests that its unit is wrong."""
        analysis, level = self.analysis, float(self.analysis.books.level[0])
        if (factor := float(analysis.inputs.factor[0])) != 1:
            nearest = MODEL_UNIT * (SMALLEST_LEVEL if factor > 1 else LARGEST_LEVEL)
            return [
                WarningNote(
                    f"Losses of about {nearest / factor:,.0f} a year are outside the range of "
                    f"the priors, so the uncertainty is that of a book with {nearest:,.0f} a year. "
                    "Check the units."
                )
            ]
        if (
            self.triangle.units == 1
            and level < SMALL_LEVEL
            and analysis.scatter[0] < STEADY_SCATTER
        ):
            return [
                WarningNote(
                    f"The payments are too steady for a book of {MODEL_UNIT * level:,.0f} a year. "
                    "If the amounts are in thousands, give --units 1000."
                )
            ]
        return []
