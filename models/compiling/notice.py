"""Tell whoever is waiting that a model is about to be compiled. By default nobody listens."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

FIRST_USE = "Compiling for first use. Later runs on data of the same shape skip this wait."
OWN_MODEL = "Compiling your own model, as each run has to."

# Each listener, and the notices that it has not had yet.
_listeners: list[tuple[Callable[[str], None], dict[str, bool]]] = []


def announce(notice: str) -> None:
    """Pass a notice to each listener that has not had it. Any thread may call this."""
    for tell, unheard in _listeners:
        if unheard.pop(notice, False):
            tell(notice)


@contextmanager
def listening(tell: Callable[[str], None]) -> Iterator[None]:
    """Within the block, call `tell` before the first compile, in this process or its workers."""
    _listeners.append((tell, {FIRST_USE: True, OWN_MODEL: True}))
    try:
        yield
    finally:
        _listeners.pop()
