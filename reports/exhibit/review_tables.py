"""The tables of selections and of the roll-forward."""

from collections.abc import Sequence
from typing import get_args

import polars as pl

from lossbench.reports.exhibit.tables import ORIGIN, Column, TableSpec, spread_columns
from lossbench.reports.formatting import counted
from lossbench.reserving.exhibit import Exhibit
from lossbench.reserving.roll_forward.earned import earned_steps
from lossbench.reserving.selections.calculation import (
    EXPECTED,
    MODEL,
    WEIGHTS,
    bornhuetter_ferguson,
    chain_ladder,
)
from lossbench.reserving.selections.layout import heading
from lossbench.schemas.selections import Item
from lossbench.schemas.triangle import MEASURES

CLOSING = "Reserve"
_PRIOR_YEARS = "prior_year_development"
_STEPS = {
    "previous_reserve": "Previous reserve",
    "dropped_origins": "Origins dropped",
    "restated": "Restated history",
    "payments": "Payments",
    "actual_less_expected": "Actual less expected",
    "new_data": "New data",
    "basis": "Model, priors and tail",
    "selections": "Selections",
    "new_origins": "New accidents",
    "reserve": CLOSING,
}
_ALWAYS_SHOWN = ("previous_reserve", "payments", "actual_less_expected", "new_data", "reserve")
_METHODS = (MODEL, *map(chain_ladder, MEASURES), *map(bornhuetter_ferguson, MEASURES), EXPECTED)
_METHOD = Column("method", "Method", "text", {m: heading(m) for m in (*_METHODS, WEIGHTS, "typed")})
_PERCENTILE = Column("percentile", "Percentile", "percent")
_LOSSES, _LAG = Column("losses", "Losses", "text"), Column("lag", "Lag", "count")

SELECTION_SPECS = (
    TableSpec(
        "Selected",
        [
            ORIGIN,
            _METHOD,
            Column("latest", "Latest"),
            Column("ultimate", "Selected ultimate"),
            Column("reserve", "Selected reserve"),
            Column("earned_reserve", "Of it, earned"),
            Column("model_reserve", "Model's reserve"),
            Column("difference", "Difference"),
            _PERCENTILE,
        ],
        "The percentile is the share of the model's outcomes below the selected reserve. These "
        "reserves are of each origin's whole period.",
        "selected",
        shown_as=lambda rows: rows.with_columns(
            pl.when((pl.col("earned_reserve") != pl.col("reserve")).any()).then("earned_reserve")
        ),
    ),
    TableSpec(
        "Overrides",
        [
            Column("item", "Item", "text", {item: heading(item) for item in get_args(Item)}),
            _LOSSES,
            Column("age_months", "From months", "count"),
            ORIGIN,
            _METHOD,
            Column("choice", "Choice", "text"),
            Column("reason", "Reason", "text"),
            Column("value", "Selected", "number"),
            Column("default", "In place of", "number"),
        ],
        "Every selection, with its reason. A factor is from its age to the next. A loss ratio or "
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
ACTUAL_AND_EXPECTED = TableSpec(
    "Actual and expected",
    [
        ORIGIN,
        Column("actual", "Actual"),
        Column("selected_expected", "Expected by the selections"),
        Column("expected", "Expected by the model"),
        Column("actual_less_expected", "Actual less the model's"),
        _PERCENTILE,
    ],
    "Development since the previous exhibit, against what that expected. A percentile is the share "
    "of the model's predicted outcomes below the actual one.",
    "movement",
    needs="expected",
)
MOVEMENT_SPECS = (
    TableSpec(
        "Movement",
        [ORIGIN, *(Column(name, label) for name, label in _STEPS.items())],
        "The roll-forward by origin. Each row sums across to its reserve.",
        "movement",
        shown_as=earned_steps,
    ),
    ACTUAL_AND_EXPECTED,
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
    """The roll-forward as a row for each step that applies, summed over the exhibits, and a last
    row for the development of prior years. The reserves are the earned ones.

    Reserves on different losses have no sum, so it covers those on the commonest.
    """
    measures = [exhibit.basis.loss_definition for exhibit in exhibits]
    measure = max(MEASURES, key=measures.count)
    alike = [
        earned_steps(e.workings["movement"])[-1]
        for e in exhibits
        if e.basis.loss_definition == measure
    ]
    totals = pl.concat(alike).select(*_STEPS, _PRIOR_YEARS).sum().row(0, named=True)
    prior, least = totals.pop(_PRIOR_YEARS), 1e-9 * abs(totals["reserve"])
    labels = _STEPS if measure == "paid" else _STEPS | {"payments": f"Newly {measure}"}
    rows = [
        (labels[n], value)
        for n, value in totals.items()
        if abs(value) > least or n in _ALWAYS_SHOWN
    ]
    rows.append(("Prior-year development", prior))
    scope = f"The sum of {counted(len(alike), 'triangle')} on {measure} losses. "
    caption = (
        f"{scope if len(exhibits) > 1 else ''}Actual less expected adds back what emerged beyond "
        "the prediction, which the previous reserve did not hold. New data is the change in the "
        "estimate of what is still to come, on the previous basis. New accidents are at ultimate. "
        "Prior-year development is the part of the change that revises earlier years' ultimates."
    )
    columns = [Column("step", "Roll-forward", "text"), Column("amount", "Amount")]
    spec = TableSpec("Roll-forward", columns, caption)
    return spec, pl.DataFrame(rows, ["step", "amount"], orient="row")
