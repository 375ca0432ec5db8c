"""The tables of selections and of the roll-forward."""

from collections.abc import Sequence

import polars as pl

from lossbench.reports.exhibit.tables import ORIGIN, Column, TableSpec, spread_columns
from lossbench.reports.formatting import counted
from lossbench.reserving.exhibit import Exhibit
from lossbench.reserving.selections.calculation import (
    EXPECTED,
    MODEL,
    bornhuetter_ferguson,
    chain_ladder,
)
from lossbench.reserving.selections.layout import heading
from lossbench.schemas.triangle import MEASURES

CLOSING = "Reserve"
_STEPS = {
    "previous_reserve": "Previous reserve",
    "dropped_origins": "Origins dropped",
    "restated": "Restated history",
    "payments": "Payments",
    "actual_less_expected": "Actual less expected",
    "new_data": "New data",
    "basis": "Model, priors and tail",
    "selections": "Selections",
    "new_origins": "New origins",
    "reserve": CLOSING,
}
_ALWAYS_SHOWN = ("previous_reserve", "payments", "actual_less_expected", "new_data", "reserve")
_METHODS = (MODEL, *map(chain_ladder, MEASURES), *map(bornhuetter_ferguson, MEASURES), EXPECTED)
_PERCENTILE = Column("percentile", "Percentile", "percent")
_LOSSES, _LAG = Column("losses", "Losses", "text"), Column("lag", "Lag", "count")

SELECTION_SPECS = (
    TableSpec(
        "Selected",
        [
            ORIGIN,
            Column("method", "Method", "text"),
            Column("latest", "Latest"),
            Column("ultimate", "Selected ultimate"),
            Column("reserve", "Selected reserve"),
            Column("model_reserve", "Model's reserve"),
            Column("difference", "Difference"),
            _PERCENTILE,
        ],
        "The percentile is the share of the model's outcomes below the selected reserve.",
        "selected",
    ),
    TableSpec(
        "Overrides",
        [
            Column("item", "Item", "text"),
            _LOSSES,
            _LAG,
            ORIGIN,
            Column("method", "Method", "text"),
            Column("choice", "Choice", "text"),
            Column("reason", "Reason", "text"),
            Column("value", "Selected", "number"),
            Column("default", "In place of", "number"),
        ],
        "Every selection, with its reason. A factor is from its lag to the next. A loss ratio or "
        "weight with no origin holds for all that have none of their own.",
        "overrides",
    ),
    TableSpec(
        "Selected methods",
        [
            ORIGIN,
            *(Column(f"{method}_ultimate", heading(method)) for method in _METHODS),
            Column("ultimate", "Selected"),
        ],
        "Each method's ultimate, on the selected factors, tails and loss ratios.",
        "selected",
    ),
    TableSpec(
        "Selected quantiles",
        [ORIGIN, Column("sd", "SD"), *spread_columns("amount")],
        "The reserve's distribution, when the model's draws are centred on the selected reserve.",
        "selected",
    ),
)
MOVEMENT_SPECS = (
    TableSpec(
        "Movement",
        [ORIGIN, *(Column(name, label) for name, label in _STEPS.items())],
        "The roll-forward by origin. Each row sums across to its reserve.",
        "movement",
    ),
    TableSpec(
        "Actual and expected",
        [
            ORIGIN,
            Column("actual", "Actual"),
            Column("expected", "Expected"),
            Column("actual_less_expected", "Difference"),
            _PERCENTILE,
        ],
        "Development since the previous exhibit, against its model's prediction. The percentile "
        "is the share of predicted outcomes below the actual one.",
        "movement",
        needs="expected",
    ),
    TableSpec(
        "Restated",
        [
            _LOSSES,
            ORIGIN,
            _LAG,
            Column("was", "Was"),
            Column("now", "Now"),
            Column("change", "Change"),
        ],
        "Amounts that differ from those the previous exhibit was given.",
        "restated",
    ),
)


def bridge(exhibits: Sequence[Exhibit]) -> tuple[TableSpec, pl.DataFrame]:
    """The roll-forward as a row for each step that applies, summed over the exhibits.

    Reserves on different losses have no sum, so it covers those on the commonest.
    """
    measures = [exhibit.basis.loss_definition for exhibit in exhibits]
    measure = max(MEASURES, key=measures.count)
    alike = [e.workings["movement"][-1] for e in exhibits if e.basis.loss_definition == measure]
    totals = pl.concat(alike).select(*_STEPS).sum().row(0, named=True)
    labels = _STEPS if measure == "paid" else _STEPS | {"payments": f"Newly {measure}"}
    rows = [(labels[n], value) for n, value in totals.items() if value or n in _ALWAYS_SHOWN]
    scope = f"The sum of {counted(len(alike), 'triangle')} on {measure} losses. "
    caption = (
        f"{scope if len(exhibits) > 1 else ''}Actual less expected adds back what emerged beyond "
        "the prediction, which the previous reserve did not hold. New data is the change in the "
        "estimate of what is still to come, on the previous basis. New origins are at ultimate."
    )
    columns = [Column("step", "Roll-forward", "text"), Column("amount", "Amount")]
    spec = TableSpec("Roll-forward", columns, caption)
    return spec, pl.DataFrame(rows, ["step", "amount"], orient="row")
