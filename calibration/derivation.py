"""A whole prior set as of a year: pooled priors, tuned options, stacking weights."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from lossbench.calibration import tuning
from lossbench.calibration.credibility import ForecastLearner
from lossbench.calibration.learning import OWN_LEARNERS, Learned, learn, learn_together
from lossbench.calibration.weights import stacking_weights
from lossbench.models.forecast.credibility import Credibility
from lossbench.models.priors import InformedModel
from lossbench.models.registry import ANY_BOOK_MODEL
from lossbench.models.stacking import Stack
from lossbench.schemas.market import MarketFactor
from lossbench.schemas.prior_set import FORMAT_VERSION, ModelPrior, PriorSet
from lossbench.schemas.triangle import data_hash
from lossbench.scoring.cases import known_by
from lossbench.scoring.comparison import compare, summary_table
from lossbench.scoring.jobs import Runner
from lossbench.scoring.results import FitResult
from lossbench.scoring.study import Study
from lossbench.scoring.tables import scores_table

# Companies per line behind each task's stacking weights, and behind the choice of each option.
STACKING_COMPANIES = {"development": 60, "forecast": None}
TUNING_COMPANIES = 24

ByModel = Mapping[str, Mapping[str, ModelPrior]]


@dataclass
class Learner:
    """Derives prior sets from one book, learning each model and year only once."""

    run: Runner
    _learned: dict[tuple[str, int], Learned] = field(default_factory=dict)
    _markets: dict[int, dict[str, MarketFactor] | None] = field(default_factory=dict)
    _forecasts: ForecastLearner = field(default_factory=ForecastLearner)

    def derive(self, study: Study) -> PriorSet:
        """Priors as of the study's last year.

        Options and weights are chosen by scoring priors learned as of earlier valuations on
        the years since. Then the priors are learned again, from everything.
        """
        models = {name: study.model(name) for name in needed_models(study)}
        learners = {name: m for name, m in models.items() if _learns(m)}
        stacks = {name: m for name, m in models.items() if isinstance(m, Stack)}
        members = {member for stack in stacks.values() for member in stack.weights}
        contenders = [
            name
            for name, model in models.items()
            if name not in stacks and (name in members or not getattr(model, "costly", False))
        ]
        self._learn_ahead(study, learners, contenders)
        forecasts = any(m.task == "forecast" for m in (*learners.values(), *stacks.values()))
        choices, tested, held_out = {}, {}, {}
        for name in contenders:
            choices[name], tested[name] = self._tune(study, name)
            if name in members or not any(
                stack.task == models[name].task for stack in stacks.values()
            ):
                companies = STACKING_COMPANIES[models[name].task]
                held_out[name] = self._score(study, name, choices[name], companies)

        entries = {
            name: self._priors(study, name, study.last_year, choices.get(name, tuning.Choice()))
            for name in learners
        }
        for name, stack in stacks.items():
            absent = dict.fromkeys(stack.default_priors, 0.0)
            entries[name] = {
                line: ModelPrior(values={**absent, **weights})
                for line, weights in stacking_weights(held_out, _starting_weights(stack)).items()
            }
        forecast_years = tuning.held_out_valuations(study, "forecast") if forecasts else []
        provenance = {
            "seed": study.config.seed,
            "held_out_valuation": study.held_out_valuation,
            "forecast_valuations": forecast_years,
            "options": study.config.options,
            "learning_fits": {n: self._learned[n, study.last_year].statuses for n in learners},
            "tuning": {name: record for name, record in tested.items() if record},
        }
        recommended = _best({n: fits for n, fits in held_out.items() if _can_recommend(models[n])})
        for name, stack in stacks.items():
            # A mixture gains nothing on paid_incurred, and loses its hold on any kind of book.
            if recommended.get(stack.task) != ANY_BOOK_MODEL:
                recommended[stack.task] = name
        return _prior_set(study, study.last_year, entries).model_copy(
            update={
                "data_hash": data_hash(study.triangles),
                "recommended": recommended,
                "provenance": provenance,
                "markets": self._market_factors(study, study.last_year) if forecasts else None,
            }
        )

    def _learn_ahead(self, study: Study, learners: Collection[str], scored: Sequence[str]) -> None:
        """Learn all that `derive` will ask for in shared rounds, which keeps the workers busy."""
        wanted = [(name, study.last_year) for name in learners] + [
            (name, tuning.held_out_valuations(study, study.model(name).task)[0])
            for name in scored
            if name in learners
        ]
        new = [pair for pair in wanted if pair not in self._learned and pair[0] != Credibility.name]
        self._learned |= learn_together(study, new, self.run)

    def _priors(
        self, study: Study, name: str, as_of: int, choice: tuning.Choice
    ) -> dict[str, ModelPrior]:
        if name == Credibility.name:
            self._market_factors(study, as_of)
        elif (name, as_of) not in self._learned:
            self._learned[name, as_of] = learn(study, name, as_of, self.run)
        model = study.model(name)
        assert isinstance(model, InformedModel)
        return choice.apply(model, self._learned[name, as_of].lines)

    def _market_factors(self, study: Study, as_of: int) -> dict[str, MarketFactor] | None:
        """The priors of `credibility` come of the same regression, and are kept too."""
        if as_of not in self._markets:
            known = known_by(study.triangles, as_of)
            learned = self._forecasts.learn(known, study.config.loss_definition)
            self._learned[Credibility.name, as_of] = Learned.of(learned.credibility, known)
            self._markets[as_of] = learned.markets
        return self._markets[as_of]

    def _score(
        self, study: Study, name: str, choice: tuning.Choice, per_line: int | None
    ) -> list[FitResult]:
        """Each held-out case, under priors that have seen nothing after its valuation.

        Pooled priors are slow to learn and to change, so those of the first valuation serve all.
        """
        model, priors = study.model(name), {}
        years = tuning.held_out_valuations(study, model.task)
        for year in years if _learns(model) else ():
            as_of = year if name == Credibility.name else years[0]
            own = _prior_set(study, year, {name: self._priors(study, name, as_of, choice)})
            markets = self._market_factors(study, year) if model.task == "forecast" else None
            priors[year] = own.model_copy(update={"markets": markets})
        scored_cases = tuning.held_out_cases(study, model.task, per_line)
        jobs = [study.job(model, one, priors.get(one.case.valuation)) for one in scored_cases]
        return self.run(jobs, f"Tuning {name} on the years to {study.last_year}")

    def _tune(self, study: Study, name: str) -> tuple[tuning.Choice, list[dict[str, Any]]]:
        model = study.model(name)
        changes = tuning.alternatives(model) if isinstance(model, InformedModel) else []
        if not (changes and _learns(model)):
            return tuning.Choice(), []

        def scores(choice: tuning.Choice) -> Any:
            return scores_table(self._score(study, name, choice, TUNING_COMPANIES))

        unchanged = scores(tuning.Choice())
        tested = [
            (option, value, compare(scores(tuning.Choice({option: value})), unchanged))
            for option, value in changes
        ]
        choice = tuning.choose(tested)
        record = [
            {"option": option, "value": value, "chosen": choice.settings.get(option) == value}
            | {key: round(figure, 4) for key, figure in asdict(comparison).items()}
            for option, value, comparison in tested
            if comparison is not None and comparison.cases > 1
        ]
        return choice, record


def needed_models(study: Study) -> list[str]:
    """The study's models, with the members of its stacks, each under the owner of its priors."""
    names = []
    for name in study.model_names:
        model = study.model(name)
        for part in [*model.weights, name] if isinstance(model, Stack) else [name]:
            names.append(getattr(study.model(part), "priors_from", None) or part)
    return list(dict.fromkeys(names))


