"""Score-driven (GAS) models whose parameters are sums of unobserved components."""

from lossbench.models.score_driven.components import Components
from lossbench.models.score_driven.distributions import DISTRIBUTIONS
from lossbench.models.score_driven.model import Scenarios, ScoreDriven, ScoreDrivenFit

__all__ = ["DISTRIBUTIONS", "Components", "Scenarios", "ScoreDriven", "ScoreDrivenFit"]
