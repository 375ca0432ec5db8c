"""A mixture of forecast models, with weights learned from backtests."""

from typing import ClassVar

import numpy as np

from lossbench.models.base import Estimate, Parameters
from lossbench.models.forecast.base import ForecastModel, Outlook
from lossbench.models.forecast.history import History
from lossbench.models.stacking import Stack
from lossbench.schemas.prior_set import PriorValues
from lossbench.schemas.triangle import Array


class ForecastStack(Stack, ForecastModel):
    """Forecast models mixed with the weights that backtests gave them in each line.

    Each draw comes whole from one member. `priors` holds the weights, and `members` any member's
    options, both by the member's name. A member that cannot take the data is left out.
    """

    name: ClassVar[str] = "forecast_stack"
    default_priors: ClassVar[PriorValues] = {
        "credibility": 3.0,
        "ssm": 1.0,
        "ar1": 1.0,
        "cape_cod": 1.0,
        "dynamic_glm": 1.0,
        "gas": 1.0,
    }
    # Learned weights settle near these where the cases cannot tell the members apart.
    starting_priors: ClassVar[PriorValues] = {"credibility": 14.0, "ar1": 2.0, "cape_cod": 2.0}

    def estimate(self, history: History, rng: np.random.Generator) -> Estimate:
        return self.estimate_members(lambda member: member.fit(history).estimate, rng)

    def simulate(self, outlook: Outlook, parameters: Parameters, rng: np.random.Generator) -> Array:
        return self.mix(parameters, lambda member, own: member.simulate(outlook, own, rng), rng)
