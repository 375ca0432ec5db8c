"""The reader's messages to the user: notes, warnings and errors in the data."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

import polars as pl

from lossbench.schemas.errors import InputError

SHOWN_PER_KIND = 20


@dataclass
class Messages:
    """Collects notes on how data was read, warnings, and faults to be raised in one error."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    _faults: list[tuple[str, int, str]] = field(default_factory=list)
    _counts: Counter[str] = field(default_factory=Counter)

    def note(self, where: str, text: str) -> None:
        """Say how something was read. Repeats are dropped."""
        _add(self.notes, where, text)

    def warn(self, where: str, text: str) -> None:
        """Say that something may not be what the user meant. Repeats are dropped."""
        _add(self.warnings, where, text)

    def fault(self, kind: str, rows: pl.DataFrame, message: str) -> None:
        """Record an error at each of `rows`, which must have `source` and `row` columns.

        The message may name other columns in braces.
        """
        room = max(SHOWN_PER_KIND - self._counts[kind], 0)
        self._counts[kind] += rows.height
        for row in rows.head(room).iter_rows(named=True):
            values = {
                name: shorten(value) if isinstance(value, str) else value
                for name, value in row.items()
            }
            self._faults.append((row["source"], row["row"], message.format(**values)))

    def raise_faults(self) -> None:
        """Raise one InputError that lists the faults recorded so far, if there are any."""
        total = self._counts.total()
        if not total:
            return
        lines = [f"{source}, row {row}: {text}" for source, row, text in sorted(self._faults)]
        lines += [
            f"... and {count - SHOWN_PER_KIND:,} more of the kind: {kind}."
            for kind, count in self._counts.items()
            if count > SHOWN_PER_KIND
        ]
        heading = "1 problem in the data:" if total == 1 else f"{total:,} problems in the data:"
        raise InputError("\n  ".join([heading, *lines]))


def shorten(text: str, width: int = 60) -> str:
    """Cut a text to a width, ending it with dots."""
    return text if len(text) <= width else f"{text[: width - 3]}..."


def join_names(items: Iterable[object], most: int = 8) -> str:
    """Join the first few items for a message, with text in quotes and a count of the rest."""
    shown = [repr(shorten(item)) if isinstance(item, str) else str(item) for item in items]
    # A lone item is shorter than the words that would stand for it.
    most += len(shown) == most + 1
    more = f" and {len(shown) - most:,} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + more


def _add(sentences: list[str], where: str, text: str) -> None:
    sentence = f"{where}: {text}" if where else text
    if sentence not in sentences:
        sentences.append(sentence)
