"""How the samplers' kernels are compiled.

Arithmetic errors give NaN, which the sampler treats as a divergence. None uses fast maths or
LAPACK. The first would let fresh and cached code round differently, and the second holds addresses
that keep a model out of the compile cache.
"""

import logging
import uuid
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core.bytecode import FunctionIdentity
from numba.core.caching import FunctionCache

from lossbench.models.compiling import notice

Function = TypeVar("Function", bound=Callable[..., Any])

_log = logging.getLogger(__name__)


def use_unique_symbols() -> None:
    """Have numba number the functions that it compiles at random.

    By default it counts from 1 in each process. Code saved by two processes can then have one
    symbol for two functions, and a process that loads both runs the first in place of the second.
    """
    FunctionIdentity._unique_ids = iter(lambda: uuid.uuid4().int, None)


def compiled(function: Function) -> Function:
    """Compile on first use, for calls from Python or from other compiled code."""
    use_unique_symbols()
    return cast(Function, numba.njit(function, error_model="numpy", no_cfunc_wrapper=True))


def inner(function: Function) -> Function:
    """Compile for calls from other compiled code only, which is quicker."""
    use_unique_symbols()
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(function, error_model="numpy", **options))


def cached(function: Function, arguments: tuple[Any, ...] | None = None) -> Function:
    """Compile and keep the code in numba's cache on disk, where there is one that works.

    Given the types of the `arguments`, it compiles now, and for those types only.
    """
    use_unique_symbols()
    dispatcher: Any = numba.njit(function, error_model="numpy")
    # numba raises RuntimeError where it finds no folder that it can write to.
    with suppress(RuntimeError):
        dispatcher._cache = _OptionalCache(function)
    if arguments is not None:
        dispatcher.compile(arguments)
        dispatcher.disable_compile()
    return cast(Function, dispatcher)


class _OptionalCache(FunctionCache):  # type: ignore[misc]
    """numba's cache, where a damaged file or a full disk costs a compile and is no error."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        found = None
        try:
            found = super().load_overload(signature, context)
        except Exception as error:
            _log.info("%s is compiled again: %r", self._name, error)
            with suppress(OSError):
                self.flush()
        if found is None:
            notice.announce(notice.FIRST_USE)
        return found

    def save_overload(self, signature: Any, result: Any) -> None:
        try:
            super().save_overload(signature, result)
        except Exception as error:
            _log.info("%s is not cached: %r", self._name, error)
