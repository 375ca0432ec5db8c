"""Priors as data: a model's defaults, under an informed version, under the user's overrides."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from pydantic import model_validator

from lossbench.models.base import Model, Task
from lossbench.schemas.errors import InputError, PriorsDoNotApplyError
from lossbench.schemas.lines import ALL_LINES
from lossbench.schemas.prior_set import (
    FoundPrior,
    ModelPrior,
    PriorSet,
    PriorSource,
    PriorValues,
    Setting,
)
from lossbench.schemas.prior_store import PriorStore
from lossbench.schemas.triangle import Triangle


@dataclass(frozen=True)
class Pooled:
    """A parameter with a normal prior, whose between-company distribution can be learned.

    `name` is its key among a fit's parameters. `loc` and `scale` are keys among the priors:
    `scale` holds standard deviations or, if `multivariate`, a covariance matrix.
    """

    name: str
    loc: str
    scale: str
    multivariate: bool = False


class InformedModel(Model):
    """A model that can take industry-informed priors.

    `starting_priors` replace defaults that are too narrow, or not normal, to start learning from.
    `tunable` lists the values of options among which backtests choose.

    Attributes:
        line_of_business: A line's code, such as `WC`. It loads that line's informed priors.
        informed_priors_version: The prior version to load; `latest` if not given.
        priors: Values that override the default and the informed ones, by key.
    """

    default_priors: ClassVar[PriorValues] = {}
    starting_priors: ClassVar[PriorValues] = {}
    pooled: ClassVar[tuple[Pooled, ...]] = ()
    tunable: ClassVar[Mapping[str, tuple[Setting, ...]]] = {}

    line_of_business: str | None = None
    informed_priors_version: str | None = None
    priors: PriorValues | None = None
    prior_source: str = "default"

    @model_validator(mode="after")
    def _check_priors(self) -> Self:
        problems = []
        if self.informed_priors_version is not None and self.line_of_business is None:
            problems.append("informed_priors_version needs line_of_business")
        known = {**self.default_priors, **self.starting_priors}
        for key, value in (self.priors or {}).items():
            if key not in known:
                problems.append(f"unknown prior {key!r}; {self.name} has {', '.join(known)}")
            elif key.endswith("_scale") and value != known[key] and np.min(value) <= 0:
                problems.append(f"prior {key} must be positive")
        if problems:
            raise ValueError("; ".join(problems))
        return self

    @property
    def priors_used(self) -> PriorSource:
        return PriorSource.read(self.prior_source)

    def prior_line(self, triangle: Triangle) -> str:
        return self.line_of_business or triangle.line

    def prior_values(self, triangle: Triangle) -> PriorValues:
        """The priors in force. A model with priors by lag overrides this to fit them to the
        triangle's lags, so that each pooled parameter and its prior have one shape."""
        return {**self.default_priors, **(self.priors or {})}

    def with_prior_set(self, priors: PriorSet, triangle: Triangle) -> Self:
        found = self.find_prior(priors, triangle)
        shared = self.options_from(priors, triangle, self.prior_line(triangle))
        settings = {
            option: value
            for option, value in {**shared, **found.prior.settings}.items()
            if option not in self.model_fields_set
        }
        return self.with_options(
            **settings,
            priors={**self.stored_values(found.prior, triangle), **(self.priors or {})},
            prior_source=found.source,
            line_of_business=None,
            informed_priors_version=None,
        )

    def stored_values(self, prior: ModelPrior, triangle: Triangle) -> PriorValues:
        """A version's values for this triangle. A model translates those of old releases here."""
        return prior.values_at(triangle.log_size)

    def find_prior(self, priors: PriorSet, triangle: Triangle) -> FoundPrior:
        """This model's entry for the triangle, if the version has one that applies to it."""
        found = priors.find(self.prior_line(triangle), self.priors_owner)
        if found is None:
            covered = ", ".join(sorted(priors.models))
            raise PriorsDoNotApplyError(
                triangle.label,
                f"Prior version {priors.name} has no priors for {self.name}; it covers {covered}.",
                "Use another version, or default priors.",
            )
        if self.task != "development" or self.converts_priors:
            return found
        if not triangle.is_annual:
            raise PriorsDoNotApplyError(
                triangle.label,
                "Informed development priors describe accident years at 12, 24, ... months, and "
                f"this triangle has another grain: {grain_of(triangle)}.",
                "Use --priors default.",
            )
        if self.loss_definition != priors.loss_definition:
            raise PriorsDoNotApplyError(
                triangle.label,
                f"Prior version {priors.name} describes how {priors.loss_definition} losses "
                f"develop, not {self.loss_definition} losses.",
                "Use --priors default.",
            )
        return found

    def resolved(self, triangle: Triangle) -> Self:
        if self.line_of_business is None:
            return self
        priors = version_for(
            self.informed_priors_version or "latest",
            self.line_of_business,
            self.priors_owner,
        )
        priors.check_line(self.line_of_business)
        return self.with_prior_set(priors, triangle)


def grain_of(triangle: Triangle) -> str:
    """The length of a triangle's origins and its first ages, in words for a message."""
    origin, first, lag = (
        12 * years
        for years in (triangle.period_years, triangle.first_age_years, triangle.lag_years)
    )
    return f"origins of {origin:g} months, at {first:g}, {first + lag:g}, ... months"


def version_for(version: str, line: str, model: str) -> PriorSet:
    """Load the prior version to use for a line and a model.

    The named version. `latest` passes over a champion that never saw this line or model, where the
    newest shipped version did.
    """
    store = PriorStore()
    chosen = store.load(version)
    if version == "latest":
        for key in (line, ALL_LINES):
            for priors in (chosen, *store.shipped()[-1:]):
                if model in priors.lines.get(priors.line_for(key), {}):
                    return priors
    return chosen


def recommendation(task: Task, version: str = "latest") -> tuple[str, PriorSet]:
    """The model that a version recommends for a task, and that version."""
    store = PriorStore()
    chosen = store.load(version)
    for priors in (chosen, *(store.shipped()[-1:] if version == "latest" else ())):
        if task in priors.recommended:
            return priors.recommended[task], priors
    raise InputError(f"Prior version {chosen.name} recommends no {task} model. Give --model.")
