"""Read back the selections on one sheet of `selections.xlsx`."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lossbench.models.development.factors import linked
from lossbench.reserving.selections import layout
from lossbench.reserving.selections.calculation import INDUSTRY, MODEL, Defaults, calculate
from lossbench.reserving.selections.cells import Block, Cell, Sheet
from lossbench.reserving.selections.checks import problems_with, refuse
from lossbench.schemas.errors import InputError
from lossbench.schemas.exhibits import TOTAL
from lossbench.schemas.notes import WarningNote
from lossbench.schemas.parquet import require_known_format
from lossbench.schemas.selections import FORMAT_VERSION, Override
from lossbench.schemas.triangle import MEASURES, Array, Measure, Triangle

_REMEDY = "To carry them to this data, give --selections the folder of their exhibit."


def identity(sheet: Sheet, label: str) -> Cell:
    """An entry of the block that says which triangle the sheet is for."""
    block = sheet.block(layout.IDENTITY)
    written = block.cell(layout.FORMAT, layout.VALUE).number
    require_known_format(sheet.where, int(np.nan_to_num(written)), FORMAT_VERSION)
    return block.cell(label, layout.VALUE)


def require_same_data(sheet: Sheet, triangle: Triangle, measure: Measure) -> None:
    """Raise at the first cell that shows the sheet to have been written for other data."""
    for cell, wanted in _data_cells(sheet, triangle, measure):
        if isinstance(wanted, str):
            same = cell.text == wanted
        else:
            same = bool(np.isclose(cell.number, wanted, rtol=1e-12, atol=0, equal_nan=True))
            wanted = "nothing" if np.isnan(wanted) else f"{wanted:.15g}"
        if not same:
            raise InputError(
                f"{cell.where} has {cell.text or 'nothing'}, where the data has {wanted}, so these "
                f"selections were made for other data. {_REMEDY}"
            )


def read_overrides(sheet: Sheet, defaults: Defaults) -> tuple[list[Override], list[str]]:
    """The sheet's selections, checked, and a warning if it was written beside another model."""
    origins, found = defaults.triangle.origins, []
    is_current = identity(sheet, layout.FORMAT).number > 1
    for measure in defaults.factors:
        block = sheet.block(layout.factors_title(measure))
        for label in _steps(defaults.triangle):
            lag = None if label == layout.TAIL else int(label)
            what = {"item": "factor" if lag else "tail", "losses": measure, "lag": lag}
            found += _row(block, label, {layout.YOUR_FACTOR: what})
        if is_current:
            found += _exclusions(sheet.block(layout.exclusions_title(measure)), measure, defaults)
    for label in (layout.ALL_ORIGINS, *origins):
        origin = {"origin": label if label in origins else None}
        if defaults.priced:
            ratio = {layout.YOUR_LOSS_RATIO: {"item": "loss_ratio", **origin}}
            if is_current and label in origins:
                ratio[layout.YOUR_RATE_CHANGE] = {"item": "rate_change", **origin}
            elif is_current:
                ratio[layout.YOUR_TREND] = {"item": "trend"}
            found += _row(sheet.block(layout.LOSS_RATIOS), label, ratio)
        weights = {
            layout.heading(method): {"item": "weight", "method": method, **origin}
            for method in defaults.methods
        }
        found += _row(sheet.block(layout.WEIGHTS), label, weights)
    for label in origins:
        ultimate = {layout.YOUR_ULTIMATE: {"item": "ultimate", "origin": label}}
        found += _row(sheet.block(layout.RESERVE), label, ultimate)
    refuse(problems_with(found, defaults))
    return found, _against_the_sheet(sheet, defaults, found)


def _exclusions(block: Block, measure: Measure, defaults: Defaults) -> Iterator[Override]:
    """Anything in a cell leaves its link ratio out. More than a mark is its reason."""
    triangle = defaults.triangle
    for row, step in np.argwhere(linked(triangle.losses(measure))).tolist():
        origin, lag = triangle.origins[row], step + 1
        if (cell := block.cell(origin, str(lag))).text:
            reason = cell.text if len(cell.text) > 1 else ""
            yield Override(
                item="exclusion",
                losses=measure,
                lag=lag,
                origin=origin,
                value=1.0,
                reason=reason,
                source=cell.where,
            )


def _steps(triangle: Triangle) -> list[str]:
    return [*map(str, range(1, triangle.shape[1])), layout.TAIL]


