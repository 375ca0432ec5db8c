"""Decide which column of a portfolio file plays which role."""

import re
from collections.abc import Collection, Sequence
from typing import Any

from pydantic import ValidationError

from lossbench.ingest.messages import join_names
from lossbench.ingest.parsing.names import words_of
from lossbench.schemas.errors import InputError, explain
from lossbench.schemas.monitor import MonitorConfig

_RESPONSES = {
    "logistic": ("converted", "conversion", "sold", "renewed", "lapsed"),
    "poisson": ("claims", "claim_count"),
    "gamma": ("amount", "claim_amount", "claim_size", "severity"),
    "quantile": ("price", "quote", "competitor_price"),
}
_LOSS_OF = {heading: loss for loss, headings in _RESPONSES.items() for heading in headings}
_PERIOD = re.compile(r"(?:^|_)(?:period|date|day|week|month|quarter|year)$")
_SINGLE_ROLES = ("response", "period", "exposure", "weight", "offset", "by", "own_rate")


def assign_roles(config: MonitorConfig, columns: Sequence[str], where: str) -> MonitorConfig:
    """The config with the file's own spelling of each name, and unnamed roles filled in."""

    def spelled(name: str) -> str:
        same = [name] if name in columns else [c for c in columns if _key(c) == _key(name)]
        if len(same) != 1:
            raise InputError(f"{where} has no column {name!r}. It has: {join_names(columns, 30)}.")
        return same[0]

    roles: dict[str, Any] = config.model_dump()
    for role in _SINGLE_ROLES:
        roles[role] = roles[role] and spelled(roles[role])
    for role in ("features", "fixed", "factors", "smooth"):
        roles[role] = roles[role] and tuple(dict.fromkeys(map(spelled, roles[role])))

    def named() -> list[str]:
        single = [roles[role] for role in _SINGLE_ROLES if roles[role]]
        inputs = [*(roles["features"] or ()), *roles["fixed"]]
        return [*single, *inputs, *(name for name in roles["smooth"] if name not in inputs)]

    def unclaimed(headings: Collection[str]) -> list[str]:
        return [name for name in columns if _key(name) in headings and name not in named()]

    def only(role: str, found: list[str], more: str = "") -> str:
        if len(found) != 1:
            raise InputError(
                f"{where}: cannot tell which column is the {role}. Name one of "
                f"{join_names(found or columns, 30)} with --{role}{more}."
            )
        return found[0]

    if twice := sorted({name for name in named() if named().count(name) > 1}):
        raise InputError(f"{where}: {join_names(twice)} has two roles. Give each column one.")
    if both := [name for name in roles["smooth"] if name in roles["factors"]]:
        raise InputError(f"{where}: {join_names(both)} cannot be both smooth and a category.")
    if not roles["period"]:
        timelike = [_key(name) for name in columns if _PERIOD.search(_key(name))]
        roles["period"] = only("period", unclaimed(["period"]) or unclaimed(timelike))
    if not roles["response"] and config.loss != "mix":
        found = unclaimed(_RESPONSES.get(config.loss or "", ())) or unclaimed(_LOSS_OF)
        roles["response"] = only("response", found, ", or use --loss mix, which needs none")
    if not roles["loss"]:
        roles["loss"] = _LOSS_OF.get(_key(roles["response"]), config.exposure and "poisson")
    if not roles["loss"]:
        raise InputError(
            f"{where}: say how to model {roles['response']!r} with --loss gaussian, poisson, "
            "gamma, logistic, quantile or absolute."
        )
    counts = ("policies", "count", "exposure") if roles["loss"] == "mix" else ()
    exposures = ("exposure",) if roles["loss"] == "poisson" else ()
    optional = {"exposure": exposures, "weight": ("weight", *counts), "offset": ("offset",)}
    for role, headings in optional.items():
        if not roles[role] and (found := unclaimed(headings)):
            roles[role] = only(role, found)
    try:
        return MonitorConfig(**roles)
    except ValidationError as error:
        raise InputError(f"{where}: {explain(error)}.") from None


def unassigned(config: MonitorConfig, columns: Sequence[str]) -> list[str]:
    """The columns that have no role yet, and so could be features."""
    taken = {*(getattr(config, role) for role in _SINGLE_ROLES), *config.fixed}
    return [name for name in columns if name not in taken]


def is_no_risk_factor(name: str) -> bool:
    """Whether the heading is that of an identifier, a measure of size or another outcome."""
    key = _key(name)
    return key in (*_LOSS_OF, "exposure") or bool(re.search(r"(?:^|_)(?:id|no|number|ref)$", key))


def _key(name: str) -> str:
    return words_of(name).replace(" ", "_")
