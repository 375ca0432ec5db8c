"""The ways in which a file in doubt could be read, and the flags that choose each."""

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from lossbench.schemas.errors import InputError
from lossbench.schemas.read_options import flag_of


@dataclass(frozen=True)
class Reading:
    """Fields of `ReadOptions`, and `when` they are right, as in "To read the net amounts"."""

    when: str
    options: Mapping[str, Any]

    @property
    def flags(self) -> str:
        """The options as they are typed, quoted so that a shell takes a user's text as text."""
        words = []
        for name, value in self.options.items():
            if isinstance(value, Mapping):
                value = [f"{key}={one}" for key, one in value.items()]
            for one in value if isinstance(value, list | tuple) else [value]:
                words += [flag_of(name)] if one is True else [flag_of(name), shlex.quote(str(one))]
        return " ".join(words)


def advised(cause: str, *readings: Reading) -> str:
    """The cause, and then a sentence for each reading."""
    return " ".join([cause, *(f"{one.when}, give {one.flags}." for one in readings)])


class DoubtError(InputError):
    """A refusal that knows the readings which settle it. A recipe takes the first."""

    readings: Sequence[Reading] = ()


def refusal(where: str, cause: str, *readings: Reading) -> DoubtError:
    error = DoubtError(advised(f"{where}: {cause}" if where else cause, *readings))
    error.readings = readings
    return error
