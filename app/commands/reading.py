"""The reading flags, declared once for every command that takes loss files."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer
from pydantic import ValidationError

from lossbench.ingest.doubts.readings import Reading, refusal
from lossbench.schemas.errors import InputError, explain
from lossbench.schemas.read_options import ReadOptions, flag_of

PLAIN_TABLE_FLAGS = ("sheets", "decimal", "date_order", "delimiter", "encoding")
"""Those that matter for a table that is not a triangle."""

# `--line` is each command's own, because it is also a filter. Only a config file lists tables.
_ALL_FLAGS = tuple(name for name in ReadOptions.model_fields if name not in ("line", "table"))
_REPEATED = {
    "sheets": "NAME",
    "columns": "ROLE=NAME",
    "where": "COLUMN=VALUE",
    "ignore": "COLUMN",
    "types": "TYPE=MEANING",
}
_METAVARS = _REPEATED | {
    "valuation_date": "DATE",
    "cap": "AMOUNT",
    "range": "CELLS",
    "headings": "NAMES",
    "first_origin": "PERIOD",
    "year_start": "MONTH",
}

Command = Callable[..., None]


def reading_flags(command: Command, only: tuple[str, ...] = _ALL_FLAGS) -> Command:
    """Replace a command's `reading: ReadOptions` parameter with one flag for each option."""
    signature = inspect.signature(command, eval_str=True)
    own = [parameter for name, parameter in signature.parameters.items() if name != "reading"]
    parameters = [*own, *map(_flag, only)]

    @functools.wraps(command)
    def with_flags(*args: Any, **values: Any) -> None:
        given = {name: values.pop(name, None) for name in only}
        command(*args, reading=_options(given), **values)

    with_flags.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    with_flags.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return with_flags


def plain_table_flags(command: Command) -> Command:
    """As `reading_flags`, for a command that calls `read_table`."""
    return reading_flags(command, PLAIN_TABLE_FLAGS)


def _flag(name: str) -> inspect.Parameter:
    field = ReadOptions.model_fields[name]
    flag, metavar = flag_of(name), _METAVARS.get(name)
    kind: Any = list[str] | None if name in _REPEATED else field.annotation
    kind = str | None if name == "headings" else kind
    option = typer.Option(
        flag, help=field.description, metavar=metavar, rich_help_panel="Reading files"
    )
    return inspect.Parameter(
        name,
        inspect.Parameter.KEYWORD_ONLY,
        default=False if kind is bool else None,
        annotation=Annotated[kind, option],
    )


def _options(flags: dict[str, Any]) -> ReadOptions:
    given = {
        name: value
        for name, value in flags.items()
        if value is not None and value is not False and value != []
    }
    if "columns" in given:
        given["columns"] = _columns(given["columns"])
    if "types" in given:
        given["types"] = dict(map(_type_and_meaning, given["types"]))
    try:
        return ReadOptions(**given)
    except ValidationError as error:
        raise InputError(f"A reading flag is wrong.\n{explain(error)}") from None


def _columns(pairs: list[str]) -> dict[str, str]:
    columns: dict[str, str] = {}
    for role, name in map(_role_and_name, pairs):
        if columns.setdefault(role, name) != name:
            raise refusal(
                "",
                f"--column {role} is given twice, as {columns[role]!r} and {name!r}. Keep one.",
                Reading("To add the two", {"columns": {role: f"{columns[role]}+{name}"}}),
            )
    return columns


def _type_and_meaning(pair: str) -> tuple[str, str]:
    name, equals, meaning = pair.rpartition("=")
    if not equals:
        raise InputError(f"--type {pair!r} needs a type and its meaning, as in --type RES=reserve.")
    return name, meaning.strip().lower()


def _role_and_name(pair: str) -> tuple[str, str]:
    role, equals, name = pair.partition("=")
    if not equals:
        raise InputError(f"--column {pair!r} needs a role and a name, as in --column paid=NetPaid.")
    return role.strip().lower(), name
