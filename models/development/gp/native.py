"""The types of the Gaussian processes' compiled functions, and their cache on disk."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, cast

import numba
import numpy as np
from numpy.typing import NDArray

from lossbench.models.compiling.jit import Function, cached, use_unique_symbols

Integers = NDArray[np.int32]

_SOURCES = ("native", "vectors", "linalg", "kernels", "censoring", "likelihood")

# numba turns a sum of a signed and an unsigned integer into a float.
signed = cast(Callable[[Any], int], np.intp)


def floats(rank: int) -> Any:
    return numba.types.Array(numba.float64, rank, "C", readonly=True)


def integers(rank: int) -> Any:
    return numba.types.Array(numba.int32, rank, "C", readonly=True)


def borrowing(function: Function) -> Function:
    """Like `jit.inner`, for a function that neither makes nor returns an array.

    It is merged into its callers and counts no references, which in a short loop cost more than
    the arithmetic.
    """
    use_unique_symbols()
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    return cast(Function, numba.njit(function, error_model="numpy", forceinline=True, **options))


def entry_point(*arguments: Any) -> Callable[[Function], Function]:
    """Compile for one signature, which serves Python and PyTensor alike, and cache on disk."""

    def compile_function(function: Function) -> Function:
        # numba names its cache after the function, and notices changes to that one file only.
        sources = b"".join(Path(__file__).with_stem(name).read_bytes() for name in _SOURCES)
        function.__qualname__ += f"_{hashlib.sha256(sources).hexdigest()[:12]}"
        return cached(function, arguments)

    return compile_function
