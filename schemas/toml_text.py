"""Write values as TOML. The standard library only reads it."""

import json
import re
from collections.abc import Mapping
from typing import Any


def pairs(values: Mapping[str, Any]) -> list[str]:
    """A line for each key, but for those whose value is None, which TOML cannot hold.

    >>> pairs({"units": 1000.0, "line": None, "columns": {"paid": "Net paid"}})
    ['units = 1000.0', 'columns = { paid = "Net paid" }']
    """
    return [f"{_key(key)} = {_value(one)}" for key, one in values.items() if one is not None]


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z_]\w*", key, re.ASCII) else _value(key)


def _value(value: Any) -> str:
    """JSON's strings and numbers are TOML's too, but for one control character."""
    if isinstance(value, Mapping):
        return "{ " + ", ".join(pairs(value)) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_value, value)) + "]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
