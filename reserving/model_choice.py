"""Which model a run uses: the one asked for, or the one that the prior version recommends."""

from dataclasses import dataclass

from lossbench.models.base import Task
from lossbench.models.priors import recommendation
from lossbench.models.registry import BASELINES, get_model, model_class, model_names, name_models
from lossbench.reserving.config import ExhibitConfig, ForecastConfig
from lossbench.schemas.errors import InputError
from lossbench.schemas.notes import WarningNote
from lossbench.schemas.prior_set import PriorSet
from lossbench.schemas.prior_store import PriorStore
from lossbench.schemas.triangle import Measure, Triangle

# Mack takes any triangle. Cape Cod needs two loss ratios, where the SSM can lean on its priors.
STAND_INS = {"development": ("mack",), "forecast": ("cape_cod", "ssm")}
_COMMANDS = {"development": "reserve", "forecast": "forecast"}


@dataclass(frozen=True, eq=False)
class ModelChoice:
    """A run's model and prior version. What the user named is never replaced.

    `ultimates_model` develops the past origins for a forecast.
    """

    task: Task
    name: str
    is_named: bool
    version: PriorSet
    version_is_named: bool
    ultimates_model: str
    notes: tuple[str, ...] = ()

    @property
    def stand_ins(self) -> tuple[str, ...]:
        """The models to try, in order, on a triangle that this one cannot take."""
        return () if self.is_named or self.version_is_named else STAND_INS[self.task]

    def for_triangle(self, triangle: Triangle, measure: Measure) -> tuple[str, str]:
        """The model for this triangle, and why."""
        if self.is_named:
            return self.name, "It was asked for by name."
        unusual = measure != self.version.loss_definition or not triangle.is_annual
        if self.task == "development" and unusual and not model_class(self.name).converts_priors:
            for name in model_names():
                if name in self.version.models and model_class(name).converts_priors:
                    why = "whose priors do not describe such a triangle"
                    return name, f"It stands in for {self.name}, {why}."
        return self.name, f"Prior version {self.version.name} recommends it."


def choose_model(config: ExhibitConfig, given: PriorSet | None) -> ModelChoice:
    """Choose the run's model and version, and refuse a config that names or sets one wrongly."""
    name_models(config.options)
    named = None if config.priors in ("default", "latest") else config.priors
    version_is_named = given is not None or named is not None
    version = given or PriorStore().load(named or "latest")
    name = config.model
    notes: list[str] = []
    if name is None and version_is_named:
        name = _recommended_by(version, config.task)
    elif name is None:
        name, version, notes = _latest_recommendation(config.task)
    # Options go by a class's own name, though it may have been given as module:Class.
    model = model_class(name)
    if model.task != config.task:
        raise InputError(
            f"{model.name} is a {model.task} model, for `lossbench {_COMMANDS[model.task]}`. "
            "`lossbench models` lists them all."
        )
    ultimates_model, more_notes = _ultimates_model(config, version)
    _check_options(config)
    return ModelChoice(
        task=config.task,
        name=model.name,
        is_named=config.model is not None,
        version=version,
        version_is_named=version_is_named,
        ultimates_model=ultimates_model,
        notes=(*notes, *more_notes),
    )


def _recommended_by(version: PriorSet, task: Task) -> str:
    if (name := version.recommended.get(task)) is None:
        raise InputError(f"Prior version {version.name} recommends no {task} model. Give --model.")
    if name not in model_names():
        raise InputError(_not_known(version, name, "--model"))
    return name


def _latest_recommendation(task: Task) -> tuple[str, PriorSet, list[str]]:
    """The champion's model and the champion, or the shipped ones if that model is not to be had."""
    name, version = recommendation(task)
    if name in model_names():
        return name, version, []
    shipped = PriorStore().shipped()[-1]
    note = f"{_not_known(version, name, '--model')} Version {shipped.name} chooses in its place."
    return _recommended_by(shipped, task), shipped, [WarningNote(note)]


def _ultimates_model(config: ExhibitConfig, version: PriorSet) -> tuple[str, list[str]]:
    baseline = BASELINES["development"]
    if not isinstance(config, ForecastConfig):
        return baseline, []
    if config.ultimates_model is None and version.ultimates_model not in model_names():
        note = _not_known(version, version.ultimates_model, "--ultimates-model")
        return baseline, [WarningNote(f"{note} {baseline} develops the past in its place.")]
    model = model_class(config.ultimates_model or version.ultimates_model)
    if model.task != "development":
        raise InputError(f"ultimates_model {model.name} is not a development model.")
    return model.name, []


def _not_known(version: PriorSet, name: str, flag: str) -> str:
    """Release 0.2.0 could store the bare name of a user's class, which no later process knows."""
    return (
        f"Prior version {version.name} calls for the model {name}, which is not known here. To use "
        f"it, give its import path, as {flag} module:Class."
    )


def _check_options(config: ExhibitConfig) -> None:
    for name, options in config.options.items():
        if fixed := options.keys() & {"loss_definition", "seed"}:
            raise InputError(f"Set {', '.join(sorted(fixed))} for the run, not for {name}.")
        get_model(name, **options)
