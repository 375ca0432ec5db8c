"""The choice of a tail, and its addition to any development model's prediction."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    ValidatorFunctionWrapHandler,
    WrapValidator,
)

from lossbench.models.development.tails.bondy import MAX_TAIL_FACTOR, with_bondy_tail
from lossbench.models.development.tails.curves import with_tail_factor
from lossbench.models.registry import model_class
from lossbench.schemas.predictions import DevelopmentPrediction
from lossbench.schemas.prior_set import PriorSet, PriorValues
from lossbench.schemas.triangle import Triangle

if TYPE_CHECKING:
    from lossbench.models.development.experience_stack.projection import StackProjection

# Salvage, or case reserves that are set too high, can put a tail factor below 1.
LEAST_TAIL_FACTOR = 0.5


def _one_message(value: Any, check: ValidatorFunctionWrapHandler) -> Any:
    try:
        return check(None if isinstance(value, bool) else value)
    except ValidationError:
        raise ValueError(
            "must be auto, none, bondy, exponential, inverse_power, or a factor from "
            f"{LEAST_TAIL_FACTOR} to {MAX_TAIL_FACTOR}, such as 1.05"
        ) from None


TailConstant = Annotated[float, Field(ge=LEAST_TAIL_FACTOR, le=MAX_TAIL_FACTOR)]
TailMethod = Annotated[
    Literal["none", "auto", "bondy", "exponential", "inverse_power"] | TailConstant,
    WrapValidator(_one_message),
]
"""A name, or a constant tail factor."""

# A prior version learns its tail with this model. The industry's part of it is in the entry of
# `INDUSTRY_MODEL`, and is the whole tail of a version that lacks the first.
TAIL_OWNER, INDUSTRY_MODEL = "experience_stack", "paid_incurred"
# An entry of `INDUSTRY_MODEL` that has this key has a learned tail.
_TAIL_KEY = "held_per_paid"


class Tail(BaseModel):
    """Development past the last lag. `auto` reads `priors` and `stack`, which came from `source`.

    Build one with `Tail.of`, and apply it to any model's prediction with `add_to`.

    Attributes:
        method: `none`, `auto`, `bondy`, `exponential`, `inverse_power`, or a factor.
        priors: The priors of `paid_incurred`, for the industry's tail.
        stack: Those of `experience_stack`, which weighs that tail against the book's own. With
            None the industry's stands alone.

    Examples:
        >>> from lossbench import Mack
        >>> prediction = Mack().fit(Triangle.of(paid=[[50, 90, 100], [60, 108], [70]])).predict()
        >>> Tail(method=1.05).add_to(prediction, seed=1).mean_ultimates.round().tolist()
        [105.0, 126.0, 147.0]
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    method: TailMethod = "none"
    priors: PriorValues = Field(default_factory=dict)
    source: str = "default"
    stack: PriorValues | None = Field(default_factory=dict)

    @classmethod
    def of(cls, method: TailMethod, priors: PriorSet | None, triangle: Triangle) -> Self:
        """A tail of this method. `auto` takes what the version learned for the triangle's line."""
        found = priors.find(triangle.line, INDUSTRY_MODEL) if method == "auto" and priors else None
        if priors is None or found is None:
            return cls(method=method)
        if _TAIL_KEY not in found.prior.values:
            # Release 0.1.0 learned no tail. Its versions keep the default one that they have had.
            from lossbench.models.development.paid_incurred.legacy import FORMER_DEFAULTS

            return cls(method=method, priors=FORMER_DEFAULTS, stack=None)
        stacked = priors.find(triangle.line, TAIL_OWNER)
        stack = stacked and stacked.prior.values
        return cls(method=method, priors=found.prior.values, source=found.source, stack=stack)

    def identity(self) -> str:
        """Everything about the tail that can change a result."""
        versions = [model_class(name).version for name in (TAIL_OWNER, INDUSTRY_MODEL)]
        return f"{versions} {self.model_dump_json(exclude={'source'})}"

    def projection(self, prediction: DevelopmentPrediction) -> "StackProjection | None":
        """The methods and weights behind the tail, if it is that of `experience_stack`."""
        if self.method != "auto" or self.stack is None:
            return None
        from lossbench.models.development.experience_stack.model import ExperienceStack

        model = ExperienceStack(
            priors=self.stack,
            industry_priors=self.priors,
            loss_definition=prediction.loss_definition,
        )
        return model.projection(prediction.triangle)

    def add_to(self, prediction: DevelopmentPrediction, seed: int | None) -> DevelopmentPrediction:
        """The prediction with this tail in place of any it had. `none` leaves it as it is."""
        rng = np.random.default_rng([seed or 0, 3])
        if self.method == "none":
            return prediction
        if isinstance(prediction, OwnTailPrediction):
            return prediction.with_tail(self, seed)
        if self.method == "auto":
            # Every config imports this file, and most need no model's code.
            from lossbench.models.development.tails.learned import with_learned_tail
            from lossbench.models.development.tails.stacked import with_stacked_tail

            if (stacked := self.projection(prediction)) is not None:
                return with_stacked_tail(prediction, stacked, rng)
            return with_learned_tail(prediction, self.priors, rng)
        if self.method == "bondy":
            return with_bondy_tail(prediction, rng)
        return with_tail_factor(prediction, self.method, rng)


@dataclass(frozen=True, eq=False)
class OwnTailPrediction(DevelopmentPrediction):
    """The prediction of a model for which a tail is not simply more development at the end."""

    def with_tail(self, tail: Tail, seed: int | None) -> DevelopmentPrediction:
        """This prediction as the model would have made it with that tail."""
        raise NotImplementedError


def has_tail(priors: PriorSet) -> bool:
    """Whether the version learned a tail. Those of release 0.1.0 did not."""
    entries = (line.get(INDUSTRY_MODEL) for line in priors.lines.values())
    return any(entry is not None and _TAIL_KEY in entry.values for entry in entries)
