"""What every model shares: a frozen config, and the outcome of estimating it."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from lossbench.schemas.errors import InputError
from lossbench.schemas.prior_set import PriorSet
from lossbench.schemas.triangle import Array, Measure, Triangle

Task = Literal["development", "forecast"]
Parameters = Mapping[str, Array]

MAX_DRAWS = 100_000


@dataclass(frozen=True)
class Diagnostics:
    """How the sampler or solver did. A closed-form fit has only `converged`.

    Attributes:
        converged: Whether the fit passed every check. If not, do not rely on its figures.
        max_rhat: The worst disagreement between chains; 1 is none.
        min_ess: The fewest independent draws that any parameter's are worth.
        divergence_rate: The share of the sampler's steps that went numerically wrong.
        attempts: How many times the sampler ran.
    """

    converged: bool = True
    max_rhat: float | None = None
    min_ess: float | None = None
    divergence_rate: float | None = None
    attempts: int = 1
    chains: int = 1

    @property
    def status(self) -> str:
        return "ok" if self.converged else "unconverged"


@dataclass(frozen=True)
class Estimate:
    """All that a model keeps from fitting. Being arrays, it is saved without pickle.

    Posterior draws have the draw as their first axis. `notes` reach the user's reports.
    """

    parameters: Parameters
    diagnostics: Diagnostics = field(default_factory=Diagnostics)
    notes: tuple[str, ...] = ()


class Model(BaseModel):
    """A model's options. Raise `version` with any change that alters its results.

    `has_posterior` is False where the parameters are never draws. `constants` names those of a
    sampled model's parameters that are kept for predicting, and are no part of its posterior.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    name: ClassVar[str]
    task: ClassVar[Task]
    version: ClassVar[int] = 1
    has_posterior: ClassVar[bool] = True
    constants: ClassVar[tuple[str, ...]] = ()

    loss_definition: Measure = "paid"
    draws: int = Field(default=4000, ge=10, le=MAX_DRAWS)
    seed: int | None = Field(default=None, ge=0)

    def with_options(self, **options: Any) -> Self:
        """A copy with some options changed, and checked."""
        return type(self)(**{**self.model_dump(exclude_unset=True), **options})

    def with_prior_set(self, priors: PriorSet, triangle: Triangle) -> Self:
        """A self-contained copy that holds this version's priors for the triangle's line and size.

        A model that takes no priors returns itself.
        """
        return self

    def options_from(self, priors: PriorSet, triangle: Triangle, line: str) -> dict[str, Any]:
        """What an informed model takes from a version besides its own entry, as options."""
        return {}

    def resolved(self, triangle: Triangle) -> Self:
        """A copy that needs no prior store: what `fit` estimates and what a saved fit holds."""
        return self

    def details(self, triangle: Triangle, parameters: Parameters) -> dict[str, Any]:
        """What else a fit has to show, as JSON values. Backtests and `reserve` keep it."""
        return {}

    def pymc_model(self, data: Any, parameters: Parameters, /) -> Any:
        """The equations as a `pm.Model` of a triangle, or for a forecast model of a `History`."""
        raise InputError(
            f"{self.name} has no PyMC model. Those that have one include chain_ladder, csr, the "
            "Gaussian processes, ar1 and ssm; a model of your own defines `pymc_model`."
        )

    def part(self, member: str | None, parameters: Parameters) -> tuple["Model", Parameters]:
        """One member of a stack with its share of the parameters, or any other model whole."""
        if member is not None:
            raise InputError(f"{self.name} is not a stack, so it has no member {member!r}.")
        return self, parameters

    def member_versions(self) -> dict[str, int]:
        """The version of each other model whose results are part of this one's."""
        return {}

    def identity(self) -> str:
        """Everything about the model that can change a result."""
        options = self.model_dump(mode="json", exclude={"prior_source"})
        return json.dumps(
            [self.name, self.version, self.member_versions(), options], sort_keys=True
        )

    def generator(self, stage: Literal["fit", "predict"]) -> np.random.Generator:
        """One stage's own random numbers, so that a loaded fit predicts as the original did."""
        seed = None if self.seed is None else [self.seed, int(stage == "predict")]
        return np.random.default_rng(seed)


def resample(parameters: Parameters, draws: int) -> dict[str, Array]:
    """Posterior draws, repeated or thinned evenly to the number wanted."""
    return {
        name: values[np.arange(draws) * len(values) // draws] for name, values in parameters.items()
    }
