"""Read an exhibit of release 0.1.0, which kept neither its triangles nor their future cells."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import fastexcel
import numpy as np
import polars as pl

from lossbench.reserving.outlook import Expectation
from lossbench.reserving.roll_forward.snapshot import Recipe, Snapshot
from lossbench.schemas import exhibits
from lossbench.schemas.origins import origin_start
from lossbench.schemas.parquet import require_known_format
from lossbench.schemas.spreadsheet import restore
from lossbench.schemas.triangle import MEASURES, Array, Triangle

_FIGURES = ("latest", "reserve", "paid", "reported", "premium", "units")


def read_first_format(folder: Path) -> list[Snapshot]:
    """`reserves.csv` is enough. `details.json` adds the options, and `exhibit.xlsx` the factors."""
    path = folder / "reserves.csv"
    table = pl.read_csv(path.read_bytes(), infer_schema=False).with_columns(
        restore(pl.col("line", "company").fill_null("")), pl.col(_FIGURES).cast(pl.Float64)
    )
    require_known_format(path, int(table["format_version"][0]), exhibits.FORMAT_VERSION)
    settings, factors = _settings(folder / "details.json"), _factors(folder / "exhibit.xlsx")
    parts = table.partition_by("line", "company", as_dict=True)
    return [
        _snapshot(rows, settings, factors.get(name if len(parts) > 1 else ("", "")))
        for name, rows in parts.items()
    ]


def placed(old: Snapshot, new: Triangle) -> Snapshot:
    """The snapshot with its latest amounts on the diagonal of `new` that they came from.

    That is the diagonal on which most of them recur; among equals, the one on which the last
    old origin was at its first lag.
    """
    measure, origins = old.loss_definition, old.triangle.origins
    starts = np.array([origin_start(origin) for origin in origins])
    lags = new.shape[1] if old.factors is None else len(old.factors)
    known = dict(zip(new.origins, new.losses(measure), strict=True))
    latest = old.triangle.latest(measure)

    def diagonal(last_lag: int) -> Any:
        behind = np.round((starts[-1] - starts) / new.lag_years).astype(int)
        return np.minimum(last_lag + behind, lags - 1)

    def matches(last_lag: int) -> int:
        return sum(
            origin in known and lag < new.shape[1] and bool(np.isclose(known[origin][lag], amount))
            for origin, lag, amount in zip(origins, diagonal(last_lag), latest, strict=True)
        )

    reached = diagonal(max(range(lags), key=matches))
    on_diagonal = np.arange(lags) == reached[:, None]
    grids: dict[str, Any] = {
        name: np.where(on_diagonal, old.triangle.losses(name), np.nan) for name in MEASURES
    }
    ages = {"lag_years": new.lag_years, "first_age_years": new.first_age_years}
    triangle = replace(old.triangle, **grids | ages)
    if old.factors is None:
        return replace(old, triangle=triangle)
    # Each origin's reserve emerges in the shares that the model's factors give.
    pattern = np.cumprod(np.append(1.0, old.factors))
    ahead = pattern - pattern[reached, None]
    shares = np.divide(ahead, ahead[:, -1:], out=np.ones_like(ahead), where=ahead[:, -1:] != 0)
    expected = latest[:, None] + old.model_reserve[:, None] * np.where(ahead == 0, 0, shares)
    return replace(old, triangle=triangle, outlook=Expectation(expected))


def _snapshot(rows: pl.DataFrame, settings: dict[str, Any], factors: Array | None) -> Snapshot:
    total, rows = rows.row(-1, named=True), rows.filter(pl.col("origin") != exhibits.TOTAL)
    names = {name: total[name] for name in ("line", "company", "units")}
    measure, reserve = total["loss_definition"], rows["reserve"].to_numpy()
    if rows.is_empty():
        triangle = Triangle.of(premium=[np.nan], **names)
    else:
        amounts = {name: rows[name].to_numpy() for name in ("paid", "reported", "premium")}
        amounts[measure] = rows["latest"].to_numpy()
        triangle = Triangle.of(**amounts | names, first_origin=rows["origin"][0])
    tail = settings.get("tail") or ("bondy" if "A Bondy tail" in (total["notes"] or "") else "none")
    recipe = Recipe(total["model"], total["priors"], tail, options=settings.get("options", {}))
    return Snapshot(triangle, measure, recipe, {}, reserve, reserve, whole=False, factors=factors)


def _settings(path: Path) -> dict[str, Any]:
    details = json.loads(path.read_text(encoding="utf-8")) if path.is_file() else {}
    return dict(details["settings"]) if details.get("task") == "development" else {}


def _factors(path: Path) -> dict[tuple[Any, ...], Array]:
    """The model's factors by line and company. Those of a single triangle have neither."""
    try:
        book = fastexcel.read_excel(path.read_bytes())
        sheet = book.load_sheet("Development factors", header_row=None, dtypes="string").to_polars()
        rows = sheet.rows()
        top = next(index for index, row in enumerate(rows) if "From lag" in row)
        found: dict[tuple[Any, ...], list[float]] = {}
        for row in rows[top + 1 :]:
            cells = dict(zip(rows[top], row, strict=True))
            name = cells.get("Line") or "", cells.get("Company") or ""
            found.setdefault(name, []).append(float(cells["Model"] or cells["Chain ladder"]))
    except (OSError, fastexcel.FastExcelError, StopIteration, KeyError, TypeError, ValueError):
        return {}
    return {name: np.array(factors) for name, factors in found.items()}
