"""Decide which column of a table plays which role, and what its unnamed amounts are."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field

from lossbench.ingest.files.grid import Grid, column_number
from lossbench.ingest.files.sources import EXTENSIONS
from lossbench.ingest.messages import Messages, join_names
from lossbench.ingest.parsing import names
from lossbench.ingest.parsing.bases import side_named
from lossbench.ingest.parsing.numbers import holds_numbers
from lossbench.ingest.tables.layout import NoTableError, SourceTable, columns_named
from lossbench.ingest.tables.link_ratios import ratio_error, refuse_ratio_headings
from lossbench.schemas.errors import InputError
from lossbench.schemas.read_options import ReadOptions
from lossbench.schemas.triangle import COUNTS

EXTRA_COLUMNS = ("lossbench_format", "units", "lag_months", "first_age_months", "accepted")
"""The columns that `validate --out` adds to the eight."""


@dataclass
class Roles:
    """What each column of a table means.

    `columns` maps roles to columns. `unnamed` is the amount in `value` or in the lag columns, and
    `assumed` says that nothing named it. `canonical` has the extra columns of a canonical table.
    """

    columns: dict[str, str]
    lags: list[str]
    unnamed: str | None = None
    assumed: bool = False
    is_cas: bool = False
    cas_line: str | None = None
    canonical: dict[str, str] = field(default_factory=dict)


def assign_roles(table: SourceTable, options: ReadOptions, messages: Messages) -> Roles:
    """Give each column its role, from `--column` or else its heading, and note the result."""
    free = {key: name for key, name in table.header.items() if key not in table.lags}
    keys = {names.squash(name): key for key, name in free.items()}
    roles = Roles({"origin": table.origin}, [], is_cas={"grcode", "accidentyear"} <= set(keys))
    roles.is_cas &= any(key.startswith("cumpaidloss") for key in keys)
    parts = {names.cas_suffix(name) for name in free.values()} - {""}
    if len(parts) == 1:
        roles.cas_line = names.CAS_SUFFIXES[parts.pop()]
    if "lossbenchformat" in keys and not table.lags and options.columns.get("lag") != "":
        roles.canonical = {
            name: keys[key] for name in EXTRA_COLUMNS if (key := names.squash(name)) in keys
        }
    free = {key: name for key, name in free.items() if key not in roles.canonical.values()}
    _choose(table, free, "origin", roles, options)  # Only to refuse two that fit equally.
    free.pop(table.origin, None)
    if not table.lags and options.columns.get("lag") != "":
        roles.lags = columns_named(free, "lag", options)
    free = {key: name for key, name in free.items() if key not in roles.lags}
    free = {
        key: name
        for key, name in free.items()
        if key not in table.grid.in_sums or names.amount_named(name) or _is_mapped(name, options)
    }
    for role in ("company", "line", *names.AMOUNTS, "measure"):
        if chosen := _choose(table, free, role, roles, options):
            roles.columns[role] = chosen
            del free[chosen]
    for name in COUNTS if not table.lags else ():
        for key in [key for key in free if free[key] == name][:1]:
            roles.columns[name] = key
            del free[key]
    if not table.lags and not roles.lags and not set(roles.columns) & set(names.LOSSES):
        refuse_ratio_headings(table)
    _find_unnamed(table, free, roles, options)
    if names.rank(table.header.get(roles.columns.get("premium", ""), ""), "exposure") is not None:
        messages.warn(
            table.where,
            "an exposure column is read as premium, so loss ratios and priors that depend on size "
            "mean nothing unless it is money. If it is not, give --column exposure=NAME instead.",
        )
    has_losses = any(role in roles.columns for role in (*names.LOSSES, "value"))
    if has_losses and not (table.lags or roles.lags or options.columns.get("lag") == ""):
        raise NoTableError(
            f"{table.where}: no column gives the lag, age or evaluation date; the columns are "
            f"{join_names(table.header.values(), 20)}. Name it with --column lag=NAME, "
            "or give --column lag= if each origin has one amount."
        )
    if table.lags:
        _check_beside_lags(table, roles, messages)
    _describe(table, roles, messages)
    return roles


def _choose(
    table: SourceTable, free: dict[str, str], role: str, roles: Roles, options: ReadOptions
) -> str | None:
    """The one column that plays a role, if any. Two that fit equally well are an error."""
    if (role, "") in options.columns.items():
        return None
    found = columns_named(free, role, options)
    if role == "exposure" and role not in options.columns:
        # It only stands in for premium, so it is never a reason to refuse a table.
        found = [key for key in found if holds_numbers(table.body, key)]
        is_needed = roles.canonical or "premium" not in roles.columns
        return found[0] if len(found) == 1 and is_needed else None
    if role == "measure" and found:
        labels = table.body[found[0]].drop_nulls().unique().head(100)
        return found[0] if any(map(names.amount_named, labels)) else None
    found = [
        key for key in found if names.rank(free[key], role) == names.rank(free[found[0]], role)
    ]
    preferences: list[Callable[[str], bool]] = [
        lambda name: names.says_incremental(name) == options.incremental
    ]
    if options.reinsurance:
        preferences.append(lambda name: side_named(name) == options.reinsurance)
    if role == "premium":
        preferences.append(lambda name: "earned" in name.lower())
        preferences.append(lambda name: roles.is_cas and "net" in name.lower())
    for prefers in preferences:
        found = [key for key in found if prefers(free[key])] or found
    if len(found) > 1:
        same = len({names.squash(free[key]) for key in found}) == 1
        remedy = "Rename or remove one" if same else f"Choose with --column {role}=NAME"
        if sides := sorted({side for key in found if (side := side_named(free[key]))})[1:]:
            remedy += f", or with --reinsurance {sides[-1]}"
        raise InputError(
            f"{table.where}, row {table.header_row}: {join_names(free[key] for key in found)} "
            f"could each be the {role} column. {remedy}."
        )
    return found[0] if found else None


def _find_unnamed(
    table: SourceTable, free: dict[str, str], roles: Roles, options: ReadOptions
) -> None:
    """Find amounts whose heading names no measure, and record in `roles` what they are."""
    columns = roles.columns
    if table.lags:
        # Beside a triangle, a column such as `Paid to date` repeats its latest diagonal.
        for role in names.LOSSES:
            columns.pop(role, None)
        if "measure" in columns or all(amount for _, amount in table.lags.values()):
            return
    elif any(role in columns for role in ("paid", "reported", "incurred")):
        columns.pop("measure", None)
        return
    else:
        is_by_origin = not roles.lags and options.columns.get("lag") != ""
        if is_by_origin and any(size in columns for size in names.SIZES):
            return
        candidates = columns_named(free, "value", options) or [
            key
            for key in free
            if holds_numbers(table.body, key) and not _is_mapped(free[key], options)
        ]
        if not candidates and any(role in columns for role in names.AMOUNTS):
            return
        if len(candidates) != 1:
            raise NoTableError(
                f"{table.where}: no column is named as paid, reported or incurred losses; the "
                f"columns are {join_names(table.header.values(), 20)}. "
                "Name one with, for example, --column paid=NAME."
            )
        columns["value"] = candidates[0]
        if "measure" in columns:
            return
    roles.unnamed = _unnamed_amount(table, roles, options)
    roles.assumed = roles.unnamed is None
    roles.unnamed = roles.unnamed or "paid"
    if roles.unnamed in names.SIZES and not table.lags:
        columns[roles.unnamed] = columns.pop("value")
        roles.unnamed = None


def source_names(grid: Grid) -> list[str]:
    """The names by which `--column` may pick a whole sheet or file, squashed."""
    suffixes = ("", *EXTENSIONS) if grid.file else ()
    return [names.squash(name) for name in (grid.sheet, *(grid.file + end for end in suffixes))]


def _is_mapped(name: str, options: ReadOptions) -> bool:
    return names.squash(name) in map(names.squash, options.columns.values())


def _unnamed_amount(table: SourceTable, roles: Roles, options: ReadOptions) -> str | None:
    """Which measure unnamed amounts are: from a flag, a heading, a title or a file's name."""
    grid = table.grid
    for role, name in options.columns.items():
        if role in names.AMOUNTS and name and names.squash(name) in source_names(grid):
            return role
    if grid.said or grid.amount:
        return grid.said or grid.amount
    heading = table.header.get(roles.columns.get("value", table.origin), "")
    # A sheet's name speaks for its first table, and a title for the table under it.
    is_titled = table.is_beneath or grid.is_part
    own = [heading, *(reversed(table.titles) if is_titled else ()), grid.sheet]
    for label in own:
        if names.amount_named(label) == "exposure":
            return "exposure"
        if names.says_ratios(label) and not options.measure:
            raise ratio_error(table.where, f"{join_names([label])} says that")
        if names.is_not_amounts(label) and not options.measure:
            raise NoTableError(
                f"{table.where}: {join_names([label])} does not sound like loss amounts. "
                "To read it all the same, give --measure paid, reported or incurred."
            )
        if amount := names.amount_mentioned(label):
            return amount
    mentioned = map(names.amount_mentioned, (*reversed(table.titles), grid.file))
    wanted = (amount for amount in mentioned if amount and amount not in roles.columns)
    return options.measure or next(wanted, None)


