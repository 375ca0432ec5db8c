"""A mixture of development models, with weights learned from backtests."""

from typing import ClassVar

import numpy as np

from lossbench.models.base import Estimate, Parameters
from lossbench.models.development.base import DevelopmentModel
from lossbench.models.stacking import Stack
from lossbench.schemas.predictions import DevelopmentPrediction
from lossbench.schemas.prior_set import PriorValues
from lossbench.schemas.triangle import Array, Triangle


class DevelopmentStack(Stack, DevelopmentModel):
    """Development models mixed with the weights that backtests gave them in each line.

    Each draw comes whole from one member. `priors` holds the weights, and `members` any member's
    options, both by the member's name. A member that cannot take the data is left out.
    """

    name: ClassVar[str] = "development_stack"
    paid_only: ClassVar[bool] = True
    # The Gaussian process costs more than the rest together, so it joins only if given a weight.
    default_priors: ClassVar[PriorValues] = {
        "paid_incurred": 2.0,
        "chain_ladder": 1.0,
        "csr": 1.0,
        "gp_hurdle_virtual": 0.0,
    }

    def estimate(self, triangle: Triangle, rng: np.random.Generator) -> Estimate:
        return self.estimate_members(lambda member: member.fit(triangle).estimate, rng)

    def simulate(
        self, triangle: Triangle, parameters: Parameters, rng: np.random.Generator
    ) -> DevelopmentPrediction:
        def cells_and_tail(member: DevelopmentModel, own: Parameters) -> Array:
            prediction = member.simulate(member.as_seen(triangle), own, rng)
            tail = prediction.ultimates - prediction.cells[:, :, -1]
            return np.dstack([prediction.cells, np.nan_to_num(tail)])

        mixed = self.mix(parameters, cells_and_tail, rng)
        tail = mixed[:, :, -1] if mixed[:, :, -1].any() else None
        return DevelopmentPrediction(triangle, self.loss_definition, mixed[:, :, :-1], tail)
