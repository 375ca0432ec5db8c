"""How a backtest or a recalibration runs its stages: as plain calls, or as a flow's tasks."""

from collections.abc import Callable
from typing import ParamSpec, Protocol, TypeVar

P = ParamSpec("P")
T = TypeVar("T")


class Stage(Protocol):
    """`stage(name, function, *arguments)` calls the function, and returns its result."""

    def __call__(
        self, name: str, function: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs
    ) -> T: ...


def plain_call(name: str, function: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> T:
    """The `Stage` of a run outside Prefect."""
    return function(*args, **kwargs)
