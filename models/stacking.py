"""What the two stacks share: a weighted mixture of other models' predictive distributions."""

from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from lossbench.models.base import Diagnostics, Estimate, Model, Parameters
from lossbench.models.priors import InformedModel
from lossbench.models.registry import get_model, model_class
from lossbench.schemas.errors import InputError, UnsupportedDataError
from lossbench.schemas.notes import note_about
from lossbench.schemas.prior_set import PriorSet
from lossbench.schemas.triangle import Array, Triangle

LEAST_MEMBER_DRAWS = 10


class Stack(InformedModel):
    """A weighted mixture of other models.

    Its `priors` are the weights, by member. `members` holds options for any of the members.
    """

    members: dict[str, dict[str, Any]] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _check_weights(self) -> Self:
        weights = list({**self.default_priors, **(self.priors or {})}.values())
        if not all(isinstance(w, float) and w >= 0 for w in weights) or not any(weights):
            raise ValueError("weights must be numbers of zero or more, and not all zero")
        if unknown := self.members.keys() - self.default_priors.keys():
            raise ValueError(f"{', '.join(sorted(unknown))} is not a member of {self.name}")
        return self

    @property
    def weights(self) -> dict[str, float]:
        """The weights of the members that take part."""
        given = {**self.default_priors, **(self.priors or {})}
        return {name: w for name, w in given.items() if isinstance(w, float) and w > 0}

    def member(self, name: str, **options: Any) -> Model:
        own = self.members.get(name, {})
        return get_model(name, **{**own, "loss_definition": self.loss_definition, **options})

    def part(self, member: str | None, parameters: Parameters) -> tuple[Model, Parameters]:
        fitted = _fitted_weights(parameters)
        if member is None or member not in fitted:
            raise InputError(
                f"{self.name} mixes models that were fitted apart. Give `member` as one of "
                f"{', '.join(fitted)}."
            )
        return self.member(member), _under(member, parameters)

    def member_versions(self) -> dict[str, int]:
        return {name: model_class(name).version for name in self.weights}

    def with_prior_set(self, priors: PriorSet, triangle: Triangle) -> Self:
        stack, members = super().with_prior_set(priors, triangle), {}
        # A member that the version never weighed, as one added in a later release, stays out.
        absent = dict.fromkeys(self.default_priors, 0.0)
        stack = stack.with_options(priors={**absent, **(stack.priors or {})})
        for name in stack.weights:
            member = stack.member(name)
            if isinstance(member, InformedModel):
                member = member.with_options(line_of_business=self.line_of_business)
            members[name] = member.with_prior_set(priors, triangle).model_dump(exclude_unset=True)
        return stack.with_options(members=members)

    def resolved(self, triangle: Triangle) -> Self:
        stack = super().resolved(triangle)
        members = {
            name: member.resolved(triangle).model_dump(exclude_unset=True)
            for name in stack.weights
            if isinstance(member := stack.member(name), InformedModel) and member.line_of_business
        }
        return stack.with_options(members=stack.members | members) if members else stack

    def as_saved_by(self, versions: Mapping[str, int]) -> Self:
        members = dict(self.members)
        for name in self.weights:
            if name in versions and isinstance(member := self.member(name), InformedModel):
                members[name] = member.as_saved_by(versions).model_dump(exclude_unset=True)
        return self.with_options(members=members)

    def details(self, triangle: Triangle, parameters: Parameters) -> dict[str, Any]:
        return {"weights": _fitted_weights(parameters)}

    def estimate_members(
        self, fit: Callable[[Any], Estimate], rng: np.random.Generator
    ) -> Estimate:
        """Fit each member. One that cannot take the data is left out, and the notes say so."""
        estimates, notes = {}, []
        for name in self.weights:
            try:
                estimates[name] = fit(self.member(name, seed=int(rng.integers(2**32))))
                notes += [note_about(name, note) for note in estimates[name].notes]
            except UnsupportedDataError as refusal:
                notes.append(f"{name} is left out of the stack. {refusal}")
        if not estimates:
            raise UnsupportedDataError(" ".join(notes))
        total = sum(self.weights[name] for name in estimates)
        parameters = {
            f"weight:{name}": np.asarray(self.weights[name] / total) for name in estimates
        }
        for name, estimate in estimates.items():
            parameters |= {f"{name}:{key}": value for key, value in estimate.parameters.items()}
        worst = _worst([estimate.diagnostics for estimate in estimates.values()])
        return Estimate(parameters, worst, tuple(notes))

    def mix(
        self,
        parameters: Parameters,
        simulate: Callable[[Any, Parameters], Array],
        rng: np.random.Generator,
    ) -> Array:
        """Draw from the mixture. Each draw comes whole from one member, so it stays joint."""
        weights = _fitted_weights(parameters)
        edges = np.round(np.cumsum([0, *weights.values()]) * self.draws).astype(int)
        parts = []
        for name, count in zip(weights, np.diff(edges).tolist(), strict=True):
            member = self.member(name, draws=max(count, LEAST_MEMBER_DRAWS))
            parts.append(simulate(member, _under(name, parameters))[:count])
        return np.asarray(rng.permutation(np.concatenate(parts)))


def _under(prefix: str, parameters: Parameters) -> dict[str, Array]:
    split = ((key.partition(":"), value) for key, value in parameters.items())
    return {rest: value for (head, _, rest), value in split if head == prefix}


def _fitted_weights(parameters: Parameters) -> dict[str, float]:
    return {name: float(weight) for name, weight in sorted(_under("weight", parameters).items())}


def _worst(members: list[Diagnostics]) -> Diagnostics:
    def known(field: str) -> list[float]:
        return [value for member in members if (value := getattr(member, field)) is not None]

    return Diagnostics(
        converged=all(member.converged for member in members),
        max_rhat=max(known("max_rhat"), default=None),
        min_ess=min(known("min_ess"), default=None),
        divergence_rate=max(known("divergence_rate"), default=None),
        attempts=max(member.attempts for member in members),
        chains=max(member.chains for member in members),
    )
