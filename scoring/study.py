"""From a book, a config and a valuation to the jobs that test each model."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from lossbench.models.base import Model
from lossbench.models.development.base import DevelopmentModel
from lossbench.models.development.tails import TAIL_OWNER, Tail
from lossbench.models.registry import (
    CORE_MODELS,
    full_preset,
    get_model,
    model_class,
    name_models,
)
from lossbench.schemas.errors import InputError
from lossbench.schemas.prior_set import PriorSet
from lossbench.schemas.triangle import Triangle
from lossbench.scoring import views
from lossbench.scoring.cases import (
    Case,
    Exclusion,
    Panel,
    known_by,
    standard_panel,
    whole_panel,
    wide_panel,
    year_range,
)
from lossbench.scoring.config import StudyConfig
from lossbench.scoring.jobs import Job
from lossbench.scoring.one_year import NextYear, a_year_on
from lossbench.scoring.outcomes import Outcome, development_outcome, forecast_outcome

HELD_OUT_DIAGONALS = 3
PANELS = {"standard": standard_panel, "wide": wide_panel, "whole": whole_panel}


@dataclass(frozen=True)
class ScoredCase:
    """A case, with the answer that it will be scored against (none, when only learning)."""

    case: Case
    outcome: Outcome | None = None
    target: Triangle | None = None


class Study:
    """A book as known by the config's as-of year, in the config's lines.

    It cuts the book into cases and builds their jobs. A config that the book cannot serve is
    refused at once, before any fit.
    """

    def __init__(self, triangles: Sequence[Triangle], config: StudyConfig) -> None:
        name_models(config.options)
        self.config = config
        self.triangles = _select(triangles, config)
        self.first_year, self.last_year = year_range(self.triangles)
        self._panels: dict[tuple[int, int | None, str], Panel] = {}
        self._markets: dict[tuple[str, int, str], list[Triangle]] = {}
        self._scored_cases: dict[tuple[str, int], list[ScoredCase]] = {}
        self._earlier: dict[int, Study] = {}
        views.check_options(config, self.model_names, self.triangles)
        for name in (*self.model_names, *config.options):
            self.model(name)
        if not isinstance(self.model(config.ultimates_model), DevelopmentModel):
            raise InputError(
                f"ultimates_model {config.ultimates_model} is not a development model."
            )
        for year in config.valuations:
            if not self.first_year < year < self.last_year:
                raise InputError(
                    f"Valuation {year} leaves nothing to fit or nothing to score: the losses run "
                    f"from {self.first_year} to {self.last_year}. Choose a year between them."
                )

    @cached_property
    def model_names(self) -> list[str]:
        quick = [*CORE_MODELS, views.BOOKED]
        preset = quick if self.config.preset == "quick" else full_preset(self.triangles)
        if self.config.loss_definition != "paid":
            preset = [name for name in preset if not model_class(name).paid_only]
        names = self.config.models or [
            n for n in preset if views.suits(self.config, n, self.triangles)
        ]
        return list(dict.fromkeys(model_class(name).name for name in names))

    def learns_tail(self, name: str) -> bool:
        """Whether the model is given the learned tail, which takes priors even if it does not."""
        return views.tail_for(self.config, name) == "auto"

    @property
    def held_out_valuation(self) -> int:
        """Ten years back, where both tasks have their whole outcome. With less data: the first
        year with ten origins, or earlier if that would hold out under three diagonals."""
        held = min(HELD_OUT_DIAGONALS, max((self.last_year - self.first_year) // 3, 1))
        return max(self.last_year - 10, min(self.first_year + 9, self.last_year - held))

    def as_of(self, year: int) -> "Study":
        """The study from which this one's priors are learned, with nothing later than this year."""
        if year in self._earlier:
            return self._earlier[year]
        changes: dict[str, Any] = {"as_of": year, "valuations": ()}
        if self.config.reserve_options:
            tail = [TAIL_OWNER] if any(map(self.learns_tail, self.model_names)) else []
            changes["models"] = tuple(dict.fromkeys([*self.model_names, *tail]))
        config = self.config.without_reserve_options().model_copy(update=changes)
        return self._earlier.setdefault(year, Study(self.triangles, config))

    def with_options(self, **options: Any) -> "Study":
        """The same book under a changed config. It shares the panels that have been cut."""
        other = Study(self.triangles, self.config.model_copy(update=options))
        if not options.keys() & {"as_of", "lines", "seed", "loss_definition"}:
            other._panels = self._panels
        return other

    def require_cases(self, valuation: int) -> None:
        tasks = {model_class(name).task for name in self.model_names}
        if not any(self.scored_cases(task, valuation) for task in tasks):
            causes = Counter(row.reason for row in self.excluded(valuation)).most_common(3)
            listed = "; ".join(f"{reason} ({count})" for reason, count in causes)
            raise InputError(f"No triangle can be tested at valuation {valuation}: {listed}.")

    def model(self, name: str, **options: Any) -> Model:
        """With the run's loss definition and draws, and the config's options for this model."""
        own = self.config.options.get(name, {})
        if fixed := own.keys() & {
            "loss_definition",
            "seed",
            "line_of_business",
            "informed_priors_version",
        }:
            raise InputError(
                f"A backtest sets {', '.join(sorted(fixed))} of {name} itself, so that models "
                "compare fairly. Use the run's loss_definition, seed and priors."
            )
        measure = views.fitted_measure(self.config, name)
        shared = {"loss_definition": measure, "draws": self.config.draws}
        return get_model(name, **{**shared, **options, **own})

    def panel(self, valuation: int, sampled: bool = True) -> Panel:
        config = self.config
        companies = config.companies_per_line if sampled else None
        if (key := (valuation, companies, config.panel)) not in self._panels:
            self._panels[key] = PANELS[config.panel](
                self.triangles, valuation, config.loss_definition, companies, config.seed
            )
        return self._panels[key]

    def scored_cases(self, task: str, valuation: int) -> list[ScoredCase]:
        """The panel's cases that have an outcome for this task."""
        if (task, valuation) not in self._scored_cases:
            asked = (self._with_outcome(task, case) for case in self.panel(valuation).cases)
            self._scored_cases[task, valuation] = [found for found in asked if found is not None]
        return self._scored_cases[task, valuation]

    def excluded(self, valuation: int) -> list[Exclusion]:
        """Every triangle that a task of this run leaves out, with the reason."""
        reasons = {
            "development": "a cell of the next year is unknown"
            if self.config.target == "one_year"
            else "no later cell is known",
            "forecast": "the next origin has no positive premium or no outcome",
        }
        panel = self.panel(valuation)
        excluded = list(panel.excluded)
        for task in sorted({model_class(name).task for name in self.model_names}):
            kept = {(q.case.line, q.case.company) for q in self.scored_cases(task, valuation)}
            excluded += [
                Exclusion(case.line, case.company, valuation, reasons[task], task)
                for case in panel.cases
                if (case.line, case.company) not in kept
            ]
        return excluded

    def jobs(
        self, name: str, valuation: int, priors: PriorSet | None = None, label: str = "default"
    ) -> list[Job]:
        """One model on every case of a valuation."""
        model = self.model(name)
        return [self.job(model, q, priors, label) for q in self.scored_cases(model.task, valuation)]

    def job(
        self,
        model: Model,
        scored: ScoredCase,
        priors: PriorSet | None = None,
        label: str = "default",
    ) -> Job:
        case = scored.case
        if priors is not None and priors.as_of > case.valuation:
            raise InputError(
                f"Prior version {priors.version} has seen years after valuation {case.valuation}, "
                "so a backtest cannot use it. `--priors informed` learns them as of that year."
            )
        seed = case.seed(self.config.seed)
        model, seen = model.with_options(seed=seed), self._as_seen(case.triangle, model.name)
        labelled = seen
        if priors is not None and case.line in self.config.prior_lines:
            priors.check_line(line := self.config.prior_lines[case.line])
            labelled = replace(seen, line=line)
        if priors is not None:
            model = model.with_prior_set(priors, labelled)
        development_model = (
            model if model.task == "development" else self._ultimates.with_options(seed=seed)
        )
        assert isinstance(development_model, DevelopmentModel)
        market = self._market(case.line, case.valuation, model.name)
        others = [triangle for triangle in market if triangle.company != case.company]
        job = Job(
            model=model,
            case=replace(case, triangle=seen),
            priors=label,
            outcome=scored.outcome,
            ultimates=None if development_model is model else development_model,
            target=scored.target,
            peers=development_model.choose_peers(seen, others),
            tail=Tail.of(views.tail_for(self.config, model.name), priors, labelled),
            whole=None if seen is case.triangle else case,
        )
        return self._with_next_year(job, priors) if self.config.target == "one_year" else job

    def _with_next_year(self, job: Job, priors: PriorSet | None) -> Job:
        """With no tail, both estimates stop at the case's last lag."""
        lags = job.case.triangle.shape[1] if job.tail.method == "none" else None
        own, *peers = (
            self._as_seen(
                a_year_on(one, self._later[one.line, one.company], job.case.valuation, lags),
                job.model.name,
            )
            for one in (job.case.triangle, *job.peers)
        )
        emergence = priors.emergence if priors else None
        return replace(job, next_year=NextYear(own, tuple(peers), emergence))

    def _as_seen(self, triangle: Triangle, name: str) -> Triangle:
        return views.as_seen(triangle, views.hidden_from(self.config, name), self.config.last_lag)

    def _market(self, line: str, valuation: int, name: str) -> list[Triangle]:
        """The line's whole standard panel as the model sees it, so that a sample of companies does
        not change their peers."""
        if (line, valuation, name) not in self._markets:
            self._markets[line, valuation, name] = [
                self._as_seen(case.triangle, name)
                for case in self.panel(valuation, sampled=False).cases
                if case.line == line and not case.off_panel
            ]
        return self._markets[line, valuation, name]

    @cached_property
    def _ultimates(self) -> Model:
        return self.model(self.config.ultimates_model)

    @cached_property
    def _later(self) -> Mapping[tuple[str, str], Triangle]:
        return {(triangle.line, triangle.company): triangle for triangle in self.triangles}

    def _with_outcome(self, task: str, case: Case) -> ScoredCase | None:
        later, measure = self._later[case.line, case.company], self.config.loss_definition
        if task == "development":
            outcome = development_outcome(case, later, measure, self.config.target == "hindsight")
            if outcome is not None and self.config.target == "one_year":
                due = case.triangle.calendar_years == case.valuation + 1
                outcome = outcome if np.isfinite(outcome.values[due]).all() else None
            return None if outcome is None else ScoredCase(case, outcome)
        found = forecast_outcome(case, later, measure, self.config.forecast_horizon, self.last_year)
        return found and ScoredCase(case, found[1], found[0])


def _select(triangles: Sequence[Triangle], config: StudyConfig) -> list[Triangle]:
    present = sorted({triangle.line for triangle in triangles})
    if missing := [line for line in config.lines if line not in present]:
        raise InputError(
            f"The data has no line {', '.join(missing)}. It has: {', '.join(present)}."
        )
    chosen = [t for t in triangles if t.line in (config.lines or present)]
    if not any(triangle.has(config.loss_definition) for triangle in chosen):
        raise InputError(f"The data has no {config.loss_definition} losses. Set loss_definition.")
    first, last = year_range(chosen)
    as_of = last if config.as_of is None else config.as_of
    if not first < as_of <= last:
        cause = "is after the data's end" if as_of > last else "leaves too little to learn from"
        raise InputError(
            f"The as-of year {as_of} {cause}: the losses run from {first} to {last}. "
            "Choose a year after the first and up to the last."
        )
    return known_by(chosen, as_of)
