"""How the Gaussian processes' inner loops are compiled.

None uses fast maths or LAPACK. The first would let fresh and cached code round differently, and
the second holds addresses that keep a model out of the compile cache.
"""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Integers = NDArray[np.int32]

_SOURCES = ("native", "linalg", "kernels", "censoring", "likelihood")

Function = TypeVar("Function", bound=Callable[..., Any])
# numba turns a sum of a signed and an unsigned integer into a float.
signed = cast(Callable[[Any], int], np.intp)


def inner(function: Function) -> Function:
    """Compile for calls from other compiled code only, which is quicker."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(function, error_model="numpy", **options))


def floats(rank: int) -> Any:
    return numba.types.Array(numba.float64, rank, "C", readonly=True)


def integers(rank: int) -> Any:
    return numba.types.Array(numba.int32, rank, "C", readonly=True)


def entry_point(*arguments: Any) -> Callable[[Function], Function]:
    """Compile for one signature, which serves Python and PyTensor alike, and cache on disk."""

    def compile_function(function: Function) -> Function:
        # numba names its cache after the function, and notices changes to that one file only.
        sources = b"".join(Path(__file__).with_stem(name).read_bytes() for name in _SOURCES)
        function.__qualname__ += f"_{hashlib.sha256(sources).hexdigest()[:12]}"
        return cast(Function, numba.njit(arguments, cache=True, error_model="numpy")(function))

    return compile_function
