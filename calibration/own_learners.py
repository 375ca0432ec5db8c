"""The models whose priors come from the industry's past errors, not from pooling their fits.

To add one, write an `OwnLearner` and list it in `OWN_LEARNERS`.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

from lossbench.calibration.credibility import ForecastLearner
from lossbench.schemas.market import MarketFactor
from lossbench.schemas.prior_set import ModelPrior, PriorValues
from lossbench.schemas.triangle import Measure, Triangle

ModelYear = tuple[str, int]
"""A model's name, and the year as of which its priors are learned."""
Needed = Mapping[ModelYear, Mapping[str, ModelPrior]]
"""The priors, by line, that a learner builds on."""


@dataclass(frozen=True)
class OwnPriors:
    """A model's prior values by line, and any market factors that were learned with them."""

    values: dict[str, PriorValues]
    markets: dict[str, MarketFactor] | None = None


class OwnLearner(ABC):
    """Learns one model's priors from a book.

    Attributes:
        yearly: Its priors describe one year's market, so each valuation needs its own. One
            instance learns all of a book's years, in the calling process, and may keep what they
            share. Any other learner is made afresh for each year, on a worker.
    """

    yearly: ClassVar[bool] = False

    def needs(self, known: Sequence[Triangle], as_of: int) -> list[ModelYear]:
        """The priors that it builds on, which are learned first. None may be later than `as_of`."""
        return []

    @abstractmethod
    def learn(self, known: Sequence[Triangle], measure: Measure, needed: Needed) -> OwnPriors:
        """Learn from the triangles, which are already cut at the as-of year."""


class PaidIncurredLearner(OwnLearner):
    """Learns the priors of `paid_incurred`, which hold the industry's tail."""

    def learn(self, known: Sequence[Triangle], measure: Measure, needed: Needed) -> OwnPriors:
        from lossbench.calibration.paid_incurred.learner import learn_industry

        return OwnPriors(learn_industry(known))


class ExperienceStackLearner(OwnLearner):
    """Learns the priors of `experience_stack`, whose industry model is `paid_incurred`."""

    def needs(self, known: Sequence[Triangle], as_of: int) -> list[ModelYear]:
        return [("paid_incurred", as_of)]

    def learn(self, known: Sequence[Triangle], measure: Measure, needed: Needed) -> OwnPriors:
        from lossbench.calibration.experience_stack.learner import learn_stack

        (((_, as_of), industry),) = needed.items()
        values = {line: prior.values for line, prior in industry.items()}
        return OwnPriors(learn_stack(known, values, as_of))


class CredibilityLearner(OwnLearner):
    """Learns the priors of `credibility` and the market factors, which come of one regression."""

    yearly = True

    def __init__(self) -> None:
        self._forecasts = ForecastLearner()

    def learn(self, known: Sequence[Triangle], measure: Measure, needed: Needed) -> OwnPriors:
        learned = self._forecasts.learn(known, measure)
        return OwnPriors(learned.credibility, learned.markets)


OWN_LEARNERS: dict[str, type[OwnLearner]] = {
    "paid_incurred": PaidIncurredLearner,
    "experience_stack": ExperienceStackLearner,
    "credibility": CredibilityLearner,
}
# This model's learner gives the market factors, which every informed forecast model takes.
MARKET_OWNER = "credibility"
