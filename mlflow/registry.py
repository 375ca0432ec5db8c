"""Mirror the workspace's prior versions, and its champion, in MLflow's model registry."""

import tempfile
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING

from lossbench.mlflow.tracking import experiment_id, search_all
from lossbench.schemas.prior_set import PriorSet
from lossbench.schemas.prior_store import PriorStore, write_priors

if TYPE_CHECKING:
    from mlflow import MlflowClient

MODEL_NAME = "lossbench-priors"
CHAMPION = "champion"
# The version that `reserve` uses. The workspace calls it `latest`, a name that MLflow reserves.
CURRENT = "current"
LOADER = "lossbench.flows.pyfunc"
_LONGEST_TAG = 5000


def mirror(client: "MlflowClient", run_id: str | None = None, made: str | None = None) -> None:
    """Add what the registry lacks, however long it was away. `run_id` made the version `made`."""
    store = PriorStore()
    with store.lock("registry"):
        versions = store.versions()
        if not versions:
            return
        aliases = _aliases(client)
        numbers = {
            entry.tags.get("sha256"): str(entry.version)
            for entry in search_all(client.search_model_versions, f"name = '{MODEL_NAME}'")
        }
        for priors in versions:
            if priors.digest not in numbers:
                source = run_id if priors.name == made else None
                numbers[priors.digest] = _register(client, priors, source)
        wanted = {f"priors-{p.name.replace('.', '-')}": p for p in versions}
        wanted |= {f"priors-{p.as_of}": store.load(p.version) for p in versions}
        if (champion := store.champion()) or store.shipped():
            wanted[CURRENT] = store.load("latest")
        if champion is not None:
            wanted[CHAMPION] = champion
        for alias, priors in wanted.items():
            number = numbers.get(priors.digest)
            if number is not None and aliases.get(alias) != number:
                client.set_registered_model_alias(MODEL_NAME, alias, number)


def lineage_tags(priors: PriorSet) -> dict[str, str]:
    """The version that an update started from, and the data that it added."""
    if priors.update is None:
        return {}
    added = [one for one in priors.update.lines if one.task == "development" and one.triangles]
    return {
        "parent": priors.update.parent,
        "parent_sha256": priors.update.parent_digest,
        "added_lines": " ".join(one.line for one in added)[:_LONGEST_TAG],
        "added_triangles": str(sum(one.triangles for one in added)),
        "added_cells": str(sum(one.cells for one in added)),
    }


def _aliases(client: "MlflowClient") -> dict[str, str]:
    found = client.search_registered_models(f"name = '{MODEL_NAME}'")
    if not found:
        about = "Informed priors by year. Each version loads as a model from triangles to reserves."
        client.create_registered_model(MODEL_NAME, description=about)
    aliases = client.get_registered_model(MODEL_NAME).aliases
    return {alias: str(number) for alias, number in aliases.items()}


def _register(client: "MlflowClient", priors: PriorSet, run_id: str | None) -> str:
    if run_id is None:
        # A version's files must belong to a run. These have an experiment of their own.
        holder = client.create_run(experiment_id(client, "-priors"), run_name=priors.name)
        run_id = holder.info.run_id
        client.set_terminated(run_id)
    with tempfile.TemporaryDirectory() as folder:
        _save_model(priors, Path(folder))
        client.log_artifacts(run_id, str(Path(folder, "model")), "model")
    tags = {
        "priors": priors.name,
        "as_of": priors.as_of,
        "sample": priors.sample,
        "data_hash": priors.data_hash,
        "sha256": priors.digest,
        **lineage_tags(priors),
    }
    recommended = " and ".join(priors.recommended.values()) or "no model"
    origin = f", updated from {priors.update.parent}" if priors.update else ""
    entry = client.create_model_version(
        MODEL_NAME,
        f"{client.get_run(run_id).info.artifact_uri}/model",
        run_id,
        tags={key: str(value) for key, value in tags.items()},
        description=f"Priors {priors.name}, to {priors.as_of}{origin}. Recommends {recommended}.",
    )
    return str(entry.version)


def _save_model(priors: PriorSet, folder: Path) -> None:
    """Save an MLflow model: the priors as JSON and the name of a loader, with nothing pickled."""
    from mlflow import pyfunc
    from mlflow.models import Model, ModelSignature
    from mlflow.types import ParamSchema, ParamSpec

    write_priors(priors, folder / "priors.json")
    params = [
        ParamSpec("units", "double", 0.0),
        ParamSpec("line", "string", ""),
        ParamSpec("model", "string", ""),
        ParamSpec("seed", "long", 0),
    ]
    pyfunc.save_model(
        str(folder / "model"),
        loader_module=LOADER,
        data_path=str(folder / "priors.json"),
        mlflow_model=Model(signature=ModelSignature(params=ParamSchema(params))),
        pip_requirements=[f"lossbench=={version('lossbench')}"],
    )
