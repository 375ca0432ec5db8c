"""The insurer's own estimate at the valuation, as a baseline."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from lossbench.models.base import Estimate, Parameters
from lossbench.models.development.base import DevelopmentModel
from lossbench.models.development.run_off import run_off
from lossbench.models.development.tails import OwnTailPrediction, Tail
from lossbench.schemas.errors import UnsupportedDataError
from lossbench.schemas.predictions import DevelopmentPrediction
from lossbench.schemas.triangle import Triangle


class Booked(DevelopmentModel):
    """What the insurer booked: each ultimate is the latest incurred loss. A point estimate.

    Every draw is the same. It needs incurred losses, and is at ultimate with no tail.

    Examples:
        >>> triangle = Triangle.of(paid=[[50, 90], [60]], incurred=[[105, 100], [120]])
        >>> Booked().fit(triangle).predict().mean_ultimates.round(6).tolist()
        [100.0, 120.0]
    """

    name: ClassVar[str] = "booked"
    has_posterior: ClassVar[bool] = False
    needs_columns = ("incurred",)
    yardstick: ClassVar[bool] = True

    def estimate(self, triangle: Triangle, rng: np.random.Generator) -> Estimate:
        behind = triangle.latest_lag("incurred") < triangle.latest_lag(self.loss_definition)
        if behind.any():
            missing = ", ".join(np.array(triangle.origins)[behind])
            lack = f"origin {missing} has none" if triangle.has("incurred") else "the data has none"
            raise UnsupportedDataError(
                f"{triangle.label}: booked needs incurred losses (paid, case reserves and IBNR) "
                f"at the valuation, and {lack}. Add them, or choose another model."
            )
        note = "This is the insurer's own estimate. It has no spread, and takes no further tail."
        return Estimate({"ultimates": triangle.latest("incurred")}, notes=(note,))

    def simulate(
        self, triangle: Triangle, parameters: Parameters, rng: np.random.Generator
    ) -> DevelopmentPrediction:
        ultimates = np.tile(parameters["ultimates"], (self.draws, 1))
        return _BookedPrediction(**vars(run_off(triangle, self.loss_definition, ultimates)))


@dataclass(frozen=True, eq=False)
class _BookedPrediction(OwnTailPrediction):
    def with_tail(self, tail: Tail, seed: int | None) -> DevelopmentPrediction:
        """Booked losses are at ultimate already."""
        return self
