"""What totals, one-year risk and discounting add to the time of `reserve` on a large book."""

import resource
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from typing import Any
from unittest.mock import patch

import numpy as np

import lossbench
from benchmarks.figures import Figure
from benchmarks.trials import RESERVER
from lossbench.reports.exhibit import files, reserve_page, workbook
from lossbench.reserving import fit
from lossbench.reserving.risk.book import Aggregator
from lossbench.scoring.cases import known_by

COST_TRIANGLES = 500


def measure() -> list[Figure]:
    """One run of `reserve` with every option, with a clock on each function that they add."""
    bundled = lossbench.read_book()
    cuts = known_by(bundled.triangles, 2007)
    recent = [cut.select(slice(-10, None)) for cut in cuts if cut.origins[-1] == "2007"]
    whole = [triangle for triangle in recent if np.isfinite(triangle.paid).sum() == 55]
    largest = sorted(whole, key=lambda triangle: -np.nansum(triangle.paid))[:COST_TRIANGLES]
    book = replace(bundled, triangles=tuple(largest))
    added: list[float] = []

    def clocked(function: Callable[..., Any]) -> Callable[..., Any]:
        def run(*arguments: Any) -> Any:
            started = time.process_time()
            result = function(*arguments)
            added.append(time.process_time() - started)
            return result

        return run

    with ExitStack() as stack, tempfile.TemporaryDirectory() as folder:
        for owner, name in (
            (fit, "risk_draws"),
            (Aggregator, "add_to"),
            (files, "_write_totals"),
            (reserve_page, "risk_sections"),
            (workbook, "_risk_sheets"),
        ):
            stack.enter_context(patch.object(owner, name, clocked(getattr(owner, name))))
        started = time.process_time()
        options: dict[str, Any] = {"discount": 0.03, "cost_of_capital": 0.06}
        lossbench.reserve(book, model=RESERVER, tail="auto", **options).write(folder)
        rest = time.process_time() - started - sum(added)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    detail = f"{sum(added):.1f} s on {rest:.0f} s of CPU, for {len(largest)} triangles"
    return [
        Figure("Share of time added to `reserve`", sum(added) / rest, "at most", 0.25, detail),
        Figure("Peak memory, GB", peak, "at most", 4),
    ]
