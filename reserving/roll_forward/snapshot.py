"""`snapshot.parquet`: all that a later `--previous` needs of an exhibit, a row per triangle."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from lossbench.reserving.exhibit import Basis, BookExhibit, Exhibit
from lossbench.reserving.outlook import Expectation
from lossbench.reserving.past import MODEL, SELECTED, PastValuation
from lossbench.reserving.payout import Payout, ending_at
from lossbench.schemas.parquet import read_stamped, stamp
from lossbench.schemas.selections import Anchor, Override, effective
from lossbench.schemas.triangle import MEASURES, Array, Measure, Triangle

SNAPSHOT = "snapshot.parquet"
# Format 2 adds to the record: `industry`, `selected`, `anchor` and `past`.
FORMAT_VERSION = 2

# Arrays are flattened by origin, so the number of origins restores their shape.
_ARRAYS = (*MEASURES, "premium", "model_reserve", "reserve", "expected")
_COLUMNS = pl.Schema(
    {
        "record": pl.String(),
        **{name: pl.List(pl.Float64) for name in _ARRAYS},
        "draws": pl.List(pl.Float32),
    }
)


@dataclass(frozen=True)
class Recipe:
    """The choices that turn a triangle into a model's reserve."""

    model: str
    priors: str
    tail: str | float
    tail_priors: str = "default"
    options: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, basis: Basis, settings: Mapping[str, Any]) -> "Recipe":
        # A model that runs under the user's own name is found only as `name=model`.
        model = settings["model"] if "=" in (settings["model"] or "") else basis.model
        return cls(model, basis.priors, basis.tail, basis.tail_priors, settings["options"])


@dataclass(frozen=True, eq=False)
class Snapshot:
    """One triangle of an earlier exhibit. `reserve` is the selected one, if there were selections.

    An exhibit of release 0.1.0 kept only each origin's latest amounts: its `triangle` has one
    lag, and `whole` is false. A triangle that failed has no reserves.
    """

    triangle: Triangle
    loss_definition: Measure
    recipe: Recipe
    settings: Mapping[str, Any]
    model_reserve: Array
    reserve: Array
    outlook: Expectation | None = None
    overrides: tuple[Override, ...] = ()
    whole: bool = True
    factors: Array | None = None
    """The model's, with the tail last, from which release 0.1.0's outlook is rebuilt."""
    industry: Sequence[float] = ()
    selected: Array | None = None
    """The selected reserve's expected amounts, in the form of the outlook's."""
    anchor: Anchor | None = None
    past: tuple[PastValuation, ...] = ()

    @property
    def payout(self) -> Payout:
        """The model's."""
        assert self.outlook is not None
        return Payout(self.triangle, self.loss_definition, self.outlook.expected)

    @property
    def payouts(self) -> dict[str, Payout]:
        """The model's, and the selected reserve's if there were selections."""
        model = self.payout
        if not effective(self.overrides):
            return {MODEL: model}
        if self.selected is not None:
            return {MODEL: model, SELECTED: replace(model, expected=self.selected)}
        ultimates = self.triangle.latest(self.loss_definition) + self.reserve
        return {MODEL: model, SELECTED: ending_at(model, ultimates)}

    @property
    def failed(self) -> bool:
        return not self.reserve.size


def write_snapshot(book: BookExhibit, path: Path) -> None:
    rows = [_row(exhibit, book.settings) for exhibit in book.exhibits]
    columns = [
        pl.Series(name, [row[name] for row in rows], kind) for name, kind in _COLUMNS.items()
    ]
    pl.DataFrame(columns).write_parquet(path, metadata=stamp("snapshot", FORMAT_VERSION))


def read_snapshot(path: Path) -> list[Snapshot]:
    table = read_stamped(path, "snapshot", FORMAT_VERSION)
    return [
        _snapshot(json.loads(record), {n: table[n][i].to_numpy() for n in (*_ARRAYS, "draws")})
        for i, record in enumerate(table["record"])
    ]


def _row(exhibit: Exhibit, settings: Mapping[str, Any]) -> dict[str, Any]:
    triangle, outlook = exhibit.triangle, exhibit.outlook
    arrays: dict[str, Any] = dict.fromkeys((*_ARRAYS, "draws"), np.empty(0))
    arrays |= {name: getattr(triangle, name) for name in (*MEASURES, "premium")}
    record = {
        "triangle": triangle.describe(),
        "loss_definition": exhibit.basis.loss_definition,
        "recipe": asdict(Recipe.of(exhibit.basis, settings)),
        "settings": {name: settings[name] for name in ("seed", "draws", "expected_loss_ratio")},
        "overrides": [override.model_dump() for override in exhibit.overrides or ()],
        "industry": np.asarray(exhibit.basis.details.get("industry_factors", ())).tolist(),
        "past": [valuation.model_dump() for valuation in exhibit.past],
    }
    if exhibit.selected_payout is not None and effective(exhibit.overrides or ()):
        record["selected"] = exhibit.selected_payout.expected.tolist()
    if (anchor := exhibit.anchor) is not None:
        grids = {name: getattr(anchor.triangle, name).tolist() for name in (*MEASURES, "premium")}
        record["anchor"] = {
            "triangle": anchor.triangle.describe() | grids,
            "overrides": [override.model_dump() for override in anchor.overrides],
        }
    if outlook is not None and outlook.draws is not None:
        arrays |= {"model_reserve": exhibit.by_origin("reserve"), "reserve": exhibit.carried}
        arrays |= {"expected": outlook.expected, "draws": outlook.draws}
        record["steps"] = outlook.draws.shape[2]
    flat = {name: pl.Series(values.ravel()) for name, values in arrays.items()}
    flat["draws"] = flat["draws"].cast(pl.Float32)
    return {"record": json.dumps(record), **flat}


def _snapshot(record: dict[str, Any], arrays: dict[str, Any]) -> Snapshot:
    count = len(record["triangle"]["origins"])
    grids = {name: arrays[name].reshape(count, -1) for name in MEASURES}
    outlook, anchor = None, record.get("anchor")
    if "steps" in record:
        draws = arrays["draws"].reshape(-1, count, record["steps"])
        outlook = Expectation(arrays["expected"].reshape(count, -1), draws)
    return Snapshot(
        _triangle(record["triangle"] | grids | {"premium": arrays["premium"]}),
        record["loss_definition"],
        Recipe(**record["recipe"]),
        record["settings"],
        arrays["model_reserve"],
        arrays["reserve"],
        outlook,
        _overrides(record),
        industry=record.get("industry", ()),
        selected=np.array(record["selected"]) if "selected" in record else None,
        anchor=anchor and Anchor(_triangle(anchor["triangle"]), _overrides(anchor)),
        past=tuple(PastValuation(**valuation) for valuation in record.get("past", ())),
    )


def _triangle(fields: dict[str, Any]) -> Triangle:
    return Triangle(**fields | {"origins": tuple(fields["origins"])})


def _overrides(record: dict[str, Any]) -> tuple[Override, ...]:
    return tuple(Override(**override) for override in record["overrides"])
