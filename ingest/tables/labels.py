"""Read the names of lines and companies, so that two spellings do not split a triangle."""

from collections import defaultdict

import polars as pl

from lossbench.ingest import limits
from lossbench.ingest.files.grid import EXACT
from lossbench.ingest.messages import Messages, join_names
from lossbench.ingest.parsing import names
from lossbench.ingest.tables.layout import SourceTable
from lossbench.ingest.tables.roles import Roles


def with_labels(
    body: pl.DataFrame, table: SourceTable, roles: Roles, messages: Messages
) -> pl.DataFrame:
    """Add `line` and `company`; empty where the table names none."""
    body = body.with_columns(
        line=pl.lit(roles.cas_line or table.grid.line), company=pl.lit(table.grid.company)
    )
    given = [role for role in ("line", "company") if role in roles.columns]
    for role in given:
        text = pl.col(roles.columns[role]).str.strip_prefix(EXACT).str.normalize("NFC")
        body = body.with_columns(text.fill_null("").alias(role))
        limits.within(body[role].n_unique(), limits.MAX_TRIANGLES, f"{role} names", table.where)
    cas = names.CAS_LINES if roles.is_cas else {}
    codes = {line: cas.get(line.lower()) or names.line_code(line) for line in body["line"].unique()}
    body = body.with_columns(pl.col("line").replace(codes))
    for role in () if roles.canonical else given:
        body = _one_spelling(body, role, table, roles, messages)
    return body


def _one_spelling(
    body: pl.DataFrame, role: str, table: SourceTable, roles: Roles, messages: Messages
) -> pl.DataFrame:
    """Merge names that differ only in case, spaces or punctuation, unless they share a cell."""
    spellings = defaultdict(list)
    for label in body.group_by(role).len().sort("len", role, descending=True)[role]:
        spellings[names.squash(label)].append(label)
    usual = {label: same[0] for key, same in spellings.items() if key for label in same[1:]}
    if not usual:
        return body
    measure = [key for name, key in roles.columns.items() if name == "measure"]
    cell = pl.struct("line", "company", table.origin, *roles.lags, *measure)
    apart = body.with_columns(pl.col(role).replace(usual)).filter(cell.is_duplicated())[role]
    clashing = set(apart)
    merged = {label: first for label, first in usual.items() if first not in clashing}
    if merged:
        messages.warn(
            table.where,
            f"{role} {join_names(merged)} is read as another spelling of "
            f"{join_names(dict.fromkeys(merged.values()))}.",
        )
    return body.with_columns(pl.col(role).replace(merged))
