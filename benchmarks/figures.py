"""One measured figure beside its target, and a table of them."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Figure:
    """`detail` gives the two measurements behind a ratio."""

    measure: str
    value: float
    bound: Literal["at least", "at most"]
    target: float
    detail: str = ""

    @property
    def met(self) -> bool:
        return self.value >= self.target if self.bound == "at least" else self.value <= self.target


def print_table(figures: Iterable[Figure]) -> None:
    """As Markdown, a row as soon as it is measured."""
    print("| Measure | Result | Target | Met | Detail |\n|---|---|---|---|---|", flush=True)
    for figure in figures:
        print(
            f"| {figure.measure} | {figure.value:.3g} | {figure.bound} {figure.target:g} "
            f"| {'yes' if figure.met else '**no**'} | {figure.detail} |",
            flush=True,
        )
