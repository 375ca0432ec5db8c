"""Find tables that only restate others: their increments, their completion, or their sum."""

import re
from collections.abc import Sequence
from itertools import permutations

import numpy as np
import polars as pl

from lossbench.ingest.messages import Messages, join_names
from lossbench.ingest.parsing.components import mentions
from lossbench.ingest.tables.entries import Entries
from lossbench.schemas.cells import KEY, ORIGIN, TRIANGLE
from lossbench.schemas.triangle import MEASURES

# Relations are looked for among this many tables, or triangles. Of more, only a grand total is.
MOST_COMPARED = 40
LEAST_CELLS = 3
_TOTAL = r"(?i)total|\ball\b|whole|combined|overall|consolidated|gesamt|^$"
_PLAINLY_TOTAL = r"(?i)^(?:(?:grand |sub-?)?totals?|all (?:lines|companies|classes)|whole account)$"
_PROJECTED = r"project\w+|future|forecast\w*|completed|fitted|predicted|expected"


def without_restatements(parts: Sequence[Entries], messages: Messages) -> list[Entries]:
    """Drop each table that is another's increments, or a projection of its future."""
    if not 1 < len(parts) <= MOST_COMPARED:
        return list(parts)
    amounts = {part: own for part in parts if (own := _amounts(part)) is not None}
    dropped: set[Entries] = set()
    for kept, other in permutations(amounts, 2):
        if not {kept, other} & dropped and (
            how := _restates(other, kept, amounts[other], amounts[kept])
        ):
            dropped.add(other)
            place = "" if other.table.where == kept.table.where else f" of {kept.table.where}"
            messages.warn(
                other.table.where,
                f"skipped the table on row {other.table.header_row}, which is {how} that on row "
                f"{kept.table.header_row}{place}.",
            )
    for part in [part for part in amounts if part not in dropped]:
        label = _says_projected(part)
        same = (one for one in amounts if amounts[one]["measure"][0] == amounts[part]["measure"][0])
        if label and not all(map(_says_projected, same)):
            dropped.add(part)
            messages.warn(
                part.table.where,
                f"skipped {join_names([label])}, which is taken to be a projection. To read it, "
                "choose it alone, with --sheet or --range.",
            )
    return [part for part in parts if part not in dropped]


def _says_projected(part: Entries) -> str:
    """The table's title or sheet, if that calls it a projection."""
    labels = (*part.table.titles[-1:], part.table.grid.sheet)
    return next(
        (label for label in labels if len(label.split()) < 7 and mentions(label, _PROJECTED)), ""
    )


def _amounts(part: Entries) -> pl.DataFrame | None:
    """The cells of a table of one measure, as `given` and as a running `total`; else None."""
    present = [name for name in MEASURES if part.cells[name].count()]
    if len(present) != 1:
        return None
    cells = part.cells.drop_nulls(present).sort(KEY).with_columns(given=present[0])
    if cells.select(KEY).is_duplicated().any():
        return None
    running = pl.col("given").cum_sum().over(ORIGIN)
    return cells.select(*KEY, "given", total=running, measure=pl.lit(present[0]))


def _restates(part: Entries, kept: Entries, own: pl.DataFrame, theirs: pl.DataFrame) -> str:
    """How a table restates the kept one, in words; empty if it does not."""
    is_named = not (part.roles.assumed or kept.roles.assumed)
    both = theirs.join(own, on=KEY, suffix="_own")
    if both.height < max(theirs.height, LEAST_CELLS) or (both["lag"] == 1).all():
        return ""
    if is_named and own["measure"][0] != theirs["measure"][0]:
        return ""
    given = both["given"].to_numpy()
    # Amounts that were rounded one by one differ by up to half a unit each.
    slack = 0.5 * both["lag"].to_numpy() * (np.median(np.abs(given)) > 100) + 1e-6 * np.abs(given)
    is_same, adds_up = (
        (np.abs(both[n].to_numpy() - given) <= slack).all() for n in ("given_own", "total_own")
    )
    if _has_sizes(part, kept):
        return ""
    if own.height == theirs.height and adds_up and not is_same and not kept.increments:
        return "the increments of"
    # A later statement has a newer origin, or is another file, and is joined as an edition.
    is_alike = own["origin"].n_unique() == theirs["origin"].n_unique()
    is_alike &= part.table.grid.file == kept.table.grid.file
    # A valuation date has cut off what was filled in.
    is_longer = own.height > theirs.height or bool(part.options.valuation_date)
    return "a completed copy of" if is_same and is_alike and is_longer else ""


