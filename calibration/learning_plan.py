"""Which models a prior set needs, and which of them are learned, tuned, ranked and stacked."""

from lossbench.calibration import tuning
from lossbench.calibration.own_learners import MARKET_OWNER, OWN_LEARNERS, ModelYear
from lossbench.calibration.recommendation import can_recommend, rivals_a_stack
from lossbench.models.base import Model
from lossbench.models.priors import InformedModel
from lossbench.models.stacking import Stack
from lossbench.scoring.study import ScoredCase, Study

# Companies per line behind each option, and behind each task's ranking and stacking weights.
TUNING_COMPANIES = 24
RANKING_COMPANIES = {"development": TUNING_COMPANIES, "forecast": None}


class LearningPlan:
    """The work of deriving a prior set as of a study's last year, known before any fit.

    Attributes:
        models: Every model that takes part, by name.
        learners: Those whose priors are learned.
        stacks: Those whose priors are their members' weights.
        tuned: For each learner that has options to try, the changes of one option.
        ranked: The models whose held-out scores set the weights and the recommendation.
        scored: The models that are tuned or ranked.
        valuations: For each task, the years at which they are scored.
        has_markets: Whether the prior set holds market factors.
    """

    def __init__(self, study: Study) -> None:
        self.study = study
        self.models = models = {name: study.model(name) for name in needed_models(study)}
        self.learners = {
            name: model
            for name, model in models.items()
            if isinstance(model, InformedModel) and learns_priors(model)
        }
        self.stacks = {
            name: model
            for name, model in models.items()
            if isinstance(model, Stack) and name not in self.learners
        }
        members = {member for stack in self.stacks.values() for member in stack.weights}
        stacked_tasks = {stack.task for stack in self.stacks.values() if can_recommend(stack)}
        self.tuned = {
            name: changes
            for name, model in self.learners.items()
            if (changes := tuning.alternatives(model))
        }
        self.ranked = [
            name
            for name, model in models.items()
            if name not in self.stacks
            and (name in members or not model.costly)
            and (name in members or model.task not in stacked_tasks or rivals_a_stack(model))
        ]
        self.scored = [name for name in models if name in self.tuned or name in self.ranked]
        tasks = {model.task for model in models.values()}
        self.valuations = {task: tuning.held_out_valuations(study, task) for task in tasks}
        self.has_markets = any(
            models[name].task == "forecast" for name in (*self.learners, *self.stacks)
        )

    def tuning_cases(self, name: str) -> list[ScoredCase]:
        """The held-out cases on which each of the model's options is scored."""
        return tuning.held_out_cases(self.study, self.models[name].task, TUNING_COMPANIES)

    def ranking_cases(self, name: str) -> list[ScoredCase]:
        """The held-out cases on which the model meets the others of its task."""
        task = self.models[name].task
        return tuning.held_out_cases(self.study, task, RANKING_COMPANIES[task])

    def held_out_priors(self, name: str, valuation: int) -> list[ModelYear]:
        """The priors that the model takes at a held-out valuation, its members' included.

        Most are slow to learn and to change, so those of the first valuation serve all.
        """
        first = self.valuations[self.models[name].task][0]
        return [
            (owner, valuation if _is_yearly(owner) else first)
            for owner in prior_owners(self.study, name)
            if owner in self.learners
        ]

    def to_learn(self) -> list[ModelYear]:
        """Every model and year whose priors are needed."""
        last_year = self.study.last_year
        wanted = [(name, last_year) for name in self.learners]
        for name in self.scored:
            for valuation in self.valuations[self.models[name].task]:
                wanted += self.held_out_priors(name, valuation)
        if self.has_markets:
            wanted += [(MARKET_OWNER, year) for year in (*self.valuations["forecast"], last_year)]
        return list(dict.fromkeys(wanted))


def needed_models(study: Study) -> list[str]:
    """The study's models and their members, each under the owner of its priors."""
    owners = (owner for name in study.model_names for owner in prior_owners(study, name))
    return list(dict.fromkeys(owners))


def prior_owners(study: Study, name: str) -> list[str]:
    """The names under which a prior set holds the priors of the model's members, then its own."""
    parts = [*study.model(name).member_versions(), name]
    return [study.model(part).priors_owner for part in parts]


def has_informed_priors(study: Study, name: str) -> bool:
    """Whether a recalibration gives the model priors, or weights."""
    model = study.model(name)
    return learns_priors(model) or isinstance(model, Stack)


def learns_priors(model: Model) -> bool:
    """Whether the model's priors are learned, by pooling its fits or by a learner of its own."""
    return isinstance(model, InformedModel) and (bool(model.pooled) or model.name in OWN_LEARNERS)


def _is_yearly(name: str) -> bool:
    return name in OWN_LEARNERS and OWN_LEARNERS[name].yearly
