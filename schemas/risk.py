"""The totals, allocation and risk that `reserve` writes. Later formats may add columns."""

import pandera.polars as pa
import polars as pl

from lossbench.schemas.exhibits import RESERVES, TVARS

# Format 2 adds the earned reserve.
FORMAT_VERSION = 2


def _figures(*names: str) -> dict[str, pa.Column]:
    return {name: pa.Column(pl.Float64, nullable=True) for name in names}


def _shared(*names: str) -> dict[str, pa.Column]:
    return {name: RESERVES.columns[name] for name in names}


_SCOPE = pa.Column(pl.String, pa.Check.isin(["triangle", "company", "file"]))
# A total is `incomplete` if it lacks a triangle that failed.
_STATUS = pa.Column(pl.String, pa.Check.isin(["ok", "unconverged", "incomplete", "failed"]))

TOTALS = pa.DataFrameSchema(
    {
        **RESERVES.columns,
        "status": _STATUS,
        "scope": _SCOPE,
        "triangles": pa.Column(pl.Int64),
        **_figures("undiversified_tvar99", "diversification"),
    },
    unique=["scope", "company"],
)

ALLOCATION = pa.DataFrameSchema(
    {
        **_shared("line", "company"),
        **_figures("reserve", *TVARS, "standalone_tvar99"),
        "scope": _SCOPE,
        **_shared("units"),
        "status": _STATUS,
        **_shared("format_version"),
    },
    unique=["scope", "line", "company"],
)

RISK = pa.DataFrameSchema(
    {
        **_shared("line", "company"),
        **_figures("reserve", "discounted", "cdr_sd", "cdr_q99_5", "risk_margin"),
        **_figures("undiscounted", "duration", "risk_margin_confidence"),
        **_figures("risk_adjustment", "risk_adjustment_confidence", "margin", "margin_confidence"),
        "cdr_method": pa.Column(pl.String, nullable=True),
        "scope": _SCOPE,
        **_shared("model", "priors", "loss_definition", "units"),
        "status": _STATUS,
        **_shared("notes", "format_version", "earned_reserve"),
    },
    unique=["scope", "line", "company"],
)
