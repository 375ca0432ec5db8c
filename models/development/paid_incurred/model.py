"""Losses developed from paid, case and booked reserves together, under industry priors.

1. `inputs`: fill in missing premium or paid losses, and convert the rates to the grain (`grain`).
2. `rates`: move the industry's rates toward the book's own, by credibility.
3. `methods`: estimate every future payment in seven ways, and test each on the book's own latest
   diagonals (`held_out`).
4. `movements`: the posterior of the book's recent drift and noise (`equations`).
5. `blend`: weigh the methods, and give their total a bias, a spread and tails, all of which move
   with the book's `traits`.
6. `shocks`: share each draw of the total among origins and years.

Steps 1 to 4 make an `analysis`, which holds no draws. A fit, its prediction, its details and its
tail each need it, so `projection` caches the process's two latest, by triangle and priors.
"""

from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from lossbench.models.base import Diagnostics, Estimate, Parameters, resample
from lossbench.models.development.base import DevelopmentModel
from lossbench.models.development.paid_incurred import explanation
from lossbench.models.development.paid_incurred.legacy import (
    FORMER_DEFAULTS,
    LAST_FORMER_VERSION,
    PULLING_DEFAULTS,
    PULLING_VERSION,
    LegacyProjection,
    LegacyStep,
    marked,
)
from lossbench.models.development.paid_incurred.priors import (
    DEFAULT_PRIORS,
    as_arrays,
    problems_with,
)
from lossbench.models.development.paid_incurred.projection import Projection
from lossbench.models.priors import InformedModel
from lossbench.schemas.predictions import DevelopmentPrediction
from lossbench.schemas.prior_set import ModelPrior, PriorValues
from lossbench.schemas.triangle import Triangle

POSTERIOR_DRAWS = 1000


class PaidIncurred(InformedModel, DevelopmentModel):
    """A blend of seven reserving methods, weighted by their past errors.

    It takes any grain, and any mix of paid, reported and incurred losses and premium.

    Attributes:
        spread: Multiplies the width of the prediction.
        legacy: The steps to take as release 0.1.0 did. Loading its priors, or an old fit, sets it.
    """

    name: ClassVar[str] = "paid_incurred"
    version: ClassVar[int] = 4
    default_priors: ClassVar[PriorValues] = DEFAULT_PRIORS
    paid_only: ClassVar[bool] = True
    quick: ClassVar[bool] = True
    converts_priors: ClassVar[bool] = True
    learns_emergence: ClassVar[bool] = True

    spread: float = Field(default=1.0, gt=0, le=10)
    legacy: tuple[LegacyStep, ...] = ()

    @model_validator(mode="before")
    @classmethod
    def _mark_legacy_priors(cls, options: Any) -> Any:
        return marked(options) if isinstance(options, dict) else options

    @model_validator(mode="after")
    def _check_options(self) -> Self:
        if problems := problems_with(self.priors or {}):
            raise ValueError("; ".join(problems))
        return self

    def stored_values(self, prior: ModelPrior, triangle: Triangle) -> PriorValues:
        return FORMER_DEFAULTS | super().stored_values(prior, triangle)

    def as_saved_by(self, versions: Mapping[str, int]) -> Self:
        version = versions[self.name]
        if version > PULLING_VERSION:
            return self
        defaults = PULLING_DEFAULTS if version > LAST_FORMER_VERSION else FORMER_DEFAULTS
        return self.with_options(priors=defaults | (self.priors or {}))

    def projection(self, triangle: Triangle) -> Projection:
        """The methods and their blend on this triangle, under the priors in force."""
        priors = as_arrays(self.prior_values(triangle))
        measure = self.loss_definition
        if self.legacy or priors["regular_scatter"] > 0:
            return LegacyProjection(triangle, measure, priors, self.spread, self.legacy)
        return Projection(triangle, measure, priors, self.spread)

    def estimate(self, triangle: Triangle, rng: np.random.Generator) -> Estimate:
        projection = self.projection(triangle)
        posterior = projection.analysis.movements.sample(projection.priors, POSTERIOR_DRAWS, rng)
        # The draws are independent, so each counts in full, and any split of them makes chains.
        diagnostics = Diagnostics(min_ess=float(POSTERIOR_DRAWS), chains=2)
        return Estimate(posterior, diagnostics, explanation.notes(projection))

    def simulate(
        self, triangle: Triangle, parameters: Parameters, rng: np.random.Generator
    ) -> DevelopmentPrediction:
        projection, lags = self.projection(triangle), triangle.shape[1]
        payments = projection.draw(projection.payments(resample(parameters, self.draws)), rng)
        share = projection.paid_share[:lags]
        latest = triangle.latest(self.loss_definition)
        latest = (latest * share[triangle.latest_lag(self.loss_definition) - 1])[:, None]
        to_come = np.pad(payments[..., : lags - 1], [(0, 0), (0, 0), (1, 0)]).cumsum(axis=2)
        # An origin cannot recover more than it has paid.
        cells = np.maximum(latest + to_come, np.minimum(latest, 0.0)) / share
        return DevelopmentPrediction(triangle, self.loss_definition, cells)

    def pymc_model(self, triangle: Triangle, parameters: Parameters, /) -> Any:
        from lossbench.models.development.paid_incurred import equations

        projection = self.projection(triangle)
        return equations.pymc_model(projection.analysis.movements.data(projection.priors))

    def details(self, triangle: Triangle, parameters: Parameters) -> dict[str, Any]:
        """Each method's reserve and weight, and how much of the answer is the prior."""
        if not triangle.future(self.loss_definition).any():
            return {}
        return explanation.details(self.projection(triangle), parameters)
