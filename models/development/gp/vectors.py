"""Eight numbers as one value of compiled code, which the processor keeps in vector registers.

Rows of about 60 numbers are too short for a compiler's own vector loops. Vectors add, subtract and
multiply with each other and with floats. Nothing here checks bounds, so a matrix's rows must be
whole vectors long. Every sum has a fixed order, whatever the processor's vectors hold.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from lossbench.models.compiling.jit import inner
from lossbench.schemas.triangle import Array

WIDTH = 8

_LANES = ir.VectorType(ir.DoubleType(), WIDTH)
_LANE = ir.IntType(32)


class _VectorType(types.Type):  # type: ignore[misc]
    pass


@extending.register_model(_VectorType)
class _VectorModel(extending.models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _LANES)


_VECTOR = _VectorType("lossbench_vector")


def _operation(result: Any, emit: Callable[..., Any]) -> Any:
    """A function for compiled code, from one that emits its instructions. Floats become vectors."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = list(arguments)
        for place, kind in enumerate(signature.args):
            if isinstance(kind, types.Array):
                values[place] = context.make_array(kind)(context, builder, values[place])
            elif kind == types.float64:
                values[place] = _spread(builder, values[place])
        return emit(builder, *values) or context.get_dummy_value()

    typed = {
        1: lambda _, a: (result(a), generate),
        2: lambda _, a, b: (result(a, b), generate),
        3: lambda _, a, b, c: (result(a, b, c), generate),
    }
    return extending.intrinsic(typed[emit.__code__.co_argcount - 1])


def _spread(builder: Any, number: Any) -> Any:
    first = builder.insert_element(_LANES(ir.Undefined), number, _LANE(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_LANE, WIDTH)(None))


def _address(builder: Any, array: Any, index: Any) -> Any:
    shape, strides, at = (
        cgutils.unpack_tuple(builder, part) for part in (array.shape, array.strides, index)
    )
    item = cgutils.get_item_pointer2(None, builder, array.data, shape, strides, "C", at)
    return builder.bitcast(item, _LANES.as_pointer())


def _load(builder: Any, array: Any, index: Any) -> Any:
    return builder.load(_address(builder, array, index), align=8)


def _store(builder: Any, array: Any, index: Any, vector: Any) -> None:
    builder.store(vector, _address(builder, array, index), align=8)


def _multiply_add(builder: Any, a: Any, b: Any, c: Any) -> Any:
    kind = ir.FunctionType(_LANES, [_LANES] * 3)
    fused = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{WIDTH}f64")
    return builder.call(fused, [a, b, c])


def _total(builder: Any, vector: Any) -> Any:
    parts = [builder.extract_element(vector, _LANE(lane)) for lane in range(WIDTH)]
    while half := len(parts) // 2:
        parts = [builder.fadd(a, b) for a, b in zip(parts[:half], parts[half:], strict=True)]
    return parts[0]


def _define(function: Any, instruction: str) -> None:
    """Give vectors one of Python's operators."""
    operands = [(_VECTOR, _VECTOR), (_VECTOR, types.float64), (types.float64, _VECTOR)]

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vectors = [v if v.type == _LANES else _spread(builder, v) for v in arguments]
        return getattr(builder, instruction)(*vectors)

    extending.type_callable(function)(
        lambda _: lambda a, b: _VECTOR if (a, b) in operands else None
    )
    for pair in operands:
        extending.lower_builtin(function, *pair)(generate)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")

# `load(array, index)` and `store(array, index, vector)` reach along a C-ordered array's last axis.
load = _operation(_VECTOR, _load)
store = _operation(types.void, _store)
# `filled(number)` has it in every place, and `total(vector)` is the sum of the places.
filled = _operation(_VECTOR, lambda _, vector: vector)
total = _operation(types.float64, _total)
# `multiply_add(a, b, c)` is `a * b + c`, in one step where the processor has one.
multiply_add = _operation(_VECTOR, _multiply_add)


@inner
def tiled_size(size: int) -> int:
    """The size rounded up to whole vectors."""
    return (size + WIDTH - 1) & -WIDTH


@inner
def vector_start(column: int) -> int:
    """The first column of the vector that holds this one."""
    return column & -WIDTH


@inner
def empty_matrices(count: int, rows: int, columns: int) -> Array:
    """Like `np.empty`, but placed so that no vector straddles two lines of the CPU's cache."""
    size = count * rows * columns
    memory = np.empty(size + WIDTH)
    skip = -(np.intp(memory.ctypes.data) // 8) % WIDTH
    return memory[skip : skip + size].reshape((count, rows, columns))
