"""Reserving methods, weighted by the industry's record and by the book's own.

1. `industry`, `methods` and `pattern`: each method's view of the book, to ultimate.
2. `record`: the same at the book's earlier valuations, beside what has emerged since.
3. `evidence`: marks for each method, and traits of the book.
4. `weighting`: from those to weights and a spread, by learned effects (`priors`).
5. `projection` and `draws`: the blend for one triangle, and joint draws around it.

Like any model it stops at the last lag. `tails/stacked.py` draws its tail.
"""

from typing import Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from lossbench.models.base import Estimate, Parameters
from lossbench.models.development.base import DevelopmentModel
from lossbench.models.development.experience_stack import explanation
from lossbench.models.development.experience_stack.draws import joint_draws, total_errors
from lossbench.models.development.experience_stack.priors import DEFAULT_PRIORS, as_arrays
from lossbench.models.development.experience_stack.projection import StackProjection
from lossbench.models.development.paid_incurred import priors as industry
from lossbench.models.development.paid_incurred.model import PaidIncurred
from lossbench.models.development.paid_incurred.shocks import SHOCKS, Layout
from lossbench.models.priors import InformedModel
from lossbench.schemas.predictions import DevelopmentPrediction
from lossbench.schemas.prior_set import PriorSet, PriorValues
from lossbench.schemas.triangle import Triangle


class ExperienceStack(InformedModel, DevelopmentModel):
    """The industry's model and the book's own methods, weighted by how each has done on the book.

    A short or erratic book gets the industry's answer, and a long, steady one gets its own. It
    takes any grain, and any mix of paid, reported and incurred losses and premium.

    Attributes:
        spread: Multiplies the width of the prediction.
        industry_priors: The priors of `paid_incurred`, the industry's model. A version sets them.

    Examples:
        >>> paid = [[100, 150, 165], [110, 168], [120]]
        >>> fit = ExperienceStack(seed=1).fit(Triangle.of(paid=paid))
        >>> fit.predict().reserves.shape
        (4000, 3)
    """

    name: ClassVar[str] = "experience_stack"
    default_priors: ClassVar[PriorValues] = DEFAULT_PRIORS
    has_posterior: ClassVar[bool] = False
    paid_only: ClassVar[bool] = True
    quick: ClassVar[bool] = True
    converts_priors: ClassVar[bool] = True
    learns_emergence: ClassVar[bool] = True

    spread: float = Field(default=1.0, gt=0, le=10)
    industry_priors: PriorValues | None = None

    @model_validator(mode="after")
    def _check_options(self) -> Self:
        own, given = self.priors or {}, self.industry_priors or {}
        problems = industry.problems_with(own, DEFAULT_PRIORS) + industry.problems_with(given)
        unknown = given.keys() - PaidIncurred.default_priors.keys()
        problems += [f"unknown industry prior {key!r}" for key in sorted(unknown)]
        if problems:
            raise ValueError("; ".join(problems))
        return self

    def member_versions(self) -> dict[str, int]:
        return {PaidIncurred.name: PaidIncurred.version}

    def options_from(self, priors: PriorSet, triangle: Triangle, line: str) -> dict[str, Any]:
        return {"industry_priors": industry_priors(priors, line)}

    def projection(self, triangle: Triangle) -> StackProjection:
        """The methods, their record and their weights on this triangle."""
        priors = as_arrays(self.prior_values(triangle))
        industry_priors = industry.as_arrays(self.industry_priors or {})
        return StackProjection(triangle, self.loss_definition, priors, industry_priors)

    def estimate(self, triangle: Triangle, rng: np.random.Generator) -> Estimate:
        projection = self.projection(triangle)
        parameters = {
            "weights": projection.weights,
            "steps": projection.steps,
            "scale": np.array(self.spread * projection.scale),
            "shape": projection.shape,
            "shocks": projection.industry_priors["shocks"],
        }
        return Estimate(parameters, notes=explanation.notes(projection))

    def simulate(
        self, triangle: Triangle, parameters: Parameters, rng: np.random.Generator
    ) -> DevelopmentPrediction:
        measure, steps = self.loss_definition, parameters["steps"]
        future, latest = triangle.future(measure), triangle.latest(measure)[:, None]
        cells = np.zeros((self.draws, *triangle.shape))
        if future.any():
            errors = total_errors(float(parameters["scale"]), parameters["shape"], self.draws)
            layout = Layout.of(future[:, 1:], triangle.lag_years)
            shocks = dict(zip(SHOCKS, parameters["shocks"], strict=True))
            cells[:, future] = joint_draws(steps[future[:, 1:]], errors, layout, shocks, rng)
        np.cumsum(cells, axis=2, out=cells)
        cells += latest
        # An origin cannot recover more than it has paid.
        np.maximum(cells, np.minimum(latest, 0.0), out=cells)
        to_come = np.pad(steps, [(0, 0), (1, 0)]).cumsum(axis=1)
        expected = np.where(future, latest + to_come, triangle.losses(measure))
        return DevelopmentPrediction(triangle, measure, cells, expected=expected)

    def details(self, triangle: Triangle, parameters: Parameters) -> dict[str, Any]:
        """Each method's reserve and weight, up to the last lag."""
        if not triangle.future(self.loss_definition).any():
            return {}
        return explanation.details(self.projection(triangle))


def industry_priors(priors: PriorSet, line: str) -> PriorValues | None:
    """What a version learned for the industry's model in a line; None if it learned nothing."""
    found = priors.find(line, PaidIncurred.name)
    # The model drops the values that only stand for the steps of release 0.1.0.
    return PaidIncurred(priors=found.prior.values).priors if found else None
