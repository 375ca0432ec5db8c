"""Keep a compiled model's machine code on disk, so that later processes neither compile it again
nor import PyMC.

Compiling takes seconds per model and process. The files are in `LOSSBENCH_COMPILE_CACHE`, or else
beside PyTensor's own, and can be deleted at any time. They hold code, never a user's amounts.

Restored code is linked apart from all other code, so no symbol of it can clash. It is used only if
it gives the values that it gave when compiled. Whatever goes wrong, the model is compiled again.
"""

import ast
import dataclasses
import hashlib
import logging
import os
import pickle
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, suppress
from functools import cache
from importlib.metadata import version
from importlib.util import resolve_name
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock

from lossbench.models.compiling import notice
from lossbench.models.compiling.native_model import NativeModel
from lossbench.schemas.storage import write_atomically
from lossbench.schemas.triangle import Array

# Part of each file's name, so that files of another format are never read.
FORMAT_VERSION = 2

_LIBRARIES = ("pymc", "pytensor", "nutpie", "numba", "llvmlite", "numpy", "scipy")
_COMPILER_SETTINGS = ("PYTENSOR_FLAGS", "NUMBA_OPT", "NUMBA_CPU_NAME", "NUMBA_CPU_FEATURES")
_PACKAGE = "lossbench.models"
_SOURCE_FOLDER = Path(__file__).parents[1]
_log = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class _MachineCode:
    """Stands in for a numba cfunc. `owners` keeps the code behind the address alive."""

    address: int
    owners: tuple[Any, ...]


def load_or_compile(
    module: str, signature: str, data: Mapping[str, Any], compile_now: Callable[[], NativeModel]
) -> NativeModel:
    """The model that `compile_now` gives, from disk if this source has compiled it before.

    `module` defines the model, `signature` names its options and shapes, and `data` has those.
    """
    if not module.startswith(f"{_PACKAGE}."):
        # Nothing tells when a user's own model, or the code it calls, has changed.
        notice.announce(notice.OWN_MODEL)
        return compile_now()
    with ExitStack() as stack:
        path = None
        try:
            path = _path(module, signature)
            path.parent.mkdir(parents=True, exist_ok=True)
            if not path.exists():
                # Said before the lock, where the wait may be for another process's compile.
                notice.announce(notice.FIRST_USE)
            # The lock only saves workers from all compiling the same model at once.
            with suppress(OSError, NotImplementedError):
                stack.enter_context(FileLock(path.with_suffix(".lock")))
            if path.exists():
                return _restore(path.read_bytes())
        except Exception as error:
            _log.info("The model %s is compiled again: %r", signature, error)
        notice.announce(notice.FIRST_USE)
        model = compile_now()
        try:
            if path is not None:
                write_atomically(path, _serialise(model, data))
        except Exception as error:
            _log.info("The compiled model %s is not cached: %r", signature, error)
        return model


def _path(module: str, signature: str) -> Path:
    key = repr([FORMAT_VERSION, _toolchain(), module, _source_hash(module), signature])
    folder = Path(os.environ.get("LOSSBENCH_COMPILE_CACHE") or "~/.pytensor/lossbench").expanduser()
    return folder / f"{hashlib.sha256(key.encode()).hexdigest()[:40]}.bin"


def _serialise(model: NativeModel, data: Mapping[str, Any]) -> bytes:
    """A checksum, then the code, made-up data, and the values that the code gives for them."""
    from numba.core.serialize import dumps

    trial = _made_up(data)
    expected = _check_values(model, trial)
    if not np.isfinite(expected).all():
        raise ValueError("it gives no finite values to check restored code against")
    code = dataclasses.replace(model, density=_export(model.density), expand=_export(model.expand))
    content = bytes(dumps((code, trial, expected)))
    return hashlib.sha256(content).digest() + content


def _restore(stored: bytes) -> NativeModel:
    checksum, content = stored[:32], stored[32:]
    if hashlib.sha256(content).digest() != checksum:
        raise ValueError("its file is damaged")
    code, trial, expected = pickle.loads(content)
    model: NativeModel = dataclasses.replace(
        code, density=_link(*code.density), expand=_link(*code.expand)
    )
    if not np.array_equal(_check_values(model, trial), expected):
        raise ValueError("its restored code does not give the values stored with it")
    return model


def _check_values(model: NativeModel, trial: Mapping[str, Any]) -> Array:
    return model.evaluate(np.linspace(0.1, 0.4, model.size), trial)


def _made_up(data: Mapping[str, Any]) -> dict[str, Any]:
    """Data of the same layout with none of its amounts.

    Kernels do not check their indices, so whatever could be a count, a position or a flag stays.
    A square matrix may have to be positive definite, and becomes the identity.
    """
    arrays = {name: np.asarray(value) for name, value in data.items()}
    longest = max((length for array in arrays.values() for length in array.shape), default=1)
    for name, array in arrays.items():
        if array.dtype.kind != "f":
            continue
        if array.ndim == 2 and array.shape[0] == array.shape[1]:
            arrays[name] = np.eye(len(array))
        else:
            position = (array == array.round()) & (array >= 0) & (array <= longest)
            arrays[name] = np.where(position | ~np.isfinite(array), array, 0.3)
    return arrays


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
    """Load one function into a new execution engine, which holds no other symbols."""
    from numba.core.codegen import JITCPUCodegen
    from numba.core.compiler_lock import global_compiler_lock
    from numba.core.registry import cpu_target
    from numba.core.runtime import rtsys

    with global_compiler_lock:
        context = cpu_target.target_context
        context.refresh()
        rtsys.initialize(context)
        library = JITCPUCodegen("lossbench").unserialize_library(code)
        address = library.get_pointer_to_function(name)
        if not address:
            raise ValueError("its code lacks the function")
        for environment in environments:
            library.codegen.set_env(environment.env_name, environment)
    return _MachineCode(address, (library, environments))


@cache
def _toolchain() -> str:
    from llvmlite import binding

    processor = binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()
    flags = [os.environ.get(name) for name in _COMPILER_SETTINGS]
    return repr([sys.version, sys.platform, processor, flags, *map(version, _LIBRARIES)])


@cache
def _source_hash(module: str, folder: Path = _SOURCE_FOLDER) -> str:
    """A hash of the module and of every model module that it imports, however indirectly."""
    sources: dict[str, bytes] = {}
    waiting = [module]
    while waiting:
        name = waiting.pop()
        if name in sources or not f"{name}.".startswith(f"{_PACKAGE}."):
            continue
        place = folder.joinpath(*name.removeprefix(_PACKAGE).split("."))
        parent = name.rpartition(".")[0]
        for file, package in (place / "__init__.py", name), (place.with_suffix(".py"), parent):
            if file.is_file():
                sources[name] = file.read_bytes()
                waiting += [parent, *_imported(sources[name], package)]
                break
    if module not in sources:
        raise FileNotFoundError(f"{module} has no source file")
    return hashlib.sha256(repr(sorted(sources.items())).encode()).hexdigest()


def _imported(source: bytes, package: str) -> Iterator[str]:
    """Every name in the source's import statements that could be a module."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            origin = resolve_name("." * node.level + (node.module or ""), package)
            yield from (origin, *(f"{origin}.{alias.name}" for alias in node.names))
