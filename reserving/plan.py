"""The plan of each triangle's fit: its model with its priors and tail, and any stand-ins."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from lossbench.models.base import Model
from lossbench.models.development.base import DevelopmentModel
from lossbench.models.development.experience_stack.model import industry_priors
from lossbench.models.development.factors import linked
from lossbench.models.development.tails import Tail
from lossbench.models.registry import get_model, model_class
from lossbench.reserving.config import ExhibitConfig
from lossbench.reserving.diagnostics.industry import IndustryBand, NoBand, industry_band
from lossbench.reserving.model_choice import choose_model
from lossbench.reserving.prior_choice import PriorChoice
from lossbench.reserving.risk.discounting import DiscountCurve
from lossbench.reserving.track_record import line_record, records_only
from lossbench.schemas.errors import InputError
from lossbench.schemas.notes import WarningNote
from lossbench.schemas.prior_set import PriorSet, PriorValues, TrackRecord
from lossbench.schemas.risk_priors import Emergence
from lossbench.schemas.triangle import MEASURES, Array, Measure, Triangle
from lossbench.scoring.cases import seed_of, year_range


@dataclass(frozen=True, eq=False)
class Candidate:
    """A model with its priors applied, and why it was chosen."""

    model: Model
    reason: str
    peers: tuple[Triangle, ...] = ()


@dataclass(frozen=True, eq=False)
class Plan:
    """All that a worker needs for one triangle. It uses the first candidate that takes the data.

    `development_model` gives a forecast its ultimates. With no candidates, `refusal` says why.
    `version` holds the prior version's backtests, without its values. `industry_priors` serve the
    industry's method in the book's own record. A forecast learns from any `selected_ultimates`.
    """

    triangle: Triangle
    config: ExhibitConfig
    wanted: Model
    candidates: Sequence[Candidate] = ()
    refusal: str = ""
    development_model: Candidate | None = None
    notes: Sequence[str] = ()
    track_record: Sequence[TrackRecord] = ()
    record_source: str = ""
    tail: Tail = field(default_factory=Tail)
    industry: IndustryBand | NoBand = field(default_factory=NoBand)
    curve: DiscountCurve = field(default_factory=DiscountCurve)
    emergence: Emergence | None = None
    version: PriorSet | None = None
    industry_priors: PriorValues | None = None
    selected_ultimates: Array | None = None


class Planner:
    """Plans the fit of each triangle of a book. A wrong config is refused as it is built."""

    def __init__(
        self, config: ExhibitConfig, book: Sequence[Triangle], given: PriorSet | None
    ) -> None:
        self.config, self.book = config, book
        self.models = choose_model(config, given)
        self.priors = PriorChoice(config, self.models.version, self.models.version_is_named)

    def plan(self, triangle: Triangle) -> Plan:
        measure = self._measure(triangle)
        name, reason = self.models.for_triangle(triangle, measure)
        wanted = self._model(name, triangle, measure)
        try:
            triangle.with_losses(measure)
        except InputError as absence:
            return Plan(triangle, self.config, wanted, refusal=str(absence))
        version = self.priors.version_for(wanted, triangle)
        try:
            model, notes = self.priors.applied(wanted, version, triangle)
        except InputError as refusal:
            return Plan(triangle, self.config, wanted, refusal=str(refusal))
        stand_ins = [
            (self._model(other, triangle, measure), f"It stands in for {name}.")
            for other in self.models.stand_ins
            if other != name
        ]
        development_model = None
        if self.config.task == "forecast":
            developing = self._model(self.models.ultimates_model, triangle, measure)
            development_model = self._candidate(developing, "", triangle)
        in_use = None if self.config.priors == "default" else version
        prior_line = wanted.prior_line(triangle)
        track_record, record_source = line_record(version, self.config.task, triangle.line)
        return Plan(
            triangle,
            self.config,
            wanted,
            candidates=[self._candidate(*one, triangle) for one in ((model, reason), *stand_ins)],
            development_model=development_model,
            notes=[*self.models.notes, *notes, *_lone_diagonals(triangle, measure)],
            track_record=track_record,
            record_source=record_source,
            tail=self.priors.tail(wanted, version, triangle),
            industry=industry_band(in_use, triangle, measure, prior_line),
            version=records_only(version),
            industry_priors=industry_priors(in_use, prior_line) if in_use else None,
        )

    def _measure(self, triangle: Triangle) -> Measure:
        """The losses to model: those asked for, else the version's, else any that there are.
        Losses with no link ratio, such as a lone diagonal, give way to others that have some."""
        if self.config.loss_definition is not None:
            return self.config.loss_definition
        learned = self.models.version.loss_definition
        order = sorted(MEASURES, key=lambda measure: measure != learned)
        developing = [measure for measure in order if linked(triangle.losses(measure)).any()]
        return next((m for m in (*developing, *order) if triangle.has(m)), "paid")

    def _model(self, name: str, triangle: Triangle, measure: Measure) -> Model:
        seed = seed_of(self.config.seed, triangle.line, triangle.company)
        shared = {"draws": self.config.draws, "loss_definition": measure, "seed": seed}
        return get_model(name, **self.config.options_of(model_class(name)) | shared)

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


def _lone_diagonals(triangle: Triangle, measure: Measure) -> list[str]:
    """Notes where some losses have no link ratio and others have."""
    present = [one for one in MEASURES if triangle.has(one)]
    developing = [one for one in present if linked(triangle.losses(one)).any()]
    if developing and measure not in developing:
        return [
            WarningNote(
                f"The {measure} losses have no link ratio, so the book shows nothing of how they "
                f"develop. --loss-definition {developing[0]} develops losses that have."
            )
        ]
    return [
        f"The {other} losses have no link ratio, so {measure} losses are developed."
        for other in present[: present.index(measure)]
        if developing and other not in developing
    ]
