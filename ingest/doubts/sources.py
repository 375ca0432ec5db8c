"""Refuse tables whose currencies, or sides of reinsurance, are not alike."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from lossbench.ingest.doubts.readings import Reading, refusal
from lossbench.ingest.files.grid import Grid
from lossbench.ingest.messages import Messages, join_names
from lossbench.ingest.parsing.bases import (
    DOLLARS,
    currency_named,
    currency_of_value,
    side_named,
    side_of_value,
)


@dataclass(frozen=True)
class Source:
    """One column, or one triangle, of losses. `labels` speak of it, the nearest first."""

    grid: Grid
    labels: Sequence[str]
    is_chosen: bool = False

    @property
    def side(self) -> str | None:
        return self._first(side_named) or side_of_value(self.grid.sheet)

    @property
    def currency(self) -> str | None:
        return self._first(currency_named) or currency_of_value(self.grid.sheet)

    def _first(self, named: Callable[[str], str | None]) -> str | None:
        labels = (*self.labels, self.grid.sheet, self.grid.file)
        return next(filter(None, map(named, labels)), None)


def check_alike(sources: Sequence[Source], messages: Messages) -> None:
    """Refuse losses in several currencies, or on several sides unless the user chose each."""
    if not sources:
        return
    currencies = _by(sources, lambda source: source.currency)
    if currencies.keys() & DOLLARS:
        currencies.pop("$", None)
    if len(currencies) > 1:
        cause = (
            f"The losses are in several currencies, which cannot be added: {_listed(currencies)}. "
            "Read one currency at a time."
        )
        raise refusal("", cause, *_by_sheet(currencies))
    sides = _by(sources, lambda source: source.side)
    if len(sides) < 2:
        return
    cause = f"The losses are not all on one side of reinsurance: {_listed(sides)}."
    if all(source.is_chosen for own in sides.values() for source in own):
        messages.warn("", cause)
        return
    each = [Reading(f"For the {side} losses", {"reinsurance": side}) for side in sides]
    raise refusal("", cause, *each, *_by_sheet(sides)[:1])


def _by(sources: Sequence[Source], kind: Callable[[Source], str | None]) -> dict[str, list[Source]]:
    found: dict[str, list[Source]] = {}
    for source in sources:
        if (name := kind(source)) is not None:
            found.setdefault(name, []).append(source)
    return found


def _listed(kinds: dict[str, list[Source]]) -> str:
    def place(source: Source) -> str:
        said = [text for text in source.labels if side_named(text) or currency_named(text)]
        return f"{source.grid.where} ({join_names(said[:1])})" if said else source.grid.where

    return "; ".join(f"{kind} in {place(own[0])}" for kind, own in kinds.items())


def _by_sheet(kinds: dict[str, list[Source]]) -> list[Reading]:
    """A reading for each kind, if each has sheets of its own."""
    sheets = {kind: list(dict.fromkeys(s.grid.sheet for s in own)) for kind, own in kinds.items()}
    every = [sheet for own in sheets.values() for sheet in own]
    if "" in every or len(set(every)) < len(every):
        return []
    return [
        Reading(f"For the {kind} sheets alone", {"sheets": own}) for kind, own in sheets.items()
    ]
