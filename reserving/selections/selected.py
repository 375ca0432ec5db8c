"""Add the selected reserve to an exhibit: beside the model's, and with a distribution."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import polars as pl

from lossbench.models.development.traditional.averages import link_ratios
from lossbench.reserving.exhibit import Exhibit
from lossbench.reserving.payout import ages_in_months
from lossbench.reserving.reserve_exhibit import reserve_columns
from lossbench.reserving.roll_forward.previous import Previous
from lossbench.reserving.selections.calculation import Calculation, Defaults, calculate, position
from lossbench.reserving.selections.carrying import anchor_of
from lossbench.reserving.selections.checks import refuse
from lossbench.reserving.selections.figures import centred, selected_payout
from lossbench.reserving.selections.file import SelectionsFile
from lossbench.reserving.summaries import frame, percentile, with_total
from lossbench.schemas.errors import InputError
from lossbench.schemas.exhibits import QUANTILES, TOTAL, TVARS, column_types
from lossbench.schemas.selections import ON_PATTERN, OVERRIDES, Override


def with_selections(
    exhibits: Sequence[Exhibit],
    source: SelectionsFile,
    previous: Previous,
    loss_ratio: float | None,
) -> list[Exhibit]:
    """The exhibits with their selected reserves. One with no selections takes the model's."""
    found, problems = [], []
    for exhibit in exhibits:
        if not exhibit.failed:
            defaults = Defaults.of(exhibit, loss_ratio)
            old = previous.get((exhibit.triangle.line, exhibit.triangle.company))
            try:
                chosen = source.chosen_for(defaults, anchor_of(old) if old and old.whole else None)
            except InputError as error:
                lines = str(error).splitlines()
                problems += lines[1:] or lines
                continue
            exhibit = _selected(exhibit, defaults, chosen.overrides).noting(*chosen.notes)
            exhibit = replace(exhibit, anchor=chosen.anchor)
        found.append(exhibit)
    refuse(problems)
    return found


def _selected(exhibit: Exhibit, defaults: Defaults, overrides: Sequence[Override]) -> Exhibit:
    result, latest = calculate(defaults, overrides), exhibit.by_origin("latest")
    reserve, model = with_total(result.reserve), exhibit.table["reserve"].to_numpy()
    payout = selected_payout(exhibit.payout, result)
    own = reserve_columns(payout, result.ultimate, centred(exhibit, result.reserve))
    beside = {
        "selected_ultimate": with_total(result.ultimate),
        "selected_reserve": reserve,
        "selected_percentile": percentile(with_total(exhibit.ultimates - latest), reserve),
        "selected_earned_reserve": own["earned_reserve"],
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
        **{name: own[name] for name in ("sd", *QUANTILES, *TVARS)},
        **{f"{name}_ultimate": with_total(values) for name, values in result.ultimates.items()},
        **{name: own[name] for name in ("earned_reserve", "unpaid", "ibnr", "loss_ratio")},
    }
    record = [_record(override, defaults, result) for override in overrides]
    workings = {
        **exhibit.workings,
        "selected": frame(columns),
        "overrides": pl.DataFrame(record, column_types(OVERRIDES)).fill_nan(None),
    }
    table = exhibit.table.hstack(frame(beside))
    return replace(
        exhibit, table=table, workings=workings, overrides=tuple(overrides), selected_payout=payout
    )


def _record(override: Override, defaults: Defaults, result: Calculation) -> dict[str, Any]:
    """A row of `overrides.csv`: the value in force, and the one that it replaced."""
    value, default = override.value, None
    choice = value if isinstance(value, str) else None
    ages = ages_in_months(defaults.triangle)
    age = ages[position(override)] if override.item in ON_PATTERN else None
    if override.item == "exclusion" and override.losses:
        row = defaults.triangle.origins.index(str(override.origin))
        ratios = link_ratios(defaults.triangle.losses(override.losses))
        value, default = None, ratios[row, position(override)]
    elif override.losses is not None:
        default = defaults.pattern(override.losses)[position(override)]
        value = None if value is None else result.factors[override.losses][position(override)]
    elif override.item == "loss_ratio":
        default = result.default_loss_ratio
    elif override.item == "ultimate":
        default = result.weighted[defaults.triangle.origins.index(str(override.origin))]
    found = {"choice": choice, "value": value, "default": default, "age_months": age}
    return override.model_dump() | found
