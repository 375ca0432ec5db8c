"""A PyMC model as machine code, and that code with one triangle's data as nutpie takes it."""

import dataclasses
from collections.abc import Callable, Mapping
from itertools import accumulate
from math import prod
from typing import Any

import numpy as np

from lossbench.schemas.triangle import Array

Shapes = dict[str, tuple[int, ...]]


@dataclasses.dataclass(frozen=True)
class NativeModel:
    """`density` and `expand` have the `address` of a C function that reads its data from a buffer
    laid out as `record`. A draw holds the `free` variables, then those `derived` from them."""

    density: Any
    expand: Any
    record: np.dtype[np.void]
    free: Shapes
    derived: Shapes

    @property
    def size(self) -> int:
        """The number of coordinates that the sampler moves."""
        return sum(map(prod, self.free.values()))

    @property
    def variables(self) -> Shapes:
        return {**self.free, **self.derived}

    def for_nutpie(self, data: Mapping[str, Any], initial_point: Callable[[int], Array]) -> Any:
        from nutpie.compile_pymc import CompiledPyMCModel

        buffer = np.zeros((), self.record)
        for name in self.record.names or ():
            buffer[name] = data[name]
        shapes = self.variables
        needed = {
            "compiled_logp_func": self.density,
            "compiled_expand_func": self.expand,
            "initial_point_func": initial_point,
            "user_data": buffer,
            "n_expanded": sum(map(prod, shapes.values())),
            "shape_info": (list(shapes), list(spans(shapes).values()), list(shapes.values())),
            "_n_dim": self.size,
        }
        # The other fields differ between nutpie's releases, and serve only its own conversions.
        others = dict.fromkeys(field.name for field in dataclasses.fields(CompiledPyMCModel))
        return CompiledPyMCModel(**{**others, **needed})


def spans(shapes: Shapes) -> dict[str, slice]:
    """Where each variable lies when all are flattened and joined."""
    edges = [0, *accumulate(map(prod, shapes.values()))]
    return {name: slice(edges[i], edges[i + 1]) for i, name in enumerate(shapes)}
