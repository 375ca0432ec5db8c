"""How the samplers' kernels are compiled.

Arithmetic errors give NaN, which the sampler treats as a divergence. None uses fast maths or
LAPACK. The first would let fresh and cached code round differently, and the second holds addresses
that keep a model out of the compile cache.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    return cast(Function, numba.njit(function, error_model="numpy", no_cfunc_wrapper=True))


def inner(function: Function) -> Function:
    """Compile for calls from other compiled code only, which is quicker."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(function, error_model="numpy", **options))
