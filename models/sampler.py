"""Sample a PyMC model with nutpie, compiling once per shape.

A model is a function `build(data, *structure) -> pm.Model` that wraps each array of `data`, prior
values included, in `pm.Data`. Another triangle then only swaps the arrays. `build` imports PyMC
itself, so that a process which finds the model in the compile cache never pays for that import.
"""

import dataclasses
import gc
import threading
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lossbench.models.base import Diagnostics, Estimate
from lossbench.models.compiling import cache as compile_cache
from lossbench.models.compiling.native_model import NativeModel, spans
from lossbench.models.convergence import rhat_and_ess
from lossbench.schemas.errors import FitError
from lossbench.schemas.triangle import Array

MAX_RHAT = 1.05
MIN_ESS = 200
MAX_DIVERGENCE_RATE = 0.01
# Chains further apart than this may not have left their starting points, and are not extended.
MAX_RHAT_TO_EXTEND = 1.2

Data = Mapping[str, Any]
Builder = Callable[..., Any]

_compiled: dict[Hashable, NativeModel] = {}
_compiling = threading.Lock()


@dataclass(frozen=True)
class Sampling:
    """The sampler's settings. Each retry takes smaller steps and twice the iterations.

    Attributes:
        chains: Independent runs, whose agreement is checked.
        tune: Iterations of each chain that adapt the sampler, and are discarded.
        draws: Iterations of each chain that are kept.
        target_accept: Nearer 1, steps are smaller and diverge less.
        attempts: Tries in all, before a fit is left unconverged.
        jitter: How far the chains' starting points are scattered.
        max_depth: An iteration takes fewer than `2 ** max_depth` steps.
        extend: Whether a retry adds to chains that are only too short, instead of starting again.
    """

    chains: int = 2
    tune: int = 300
    draws: int = 500
    target_accept: float = 0.8
    attempts: int = 3
    jitter: float = 0.5
    max_depth: int = 10
    extend: bool = False

    def retry(self) -> "Sampling":
        accept = 1 - (1 - self.target_accept) / 4
        return dataclasses.replace(
            self, tune=2 * self.tune, draws=2 * self.draws, target_accept=accept
        )


@dataclass(frozen=True, eq=False)
class _Chains:
    """Each variable's draws, and whether each diverged, with (chain, draw) as the first axes."""

    draws: dict[str, Array]
    diverged: Array

    @staticmethod
    def joined(parts: Sequence["_Chains"], axis: int) -> "_Chains":
        draws = {n: np.concatenate([p.draws[n] for p in parts], axis) for n in parts[0].draws}
        return _Chains(draws, np.concatenate([part.diverged for part in parts], axis))

    def points(self, model: NativeModel) -> Array:
        """The sampler's coordinates, as (chain, draw, coordinate)."""
        free = [self.draws[name] for name in model.free if name in self.draws]
        return np.concatenate([draws.reshape(*self.diverged.shape, -1) for draws in free], axis=2)

    def diagnose(self, model: NativeModel) -> Diagnostics:
        by_coordinate = np.ascontiguousarray(self.points(model).transpose(2, 0, 1))
        return diagnose(by_coordinate, float(self.diverged.mean()))

    def parameters(self) -> dict[str, Array]:
        return {
            name: draws.reshape(-1, *draws.shape[2:])
            for name, draws in self.draws.items()
            if not name.endswith("__")
        }


def sample(
    build: Builder,
    data: Data,
    rng: np.random.Generator,
    *,
    structure: tuple[Hashable, ...] = (),
    start: Mapping[str, ArrayLike] | None = None,
    sampling: Sampling | None = None,
) -> Estimate:
    """Posterior draws of every free and deterministic variable, with their diagnostics.

    `structure` holds the options that change the graph. `start` gives the centre of the chains'
    starting points by value variable (`sigma_log__` for a positive `sigma`); the default is 0.
    """
    sampling = sampling or Sampling()
    model = compile_model(build, data, structure)
    initial_point = _starting_at(model, start or {}, sampling.jitter)
    chains, attempt = None, 1
    while True:
        if chains is None:
            chains = _run(model, data, initial_point, sampling, rng)
        else:
            chains = _extended(chains, model, data, sampling, rng)
        diagnostics = chains.diagnose(model)
        if diagnostics.converged or attempt >= sampling.attempts:
            return Estimate(chains.parameters(), dataclasses.replace(diagnostics, attempts=attempt))
        if not (sampling.extend and _only_too_short(diagnostics)):
            chains = None
        sampling, attempt = sampling.retry(), attempt + 1


