"""The first table of a reserve: paid, case, IBNR, unpaid, the range and the change, with a total.

It is of the booked reserve, without the accidents that are still to come.
"""

from collections.abc import Callable, Sequence

import numpy as np
import polars as pl

from lossbench.reports.exhibit.booked_tables import earned_table
from lossbench.reports.exhibit.tables import (
    HEADLINE_COLUMNS,
    ORIGIN,
    Column,
    TableSpec,
    by_triangle,
)
from lossbench.reports.formatting import line_name, triangle_name
from lossbench.reserving.exhibit import BookExhibit, Exhibit
from lossbench.schemas.exhibits import TOTAL
from lossbench.schemas.origins import origin_start

MOST_ORIGINS, MOST_TRIANGLES = 12, 20
_AMOUNTS = ("latest", "paid", "case", "ibnr", "unpaid", "reserve")

Labeller = Callable[[Exhibit, str], str]
"""Gives the row in which an exhibit's origin counts."""


def first_table(book: BookExhibit) -> tuple[TableSpec, pl.DataFrame]:
    """The table that opens a reserve or a forecast."""
    if book.task == "development":
        return reserve_summary(book)
    if len(book.exhibits) > 1:
        return by_triangle(book)
    return TableSpec("Forecast", [ORIGIN, *HEADLINE_COLUMNS[book.task]]), book.exhibits[0].table


def reserve_summary(book: BookExhibit) -> tuple[TableSpec, pl.DataFrame]:
    """By origin for one triangle, and else by triangle or, if there are many, by line.

    The range and the change are of the unpaid losses, or of the reserve where those are unknown.
    """
    fitted = book.booked.fitted
    heading, label = _rows(book)
    has_paid = all(exhibit.total["unpaid"] is not None for exhibit in fitted)
    is_alike = len({exhibit.basis.loss_definition for exhibit in fitted}) == 1
    subject = "unpaid" if has_paid else "reserve"
    rows = pl.concat([_by_origin(exhibit, label, subject) for exhibit in fitted], how="diagonal")
    rows = pl.concat([rows, rows.with_columns(row=pl.lit(TOTAL))])
    figures = pl.exclude("row")
    rows = rows.group_by("row", maintain_order=True).agg(
        pl.when(figures.null_count() == 0).then(figures.sum())
    )
    if has_paid or is_alike:
        rows = rows.join(
            _ranges(fitted, label, subject), on="row", how="left", maintain_order="left"
        )
    else:
        rows = rows.drop("latest", "reserve", "change", strict=False)
    known = [
        Column("paid", "Paid"),
        Column("case", "Case"),
        Column("ibnr", "IBNR"),
        Column("unpaid", "Unpaid"),
    ]
    if not has_paid:
        known = [
            Column("latest", f"Latest {fitted[0].basis.loss_definition}"),
            Column("reserve", "Reserve"),
        ]
    spread = [Column("q5", "5%"), Column("q95", "95%"), Column("change", "Change")]
    of = "the unpaid losses" if has_paid else "the reserve"
    caption = f"Undiscounted. 5% and 95% bound a 90% range for {of}, and do not sum."
    caption += " The change is since the previous exhibit." if "change" in rows else ""
    columns = [Column("row", heading, "text", {TOTAL: "Total"}), *known, *spread]
    return TableSpec("Overview", columns, caption), rows


def _rows(book: BookExhibit) -> tuple[str, Labeller]:
    if len(book.exhibits) > MOST_TRIANGLES:
        return "Line", lambda exhibit, _: line_name(exhibit.triangle.line)
    if len(book.exhibits) > 1:
        return "Triangle", lambda e, _: triangle_name(e.triangle.line, e.triangle.company)
    origins = book.exhibits[0].origins
    if len(origins) <= MOST_ORIGINS:
        return "Origin", lambda _, origin: origin
    last_lumped = int(origin_start(origins[-1])) - MOST_ORIGINS + 1
    is_lumped = origin_start(origins[0]) < last_lumped

    def by_year(_: Exhibit, origin: str) -> str:
        year = int(origin_start(origin))
        return f"To {last_lumped}" if is_lumped and year <= last_lumped else str(year)

    return "Origin", by_year


def _by_origin(exhibit: Exhibit, label: Labeller, subject: str) -> pl.DataFrame:
    """An origin that has left the data has a row too, for its change."""
    rows = earned_table(exhibit).head(-1).select("origin", *_AMOUNTS)
    if (movement := exhibit.workings.get("movement")) is not None:
        was = "previous_unpaid" if subject == "unpaid" else "previous_earned_reserve"
        rows = (
            movement.head(-1)
            .select("origin", was)
            .join(rows, "origin", "left", maintain_order="left")
        )
        is_gone = ~pl.col("origin").is_in(exhibit.origins)
        rows = rows.with_columns(
            pl.when(is_gone).then(0.0).otherwise(name).alias(name) for name in _AMOUNTS
        )
        rows = rows.with_columns(change=pl.col(subject) - pl.col(was)).drop(was)
    labels = pl.Series("row", [label(exhibit, origin) for origin in rows["origin"]])
    return rows.drop("origin").with_columns(labels)


def _ranges(exhibits: Sequence[Exhibit], label: Labeller, subject: str) -> pl.DataFrame:
    sums: dict[str, np.ndarray] = {}
    for exhibit in exhibits:
        labels = np.array([label(exhibit, origin) for origin in exhibit.origins])
        shares, known = (
            exhibit.earned_shares,
            exhibit.by_origin("paid" if subject == "unpaid" else "latest"),
        )
        known = np.where(np.isnan(exhibit.by_origin("q5")), np.nan, known)
        for row in dict.fromkeys(labels.tolist()):
            own = exhibit.ultimates @ (shares * (labels == row)) - known[labels == row].sum()
            sums[row], sums[TOTAL] = sums.get(row, 0) + own, sums.get(TOTAL, 0) + own
    low, high = np.quantile(list(sums.values()), [0.05, 0.95], axis=1)
    return pl.DataFrame({"row": list(sums), "q5": low, "q95": high}).fill_nan(None)
