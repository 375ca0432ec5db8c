"""Whether reading scales in step with the data, and how soon too much of it is refused.

Times are CPU seconds.
"""

import tempfile
import time
from pathlib import Path

import polars as pl

from benchmarks.figures import Figure, print_table
from lossbench.ingest import limits
from lossbench.ingest.book import read_book
from lossbench.ingest.schedule_p import schedule_p_table
from lossbench.schemas.errors import InputError


def measure() -> list[Figure]:
    cells = schedule_p_table()
    copies = (cells.with_columns(pl.col("company") + f"/{copy:x}x") for copy in range(10))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "cells.csv"
        cells.head(100).write_csv(path)
        _seconds_to_read(path)  # Pays for the libraries' first use.
        cells.write_csv(path)
        once = _seconds_to_read(path)
        pl.concat(copies).write_csv(path)
        tenfold = _seconds_to_read(path)
        path.write_text("origin,lag,paid\n" + "1997,1,1000\n" * (limits.MAX_ROWS + 1))
        refusal = _seconds_to_refuse(path)
    return [
        Figure(
            "Time to read ten times the bundled data, over once (CSV)",
            tenfold / once,
            "at most",
            12,
            f"{tenfold:.1f} s for {10 * cells.height:,} rows, {once:.2f} s for {cells.height:,}",
        ),
        Figure(
            "Time to refuse a file past the row limit, over reading the bundled data (CSV)",
            refusal / once,
            "at most",
            1,
            f"{refusal:.2f} s for {limits.MAX_ROWS + 1:,} rows, {once:.2f} s",
        ),
    ]


def _seconds_to_read(path: Path) -> float:
    start = time.process_time()
    read_book(path)
    return time.process_time() - start


def _seconds_to_refuse(path: Path) -> float:
    start = time.process_time()
    try:
        read_book(path)
    except InputError:
        return time.process_time() - start
    raise RuntimeError("A file past the limit was read.")


if __name__ == "__main__":
    print_table(measure())
