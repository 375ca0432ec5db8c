"""What `experience_stack` tells a reviewer: what it did without, and what its answer rests on."""

from typing import Any

import numpy as np

from lossbench.models.development.experience_stack.projection import StackProjection
from lossbench.models.development.experience_stack.record import INDUSTRY, METHODS
from lossbench.models.development.experience_stack.weighting import WITHIN
from lossbench.models.development.paid_incurred.explanation import Findings
from lossbench.models.development.paid_incurred.triangles import TriangleBatch
from lossbench.schemas.notes import WarningNote
from lossbench.schemas.triangle import MEASURES

# With less weight than this, the way that the industry's priors were applied is of no account.
NOTABLE_WEIGHT = 0.1
_RESERVES = {"reported": "case reserves", "incurred": "bulk or IBNR reserves"}


def details(projection: StackProjection) -> dict[str, Any]:
    """The reserve and mean weight of each method that has its data."""
    now, weights = projection.now, projection.weighting.by_side[WITHIN, :, 0]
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
    found += [*findings.missing_losses(empty), *findings.premium(), *findings.part_earned()]
    weights = projection.weighting.by_side[:, INDUSTRY, 0]
    if weights.max() >= NOTABLE_WEIGHT:
        found += findings.conversions()
    return (*found, *findings.size())
