"""Decide which of a table's amounts are each period's own, from the flags and from its words."""

from lossbench.ingest.messages import Messages, join_names
from lossbench.ingest.parsing import names
from lossbench.ingest.tables.layout import SourceTable
from lossbench.ingest.tables.roles import Roles
from lossbench.schemas.cells import RESERVES
from lossbench.schemas.errors import InputError
from lossbench.schemas.read_options import ReadOptions


def incremental_amounts(
    table: SourceTable, roles: Roles, options: ReadOptions, messages: Messages
) -> frozenset[str]:
    """The losses that are increments: all with `--incremental`, else those labelled so."""
    if options.cumulative or roles.canonical:
        return frozenset()
    if options.incremental:
        # A triangle of reserves under its own title holds balances, whatever the payments are.
        is_balance = roles.unnamed in RESERVES and not labelled_incremental(table, roles)
        return frozenset(() if is_balance else names.LOSSES)
    labels = _deciding_labels(table, roles)
    for label in labels.values():
        if names.says_incremental(label) and names.says_cumulative(label):
            raise InputError(
                f"{table.where}: {join_names([label])} speaks of both incremental and cumulative "
                "amounts. Give --incremental or --cumulative."
            )
    found = labelled_incremental(table, roles)
    for label in dict.fromkeys(labels[name] for name in names.LOSSES if name in found):
        messages.warn(
            table.where,
            f"it says {join_names([label])}, so those amounts are added up along each origin, as "
            "with --incremental. If they are totals to date already, give --cumulative.",
        )
    return found


def labelled_incremental(table: SourceTable, roles: Roles) -> frozenset[str]:
    """The losses that the table's own words call incremental."""
    labels = _deciding_labels(table, roles)
    return frozenset(name for name, label in labels.items() if names.says_incremental(label))


def _deciding_labels(table: SourceTable, roles: Roles) -> dict[str, str]:
    """For each kind of loss, the nearest label that says whether it is cumulative."""
    header, grid = table.header, table.grid
    corner = [header.get(roles.columns.get(role, ""), "") for role in ("value", "origin")]
    shared = [*corner, *reversed(table.titles), grid.sheet, grid.file]
    own = {
        name: [header.get(key, "")] for name, key in roles.columns.items() if name in names.LOSSES
    }
    for key, (_, amount) in table.lags.items():
        own.setdefault(amount or roles.unnamed or "", []).append(header[key])
    if "measure" in roles.columns:
        for label in table.body[roles.columns["measure"]].drop_nulls().unique().sort().head(100):
            own.setdefault(names.amount_named(label) or "", []).append(label)
    own.setdefault(roles.unnamed or "", [])
    labels = {}
    for name in own.keys() & set(names.LOSSES):
        # A file or sheet of increments may still hold reserves, which are balances.
        nearest = own[name] + (shared[:-2] if name in RESERVES else shared)
        speaking = (x for x in nearest if names.says_incremental(x) or names.says_cumulative(x))
        labels[name] = next(speaking, "")
    return labels