def _check_beside_lags(table: SourceTable, roles: Roles, messages: Messages) -> None:
    """Report a column of numbers among the lags whose heading is lost or mistyped."""
    columns = table.grid.columns
    places = [columns.index(key) for key in table.lags]
    first, last = min(places), max(places)
    for place in range(max(first - 1, columns.index(table.origin) + 1), last + 2):
        key = columns[place] if place < len(columns) else table.origin
        if key in table.lags or key in roles.columns.values() or not holds_numbers(table.body, key):
            continue
        heading = table.header.get(key, "")
        if not re.fullmatch(r"(?i)|#.*|n/?a|nan|inf", heading) and not (
            re.search(r"\d", heading) and place < last
        ):
            continue
        cause = f"column {column_number(key)} has numbers under {heading!r}"
        if place < last:
            raise InputError(
                f"{table.where}, row {table.header_row}: {cause}, which is not a lag. "
                "Correct the heading, or remove the column."
            )
        messages.warn(table.where, f"{cause}, which is not a lag, so it is not used.")


def _describe(table: SourceTable, roles: Roles, messages: Messages) -> None:
    """Note how the table's columns were read, and which were not used."""
    header = table.header
    pairs = [*roles.columns.items(), *(("lag", key) for key in roles.lags)]
    said = ", ".join(
        f"{role} = {join_names([header.get(key, '(no name)')])}" for role, key in pairs
    )
    shape = f"a wide triangle of {len(table.lags)} columns" if table.lags else "a long table"
    place = f" with its header on row {table.header_row}" if table.header_row else ""
    messages.note(table.where, f"{shape}{place}; {said}.")
    used = {key for _, key in pairs} | set(table.lags) | set(roles.canonical.values())
    used |= table.grid.in_sums
    if unused := [name for key, name in header.items() if key not in used]:
        messages.note(table.where, f"columns not used: {join_names(unused, 12)}.")
    if roles.unnamed in names.LOSSES and (
        doubts := list(filter(names.is_not_amounts, table.titles[-1:]))
    ):
        messages.warn(table.where, f"its title is {join_names(doubts)}. Are these loss amounts?")
    if any(
        re.search(r"\b(?:underwriting|uw|policy) (?:year|period)", names.meaning(x))
        and "accident" not in x.lower()
        for x in (header.get(table.origin, ""), *table.titles)
    ):
        messages.note(
            table.where,
            "origins are underwriting years, which develop more slowly than the accident years "
            "that the priors describe.",
        )
    if roles.assumed:
        messages.note(table.where, "the amounts have no name and are taken as paid (--measure).")
    elif roles.unnamed:
        messages.note(table.where, f"the amounts are read as {roles.unnamed}.")
