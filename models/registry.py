"""Every model by name. Classes are imported on first use, because some bring heavy libraries."""

import re
from collections.abc import Mapping, Sequence
from functools import cache
from importlib import import_module
from importlib.metadata import entry_points
from typing import Any, TypeVar

from pydantic import ValidationError

from lossbench.models.base import Model
from lossbench.schemas.errors import InputError, explain
from lossbench.schemas.triangle import MEASURES, Triangle

ENTRY_POINT_GROUP = "lossbench.models"

BUILT_IN = {
    "mack": "development.mack:Mack",
    "odp_bootstrap": "development.odp_bootstrap:ODPBootstrap",
    "booked": "development.booked:Booked",
    "link_ratios": "development.traditional.models:LinkRatios",
    "bornhuetter_ferguson": "development.traditional.models:BornhuetterFerguson",
    "benktander": "development.traditional.models:Benktander",
    "cape_cod_reserve": "development.traditional.models:CapeCodReserve",
    "chainladder": "development.chainladder_adapter:ChainladderEstimator",
    "chain_ladder": "development.chain_ladder.model:ChainLadder",
    "csr": "development.csr.model:CSR",
    "gp_plain": "development.gp.single:GPPlain",
    "gp_hurdle": "development.gp.single:GPHurdle",
    "gp_hurdle_virtual": "development.gp.single:GPHurdleVirtual",
    "gp_multi": "development.gp.multi:GPMulti",
    "experience_stack": "development.experience_stack.model:ExperienceStack",
    "paid_incurred": "development.paid_incurred.model:PaidIncurred",
    "development_stack": "development.stack:DevelopmentStack",
    "cape_cod": "forecast.cape_cod:CapeCod",
    "ar1": "forecast.ar1:AR1",
    "ssm": "forecast.ssm.model:SSM",
    "dynamic_glm": "forecast.dynamic_glm:DynamicGLMForecast",
    "gas": "forecast.gas:GAS",
    "credibility": "forecast.credibility.model:Credibility",
    "forecast_stack": "forecast.stack:ForecastStack",
}
CORE_MODELS = (
    "mack",
    "chain_ladder",
    "paid_incurred",
    "experience_stack",
    "cape_cod",
    "ar1",
    "ssm",
    "forecast_stack",
)
BASELINES = {"development": "mack", "forecast": "cape_cod"}

ModelClass = TypeVar("ModelClass", bound=type[Model])
_registered: dict[str, type[Model]] = {}
_renamed: dict[str, type[Model]] = {}


def register(model: ModelClass) -> ModelClass:
    """Make a class of your own available under its `name`. Works as a decorator.

    It holds for this process. An installed package can list the class under the entry point group
    `lossbench.models` instead. A built-in model's name is refused.
    """
    _check_class(model, repr(model))
    if model.name in BUILT_IN:
        raise InputError(f"{model.name!r} is a built-in model. Give yours another name.")
    _registered[model.name] = model
    return model


def model_names() -> list[str]:
    """Built-in models, then those registered in this process or by an installed package."""
    installed = [point.name for point in entry_points(group=ENTRY_POINT_GROUP)]
    return list(dict.fromkeys([*BUILT_IN, *_registered, *installed]))


def is_installed(model: type[Model]) -> bool:
    """Whether a fresh process finds this class by its name: built in, or by an entry point."""
    if model.name in BUILT_IN:
        return model is model_class(model.name)
    points = entry_points(group=ENTRY_POINT_GROUP, name=model.name)
    return any(_load(point.value) is model for point in points)


def full_preset(triangles: Sequence[Triangle]) -> list[str]:
    """Every model, but for those that need an option, or a column that no triangle has."""
    columns: set[str] = {m for m in MEASURES if any(triangle.has(m) for triangle in triangles)}
    if any((triangle.premium > 0).any() for triangle in triangles):
        columns.add("premium")
    return [
        name
        for name in model_names()
        if not (model := model_class(name)).needs_options and columns >= {*model.needs_columns}
    ]


def model_class(name: str) -> type[Model]:
    """The class of a registered name, or of an import path such as `my_models:Curve`.

    `ours=link_ratios` is that model under the name `ours`, by which it is known from then on. One
    run can so hold a model several times, each with its own options.
    """
    if "=" in name:
        own, _, original = (part.strip() for part in name.partition("="))
        _renamed[own] = _under_name(own, model_class(original))
        return _renamed[own]
    if name in BUILT_IN:
        return _load(f"lossbench.models.{BUILT_IN[name]}")
    if name in _registered:
        return _registered[name]
    for point in entry_points(group=ENTRY_POINT_GROUP, name=name):
        return register(_load(point.value))
    if name in _renamed:
        return _renamed[name]
    if ":" not in name:
        raise InputError(f"Unknown model {name!r}. The models are: {', '.join(model_names())}.")
    try:
        return register(_load(name))
    except (ImportError, AttributeError, ValueError, TypeError) as error:
        raise InputError(f"Cannot load the model {name!r}: {error}") from error


def name_models(options: Mapping[str, Mapping[str, Any]]) -> None:
    """Make known each name that a config defines, as `[options.ours]` with a `model` in it."""
    for name, own in options.items():
        if "model" in own and name not in model_names():
            model_class(f"{name}={own['model']}")


def get_model(name: str, **options: Any) -> Model:
    """A model by name, with every wrong option reported at once.

    The option `model` says which model a name of the user's own stands for.

    Args:
        name: A name from `lossbench models`, an import path such as `my_models:Curve`, or
            `ours=link_ratios` for a model under a name of your own.
        **options: The model's options.

    Raises:
        InputError: The name is unknown, or an option is wrong.

    Examples:
        >>> get_model("link_ratios", periods=5).periods
        5
    """
    if "model" in options and name not in model_names():
        name = f"{name}={options.pop('model')}"
    try:
        return model_class(name)(**options)
    except ValidationError as error:
        raise InputError(f"Wrong options for {name}:\n{explain(error)}") from error


@cache
def _under_name(name: str, original: type[Model]) -> type[Model]:
    from lossbench.models.priors import InformedModel

    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_-]{0,59}", name):
        raise InputError(
            f"{name!r} cannot name a model. Use up to 60 letters, digits, _ and -, starting with "
            f"a letter, as in ours={original.name}."
        )
    if name in model_names():
        raise InputError(f"There is a model {name!r} already. Give yours another name.")
    if issubclass(original, InformedModel):
        raise InputError(
            f"{original.name} cannot run under another name, since its priors are stored under "
            "its own. Models that take no priors can, such as link_ratios."
        )

    class Renamed(original):  # type: ignore[valid-type,misc]
        def identity(self) -> str:
            return f"{original.name} {super().identity()}"

        def __reduce__(self) -> tuple[Any, ...]:
            """A worker process has to make the class before it can hold an instance."""
            return _blank, (name, original), self.__getstate__()

    Renamed.name, Renamed.renames = name, original.renames or original.name
    Renamed.__doc__, Renamed.__module__ = original.__doc__, original.__module__
    return Renamed


def _blank(name: str, original: type[Model]) -> Model:
    renamed = _under_name(name, original)
    return renamed.__new__(renamed)


def _load(path: str) -> type[Model]:
    module, _, attribute = path.partition(":")
    model: type[Model] = getattr(import_module(module), attribute)
    _check_class(model, path)
    return model


def _check_class(model: object, where: str) -> None:
    if not (isinstance(model, type) and issubclass(model, Model) and hasattr(model, "name")):
        raise InputError(f"{where} must be a DevelopmentModel or ForecastModel with a `name`.")
