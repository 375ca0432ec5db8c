"""Turn a listing's rows into movements: what each row adds to its claim's paid and reported."""

import re
from itertools import pairwise

import polars as pl

from lossbench.ingest.doubts.readings import Reading, refusal
from lossbench.ingest.listings.columns import AMOUNTS, Listing
from lossbench.ingest.listings.rows import DAYS
from lossbench.ingest.messages import Messages
from lossbench.ingest.parsing import names
from lossbench.schemas.cells import ORIGIN
from lossbench.schemas.errors import InputError

# With over this share of them negative, amounts cannot be totals.
PLAINLY_CHANGES = 0.25

_CLAIM = pl.col("claim")
_IS_FIRST = _CLAIM.ne_missing(_CLAIM.shift())


def movements(rows: pl.DataFrame, found: Listing, messages: Messages) -> pl.DataFrame:
    """The rows in order of claim and time, with their amounts as movements."""
    amounts = [role for role in AMOUNTS if role in rows.columns]
    if found.kind == "snapshots" and amounts == ["case"]:
        return _open_reserves(rows, found, messages)
    if found.kind == "snapshots":
        rows, balances = _snapshots(rows, amounts, found, messages), amounts
    else:
        rows = by_claim(rows)
        balances = [x for x in amounts if x != "paid" and _is_balance(rows, x, found, messages)]
    for role in balances:
        # A blank leaves the balance as it was, but in a snapshot it is an amount of nothing.
        value = pl.col(role)
        is_given = _IS_FIRST | value.is_not_null() | (found.kind == "snapshots")
        rows = rows.with_columns(
            pl.when(is_given).then(value.fill_null(0)).forward_fill().alias(role)
        )
        rows = rows.with_columns(value - pl.when(_IS_FIRST).then(0.0).otherwise(value.shift()))
    rows = rows.with_columns(pl.col(amounts).fill_null(0))
    if found.options.reserves == "used-up" and {"paid", "case"} <= set(amounts):
        rows = _used_up(rows)
    return rows


def by_claim(rows: pl.DataFrame) -> pl.DataFrame:
    """The rows in order of claim and time. A claim is its number within its triangle and origin."""
    own = pl.when(_CLAIM.is_not_null()).then(_key("claim", *ORIGIN))
    rows = rows.with_columns(claim=own.otherwise(pl.int_range(pl.len(), dtype=pl.UInt64)))
    return rows.sort("claim", "time", maintain_order=True)


def _open_reserves(rows: pl.DataFrame, found: Listing, messages: Messages) -> pl.DataFrame:
    """The movements of snapshots that list only case reserves: each is released at the next."""
    messages.note(found.grid.where, "a claim that is missing from a snapshot has no reserve then.")
    rows, time = rows.drop_nulls("time").with_columns(pl.col("case").fill_null(0)), pl.col("time")
    following = dict(pairwise(rows["time"].unique().sort()))
    released = rows.filter(time < time.max()).with_columns(time.replace(following), -pl.col("case"))
    return pl.concat([released, rows]).sort("claim", "time", maintain_order=True)


def _used_up(rows: pl.DataFrame) -> pl.DataFrame:
    """Take each payment off its claim's reserve, as far as that goes."""
    left, paid = pl.col("case"), pl.col("paid").clip(lower_bound=0)
    rows = rows.with_columns(case=(left - paid).cum_sum().over("claim"))
    rows = rows.with_columns(case=left - left.cum_min().over("claim").clip(upper_bound=0))
    return rows.with_columns(case=left - pl.when(_IS_FIRST).then(0.0).otherwise(left.shift()))


def _refuse_if_used_up(rows: pl.DataFrame, where: str) -> None:
    """Refuse reserves that most claims go on paying against, with no row to bring them down."""
    time, reserve = pl.col("time"), pl.col("case")
    each = rows.group_by("claim").agg(
        paid=time.filter(pl.col("paid") > 0).max(),
        reserved=time.filter(reserve.is_not_null()).max(),
        last=reserve.drop_nulls().last(),
    )
    is_stale = (pl.col("paid") > pl.col("reserved")) & (pl.col("last") > 0)
    if each.drop_nulls().select(is_stale.mean().fill_null(0) > 0.5).item():
        raise refusal(
            where,
            "most claims have payments after their last reserve, and no row brings it down.",
            Reading("If payments use up the reserve", {"reserves": "used-up"}),
            Reading("If each reserve is a change that stands", {"reserves": "changes"}),
            Reading("If each is the claim's new total", {"reserves": "totals"}),
        )


def capped(rows: pl.DataFrame, amounts: list[str], cap: float) -> pl.DataFrame:
    """The movements of each claim's amounts to date, once those are limited to the cap."""
    for role in amounts:
        rows = rows.with_columns(pl.col(role).cum_sum().over("claim").clip(upper_bound=cap))
        value = pl.col(role)
        rows = rows.with_columns(value - pl.when(_IS_FIRST).then(0.0).otherwise(value.shift()))
    return rows


