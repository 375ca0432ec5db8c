"""Keep a compiled model's machine code on disk, so that later processes neither compile it again
nor import PyMC.

PyTensor caches pieces of a graph, but rewriting and linking them still takes seconds per model
and process. The files sit beside PyTensor's own, in `LOSSBENCH_COMPILE_CACHE` if that is set, and
can be deleted at any time. They hold code, never a user's data.
"""

import ast
import dataclasses
import hashlib
import logging
import os
import pickle
import sys
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from filelock import FileLock

from lossbench.models.native_model import NativeModel
from lossbench.schemas.storage import write_atomically

_LIBRARIES = ("pymc", "pytensor", "nutpie", "numba", "llvmlite", "numpy", "scipy")
_PACKAGE = "lossbench.models"
_log = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class _MachineCode:
    """Stands in for a numba cfunc. `owners` keeps the code behind the address alive."""

    address: int
    owners: tuple[Any, ...]


def compiled(module: str, signature: str, compile_now: Callable[[], NativeModel]) -> NativeModel:
    """The model that `compile_now` gives, from disk if this source has compiled it before."""
    if not module.startswith(_PACKAGE):
        # Nothing tells when a user's own model, or the code it calls, has changed.
        return compile_now()
    key = hashlib.sha256(f"{_toolchain()}{_source_hash(module)}{signature}".encode()).hexdigest()
    folder = Path(os.environ.get("LOSSBENCH_COMPILE_CACHE") or "~/.pytensor/lossbench").expanduser()
    path = folder / f"{key[:40]}.bin"
    with ExitStack() as stack:
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            stack.enter_context(FileLock(path.with_suffix(".lock")))
            stored = path.read_bytes()
            if hashlib.sha256(stored[32:]).digest() == stored[:32]:
                return _restore(stored[32:])
        model = compile_now()
        try:
            content = _serialise(model)
            write_atomically(path, hashlib.sha256(content).digest() + content)
        except (OSError, ValueError, AttributeError, pickle.PicklingError) as error:
            _log.info("The compiled model %s is not cached: %s", signature, error)
        return model


def _serialise(model: NativeModel) -> bytes:
    from numba.core.serialize import dumps

    density, expand = _export(model.density), _export(model.expand)
    return bytes(dumps(dataclasses.replace(model, density=density, expand=expand)))


def _restore(content: bytes) -> NativeModel:
    model: NativeModel = pickle.loads(content)
    return dataclasses.replace(model, density=_link(*model.density), expand=_link(*model.expand))


def _export(function: Any) -> tuple[Any, ...]:
    from numba.core.environment import lookup_environment

    library = function._library
    if library.has_dynamic_globals:
        raise ValueError("it holds addresses that are valid in this process only")
    module = library._final_module
    found = [lookup_environment(variable.name) for variable in module.global_variables]
    environments = [env for env in found if env is not None and env.can_cache() and env.consts]
    return library.serialize_using_object_code(), function.native_name, environments


def _link(code: Any, name: str, environments: list[Any]) -> _MachineCode:
    from numba.core.compiler_lock import global_compiler_lock
    from numba.core.registry import cpu_target
    from numba.core.runtime import rtsys

    with global_compiler_lock:
        context = cpu_target.target_context
        context.refresh()
        rtsys.initialize(context)
        library = context.codegen().unserialize_library(code)
        address = library.get_pointer_to_function(name)
        for environment in environments:
            library.codegen.set_env(environment.env_name, environment)
    return _MachineCode(address, (library, environments))


@cache
def _toolchain() -> str:
    from llvmlite import binding

    processor = binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    return repr([sys.version, sys.platform, processor, flags, *map(version, _LIBRARIES)])


@cache
def _source_hash(module: str) -> str:
    """Of the module, and of every model module that it imports, however indirectly."""
    sources: dict[str, bytes] = {}
    waiting = [module]
    while waiting:
        name = waiting.pop()
        spec = None if name in sources else find_spec(name)
        if spec is None or spec.origin is None:
            continue
        sources[name] = Path(spec.origin).read_bytes()
        for node in ast.walk(ast.parse(sources[name])):
            if isinstance(node, ast.ImportFrom) and (node.module or "").startswith(_PACKAGE):
                parent = find_spec(str(node.module))
                waiting.append(str(node.module))
                if parent is not None and parent.submodule_search_locations is not None:
                    waiting += [f"{node.module}.{alias.name}" for alias in node.names]
    return hashlib.sha256(b"".join(sources[name] for name in sorted(sources))).hexdigest()
