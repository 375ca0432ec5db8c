"""What `experience_stack` tells a reviewer: what it did without, and what its answer rests on."""

from typing import Any

import numpy as np

from lossbench.models.development.experience_stack.projection import StackProjection
from lossbench.models.development.experience_stack.record import INDUSTRY, METHODS
from lossbench.models.development.factors import development_factors
from lossbench.models.development.paid_incurred.explanation import Findings
from lossbench.models.development.paid_incurred.triangles import TriangleBatch
from lossbench.schemas.notes import WarningNote
from lossbench.schemas.triangle import MEASURES

# With less weight than this, what the industry's model did without is of no account.
NOTABLE_WEIGHT = 0.1
# Incurred losses that hold IBNR seldom grow by this factor.
MOST_INCURRED_GROWTH = 1.3
_RESERVES = {"reported": "case reserves", "incurred": "bulk or IBNR reserves"}


def details(projection: StackProjection) -> dict[str, Any]:
    """The reserve and mean weight of each method that has its data."""
    now, weights = projection.now, projection.mean_weights
    reserves = now.development[:, 0].sum(axis=1) * projection.unit
    return {
        "methods": {
            METHODS[m]: {"reserve": float(reserves[m]), "weight": float(weights[m])}
            for m in np.flatnonzero(now.available[:, 0])
        }
    }


def notes(projection: StackProjection) -> tuple[str, ...]:
    """Sentences on what was missing or odd in the data, and what was done about it."""
    triangle, now = projection.triangle, projection.now
    findings = Findings(triangle, projection.measure, now.industry.analysis, "the industry model")
    given = TriangleBatch.of(triangle)
    empty = [m for m in MEASURES if m in _RESERVES and given.has(m)[0] and not now.books.has(m)[0]]
    found: list[str] = [
        WarningNote(
            f"The {measure} losses hold no {_RESERVES[measure]} anywhere, so they were not used."
        )
        for measure in empty
    ]
    found += [*_no_ibnr(projection), *findings.part_earned(), *findings.size()]
    if max(projection.mean_weights[INDUSTRY], projection.tail_weights[INDUSTRY]) < NOTABLE_WEIGHT:
        return (*found, *(note for note in findings.premium() if isinstance(note, WarningNote)))
    return (*found, *findings.missing_losses(empty), *findings.premium(), *findings.conversions())


def _no_ibnr(projection: StackProjection) -> list[str]:
    """Two methods take incurred losses to hold IBNR, but many files so name reported ones."""
    triangle = projection.triangle
    if projection.measure != "incurred":
        return []
    earned = projection.now.books.grain.earned(triangle.shape[1])
    growth = development_factors(triangle.incurred / earned).prod()
    if growth < MOST_INCURRED_GROWTH:
        return []
    return [
        WarningNote(
            f"The incurred losses grow {growth:.1f} times from the first lag to the last, so they "
            "seem to hold no IBNR, and the reserve may be too low. If they are paid losses plus "
            "case reserves, give their column as --column reported=NAME."
        )
    ]
