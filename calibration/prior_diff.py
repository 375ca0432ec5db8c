"""Prior versions as tables, and what moved between two of them."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

from lossbench.models.priors import InformedModel
from lossbench.models.registry import BUILT_IN, model_class, model_names
from lossbench.models.stacking import Stack
from lossbench.schemas.prior_set import PriorSet, PriorValues
from lossbench.schemas.prior_store import PriorStore

KEYS = ["line", "model", "parameter"]
_SCHEMA: dict[str, Any] = dict.fromkeys([*KEYS, "kind"], pl.String) | {
    "loc": pl.Float64,
    "scale": pl.Float64,
    "setting": pl.String,
}


def prior_table(priors: PriorSet) -> pl.DataFrame:
    """A row per number, for a company of typical size. `kind` is `normal` (with a `scale`),
    `weight`, `value` or `setting`. Elements of a vector are numbered from 1: `log_factor[3]`."""
    rows: list[tuple[Any, ...]] = []
    for line, entries in priors.lines.items():
        for name, prior in entries.items():
            rows += [(line, name, *row, None) for row in _numbers(name, prior.values)]
            rows += [
                (line, name, option, "setting", None, None, str(value))
                for option, value in prior.settings.items()
            ]
    return pl.DataFrame(rows, _SCHEMA, orient="row")


def default_table(priors: PriorSet) -> pl.DataFrame:
    """The same table of the models' defaults, for a "before" beside a version's "after".

    It leaves out a default that is not normal, or that depends on the triangle.
    """
    rows = [
        (line, name, *row, None)
        for line, entries in priors.lines.items()
        for name in entries
        for row in _numbers(name, _class(name).default_priors)
    ]
    return pl.DataFrame(rows, _SCHEMA, orient="row")


def what_moved(before: PriorSet, after: PriorSet) -> pl.DataFrame:
    """The rows that differ, the largest move first. `shift` is the change of location, in the
    earlier prior's standard deviations where it has one."""

    def side(priors: PriorSet, suffix: str) -> pl.DataFrame:
        return prior_table(priors).rename({c: f"{c}_{suffix}" for c in ("loc", "scale", "setting")})

    both = side(before, "before").join(
        side(after, "after"), on=[*KEYS, "kind"], how="full", coalesce=True
    )
    changed = pl.any_horizontal(
        pl.col(f"{column}_before").ne_missing(pl.col(f"{column}_after"))
        for column in ("loc", "scale", "setting")
    )
    shift = (pl.col("loc_after") - pl.col("loc_before")) / pl.col("scale_before").fill_null(1)
    moved = both.filter(changed).with_columns(shift=shift)
    return moved.sort(-pl.col("shift").abs(), *KEYS, nulls_last=True)


def updates_between(before: PriorSet, after: PriorSet, store: PriorStore) -> list[PriorSet]:
    """The updates that lead from one version to another, oldest first; none if none do."""
    chain = [after]
    while parent := store.parent_of(chain[0]):
        if parent.name == before.name:
            return chain
        chain.insert(0, parent)
    return []


def _class(name: str) -> type[InformedModel]:
    """A version may hold priors of a user's model that is not installed here."""
    # Listing the installed models reads every package's metadata, so it comes second.
    found = model_class(name) if name in BUILT_IN or name in model_names() else InformedModel
    return found if issubclass(found, InformedModel) else InformedModel


def _numbers(name: str, values: PriorValues) -> Iterator[tuple[str, str, float, float | None]]:
    model, rest = _class(name), dict(values)
    for parameter in model.pooled:
        if parameter.loc in rest and parameter.scale in rest:
            loc, scale = np.asarray(rest.pop(parameter.loc)), np.asarray(rest.pop(parameter.scale))
            scale = np.sqrt(np.diag(scale)) if scale.ndim == 2 else scale
            loc, scale = np.broadcast_arrays(loc, scale)
            for index in np.ndindex(loc.shape):
                yield (
                    _label(parameter.name, index),
                    "normal",
                    float(loc[index]),
                    float(scale[index]),
                )
    kind = "weight" if issubclass(model, Stack) else "value"
    total = float(np.sum(list(rest.values()))) if kind == "weight" else 1.0
    for key, value in rest.items():
        for index, number in np.ndenumerate(np.asarray(value)):
            yield _label(key, index), kind, float(number) / total, None


def _label(name: str, index: tuple[int, ...]) -> str:
    return f"{name}[{','.join(str(i + 1) for i in index)}]" if index else name
