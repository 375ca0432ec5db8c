"""Fits on disk, without pickle: a NumPy archive of arrays and one JSON header."""

import io
import json
import zipfile
import zlib
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from lossbench.models.base import Diagnostics, Estimate, Model
from lossbench.models.development.base import DevelopmentFit, DevelopmentModel
from lossbench.models.forecast.base import ForecastFit, ForecastModel
from lossbench.models.forecast.history import History
from lossbench.models.registry import get_model, model_class, model_names
from lossbench.schemas.errors import InputError
from lossbench.schemas.storage import write_atomically
from lossbench.schemas.triangle import MEASURES, Triangle

FORMAT_VERSION = 1
MAX_BYTES = 2**31

_AMOUNTS = (*MEASURES, "premium")
_HISTORY = ("loss_ratio", "sd", "developed_share")
_BAD_ARCHIVE = (zipfile.BadZipFile, zlib.error, EOFError, MemoryError)
_BAD_HEADER = (AttributeError, LookupError, TypeError, ValueError)


def save_fit(fit: DevelopmentFit | ForecastFit, path: str | Path) -> None:
    """Write the model's options and priors, its data and its parameters to one file.

    The file is a NumPy archive with no pickle, and needs no prior store to load.

    Examples:
        >>> from lossbench import Mack
        >>> save_fit(Mack().fit(Triangle.of(paid=[[100, 150, 165], [110, 168], [120]])), "fit.npz")
        >>> load_fit("fit.npz").predict().mean_ultimates.round(1).tolist()
        [165.0, 184.8, 199.9]
    """
    triangle = fit.triangle if isinstance(fit, DevelopmentFit) else fit.history.triangle
    diagnostics = asdict(fit.diagnostics)
    header = {
        "format_version": FORMAT_VERSION,
        # A name that the user gave a model is unknown to the process that loads it.
        "model": fit.model.renames or fit.model.name,
        "model_version": fit.model.version,
        "member_versions": fit.model.member_versions(),
        "options": fit.model.model_dump(mode="json", exclude_unset=True),
        "triangle": triangle.describe(),
        "parameters": list(fit.parameters),
        "chains": diagnostics.pop("chains"),
        "diagnostics": diagnostics,
        "notes": fit.estimate.notes,
    }
    text = json.dumps(header, default=lambda scalar: scalar.item())
    arrays: dict[str, Any] = {"header": np.frombuffer(text.encode(), np.uint8)}
    arrays |= {name: getattr(triangle, name) for name in _AMOUNTS}
    if triangle.exposure is not None:
        arrays["exposure"] = triangle.exposure
    if isinstance(fit, ForecastFit):
        arrays |= {name: getattr(fit.history, name) for name in _HISTORY}
    for index, (name, values) in enumerate(fit.parameters.items()):
        if np.asarray(values).dtype.hasobject:
            raise InputError(f"Cannot save {fit.model.name}: parameter {name} is not numbers.")
        arrays[f"parameter_{index}"] = values
    archive = io.BytesIO()
    np.savez_compressed(archive, **arrays)
    write_atomically(Path(path), archive.getvalue())


def load_fit(path: str | Path) -> DevelopmentFit | ForecastFit:
    """A fit that `save_fit` wrote. With a seed, it predicts exactly as the original did.

    The file can name only a built-in or registered model, so loading it runs no code of its own.
    """
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                raise InputError(f"it unpacks to over {MAX_BYTES // 2**30} GB.")
        with np.load(path, allow_pickle=False) as arrays:
            return _fit(json.loads(arrays["header"].tobytes()), arrays)
    except InputError as error:
        raise InputError(f"Cannot load {path}: {error}") from error
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from error
    except (*_BAD_ARCHIVE, *_BAD_HEADER) as error:
        raise InputError(f"{path} is damaged, or is not a fit that lossbench saved.") from error


def _fit(header: dict[str, Any], arrays: Any) -> DevelopmentFit | ForecastFit:
    if header["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"it has format {header['format_version']}, from a later release. Upgrade lossbench."
        )
    name = header["model"]
    # `get_model` would also take an import path.
    if name not in model_names():
        raise InputError(
            f"its model, {name!r}, is not known here. Call lossbench.register on its class first."
        )
    _refuse_later_versions(header)
    model = get_model(name, **header["options"])
    earlier = _earlier_versions(header, model)
    if earlier:
        model = model.as_saved_by(earlier)
    changed = [
        f"An earlier version of {one} made this fit; fitting again may change it."
        for one in earlier
    ]
    notes = (*header["notes"], *changed)
    fields = header["triangle"] | {"origins": tuple(header["triangle"]["origins"])}
    triangle = Triangle(
        **fields, **{name: arrays[name] for name in _AMOUNTS}, exposure=arrays.get("exposure")
    )
    parameters = {key: arrays[f"parameter_{i}"] for i, key in enumerate(header["parameters"])}
    # Files that do not count their chains were written when every sampled model ran two.
    chains = header.get("chains", 1 if header["diagnostics"]["max_rhat"] is None else 2)
    estimate = Estimate(parameters, Diagnostics(**header["diagnostics"], chains=chains), notes)
    if isinstance(model, DevelopmentModel):
        return DevelopmentFit(model, triangle, estimate)
    assert isinstance(model, ForecastModel)
    return ForecastFit(model, History(triangle, *(arrays[name] for name in _HISTORY)), estimate)


def _saved_versions(header: dict[str, Any]) -> dict[str, int]:
    return {header["model"]: header["model_version"], **header.get("member_versions", {})}


def _refuse_later_versions(header: dict[str, Any]) -> None:
    """Refuse a fit by a later version of the model or of a member, whose options may be unknown."""
    known = model_names()
    for name, version in _saved_versions(header).items():
        if name in known and version > model_class(name).version:
            raise InputError(
                f"it comes from version {version} of {name}, in a later release. Upgrade lossbench."
            )


def _earlier_versions(header: dict[str, Any], model: Model) -> dict[str, int]:
    """The version that made the fit, for the model and each member that has changed since."""
    current = {model.name: model.version, **model.member_versions()}
    # Files that list no members were written when every model was at version 1.
    saved = dict.fromkeys(current, 1) | _saved_versions(header)
    return {name: saved[name] for name in current if saved[name] < current[name]}
