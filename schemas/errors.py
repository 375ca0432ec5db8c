"""The errors that lossbench raises on purpose. The command line prints them without a traceback."""

from pydantic import ValidationError


class LossbenchError(Exception):
    """Something went wrong that the message explains (exit 1)."""

    @property
    def cause(self) -> str:
        """The message without its remedy, where the error keeps the two apart."""
        return str(self)


class InputError(LossbenchError, ValueError):
    """A file, flag or option is wrong (exit 2)."""


class UnsupportedDataError(InputError):
    """Valid data that this model cannot take. The message names a model that can."""


class PriorsDoNotApplyError(UnsupportedDataError):
    """A prior version has nothing for this model on this triangle."""

    def __init__(self, subject: str, cause: str, remedy: str) -> None:
        super().__init__(subject, cause, remedy)

    def __str__(self) -> str:
        return "{}: {} {}".format(*self.args)

    @property
    def cause(self) -> str:
        return str(self.args[1])


class FitError(LossbenchError):
    """A sampler or solver gave no usable answer."""


def explain(error: ValidationError) -> str:
    """Every problem that pydantic found, one per line, in plain words."""
    lines = []
    for problem in error.errors():
        where = ".".join(str(part) for part in problem["loc"])
        cause = problem["msg"].removeprefix("Value error, ")
        lines.append(f"{where}: {cause}" if where else cause)
    return "\n".join(lines)