def _has_sizes(part: Entries, kept: Entries) -> bool:
    """Whether a premium would be lost with the table."""
    return bool(part.cells["premium"].count()) and not kept.cells["premium"].count()


def without_totals(cells: pl.DataFrame, messages: Messages) -> pl.DataFrame:
    """Drop each triangle that is the sum of others, from cumulative cells."""
    labels = cells.select(TRIANGLE).unique(maintain_order=True)
    if labels.height < 2:
        return cells
    measure = max(MEASURES, key=lambda name: cells[name].count())
    known = cells.select(*KEY, value=measure).drop_nulls()
    totals = _grand_totals(known)
    if labels.height <= MOST_COMPARED:
        totals |= _subtotals(known)
    for (line, company), parts in totals.items():
        own = (pl.col("line") == line) & (pl.col("company") == company)
        name = f"{line} {company}".strip()
        messages.warn(
            cells.filter(own)["source"][0],
            f"skipped {join_names([name]) if name else 'the triangle'}, which is the sum of "
            f"{parts}. To read it in their place, choose it alone, with --sheet or --where.",
        )
        cells = cells.filter(~own)
    for role in TRIANGLE:
        left = cells[role].unique().sort()
        if len(left) > 1 and len(named := left.filter(left.str.contains(_PLAINLY_TOTAL))):
            messages.warn(
                "",
                f"{join_names(named)} is named as a total, but is not the sum of other triangles, "
                "so it is reserved beside them. If it holds any, leave it out with --where or "
                "--sheet.",
            )
    return cells


def _grand_totals(known: pl.DataFrame) -> dict[tuple[str, str], str]:
    """The triangles that are named as totals, and are half of their line's or company's sum."""
    found: dict[tuple[str, str], str] = {}
    for shared, own in permutations(TRIANGLE):
        value, cell = pl.col("value"), (shared, "origin", "lag")
        is_half = (2 * value - value.sum().over(cell)).abs() <= 1e-3 * value.abs()
        halves = (
            known.with_columns(half=is_half, parts=pl.len().over(cell) - 1)
            .filter(pl.col(own).str.contains(_TOTAL))
            .group_by(TRIANGLE, maintain_order=True)
            .agg(pl.col("half").all() & (value != 0).any() & (pl.col("parts").max() > 1))
        )
        found |= dict.fromkeys(halves.filter("half").select(TRIANGLE).rows(), "the others")
    return found


def _subtotals(known: pl.DataFrame) -> dict[tuple[str, str], str]:
    """The triangles that are the sum of some of the smaller ones, whatever they are called."""
    keys = known.select(TRIANGLE).unique(maintain_order=True).with_row_index("piece")
    wide = known.join(keys, on=TRIANGLE).pivot("piece", index=["origin", "lag"], values="value")
    matrix = wide.select(map(str, keys["piece"])).fill_null(0).to_numpy()
    labels, found = keys.drop("piece").rows(), {}
    parts: list[int] = []
    for piece in np.abs(matrix).sum(axis=0).argsort():
        total = matrix[:, piece]
        chosen = _summing_to(
            total, matrix[:, parts], bool(re.search(_TOTAL, "".join(labels[piece])))
        )
        if len(chosen) > 1:
            found[labels[piece]] = join_names(" ".join(labels[parts[n]]).strip() for n in chosen)
        else:
            parts.append(int(piece))
    return found


def _summing_to(total: np.ndarray, parts: np.ndarray, is_named: bool) -> list[int]:
    """The columns of `parts` that add up to `total`, to within rounding."""
    if parts.shape[1] < 2 or np.count_nonzero(total) < parts.shape[1] + LEAST_CELLS:
        return []
    chosen = np.flatnonzero(np.linalg.lstsq(parts, total)[0] > 0.5)
    slack = 1e-4 * np.abs(total) + 0.5 * len(chosen) * (np.median(np.abs(total[total != 0])) > 200)
    if not len(chosen) or (np.abs(parts[:, chosen].sum(axis=1) - total) > slack).any():
        return []
    # Made-up triangles are often multiples of one pattern, and add up by chance.
    sizes = np.linalg.svd(parts[:, chosen], compute_uv=False)
    return chosen.tolist() if is_named or sizes[-1] > 1e-3 * sizes[0] else []
