"""Notes to the reader of a result. A plain string informs; a `WarningNote` asks for a look."""

from typing import Self

_PREFIX = "Warning: "


class WarningNote(str):
    """A note that must be read before the figures are used. It prints as `Warning: <text>`.

    >>> note = WarningNote("An ultimate is negative.")
    >>> note, note.text
    ('Warning: An ultimate is negative.', 'An ultimate is negative.')
    """

    text: str

    def __new__(cls, text: str) -> Self:
        note = super().__new__(cls, _PREFIX + text)
        note.text = text
        return note

    def __getnewargs__(self) -> tuple[str]:
        return (self.text,)


def read_note(text: str) -> str:
    """A note that was stored as text, or written by a user's model, with its type restored."""
    return WarningNote(text.removeprefix(_PREFIX)) if text.startswith(_PREFIX) else text


def note_about(subject: str, note: str) -> str:
    """The note under the name of its subject, such as a stack's member. A warning stays one."""
    if isinstance(note, WarningNote):
        return WarningNote(f"{subject}: {note.text}")
    return f"{subject}: {note}"
