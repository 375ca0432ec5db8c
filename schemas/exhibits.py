"""The tables that `reserve` and `forecast` write. Later formats may add columns."""

from pathlib import Path

import pandera.polars as pa
import polars as pl

from lossbench.schemas.parquet import read_stamped, stamp

# Format 2 adds `tail` and the selected figures to the reserves, and format 3 the earned ones.
FORMAT_VERSION = 3
DRAWS_FORMAT_VERSION = 1
# Format 2 adds the earned reserves, and the development of prior years.
MOVEMENT_FORMAT_VERSION = 2
RESTATED_FORMAT_VERSION = PAYMENTS_FORMAT_VERSION = 1
# That of `history.csv`, `weights.csv` and `past_selections.csv`.
HISTORY_FORMAT_VERSION = 1

TOTAL = "total"
"""The `origin` of the row that sums a triangle's origins."""

QUANTILES = {
    "q5": 0.05,
    "q25": 0.25,
    "q50": 0.5,
    "q75": 0.75,
    "q90": 0.9,
    "q95": 0.95,
    "q99": 0.99,
    "q99_5": 0.995,
}
TVARS = {"tvar95": 0.95, "tvar99": 0.99, "tvar99_5": 0.995}

MOVEMENT_STEPS = (
    "dropped_origins",
    "restated",
    "payments",
    "actual_less_expected",
    "new_data",
    "basis",
    "selections",
    "new_origins",
)
"""The columns of `movement.csv` that lead from `previous_reserve` to `reserve`."""


def _text(*names: str) -> dict[str, pa.Column]:
    return {name: pa.Column(pl.String) for name in names}


def _figures(*names: str) -> dict[str, pa.Column]:
    return {name: pa.Column(pl.Float64, nullable=True) for name in names}


_TRIANGLE = _text("line", "company")
_SPREAD = {
    "sd": pa.Column(pl.Float64, pa.Check.ge(0), nullable=True),
    **_figures(*QUANTILES, *TVARS),
}
_BASIS = {
    **_text("model", "priors", "loss_definition"),
    "units": pa.Column(pl.Float64),
    "status": pa.Column(pl.String, pa.Check.isin(["ok", "unconverged", "failed"])),
    **_text("notes"),
    "format_version": pa.Column(pl.Int64),
}

RESERVES = pa.DataFrameSchema(
    {
        **_TRIANGLE,
        **_text("origin"),
        **_figures("latest", "ultimate", "reserve"),
        **_SPREAD,
        **_figures("paid", "reported", "unpaid", "ibnr", "premium", "loss_ratio", "to_ultimate"),
        **_figures("mack_reserve", "mack_se", "bf_reserve", "bf_loss_ratio"),
        **_BASIS,
        **{
            name: pa.Column(pl.Float64, nullable=True, required=False)
            for name in (
                *("tail", "selected_ultimate", "selected_reserve", "selected_percentile"),
                *("earned_reserve", "earned_q5", "earned_q95", "selected_earned_reserve"),
            )
        },
    },
    unique=["line", "company", "origin"],
)

FORECAST = pa.DataFrameSchema(
    {
        **_TRIANGLE,
        **_text("origin"),
        **_figures("premium", "ultimate", "loss_ratio"),
        **_SPREAD,
        **_figures("cape_cod_loss_ratio"),
        **_BASIS,
    },
    unique=["line", "company", "origin"],
)

DRAWS = pa.DataFrameSchema(
    {
        **_TRIANGLE,
        **_text("origin"),
        "draw": pa.Column(pl.Int64),
        "ultimate": pa.Column(pl.Float64),
    }
)


def column_types(schema: pa.DataFrameSchema) -> pl.Schema:
    """The polars types of a pandera schema's columns."""
    return pl.Schema({name: column.dtype.type for name, column in schema.columns.items()})


def write_draws(draws: pl.LazyFrame, path: Path) -> None:
    """Write `draws.parquet`. It is streamed, since a large book has many millions of rows."""
    DRAWS.validate(draws).sink_parquet(path, metadata=stamp("draws", DRAWS_FORMAT_VERSION))


def read_draws(path: str | Path) -> pl.DataFrame:
    """Read a `draws.parquet` from this release or an earlier one.

    Its columns are `line`, `company`, `origin`, `draw` and `ultimate`. Draws are joint across a
    triangle's origins, so sum them by `draw` for its total.
    """
    return DRAWS.validate(read_stamped(path, "draws", DRAWS_FORMAT_VERSION))
