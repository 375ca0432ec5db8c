"""What an update shows of itself: the evidence in each line, and how far that moved it."""

import polars as pl

from lossbench.reports.formatting import UNKNOWN, number, share
from lossbench.schemas.lineage import LineUpdate
from lossbench.schemas.prior_set import PriorSet

LEGEND = (
    "Evidence held and added is counted in insurers with a long history, and fades with age. A "
    "line takes its credibility's share of the move that the new cells alone would make. One with "
    "no triangles makes only the move that the others share, and one that is not listed is as it "
    "was. Reserve is the change in that of the line's own triangles, with the tail."
)


def evidence_text(priors: PriorSet) -> pl.DataFrame:
    """A row for each line that an update moved, as text."""
    lines = priors.update.lines if priors.update else []
    table = pl.DataFrame([_row(one) for one in lines])
    has_new_line = any(one.started_from for one in lines)
    return table if has_new_line else table.drop("started from", strict=False)


def _row(one: LineUpdate) -> dict[str, str]:
    shares = sorted(one.started_from.items(), key=lambda pair: -pair[1])
    return {
        "task": one.task,
        "line": one.line or "(none)",
        "started from": ", ".join(f"{line} {share(part)}" for line, part in shares),
        "insurers": number(one.insurers),
        "triangles": number(one.triangles),
        "new cells": number(one.cells),
        "held": number(one.held, 1),
        "added": number(one.added, 1),
        "credibility": share(one.credibility),
        "reserve": UNKNOWN if one.reserve_move is None else f"{one.reserve_move:+.1%}",
    }
