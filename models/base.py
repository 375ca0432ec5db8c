"""What every model shares: a frozen config, and the outcome of estimating it."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from lossbench.schemas.errors import InputError
from lossbench.schemas.notes import read_note
from lossbench.schemas.prior_set import PriorSet, PriorSource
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

    Posterior draws have the draw as their first axis. `notes` reach the user's reports, where
    those that are a `WarningNote` stand out.
    """

    parameters: Parameters
    diagnostics: Diagnostics = field(default_factory=Diagnostics)
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "notes", tuple(map(read_note, self.notes)))


class Model(BaseModel):
    """A model's options. Raise `version` with any change that alters its results.

    A model declares its abilities as class variables, and runners ask those, never its name.

    Attributes:
        has_posterior: False where the parameters are never draws.
        constants: Those of a sampled model's parameters that are kept for predicting, and are no
            part of its posterior.
        needs_columns: What the data must have, such as `premium`, for a preset to include it.
        needs_options: It does nothing until it is given options, so no preset includes it.
        paid_only: Its priors are learned on paid losses, so a preset on others leaves it out.
        costly: It fits so slowly that a recalibration learns and tests it on a sample of
            companies, and does not tune it.
        quick: It fits so fast that a recalibration tests it on every company at many valuations.
        yardstick: It is there to be compared with, and is never recommended.
        converts_priors: It takes informed priors on any grain and any losses.
        learns_emergence: Prior versions learn how much of its error shows within a year.
        priors_from: Another model, whose informed priors it shares.
        renames: The model that it is, if the user has given it another name.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    name: ClassVar[str]
    task: ClassVar[Task]
    version: ClassVar[int] = 1
    has_posterior: ClassVar[bool] = True
    constants: ClassVar[tuple[str, ...]] = ()
    needs_columns: ClassVar[tuple[Measure | Literal["premium"], ...]] = ()
    needs_options: ClassVar[bool] = False
    paid_only: ClassVar[bool] = False
    costly: ClassVar[bool] = False
    quick: ClassVar[bool] = False
    yardstick: ClassVar[bool] = False
    converts_priors: ClassVar[bool] = False
    learns_emergence: ClassVar[bool] = False
    priors_from: ClassVar[str | None] = None
    renames: ClassVar[str | None] = None

    loss_definition: Measure = "paid"
    draws: int = Field(default=4000, ge=10, le=MAX_DRAWS)
    seed: int | None = Field(default=None, ge=0)

    def with_options(self, **options: Any) -> Self:
        """A copy with some options changed, and checked."""
        return type(self)(**{**self.model_dump(exclude_unset=True), **options})

    @property
    def priors_owner(self) -> str:
        """The name under which a prior version holds this model's priors."""
        return self.priors_from or self.name

    @property
    def priors_used(self) -> PriorSource:
        """Where the priors that it holds came from."""
        return PriorSource()

    def prior_line(self, triangle: Triangle) -> str:
        """The line whose informed priors it takes for this triangle."""
        return triangle.line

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

    def as_saved_by(self, versions: Mapping[str, int]) -> Self:
        """The model of a saved fit, with options under which it predicts as it did.

        `versions` has the version that made the fit, for each model in it that has since changed.
        """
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
        """The version of each other model whose results are part of this one's. A recalibration
        learns their priors with this model's."""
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
