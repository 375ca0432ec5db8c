"""The models that a prior version names, which a later run must be able to load by name alone."""

from collections.abc import Callable, Collection, Mapping, Sequence

from lossbench.models.base import Model
from lossbench.models.registry import BASELINES, ENTRY_POINT_GROUP, is_installed, model_class
from lossbench.schemas.prior_set import PriorSet
from lossbench.scoring.comparison import summary_table
from lossbench.scoring.config import StudyConfig
from lossbench.scoring.results import FitResult
from lossbench.scoring.tables import scores_table

_RULE = "a prior version names only models that are built in or installed, and need no options"


def can_recommend(model: Model) -> bool:
    """Whether a version may recommend the model."""
    return not model.yardstick and _loads_by_name(type(model))


def rivals_a_stack(model: Model) -> bool:
    """Whether the model is recommended before a stack, if it scores best. A mixture gains nothing
    on a model that takes any kind of book, and loses that hold."""
    return model.converts_priors


def recommend(
    models: Mapping[str, Model],
    stacks: Collection[str],
    held_out: Mapping[str, Sequence[FitResult]],
) -> tuple[dict[str, str], dict[str, str]]:
    """The model to recommend for each task, and those that would have been if they could be loaded.

    It is the task's stack or, without one, the model with the least held-out CRPS among those that
    failed least. A model never displaces one that `rivals_a_stack` and has it as a member: the two
    score alike on the industry's books, and only the second holds on others.
    """
    inner = {
        part for one in models.values() if rivals_a_stack(one) for part in one.member_versions()
    }
    table = summary_table(scores_table([fit for fits in held_out.values() for fit in fits]))
    table = table.filter(~table["model"].is_in(sorted(inner)))
    worst_first = table.drop_nulls("crps").sort("failed", "crps", descending=True)["model"]

    def best(allowed: Callable[[Model], bool]) -> dict[str, str]:
        chosen: dict[str, str] = {models[n].task: n for n in worst_first if allowed(models[n])}
        rivals = {task: name for task, name in chosen.items() if rivals_a_stack(models[name])}
        chosen.update((models[name].task, name) for name in stacks if allowed(models[name]))
        return chosen | rivals

    recommended, of_all = best(can_recommend), best(lambda model: not model.yardstick)
    passed_over = {task: name for task, name in of_all.items() if not can_recommend(models[name])}
    return recommended, passed_over


def stored_ultimates_model(config: StudyConfig) -> str:
    """The config's `ultimates_model` if a version may name it, else the baseline."""
    model = model_class(config.ultimates_model)
    return model.name if _loads_by_name(model) else BASELINES["development"]


def learned_on_ultimates(priors: PriorSet) -> str:
    """The `ultimates_model` of the run that learned the priors, whichever they name."""
    return str(priors.provenance.get("ultimates_model", priors.ultimates_model))


def passed_over_notes(priors: PriorSet, config: StudyConfig) -> list[str]:
    """Say which of the run's models the version could not name, and how to use them."""
    as_given = {model_class(name).name: name for name in config.models}
    notes = [
        f"{name} would be the {task} model, but {_RULE}. This one recommends "
        f"{priors.recommended.get(task, 'none')}. To use {name}, give this version as --priors, "
        f"with --model {as_given.get(name, name)} and any options that this run gave it."
        for task, name in priors.provenance.get("passed_over", {}).items()
    ]
    used = learned_on_ultimates(priors)
    if not _loads_by_name(model_class(used)):
        notes.append(
            f"Forecast models learned from the ultimates of {used}, but {_RULE}. This one names "
            f"{priors.ultimates_model}. To forecast as they learned, give --ultimates-model {used}."
        )
    if notes:
        notes.append(f"A package installs a model under the entry point group {ENTRY_POINT_GROUP}.")
    return notes


def _loads_by_name(model: type[Model]) -> bool:
    return is_installed(model) and not model.needs_options
