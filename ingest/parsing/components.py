"""Recognise headings that name a part of an amount, such as `Medical Paid` or `Previously Paid`."""

import re
from dataclasses import dataclass
from typing import Literal

from lossbench.ingest.parsing import names

EXPENSES = r"expenses?|exp|alae|lae|dcc|dcce|fees?|legal|defen[cs]e|costs|adjusting|adjuster"
RECOVERIES = r"recover(?:y|ies|ed)?|salvage|subro(?:gation)?|refunds?|s s"
_COVERS = r"indemnity|ind|medical|med|rehab(?:ilitation)?|bodily injury|property damage|other"
_THIS_PERIOD = r"(?:(?:in|during|for) )?(?:this|the current|current) (?:period|month|quarter|year)"
_EARLIER = r"previously|previous|prior(?: periods?)?|brought forward|b f"


@dataclass(frozen=True)
class Component:
    """A part of `measure`. It has a `cover`, such as medical, a `timing`, or both."""

    measure: str
    cover: str
    timing: Literal["", "this period", "earlier"]

    @property
    def is_expense(self) -> bool:
        return bool(re.fullmatch(EXPENSES, self.cover))


def component(heading: str) -> Component | None:
    """The part that a heading names; None for a whole amount, or for no amount.

    >>> component("Paid this period - Fees")
    Component(measure='paid', cover='fees', timing='this period')
    """
    if not re.search(r"[^\W\d]{3}", heading) or names.amount_named(heading):
        return None
    words, cover = _taken(names.meaning(heading), f"{_COVERS}|{EXPENSES}")
    words, now = _taken(words, _THIS_PERIOD)
    words, earlier = _taken(words, _EARLIER)
    measure = names.amount_named(re.sub(r"^(?:total )?reserves?$", "case", words))
    if measure not in ("paid", "reported", "incurred", "case") or not (cover or now or earlier):
        return None
    return Component(measure, cover, "this period" if now else "earlier" if earlier else "")


def mentions(heading: str, pattern: str) -> bool:
    """Whether a heading has one of these words."""
    return bool(re.search(rf"\b(?:{pattern})\b", names.meaning(heading)))


def _taken(words: str, pattern: str) -> tuple[str, str]:
    """The words without those of the pattern, and the first of those."""
    found = re.findall(rf"\b(?:{pattern})\b", words)
    return " ".join(re.sub(rf"\b(?:{pattern})\b", "", words).split()), next(iter(found), "")
