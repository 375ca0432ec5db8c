"""The book's own record, and the weights that come of it: in words, as tables and as a figure."""

from typing import Any

import numpy as np
import polars as pl
from matplotlib.figure import Figure

from lossbench.reports import style
from lossbench.reports.exhibit.tables import ORIGIN, Column, TableSpec
from lossbench.reports.formatting import counted, share
from lossbench.reserving.exhibit import Exhibit
from lossbench.reserving.method_weights import CHOSEN_TAIL
from lossbench.reserving.past import MODEL, SELECTED
from lossbench.schemas.exhibits import TOTAL

NAMES = {
    "industry": "Industry model",
    "paid_chain_ladder": "Paid chain ladder",
    "paid_cape_cod": "Paid Cape Cod",
    "reported_chain_ladder": "Reported chain ladder",
    "reported_cape_cod": "Reported Cape Cod",
    "incurred_chain_ladder": "Incurred chain ladder",
    "booked_with_drift": "Booked, with its drift",
    CHOSEN_TAIL: "The tail that was asked for",
    SELECTED: "Your selections",
    MODEL: "The model",
}
# A sentence names the methods that have at least this weight.
NAMED_WEIGHT = 0.05

_METHOD = Column("method", "Method", "text", NAMES)
OWN_RECORD = TableSpec(
    "Own record",
    [
        Column("valuation", "Valued at the end of", "text"),
        _METHOD,
        Column("reserve", "Reserve then"),
        Column("expected", "Expected since"),
        Column("emerged", "Emerged since"),
        Column("error", "Error"),
        Column("hindsight", "Reserve in hindsight"),
    ],
    "Each method was run again on the cells known at each earlier valuation, with today's priors. "
    "The error is what emerged less what it expected. The reserve in hindsight is what emerged "
    "plus the method's reserve today, on the same origins.",
    "history",
)
PAST_SELECTIONS = TableSpec(
    "Past selections",
    [Column("months_ago", "Months ago", "count"), *OWN_RECORD.columns[1:]],
    "The earned reserves of earlier exhibits. The error is what has emerged since, less what each "
    "expected. The reserve in hindsight takes today's ultimates of the same kind.",
    "past_selections",
)
WEIGHTS = TableSpec(
    "Weights",
    [
        ORIGIN,
        _METHOD,
        Column("latest", "Latest"),
        Column("development", "To the last lag"),
        Column("tail", "Tail"),
        Column("ultimate", "Ultimate"),
        Column("weight", "Weight", "percent"),
        Column("tail_weight", "Tail weight", "percent"),
        Column("contribution", "In the reserve"),
    ],
    "The last column is the development to the last lag times its weight, plus the tail times its "
    "own, and sums to the reserve. Weights differ by origin, so those of the total are means.",
    "weights",
)


def method_scores(history: pl.DataFrame) -> pl.DataFrame:
    """Each method's valuations, its `miss` as a share of what emerged, and how far its reserves
    have `moved` in hindsight, as a share of them."""
    return history.group_by("method", maintain_order=True).agg(
        valuations=pl.len(),
        miss=pl.col("error").abs().sum() / pl.col("emerged").abs().sum(),
        moved=(pl.col("hindsight") - pl.col("reserve")).sum() / pl.col("reserve").abs().sum(),
    )


def record_sentence(exhibit: Exhibit) -> list[str]:
    """State which method has done best on the book's own past, and how the industry's has done."""
    if (history := exhibit.workings.get("history")) is None:
        return []
    if history.is_empty():
        return ["The book is too short to test any method on its own past."]
    tested = f"this book's {counted(history['valuation'].n_unique(), 'earlier valuation')}"
    misses = method_scores(history).select("method", "miss")
    by_method = dict(misses.filter(pl.col("miss").is_finite()).rows())
    if not by_method:
        return [f"Nothing has emerged since {tested}."]
    best = min(by_method, key=lambda method: by_method[method])
    said = f"At {tested}, the {_lower(best)} did best, and missed what has since emerged by "
    missed = {method: share(miss) for method, miss in by_method.items()}
    if best == "industry":
        return [f"{said}{missed[best]}."]
    return [f"{said}{missed[best]}; the industry model missed by {missed['industry']}."]


def weights_sentence(exhibit: Exhibit) -> list[str]:
    """State the larger weights, up to the last lag and in the tail."""
    if "weights" not in exhibit.workings:
        return []
    totals = exhibit.workings["weights"].filter(pl.col("method") != CHOSEN_TAIL, origin=TOTAL)

    def listed(column: str) -> str:
        rows = totals.filter(pl.col(column) >= NAMED_WEIGHT).sort(column, descending=True)
        return ", ".join(f"{_lower(m)} {share(w)}" for m, w in rows.select("method", column).rows())

    in_tail = listed("tail_weight") if exhibit.total["tail"] else ""
    return [f"Weights: {listed('weight')}." + (f" In the tail: {in_tail}." if in_tail else "")]


@style.as_png
def record_figure(history: pl.DataFrame) -> Figure:
    """Draw what each method expected beside what emerged, and how its reserve has since moved."""
    figure, (emergence, moves) = style.panels(2, height=2.9)
    emerged = history.unique("valuation", keep="first", maintain_order=True)
    valuations, x = emerged["valuation"].to_list(), np.arange(len(emerged))
    bars = emergence.bar(x, emerged["emerged"], 0.8, color="#cfd5db", label="Emerged")
    handles: list[Any] = [bars]
    methods = history.partition_by("method", maintain_order=True)
    for rows, offset in zip(methods, np.linspace(-0.4, 0.4, len(methods) + 2)[1:-1], strict=True):
        name = rows["method"][0]
        colour, label = style.SERIES[list(NAMES).index(name)], NAMES[name]
        at = np.array([valuations.index(one) for one in rows["valuation"]]) + offset
        handles += emergence.plot(at, rows["expected"], "o", color=colour, label=label)
        moved = rows["hindsight"] - rows["reserve"]
        moves.bar(at, moved, 0.7 / (len(methods) + 1), color=colour, lw=0)
    moves.axhline(0, color=style.GREY, lw=0.8)
    emergence.set_title("Expected since the valuation, and emerged")
    moves.set_title("Change in that valuation's reserve, in hindsight")
    for axes in (emergence, moves):
        axes.set_xticks(x, valuations)
        axes.grid(axis="y")
        style.amounts(axes.yaxis)
    figure.legend(
        handles=handles,
        loc="upper center",
        ncols=len(handles),
        fontsize=8,
        columnspacing=0.9,
        handletextpad=0.3,
    )
    return figure


def _lower(method: str) -> str:
    return (
        "booked reserve with its drift"
        if method == "booked_with_drift"
        else NAMES[method][0].lower() + NAMES[method][1:]
    )
