"""A rectangle of cells, as a spreadsheet writes it."""

import re
from dataclasses import dataclass
from typing import Self


@dataclass(frozen=True)
class CellRange:
    """Rows and columns count from 1. With no `bottom`, it runs to the last row.

    >>> str(CellRange.parse("$b$3:aa"))
    'B3:AA'
    """

    left: int
    top: int
    right: int
    bottom: int | None

    @classmethod
    def parse(cls, text: str) -> Self:
        match = re.fullmatch(
            r"([A-Z]{1,3})(\d+):([A-Z]{1,3})(\d*)", text.upper().replace("$", "").strip()
        )
        if not match:
            raise ValueError("write two corners, as in A3:K14, or A3:K to read to the last row")
        found = cls(
            number_of(match[1]), int(match[2]), number_of(match[3]), int(match[4] or 0) or None
        )
        if found.left > found.right or found.top > (found.bottom or found.top):
            raise ValueError("write the top left corner first, as in A3:K14")
        return found

    def __str__(self) -> str:
        return f"{letters_of(self.left)}{self.top}:{letters_of(self.right)}{self.bottom or ''}"


def number_of(letters: str) -> int:
    """A column's number: 1 for A, and 27 for AA."""
    return sum((ord(letter) - 64) * 26**place for place, letter in enumerate(reversed(letters)))


def letters_of(number: int) -> str:
    rest, last = divmod(number - 1, 26)
    return (letters_of(rest) if rest else "") + chr(65 + last)
