"""The tables of the reserve that is booked: by origin, and its expected payments."""

import polars as pl

from lossbench.reports.exhibit.tables import ORIGIN, Column, TableSpec
from lossbench.reserving.exhibit import BookExhibit, Exhibit

# A tail can pay for decades, and a reviewer's attention goes to the first years.
MOST_YEARS, LEAST_LEFT = 10, 0.005

BY_ORIGIN = TableSpec(
    "By origin",
    [
        ORIGIN,
        Column("premium", "Premium"),
        Column("paid", "Paid"),
        Column("case", "Case"),
        Column("ibnr", "IBNR"),
        Column("own_reserve", "Reserve"),
        Column("to_come", "Accidents to come"),
        Column("ultimate", "Ultimate"),
        Column("loss_ratio", "Loss ratio", "percent"),
    ],
    "Premium, the ultimate and the loss ratio are of each origin's whole period.",
)


def earned_table(exhibit: Exhibit) -> pl.DataFrame:
    """The exhibit's table with its reserve, unpaid and IBNR as earned, and with `case`.

    `to_come` is what those leave out, and `own_reserve` the reserve unless that is the IBNR or the
    sum of case and IBNR. Each is null where it has nothing to tell.
    """
    to_come, measure = pl.col("reserve") - pl.col("earned_reserve"), exhibit.basis.loss_definition
    is_shown = measure == "reported" or (measure == "paid" and exhibit.total["ibnr"] is not None)
    return exhibit.table.with_columns(
        pl.col("reserve", "unpaid", "ibnr") - to_come,
        case=pl.col("reported") - pl.col("paid"),
        to_come=pl.when(bool((exhibit.earned_shares < 1).any())).then(to_come),
        own_reserve=pl.when(not is_shown).then("earned_reserve"),
    )


def expected_payments(book: BookExhibit, exhibits: list[Exhibit]) -> tuple[TableSpec, pl.DataFrame]:
    """Summed over those of the exhibits that are on the same losses as the first: by quarter for a
    year, and then by year until little is left."""
    measure = exhibits[0].basis.loss_definition
    alike = [e.workings["payments"] for e in exhibits if e.basis.loss_definition == measure]
    rows = pl.concat(alike).group_by("months").agg(pl.col("payments").sum()).sort("months")
    whole = float(rows["payments"].sum())
    rows = rows.with_columns(left=whole - pl.col("payments").cum_sum())
    is_open = pl.col("left").abs().shift().reverse().cum_max().reverse() > LEAST_LEFT * abs(whole)
    shown = rows.filter(
        (pl.col("months") <= 12) | (is_open & (pl.col("months") <= 12 * MOST_YEARS))
    )
    ends = [book.date_after(months) for months in shown["months"]]
    labels = [
        f"{end:%B %Y}" if end else f"Month {n}"
        for end, n in zip(ends, shown["months"], strict=True)
    ]
    shown = shown.with_columns(until=pl.Series(labels))
    if len(shown) < len(rows):
        later = pl.DataFrame({"until": "Later", "payments": shown["left"][-1], "left": 0.0})
        shown = pl.concat([shown, later], how="diagonal")
    caption = "Expected payments on the reserve: by quarter for a year, and then by year."
    if measure != "paid":
        caption = f"The reserve's expected emergence as {measure} losses, which is not cash."
    if len(alike) < len(exhibits):
        caption += f" It covers only the triangles on {measure} losses."
    columns = [
        Column("until", "To the end of", "text"),
        Column("payments", "Expected"),
        Column("left", "Left"),
    ]
    return TableSpec("Expected payments", columns, caption), shown
