"""Tell a listing's payments, reserves and recoveries apart by each row's type."""

import re
import unicodedata
from collections.abc import Collection

import polars as pl

from lossbench.ingest.doubts.readings import Reading, advised, refusal
from lossbench.ingest.messages import Messages, join_names
from lossbench.ingest.parsing import names
from lossbench.schemas.read_options import ReadOptions

# The first that fits decides: a recovery reserve is neither paid nor a case reserve.
_MEANINGS = {
    "skip": r"(?:recover|salvage|subrog).*(?:reserv|estimate)|reserv.*(?:recover|salvage|subrog)",
    "reserve": r"reserv|case|outstanding|estimate|provision|\b(?:res|rsv|rsrv|o ?s|oslr)\b",
    "recovery": r"recover|salvage|subrog|\b(?:rec|recov|rcv|sal|salv|subro|sub)\b",
    "payment": r"pay|paid|indemn|medical|expense|settle|\b(?:p|pmt|pymt|pd|loss|claim|fees?|legal"
    r"|a?lae|exp|ind|med|che(?:ck|que)|chk|chq|cash|wire|transfer|ach|eft|bacs|partial|final|interim)\b|^$",
}
# An unknown type this short is a code, and could mean anything.
LONGEST_CODE = 4


def meaning_of(kind: str, options: ReadOptions) -> str | None:
    """What a type means, by `--type` or else by its words; None if neither says."""
    given = {name.strip().casefold(): meaning for name, meaning in options.types.items()}
    words = names.meaning(unicodedata.normalize("NFKC", kind))
    usual = (meaning for meaning, pattern in _MEANINGS.items() if re.search(pattern, words))
    return given.get(kind.casefold()) or next(usual, None)


def are_types(values: Collection[str], options: ReadOptions) -> bool:
    """Whether a column's values are types of transaction, whatever its heading."""
    meanings = {meaning_of(value, options) for value in values}
    is_named = bool(
        {name.strip().casefold() for name in options.types} & set(map(str.casefold, values))
    )
    return is_named or ("payment" in meanings and bool(meanings & {"reserve", "recovery"}))


def by_type(
    frame: pl.DataFrame, where: str, heading: str, options: ReadOptions, messages: Messages
) -> pl.DataFrame:
    """Split one column of amounts into payments, recoveries and reserves."""
    kinds = frame["kind"].unique().cast(pl.String).sort().to_list()
    if "paid" not in frame.columns:
        return frame
    meanings = {kind: meaning_of(kind, options) for kind in kinds}
    skipped, reserves, recoveries, unknown = (
        [kind for kind in kinds if meanings[kind] == meaning]
        for meaning in ("skip", "reserve", "recovery", None)
    )
    has_own_reserves = bool({"case", "reported"} & set(frame.columns))
    if unknown and len(kinds) > 1 and not has_own_reserves:
        _doubt(unknown, where, heading, messages)
    paid, kind = pl.col("paid"), pl.col("kind")
    if skipped:
        say = messages.note if options.types else messages.warn
        say(where, f"rows of type {join_names(skipped)} are left out (--type).")
        frame = frame.filter(~kind.is_in(skipped))
    is_recovery = kind.is_in(recoveries)
    if recoveries and frame.select((paid.filter(is_recovery) >= 0).all()).item():
        messages.warn(where, f"amounts of type {join_names(recoveries)} are subtracted.")
        frame = frame.with_columns(paid=pl.when(is_recovery).then(-paid).otherwise(paid))
    if not reserves or has_own_reserves:
        return frame
    others = [kind for kind in kinds if kind not in (*reserves, *skipped)]
    messages.note(
        where, f"type {join_names(reserves)} is case reserves; {join_names(others)} is paid."
    )
    is_reserve = kind.is_in(reserves)
    if "" in (options.columns.get("reported"), options.columns.get("case")):
        return frame.with_columns(paid=pl.when(~is_reserve).then(paid))
    return frame.with_columns(
        case=pl.when(is_reserve).then(paid), paid=pl.when(~is_reserve).then(paid)
    )


def _doubt(unknown: list[str], where: str, heading: str, messages: Messages) -> None:
    cause = (
        f"it does not say what type {join_names(unknown)} under {join_names([heading])} means. "
        "Each type is a payment, a reserve, a recovery or to skip."
    )
    readings = [
        Reading(
            f"If {join_names(unknown[:1])} is a reserve",
            {"types": dict.fromkeys(unknown, "payment") | {unknown[0]: "reserve"}},
        ),
        Reading("If all are payments", {"types": dict.fromkeys(unknown, "payment")}),
    ]
    if any(len(kind) <= LONGEST_CODE for kind in unknown):
        raise refusal(where, cause, *readings)
    messages.warn(where, advised(f"{cause} They are read as payments.", *readings))
