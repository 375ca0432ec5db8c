"""Add the selected reserve to an exhibit: beside the model's, and with a distribution."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from lossbench.reserving.exhibit import Exhibit
from lossbench.reserving.selections.calculation import Calculation, Defaults, calculate, position
from lossbench.reserving.selections.checks import refuse
from lossbench.reserving.selections.file import SelectionsFile
from lossbench.reserving.summaries import frame, percentile, spread, with_total
from lossbench.schemas.errors import InputError
from lossbench.schemas.exhibits import TOTAL, column_types
from lossbench.schemas.selections import OVERRIDES, Override
from lossbench.schemas.triangle import Array

# The spread follows the reserve's size only this far. Beyond, a model's reserve near zero would
# blow it up, and a selected one near zero would make it vanish.
LEAST_SCALE, MOST_SCALE = 0.5, 2.0


def with_selections(
    exhibits: Sequence[Exhibit], file: SelectionsFile, loss_ratio: float | None
) -> list[Exhibit]:
    """The exhibits with their selected reserves. One with no selections takes the model's."""
    found, problems = [], []
    for exhibit in exhibits:
        if not exhibit.failed:
            defaults = Defaults.of(exhibit, loss_ratio)
            try:
                overrides, notes = file.overrides_for(defaults)
            except InputError as error:
                lines = str(error).splitlines()
                problems += lines[1:] or lines
                continue
            exhibit = _selected(exhibit, defaults, overrides).noting(*notes)
        found.append(exhibit)
    refuse(problems)
    return found


def centred(exhibit: Exhibit, reserve: Array) -> Array:
    """The model's draws of ultimates, moved and scaled so that their mean gives this reserve."""
    model = exhibit.by_origin("reserve")
    scale = np.divide(reserve, model, out=np.ones_like(model), where=model > 0)
    deviations = exhibit.ultimates - exhibit.ultimates.mean(axis=0)
    middle = exhibit.by_origin("latest") + reserve
    return np.asarray(middle + deviations * np.clip(scale, LEAST_SCALE, MOST_SCALE))


def selected_draws(exhibit: Exhibit) -> Array:
    """Draws of ultimates, as (draw, origin), centred on the exhibit's selected reserve."""
    return centred(exhibit, exhibit.carried)


def _selected(exhibit: Exhibit, defaults: Defaults, overrides: Sequence[Override]) -> Exhibit:
    result, latest = calculate(defaults, overrides), exhibit.by_origin("latest")
    reserve, model = with_total(result.reserve), exhibit.table["reserve"].to_numpy()
    beside = {
        "selected_ultimate": with_total(result.ultimate),
        "selected_reserve": reserve,
        "selected_percentile": percentile(with_total(exhibit.ultimates - latest), reserve),
    }
    typed = {o.origin for o in overrides if o.item == "ultimate" and o.value is not None}
    methods = zip(exhibit.origins, result.method, strict=True)
    columns: dict[str, Any] = {
        "origin": [*exhibit.origins, TOTAL],
        "method": [*("typed" if origin in typed else method for origin, method in methods), ""],
        "latest": with_total(latest),
        "ultimate": beside["selected_ultimate"],
        "reserve": reserve,
        "model_reserve": model,
        "difference": reserve - model,
        "percentile": beside["selected_percentile"],
        **spread(with_total(centred(exhibit, result.reserve) - latest)),
        **{f"{name}_ultimate": with_total(values) for name, values in result.ultimates.items()},
    }
    record = [_record(override, defaults, result) for override in overrides]
    workings = {
        **exhibit.workings,
        "selected": frame(columns),
        "overrides": pl.DataFrame(record, column_types(OVERRIDES)).fill_nan(None),
    }
    table = exhibit.table.hstack(frame(beside))
    return replace(exhibit, table=table, workings=workings, overrides=tuple(overrides))


def _record(override: Override, defaults: Defaults, result: Calculation) -> dict[str, Any]:
    """A row of `overrides.csv`: the value in force, and the one that it replaced."""
    value, default = override.value, None
    choice = value if isinstance(value, str) else None
    if override.losses is not None:
        default = defaults.pattern(override.losses)[position(override)]
        value = None if value is None else result.factors[override.losses][position(override)]
    elif override.item == "loss_ratio":
        default = result.default_loss_ratio
    elif override.item == "ultimate":
        default = result.weighted[defaults.triangle.origins.index(str(override.origin))]
    return override.model_dump() | {"choice": choice, "value": value, "default": default}
