"""`lossbench simulate`. The families of books are in ingest/simulation/."""

from pathlib import Path
from typing import Annotated

import typer

from lossbench.commands import terminal


def simulate(
    out: Annotated[Path, typer.Argument(metavar="FILE", help="The .csv or .parquet to write.")],
    family: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A family of books. Repeat for more. Default: all."),
    ] = None,
    books: Annotated[int, typer.Option(min=1, max=200, help="Books in each family.")] = 20,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same books.")] = 0,
) -> None:
    """Write simulated books whose true ultimates are known, for a backtest to score."""
    from lossbench.ingest.book import Book
    from lossbench.ingest.simulation.claims import UNITS, VALUATION
    from lossbench.ingest.simulation.families import simulated_panel
    from lossbench.ingest.triangles import to_cells

    triangles = simulated_panel(family or (), books, seed)
    Book(to_cells(triangles), tuple(triangles), UNITS).write(out)
    terminal.say(f"Wrote {len(triangles):,} books to {out}. To score the default reserve on them:")
    terminal.say(
        f"lossbench backtest {out} --model experience_stack --priors latest --panel whole "
        f"--target hindsight --valuation {VALUATION}"
    )