def compile_model(build: Builder, data: Data, structure: tuple[Hashable, ...] = ()) -> NativeModel:
    """The compiled model for these shapes."""
    shapes = tuple(
        (name, np.shape(value), np.asarray(value).dtype.kind) for name, value in data.items()
    )

    def compile_now() -> NativeModel:
        from lossbench.models.compiling.nutpie_functions import compile_native

        return compile_native(build(data, *structure), list(data))

    key = (build, structure, shapes)
    with _compiling:
        if key not in _compiled:
            signature = repr((build.__qualname__, structure, shapes))
            with _no_garbage_collection():
                _compiled[key] = compile_cache.load_or_compile(
                    build.__module__, signature, data, compile_now
                )
        return _compiled[key]


@contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """Pause garbage collection, which would walk the millions of objects of a compile."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def shared(data: Data) -> dict[str, Any]:
    """Each array as `pm.Data` of a fixed shape. Call inside the model's `with` block."""
    import pymc as pm
    import pytensor.tensor as pt

    return {
        name: pt.specify_shape(pm.Data(name, np.asarray(value)), np.shape(value))
        for name, value in data.items()
    }


def diagnose(draws: Array, divergence_rate: float) -> Diagnostics:
    """Judge draws of shape (parameter, chain, draw) by the project's one standard."""
    rhat, ess = rhat_and_ess(draws)
    max_rhat, min_ess = float(np.nan_to_num(rhat, nan=np.inf).max()), float(ess.min())
    converged = max_rhat <= MAX_RHAT and min_ess >= MIN_ESS
    converged = converged and divergence_rate <= MAX_DIVERGENCE_RATE
    return Diagnostics(converged, max_rhat, min_ess, divergence_rate, chains=draws.shape[1])


def _starting_at(
    model: NativeModel, start: Mapping[str, ArrayLike], jitter: float
) -> Callable[[int], Array]:
    centre, places = np.zeros(model.size), spans(model.free)
    for name, value in start.items():
        centre[places[name]] = np.ravel(value)
    return lambda seed: centre + np.random.default_rng(seed).uniform(-jitter, jitter, centre.size)


def _only_too_short(diagnostics: Diagnostics) -> bool:
    assert diagnostics.max_rhat is not None and diagnostics.divergence_rate is not None
    close = diagnostics.max_rhat <= MAX_RHAT_TO_EXTEND
    return close and diagnostics.divergence_rate <= MAX_DIVERGENCE_RATE


def _extended(
    chains: _Chains, model: NativeModel, data: Data, sampling: Sampling, rng: np.random.Generator
) -> _Chains:
    """Lengthen each chain to `sampling.draws`. nutpie cannot resume, so it tunes again first."""
    more = dataclasses.replace(sampling, chains=1, draws=sampling.draws - chains.diverged.shape[1])

    def carry_on(last: Array) -> _Chains:
        return _run(model, data, lambda _: last.copy(), more, rng)

    added = _Chains.joined([carry_on(last) for last in chains.points(model)[:, -1]], axis=0)
    return _Chains.joined([chains, added], axis=1)


def _run(
    model: NativeModel,
    data: Data,
    initial_point: Callable[[int], Array],
    sampling: Sampling,
    rng: np.random.Generator,
) -> _Chains:
    import nutpie

    try:
        trace = nutpie.sample(
            model.for_nutpie(data, initial_point),
            chains=sampling.chains,
            tune=sampling.tune,
            draws=sampling.draws,
            target_accept=sampling.target_accept,
            maxdepth=sampling.max_depth,
            seed=int(rng.integers(2**63)),
            cores=1,
            progress_bar=False,
            save_warmup=False,
            return_raw_trace=True,
        )
    except RuntimeError as error:
        raise FitError(f"The sampler stopped: {str(error).splitlines()[0]}") from error
    chains, statistics = trace.get_arrow_trace()
    rows = [chain.num_rows for chain in chains]
    if rows != [sampling.tune + sampling.draws] * sampling.chains:
        # nutpie answers Ctrl-C with the draws it has so far.
        raise KeyboardInterrupt

    def kept(batches: Any, name: str, shape: tuple[int, ...] = ()) -> Array:
        values = np.array([_values(batch, name, sampling.tune) for batch in batches])
        return values.reshape(sampling.chains, sampling.draws, *shape)

    draws = {n: kept(chains, n, shape) for n, shape in model.variables.items() if np.prod(shape)}
    return _Chains(draws, kept(statistics, "diverging"))


def _values(batch: Any, name: str, skip: int) -> Array:
    import pyarrow

    column = pyarrow.array(batch.column(name))[skip:]
    flat = column.flatten() if hasattr(column, "flatten") else column
    return np.asarray(flat.to_numpy(zero_copy_only=False), dtype=float)