def _data_cells(
    sheet: Sheet, triangle: Triangle, measure: Measure
) -> Iterator[tuple[Cell, float | str]]:
    yield identity(sheet, layout.LOSSES), measure
    yield identity(sheet, layout.UNITS), triangle.units
    shown = [m for m in MEASURES if layout.triangle_title(m) in sheet.blocks]
    for losses in dict.fromkeys([measure, *shown]):
        block = sheet.block(layout.triangle_title(losses))
        for row, origin in enumerate([*triangle.origins, ""], start=block.title_row + 2):
            if origin or len(block.rows) > triangle.shape[0]:
                yield sheet.cell(block.rows.get(origin, row), 0), origin or np.nan
        amounts = np.pad(triangle.losses(losses), ((0, 0), (0, 1)), constant_values=np.nan)
        for origin, known in zip(triangle.origins, amounts, strict=True):
            for lag, amount in enumerate(known, start=1):
                if lag <= triangle.shape[1] or str(lag) in block.columns:
                    yield sheet.cell(block.rows[origin], block.columns.get(str(lag), lag)), amount
    if layout.LOSS_RATIOS in sheet.blocks:
        for origin, premium in zip(triangle.origins, triangle.premium, strict=True):
            yield sheet.block(layout.LOSS_RATIOS).cell(origin, layout.PREMIUM), premium


def _row(block: Block, label: str, inputs: dict[str, dict[str, Any]]) -> list[Override]:
    """The overrides in a row's input cells, by heading. A reason on its own is kept too."""
    reason, found = block.cell(label, layout.REASON), []
    for heading, what in inputs.items():
        cell = block.cell(label, heading)
        if cell.uncalculated:
            raise InputError(
                f"{cell.where} has a formula with no result. Open the workbook in a spreadsheet "
                "program and save it."
            )
        if (value := cell.value) is not None:
            value = value.lower() if isinstance(value, str) else value
            found.append(Override(**what, value=value, reason=reason.text, source=cell.where))
    if reason.text and not found:
        what = next(iter(inputs.values())) | {"method": None}
        found.append(Override(**what, reason=reason.text, source=reason.where))
    return found


def _against_the_sheet(
    sheet: Sheet, defaults: Defaults, overrides: Sequence[Override]
) -> list[str]:
    """Raise if a result on the sheet is not what its inputs give: a formula was typed over."""
    there, here = calculate(as_written(sheet, defaults), overrides), calculate(defaults, overrides)
    triangle = defaults.triangle
    results: list[tuple[str, Sequence[str], str, Array]] = [
        (layout.factors_title(measure), _steps(triangle), layout.SELECTED, factors)
        for measure, factors in there.factors.items()
    ]
    if defaults.priced:
        results.append((layout.LOSS_RATIOS, triangle.origins, layout.SELECTED, there.loss_ratios))
    results.append((layout.RESERVE, triangle.origins, layout.SELECTED_ULTIMATE, there.ultimate))
    for title, labels, heading, values in results:
        for label, value in zip(labels, values, strict=True):
            cell = sheet.block(title).cell(label, heading)
            if abs(cell.number - value) > 1e-7 * max(abs(value), 1):
                raise InputError(
                    f"{cell.where} shows {cell.number:.8g}, but the marked cells give {value:.8g}. "
                    "Undo any typing over a formula, recalculate and save. Selections go in the "
                    "marked cells."
                )
    if np.isclose(there.reserve.sum(), here.reserve.sum(), rtol=1e-6):
        return []
    return [
        WarningNote(
            f"The {TOTAL} selected reserve on the sheet is {there.reserve.sum():,.10g}. This "
            "one differs, as the workbook was written with another model, priors, tail, seed or "
            "expected loss ratio. Give the same options to match it."
        )
    ]


def as_written(sheet: Sheet, defaults: Defaults) -> Defaults:
    """The defaults with the model's figures that the sheet holds."""

    def column(title: str, labels: Sequence[str], name: str, otherwise: Array) -> Array:
        block, heading = sheet.block(title), layout.heading(name)
        if heading not in block.columns:
            return otherwise
        return np.array([block.cell(label, heading).number for label in labels])

    steps = _steps(defaults.triangle)
    factors = {
        measure: {
            name: column(layout.factors_title(measure), steps, name, values)
            if name in (INDUSTRY, MODEL)
            else values
            for name, values in named.items()
        }
        for measure, named in defaults.factors.items()
    }
    model = column(layout.RESERVE, defaults.triangle.origins, MODEL, defaults.model_ultimates)
    ratio = identity(sheet, layout.GIVEN_LOSS_RATIO).number
    given = None if np.isnan(ratio) else ratio
    return replace(defaults, factors=factors, model_ultimates=model, loss_ratio=given)
