"""What a released program may use. Add lines to interface.txt; never change or remove one."""

import inspect
from pathlib import Path

import typer
from pydantic import BaseModel

import lossbench
from lossbench.cli import app
from lossbench.flows.settings import ServeSettings, Settings
from lossbench.flows.steps.summary import RunResult
from lossbench.models.development.base import DevelopmentFit
from lossbench.models.forecast.base import ForecastFit, Outlook
from lossbench.models.forecast.history import History
from lossbench.models.registry import BUILT_IN

RELEASED = Path(__file__).with_name("interface.txt")
REACHED = (DevelopmentFit, ForecastFit, History, Outlook, RunResult, Settings, ServeSettings)
MODEL_METHODS = {"fit", "estimate", "simulate", "details", "prior_predictive", "with_prior_set"}


def arguments(name, function):
    yield name
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        place = "keyword" if parameter.kind is parameter.KEYWORD_ONLY else position
        need = "required" if parameter.default is parameter.empty else "optional"
        if parameter.name != "self":
            yield f"{name} {place} {parameter.name} {need}"


def members(name, kind):
    if issubclass(kind, BaseModel):
        yield from (f"{name} option {field}" for field in kind.model_fields)
        methods = MODEL_METHODS & set(dir(kind))
    else:
        yield from (f"{name}.{field}" for field in getattr(kind, "__dataclass_fields__", ()))
        methods = {member for member in vars(kind) if not member.startswith("_")}
    for member in methods:
        value = getattr(kind, member)
        label = f"{name}.{member}"
        yield from arguments(label, value) if callable(value) else [label]


def flags(name, command):
    yield name
    for parameter in command.params:
        yield from (f"{name} {flag}" for flag in (*parameter.opts, *parameter.secondary_opts))
    for word, inner in getattr(command, "commands", {}).items():
        yield from flags(f"{name} {word}", inner)


def interface():
    found = {f"model {name}" for name in BUILT_IN} | set(lossbench.__all__)
    public = {name: getattr(lossbench, name) for name in lossbench.__all__}
    for name, value in (public | {kind.__name__: kind for kind in REACHED}).items():
        found.update(members(name, value) if inspect.isclass(value) else arguments(name, value))
    return found | set(flags("lossbench", typer.main.get_command(app)))


def test_everything_released_is_still_there_and_everything_new_is_listed():
    released, found = set(RELEASED.read_text().splitlines()), interface()
    assert sorted(released - found) == []
    assert sorted(found - released) == []
