"""Spare a short command the imports that it would never use."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

# Set when the process is the command's own, and not a program that called `cli.main` and goes on.
own_process = False


def import_pandera_for_polars() -> None:
    """Set pandera up as it is where only polars is installed.

    Otherwise it imports pandas, pyarrow and hypothesis, a quarter of the time of `reserve` on one
    triangle. Those can still be imported afterwards, but `pandera.pandas` cannot: so call this only
    in a process that will run none of a user's code.
    """
    with _as_if_not_installed("pandas", "hypothesis"):
        import pandera.polars as pa
        import polars as pl

        # It looks for them again at its first check, and remembers the answer.
        pa.DataFrameSchema({"x": pa.Column(int, pa.Check.gt(0))}).validate(pl.DataFrame({"x": [1]}))


@contextmanager
def _as_if_not_installed(*libraries: str) -> Iterator[None]:
    """Any that has been imported already is not affected."""

    class Absent:
        def find_spec(self, name: str, path: object = None, target: object = None) -> None:
            if name in libraries:
                raise ModuleNotFoundError(f"No module named {name!r}", name=name)

    sys.meta_path.insert(0, finder := Absent())
    try:
        yield
    finally:
        sys.meta_path.remove(finder)