def claims(rows: pl.DataFrame) -> pl.DataFrame:
    """One row for each claim, with the months in which it was reported and closed."""
    reported = pl.coalesce(pl.col("^report_date$"), "time")
    dates = {"reported_count": reported.min()}
    if "close_date" in rows.columns:
        dates["closed_count"] = pl.col("close_date").last()
    return rows.group_by("claim").agg(pl.col(ORIGIN).last(), **dates)


def _key(*columns: str) -> pl.Expr:
    return pl.struct(pl.col(columns).to_physical()).hash()


def _snapshots(
    rows: pl.DataFrame, amounts: list[str], found: Listing, messages: Messages
) -> pl.DataFrame:
    """One row for each claim and evaluation, under the claim's latest line and origin."""
    where = found.grid.where
    messages.note(where, "a claim that is missing from a later snapshot keeps its last amounts.")
    rows = rows.filter(pl.col("time").is_not_null())
    if "claim" in found.columns and rows["claim"].null_count():
        raise InputError(
            f"{where}: {rows['claim'].null_count():,} row(s) have no {found.heading('claim')!r}, "
            "so they cannot be followed from one snapshot to the next. Fill them in, or give "
            "--column claim= --listing snapshots if every snapshot lists every claim."
        )
    rows = rows.with_columns(place=_key(*ORIGIN)).sort("claim", "time", maintain_order=True)
    time, place = pl.col("time"), pl.col("place")
    is_repeat = ~_IS_FIRST & (time == time.shift())
    # The same number in two places at once belongs to two claims, or to two parts of one.
    if (
        "claim" not in found.columns
        or rows.select((is_repeat & (place != place.shift())).any()).item()
    ):
        rows = rows.with_columns(claim=_key("claim", "place")).sort(
            "claim", "time", maintain_order=True
        )
    elif moved := rows.select((~_IS_FIRST & (place != place.shift())).sum()).item():
        messages.warn(
            where,
            f"a claim's accident date, line or company changes {moved:,} time(s); each claim is "
            "placed by its latest.",
        )
        rows = rows.with_columns(pl.col(ORIGIN).last().over("claim"))
    if repeats := rows.select(is_repeat.sum()).item():
        is_running = found.timing == "payment"
        if "claim" in found.columns and not is_running:
            messages.warn(
                where, f"{repeats:,} row(s) repeat a claim and evaluation, and are added."
            )
        rows = rows.group_by("claim", "time", maintain_order=True).agg(
            pl.exclude(amounts).last(),
            pl.col(amounts).last() if is_running else pl.col(amounts).sum(),
        )
    if found.timing != "payment" and "paid" in amounts and len(amounts) > 1:
        held = pl.col("case") if "case" in amounts else pl.col("reported") - pl.col("paid")
        is_gone = _CLAIM.ne_missing(_CLAIM.shift(-1)) & (time // DAYS < time.max() // DAYS)
        if count := rows.select((is_gone & (held > 0)).sum()).item():
            messages.warn(
                where,
                f"{count:,} claim(s) leave the listing with a case reserve, which stays in "
                "reported losses. If they closed, add their final snapshots.",
            )
    return rows.drop("place")


def _is_balance(rows: pl.DataFrame, role: str, found: Listing, messages: Messages) -> bool:
    """Whether a column beside the payments holds each claim's new total, and not the change."""
    heading, value = found.heading(role), pl.col(role)
    if found.options.reserves:
        return found.options.reserves == "totals"
    if names.says_incremental(heading) or re.search(r"(?i)change|movement|delta", heading):
        return False
    if names.says_cumulative(heading) or re.search(r"(?i)balance", heading):
        return True
    if found.timing == "evaluation" and not found.options.listing and not found.options.incremental:
        return True
    if role == "case" and "paid" in rows.columns:
        _refuse_if_used_up(rows, found.grid.where)
    given = rows.select("claim", pl.col("^paid$"), role).filter(value.is_not_null())
    if given.select(_IS_FIRST.all()).item():
        return False
    # Reserves are released, so changes are often negative. Totals seldom are.
    is_balance = bool(given.select((value < 0).sum() <= 0.02 * (value != 0).sum()).item())
    if is_balance and role == "reported":
        is_balance = "paid" in given.columns and bool(
            given.group_by("claim")
            .agg(pl.len(), pl.col("paid").sum(), value.last())
            .filter(pl.col("len") > 1, pl.col("paid") > 0)
            .select((value >= pl.col("paid") * 0.999).mean().fill_null(0) >= 0.9)
            .item()
        )
    meaning, other = ("claim's new total", "changes") if is_balance else ("change", "totals")
    is_plain = not is_balance and given.select((value < 0).mean() > PLAINLY_CHANGES).item()
    say = messages.note if is_plain else messages.warn
    say(
        found.grid.where,
        f"each {heading or 'reserve'!r} is read as the {meaning}. "
        f"If it is not, give --reserves {other}.",
    )
    return is_balance
