"""Which prior version and tail a model gets on a triangle, and what to say of them."""

from dataclasses import dataclass, replace

from lossbench.ingest.parsing.dates import FIRST_YEAR
from lossbench.models.base import Model
from lossbench.models.development.tails import Tail, has_tail
from lossbench.models.priors import InformedModel, version_for
from lossbench.reserving.config import ExhibitConfig
from lossbench.schemas.errors import InputError
from lossbench.schemas.notes import WarningNote
from lossbench.schemas.prior_set import FIRST_STACKED_FORMAT, PriorSet
from lossbench.schemas.prior_store import PriorStore
from lossbench.schemas.triangle import Triangle
from lossbench.scoring.cases import year_range

# Priors this many years older than the valuation get a warning.
OLD_PRIORS_YEARS = 5


class OldPriors(WarningNote):
    """A warning that says nothing of one book, and so comes after the others."""


@dataclass(frozen=True, eq=False)
class PriorChoice:
    """Applies a run's prior `version`. One that `is_named` by the user is never replaced."""

    config: ExhibitConfig
    version: PriorSet
    is_named: bool

    def version_for(self, model: Model, triangle: Triangle) -> PriorSet:
        """The named version, else the latest that knows this model and line."""
        if self.is_named or not isinstance(model, InformedModel):
            return self.version
        asked = model.informed_priors_version or "latest"
        return version_for(asked, model.prior_line(triangle), model.priors_owner)

    def applied(
        self, model: Model, version: PriorSet, triangle: Triangle
    ) -> tuple[Model, list[str]]:
        """The model with the version's priors written in, and notes on them.

        Default priors stand in for informed ones that do not apply, unless those were named.
        """
        if not isinstance(model, InformedModel):
            unused = f"{model.name} takes no priors, so it does not use version {version.name}."
            return model, [unused] if self.is_named else []
        if self.config.priors == "default":
            return model, []
        try:
            informed = model.with_prior_set(version, triangle)
        except InputError as refusal:
            if self.is_named or model.informed_priors_version not in (None, "latest"):
                raise
            note = f"Informed priors do not apply. {refusal.cause}"
            return model.with_options(line_of_business=None), [note]
        return informed, [*_dating(version, model, triangle), *_other_losses(version, model)]

    def tail(self, model: Model, version: PriorSet, triangle: Triangle) -> Tail:
        """The run's tail. A version that learned none borrows that of the latest shipped version
        that is not after it, or else of the earliest. An earlier release's keeps the tail that it
        has had, which is that of release 0.2.0."""
        source = None if self.config.priors == "default" else version
        if source is not None and not has_tail(source):
            shipped = [other for other in PriorStore().shipped() if has_tail(other)]
            if version.format_version < FIRST_STACKED_FORMAT:
                shipped = [one for one in shipped if one.format_version < FIRST_STACKED_FORMAT]
            earlier = [other for other in shipped if other.as_of <= version.as_of]
            source = next(iter(earlier[-1:] or shipped), None)
        labelled = replace(triangle, line=model.prior_line(triangle))
        return Tail.of(self.config.tail_method, source, labelled)


def _dating(priors: PriorSet, model: Model, triangle: Triangle) -> list[str]:
    """A note if the priors have seen past the triangle's last year, or end long before it."""
    year = year_range([triangle])[1]
    if FIRST_YEAR <= year < priors.as_of:
        return [
            f"Prior version {priors.name} has seen years after this triangle's last, {year}, so "
            "this is not what could have been estimated then."
        ]
    if (
        year
        >= (last := priors.learned_to(model.task, model.prior_line(triangle))) + OLD_PRIORS_YEARS
    ):
        subject = "for this line's reserves " if model.task == "development" else "for forecasts "
        return [
            OldPriors(
                f"The priors are old. Version {priors.name} has seen nothing "
                f"{subject * (last < priors.as_of)}after {last}; `lossbench recalibrate FILE "
                "--update latest` adds your own data."
            )
        ]
    return []


def _other_losses(priors: PriorSet, model: Model) -> list[str]:
    """A forecast's priors describe ultimates, so they serve for other losses too, with a note."""
    if model.task != "forecast" or model.loss_definition == priors.loss_definition:
        return []
    return [
        f"Prior version {priors.name} was learned on {priors.loss_definition} losses, and this "
        f"forecast is of {model.loss_definition} losses. --priors default does without it."
    ]