def has_informed_priors(study: Study, name: str) -> bool:
    model = study.model(name)
    return _learns(model) or isinstance(model, Stack)


def _can_recommend(model: Any) -> bool:
    """The insurer's own estimate is only a yardstick, and a name from one config means nothing
    to the next run."""
    return not model.yardstick and model.renames is None


def _learns(model: Any) -> bool:
    return isinstance(model, InformedModel) and (
        bool(model.pooled) or model.name in (*OWN_LEARNERS, Credibility.name)
    )


def _starting_weights(stack: Stack) -> dict[str, float]:
    """The weights that learning starts from, and settles near where the scores are level."""
    given: dict[str, Any] = {**stack.starting_priors, **(stack.priors or {})}
    return {name: given.get(name, weight) for name, weight in stack.weights.items()}


def _prior_set(study: Study, as_of: int, entries: ByModel) -> PriorSet:
    lines = sorted({line for by_line in entries.values() for line in by_line})
    return PriorSet(
        format_version=FORMAT_VERSION,
        as_of=as_of,
        data_hash="",
        sample=study.config.is_sample,
        loss_definition=study.config.loss_definition,
        ultimates_model=study.config.ultimates_model,
        lines={
            line: {name: by_line[line] for name, by_line in entries.items() if line in by_line}
            for line in lines
        },
    )


def _best(held_out: Mapping[str, Sequence[FitResult]]) -> dict[str, str]:
    """In each task, the model with the least held-out CRPS among those that failed least."""
    table = summary_table(scores_table([fit for fits in held_out.values() for fit in fits]))
    ranked = table.drop_nulls("crps").sort("failed", "crps", descending=True)
    return dict(zip(ranked["task"], ranked["model"], strict=True))
