"""A whole prior set as of a year: learned priors, tuned options, stacking weights."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from lossbench.calibration import tuning
from lossbench.calibration.learning import Learned, Memory, learn_together
from lossbench.calibration.learning_plan import LearningPlan
from lossbench.calibration.own_learners import MARKET_OWNER, ModelYear
from lossbench.calibration.paid_incurred.training_data import eligible
from lossbench.calibration.recommendation import recommend, stored_ultimates_model
from lossbench.calibration.updating.news import first_seen
from lossbench.calibration.weights import stacking_weights
from lossbench.models.stacking import Stack
from lossbench.schemas.market import MarketFactor
from lossbench.schemas.prior_set import FORMAT_VERSION, ModelPrior, PriorSet
from lossbench.schemas.triangle import data_hash
from lossbench.scoring.comparison import compare
from lossbench.scoring.jobs import Runner
from lossbench.scoring.results import FitResult
from lossbench.scoring.study import ScoredCase, Study
from lossbench.scoring.tables import scores_table

ByModel = Mapping[str, Mapping[str, ModelPrior]]


@dataclass
class Learner:
    """Derives prior sets from one book, and runs each of `OWN_LEARNERS` only once for a year."""

    run: Runner
    _memory: Memory = field(default_factory=Memory)

    def derive(self, study: Study, trial: PriorSet | None = None) -> PriorSet:
        """Priors as of the study's last year.

        Options and weights are chosen by scoring priors learned as of earlier valuations on
        the years since. They then go with the priors learned from everything.

        `trial` is what this learner derived last, as of an earlier year. Its pooled priors are the
        start, and its options stand. Without one, nothing derived before changes the result.
        """
        plan, year = LearningPlan(study), study.last_year
        if trial is None:
            self._memory.forget_pooled()
        learned = learn_together(study, plan.to_learn(), self.run, self._memory)
        choices = dict.fromkeys(plan.models, tuning.Choice())
        tested, held_out = dict(trial.provenance["tuning"]) if trial else {}, {}
        for name in plan.scored:
            test = _HeldOutTest(plan, name, learned, self.run)
            if name in plan.tuned and trial is None:
                tested[name] = test.tune()
            choices[name] = tuning.Choice.recorded(tested.get(name, ()))
            if name in plan.ranked:
                held_out[name] = test.score(choices[name], plan.ranking_cases(name))

        entries = {
            name: choices[name].apply(model, learned[name, year].lines)
            for name, model in plan.learners.items()
        }
        entries |= {name: _weights(stack, held_out) for name, stack in plan.stacks.items()}
        recommended, passed_over = recommend(plan.models, plan.stacks, held_out)
        markets = learned[MARKET_OWNER, year].markets if plan.has_markets else None
        priors = prior_set(study, year, entries, markets)
        provenance = {
            "seed": study.config.seed,
            "held_out_valuation": study.held_out_valuation,
            "forecast_valuations": plan.valuations["forecast"] if plan.has_markets else [],
            "options": study.config.options,
            "learning_fits": {name: learned[name, year].statuses for name in plan.learners},
            "tuning": {name: record for name, record in tested.items() if record},
        }
        if passed_over:
            provenance["passed_over"] = passed_over
        if priors.ultimates_model != study.config.ultimates_model:
            provenance["ultimates_model"] = study.config.ultimates_model
        return priors.model_copy(
            update={
                "data_hash": data_hash(study.triangles),
                "recommended": recommended,
                "provenance": provenance,
                "seen": first_seen(list(filter(eligible, study.triangles)), year),
            }
        )


class _HeldOutTest:
    """Scores one model on held-out cases, each under priors as of its valuation or earlier."""

    def __init__(
        self, plan: LearningPlan, name: str, learned: Mapping[ModelYear, Learned], run: Runner
    ) -> None:
        self._plan, self._name, self._run = plan, name, run
        self._priors: dict[int, PriorSet] = {}
        task = plan.models[name].task
        for year in plan.valuations[task] if name in plan.learners else ():
            owners = plan.held_out_priors(name, year)
            entries = {owner: learned[owner, as_of].lines for owner, as_of in owners}
            markets = learned[MARKET_OWNER, year].markets if task == "forecast" else None
            self._priors[year] = prior_set(plan.study, year, entries, markets)

    def score(self, choice: tuning.Choice, cases: Sequence[ScoredCase]) -> list[FitResult]:
        """The model's results under one choice of options."""
        study, model, priors = self._plan.study, self._plan.models[self._name], self._priors
        if choice.settings:
            learner = self._plan.learners[self._name]
            priors = {year: choice.apply_in(learner, one) for year, one in priors.items()}
        jobs = [study.job(model, one, priors.get(one.case.valuation)) for one in cases]
        return self._run(jobs, f"Tuning {self._name} on the years to {study.last_year}")

    def tune(self) -> list[dict[str, Any]]:
        """The record of each option that was tried, with those that are chosen."""
        cases, tested = self._plan.tuning_cases(self._name), []
        unchanged = scores_table(self.score(tuning.Choice(), cases))
        for option, value in self._plan.tuned[self._name]:
            changed = scores_table(self.score(tuning.Choice({option: value}), cases))
            tested.append((option, value, compare(changed, unchanged)))
        choice = tuning.choose(tested)
        return [
            {"option": option, "value": value, "chosen": choice.settings.get(option) == value}
            | {key: round(figure, 4) for key, figure in asdict(comparison).items()}
            for option, value, comparison in tested
            if comparison is not None and comparison.cases > 1
        ]


def prior_set(
    study: Study, as_of: int, entries: ByModel, markets: dict[str, MarketFactor] | None = None
) -> PriorSet:
    """A prior set that holds these priors, given by model and then line."""
    lines = sorted({line for by_line in entries.values() for line in by_line})
    return PriorSet(
        format_version=FORMAT_VERSION,
        as_of=as_of,
        data_hash="",
        sample=study.config.is_sample,
        loss_definition=study.config.loss_definition,
        ultimates_model=stored_ultimates_model(study.config),
        lines={
            line: {name: by_line[line] for name, by_line in entries.items() if line in by_line}
            for line in lines
        },
        markets=markets,
    )


def _weights(stack: Stack, held_out: Mapping[str, Sequence[FitResult]]) -> dict[str, ModelPrior]:
    """The stack's weights by line. They stay near its starting ones where scores are level."""
    given: dict[str, Any] = {**stack.starting_priors, **(stack.priors or {})}
    starting = {name: given.get(name, weight) for name, weight in stack.weights.items()}
    absent = dict.fromkeys(stack.default_priors, 0.0)
    return {
        line: ModelPrior(values={**absent, **weights})
        for line, weights in stacking_weights(held_out, starting).items()
    }
