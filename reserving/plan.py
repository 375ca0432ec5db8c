"""Which model and priors each triangle gets, and what stands in if they cannot take it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from lossbench.models.base import Model
from lossbench.models.development.base import DevelopmentModel
from lossbench.models.development.tails import Tail, has_tail
from lossbench.models.development.traditional.models import BornhuetterFerguson
from lossbench.models.priors import InformedModel, recommendation, version_for
from lossbench.models.registry import ANY_BOOK_MODEL, BASELINES, get_model, model_class, name_models
from lossbench.reserving.config import ExhibitConfig, ForecastConfig, ReserveConfig
from lossbench.reserving.diagnostics.industry import IndustryBand, NoBand, industry_band
from lossbench.reserving.risk.discounting import Curve
from lossbench.reserving.track_record import records_only
from lossbench.schemas.errors import InputError
from lossbench.schemas.lines import ALL_LINES
from lossbench.schemas.prior_set import PriorSet, TrackRecord
from lossbench.schemas.prior_store import PriorStore
from lossbench.schemas.risk_priors import Emergence
from lossbench.schemas.triangle import MEASURES, Measure, Triangle
from lossbench.scoring.cases import seed_of, year_range

# Mack takes any triangle. Cape Cod needs two loss ratios, where the SSM can lean on its priors.
STAND_INS = {"development": ("mack",), "forecast": ("cape_cod", "ssm")}
# Priors this many years older than the valuation get a warning.
OLD_PRIORS_YEARS = 5
_COMMANDS = {"development": "reserve", "forecast": "forecast"}


@dataclass(frozen=True, eq=False)
class Candidate:
    """A model with its priors applied, and why it was chosen."""

    model: Model
    reason: str
    peers: tuple[Triangle, ...] = ()


@dataclass(frozen=True, eq=False)
class Plan:
    """All that a worker needs for one triangle. It uses the first candidate that takes the data.

    `development_model` gives a forecast its ultimates. With no candidates, the last note says why.
    `version` holds the prior version's backtests, without its values.
    """

    triangle: Triangle
    config: ExhibitConfig
    wanted: Model
    candidates: Sequence[Candidate]
    development_model: Candidate | None
    notes: Sequence[str]
    track_record: Sequence[TrackRecord]
    record_source: str
    tail: Tail = field(default_factory=Tail)
    industry: IndustryBand | NoBand = field(default_factory=NoBand)
    curve: Curve = field(default_factory=Curve)
    emergence: Emergence | None = None
    version: PriorSet | None = None


class Planner:
    """Building one checks the config, so that a mistake surfaces before any fit."""

    def __init__(
        self, config: ExhibitConfig, book: Sequence[Triangle], given: PriorSet | None
    ) -> None:
        name_models(config.options)
        self.task, self.config, self.book = config.task, config, book
        self.named_version = None if config.priors in ("default", "latest") else config.priors
        if given is not None:
            self.named_version = given.name
        self.version = given or PriorStore().load(self.named_version or "latest")
        chosen, self.reason = self._choice()
        # Options go by a class's own name, though it may have been given as module:Class.
        self.name = model_class(chosen).name
        if (other := model_class(self.name).task) != self.task:
            raise InputError(
                f"{self.name} is a {other} model, for `lossbench {_COMMANDS[other]}`. "
                "`lossbench models` lists them all."
            )
        if model_class(self._ultimates_name).task != "development":
            raise InputError(f"ultimates_model {self._ultimates_name} is not a development model.")
        for name, options in config.options.items():
            if fixed := options.keys() & {"loss_definition", "seed"}:
                raise InputError(f"Set {', '.join(sorted(fixed))} for the run, not for {name}.")
            get_model(name, **options)

    def plan(self, triangle: Triangle) -> Plan:
        measure = self._measure(triangle)
        name, reason = self._choice_for(triangle, measure)
        model = self._model(name, triangle, measure)
        try:
            triangle.with_losses(measure)
        except InputError as absence:
            return Plan(triangle, self.config, model, (), None, [str(absence)], (), "")
        priors = self._priors_for(model, triangle)
        candidates, notes = self._with_priors(model, reason, priors, triangle)
        if self.config.model is None and self.named_version is None:
            candidates += [
                (self._model(other, triangle, measure), f"It stands in for {name}.")
                for other in STAND_INS[self.task]
                if other != name
            ]
        development_model = None
        if self.task == "forecast":
            developing = self._model(self._ultimates_name, triangle, measure)
            development_model = self._candidate(developing, "", triangle)
        chosen = [self._candidate(model, reason, triangle) for model, reason in candidates]
        record = self._record(priors, triangle.line)
        tail = self._tail(model, priors, triangle)
        plan = Plan(triangle, self.config, model, chosen, development_model, notes, *record, tail)
        in_use = None if self.config.priors == "default" else priors
        line = getattr(model, "line_of_business", None)
        industry = industry_band(in_use, triangle, measure, line)
        return replace(plan, industry=industry, version=records_only(priors))

    def _choice(self) -> tuple[str, str]:
        if self.config.model is not None:
            return self.config.model, "It was asked for by name."
        if self.named_version is None:
            name, self.version = recommendation(self.task)
        elif (name := self.version.recommended.get(self.task, "")) == "":
            raise InputError(
                f"Prior version {self.version.name} recommends no {self.task} model. Give --model."
            )
        return name, f"Prior version {self.version.name} recommends it."

    def _choice_for(self, triangle: Triangle, measure: Measure) -> tuple[str, str]:
        """The model for this triangle, and why."""
        unusual = measure != self.version.loss_definition or not triangle.is_annual
        converts = getattr(model_class(self.name), "converts_priors", False)
        recommended = self.task == "development" and self.config.model is None
        if recommended and unusual and not converts and ANY_BOOK_MODEL in self.version.models:
            reason = f"It stands in for {self.name}, whose priors do not describe such a triangle."
            return ANY_BOOK_MODEL, reason
        return self.name, self.reason

    def _tail(self, model: Model, priors: PriorSet, triangle: Triangle) -> Tail:
        """A version that learned no tail borrows that of the shipped one nearest to its year."""
        line = getattr(model, "line_of_business", None) or triangle.line
        source: PriorSet | None = None if self.config.priors == "default" else priors
        if source is not None and not has_tail(source):
            shipped = [version for version in PriorStore().shipped() if has_tail(version)]
            earlier = [version for version in shipped if version.as_of <= priors.as_of]
            source = next(iter(earlier[-1:] or shipped), None)
        return Tail.of(self.config.tail_method, source, replace(triangle, line=line))

    @cached_property
    def _ultimates_name(self) -> str:
        named = self.config.ultimates_model if isinstance(self.config, ForecastConfig) else None
        learned = self.task == "forecast" and self.version.ultimates_model
        return model_class(named or learned or BASELINES["development"]).name

    def _measure(self, triangle: Triangle) -> Measure:
        if self.config.loss_definition is not None:
            return self.config.loss_definition
        learned = self.version.loss_definition
        order = sorted(MEASURES, key=lambda measure: measure != learned)
        return next((measure for measure in order if triangle.has(measure)), "paid")

    def _model(self, name: str, triangle: Triangle, measure: Measure) -> Model:
        seed = seed_of(self.config.seed, triangle.line, triangle.company)
        shared = {"draws": self.config.draws, "loss_definition": measure, "seed": seed}
        options = self.config.options.get(name, {}) | shared
        if isinstance(self.config, ReserveConfig) and issubclass(
            model_class(name), BornhuetterFerguson
        ):
            options.setdefault("loss_ratio", self.config.expected_loss_ratio)
        if isinstance(self.config, ForecastConfig) and model_class(name).task == "forecast":
            options |= {"on_level": self.config.on_level} if self.config.on_level else {}
        return get_model(name, **options)

    def _priors_for(self, model: Model, triangle: Triangle) -> PriorSet:
        if self.named_version is not None or not isinstance(model, InformedModel):
            return self.version
        line = model.line_of_business or triangle.line
        return version_for(
            self._asked_version(model) or "latest", line, model.priors_from or model.name
        )

    def _asked_version(self, model: InformedModel) -> str | None:
        asked = self.named_version or model.informed_priors_version
        return None if asked == "latest" else asked

    def _with_priors(
        self, model: Model, reason: str, priors: PriorSet, triangle: Triangle
    ) -> tuple[list[tuple[Model, str]], list[str]]:
        """Unless a version was named, default priors stand in for informed ones that do not fit."""
        if not isinstance(model, InformedModel):
            unused = (
                f"{model.name} takes no priors, so it does not use version {self.named_version}."
            )
            return [(model, reason)], [unused] if self.named_version else []
        if self.config.priors == "default":
            return [(model, reason)], []
        try:
            informed = model.with_prior_set(priors, triangle)
            return [(informed, reason)], [
                *_dating(priors, triangle),
                *_other_losses(priors, model),
            ]
        except InputError as refusal:
            if self._asked_version(model):
                return [], [str(refusal)]
            cause = str(refusal).removeprefix(f"{triangle.label}: ").rsplit(" Use ", 1)[0]
            note = f"Informed priors do not apply. {cause[:1].upper()}{cause[1:]}"
            return [(model.with_options(line_of_business=None), reason)], [note]

    def _candidate(self, model: Model, reason: str, triangle: Triangle) -> Candidate:
        if not isinstance(model, DevelopmentModel) or (
            type(model).choose_peers is DevelopmentModel.choose_peers
        ):
            return Candidate(model, reason)
        # As in a backtest, a peer is known only as far as the triangle itself.
        measure, year = model.loss_definition, year_range([triangle])[1]
        cuts = [t.cut(year) for t in self.book if t.line == triangle.line and t is not triangle]
        others = [cut.with_losses(measure) for cut in cuts if cut is not None and cut.has(measure)]
        return Candidate(model, reason, model.choose_peers(triangle.with_losses(measure), others))

    def _record(self, priors: PriorSet, line: str) -> tuple[list[TrackRecord], str]:
        """The line's own backtests, else those of all lines together."""
        own = [record for record in priors.track_record if record.task == self.task]
        found = [r for r in own if r.line == line] or [r for r in own if r.line == ALL_LINES]
        source = f"prior version {priors.name}, on {priors.loss_definition} losses"
        return found, source + (" of a sample of companies" if priors.sample else "")


def _dating(priors: PriorSet, triangle: Triangle) -> list[str]:
    """A note if the priors have seen past the triangle's last year, or end long before it."""
    year = year_range([triangle])[1]
    # Origins numbered 1, 2, ... are not years.
    if 1900 < year < priors.as_of:
        return [
            f"Prior version {priors.name} has seen years after this triangle's last, {year}, so "
            "this is not what could have been estimated then."
        ]
    if year >= priors.as_of + OLD_PRIORS_YEARS:
        return [
            f"Warning: The priors are old. Version {priors.name} has seen nothing after "
            f"{priors.as_of}; `lossbench recalibrate FILE` learns new ones from industry data."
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
