"""Recognise a claim listing, and decide which of its columns plays which role."""

import re
from dataclasses import dataclass, replace
from typing import Literal

import polars as pl

from lossbench.ingest.files.grid import Grid
from lossbench.ingest.listings.types import are_types
from lossbench.ingest.messages import join_names
from lossbench.ingest.parsing import names
from lossbench.ingest.parsing.bases import side_named
from lossbench.ingest.parsing.components import component
from lossbench.ingest.parsing.dates import parse_period
from lossbench.ingest.parsing.numbers import holds_numbers, looks_numeric
from lossbench.ingest.tables.layout import (
    HEADER_SEARCH_ROWS,
    NoTableError,
    Row,
    columns_named,
    rows_of,
)
from lossbench.schemas.errors import InputError
from lossbench.schemas.read_options import ReadOptions

SAMPLE_ROWS = 2_000
_LEAST_TRIANGLE = 6
AMOUNTS = ("paid", "reported", "case")

_ON = "(?:date|dt|year|quarter|month|period)"
_ACCIDENT = "(?:accident|acc|loss|occurrence|occ|injury|incident|event|incurred|service|origin)"
_MOVEMENT = (
    "(?:payment|paid|pay|pmt|transaction|trans?|txn|post(?:ing|ed)|booking|accounting|check|cheque)"
)
_VALUED = "(?:evaluation|eval|valuation|val|valued|snapshot|asof|asat|extract)"
_QUALIFIER = re.compile(
    r"change|movement|delta|balance|inception|to date|transaction|trans\b|\bof\b"
)
# Tried before the names that triangles use.
_PATTERNS = {
    "origin": f"{_ACCIDENT}(?:date|dt)|date(?:of)?{_ACCIDENT}|do[lai]",
    "payment": f"{_MOVEMENT}{_ON}|date(?:of)?{_MOVEMENT}|date|calendar{_ON}",
    "evaluation": f"{_VALUED}{_ON}?|dateof{_VALUED}|(?:reporting|bordereau)(?:period|month)"
    "(?:end(?:ing)?)?(?:date)?|(?:reporting|bordereau)date|(?:period|month|quarter)end(?:ing)?(?:date)?",
    "type": "(?:transaction|trans|txn|tran|movement|payment|entry)(?:type|kind|code|category)?",
}

Kind = Literal["transactions", "snapshots"]


@dataclass(frozen=True, eq=False)
class Listing:
    """A table with a row for each claim, payment or snapshot.

    `columns` maps roles to the grid's columns. `timing` says what its `time` column holds.
    """

    grid: Grid
    header_row: int
    header: Row
    titles: tuple[str, ...]
    columns: dict[str, str]
    timing: Literal["payment", "evaluation", "settlement", "lag", "title"]
    kind: Kind
    options: ReadOptions

    @property
    def sample(self) -> pl.DataFrame:
        """The first rows under the header."""
        return self.grid.fields.filter(pl.col("row") > self.header_row).head(SAMPLE_ROWS)

    def heading(self, role: str) -> str:
        """The heading of the column that plays a role; empty if none does."""
        return self.header.get(self.columns.get(role, ""), "")


def find_listing(grid: Grid, options: ReadOptions) -> Listing | None:
    """The grid as a listing, if it has claim numbers or dates that no triangle would have."""
    rows = rows_of(grid.fields.head(HEADER_SEARCH_ROWS))
    for index, header in enumerate(rows):
        origins = named_columns(header, "origin", options)
        if not origins or len(header) < 3:
            continue
        sample = grid.fields.slice(index + 1, SAMPLE_ROWS)
        if not any(map(parse_period, sample[origins[0]].drop_nulls().head(12))):
            continue
        if "lossbench_format" in header.values():
            return None
        columns = {"origin": origins[0]}
        for role in ("claim", "company", "line", "report_date", "close_date", "type"):
            free = {key: name for key, name in header.items() if key not in columns.values()}
            keys = named_columns(free, role, options)
            if role == "type":
                # `Payment` and `Transaction` head types only where they hold no amounts.
                keys = [k for k in keys if not (_is_amount(free[k]) and holds_numbers(sample, k))]
            columns |= dict(zip([role], keys, strict=False))
        titles = tuple(" ".join(row.values()) for row in rows[:index])
        found = Listing(
            grid, grid.fields["row"][index], header, titles, columns, "title", "snapshots", options
        )
        found = _with_timing(found, options)
        return _with_amounts(found, options) if _is_listing(found, options) else None
    return None


def _is_amount(heading: str) -> bool:
    return not re.search(r"type|kind|code|category", names.meaning(heading))


def named_columns(header: Row, role: str, options: ReadOptions) -> list[str]:
    """The columns that may play a role, the surest first."""
    mapped = {str(given): names.squash(name) for given, name in options.columns.items()}
    if role in mapped:
        return [key for key, name in header.items() if mapped[role] == names.squash(name) != ""]
    free = {key: name for key, name in header.items() if names.squash(name) not in mapped.values()}
    own = [
        key
        for key in free
        if re.fullmatch(_PATTERNS.get(role, "$."), names.squash(names.meaning(free[key])))
    ]
    return (
        own
        if role in ("payment", "evaluation", "type")
        else own + columns_named(free, role, options)
    )


def _with_timing(found: Listing, options: ReadOptions) -> Listing:
    """Choose the column that dates each row, and from it the kind of listing."""
    free = {key: name for key, name in found.header.items() if key not in found.columns.values()}
    sample, plain = found.sample, ReadOptions.model_validate({})
    if options.columns.get("lag"):
        free = {key: found.header[key] for key in named_columns(found.header, "lag", options)}
    known = plain if options.columns.get("lag") else options
    payments, evaluations = (named_columns(free, role, known) for role in ("payment", "evaluation"))
    others = list(free) if options.columns.get("lag") else named_columns(free, "lag", options)
    is_repeated = evaluations and "claim" in found.columns and sample[evaluations[0]].n_unique() > 1
    if evaluations and options.listing == "snapshots":
        payments = []
    elif payments and is_repeated and not options.listing:
        raise InputError(
            f"{found.grid.where} has both payment and evaluation dates. Give --listing "
            "transactions if each row is one payment, or --listing snapshots if each row has "
            "a claim's amounts to date."
        )
    found = replace(found, kind="transactions" if options.incremental else "snapshots")
    if payments:
        found = replace(found, timing="payment", kind="transactions")
    elif evaluations:
        found = replace(found, timing="evaluation")
    elif others:
        periods = [parse_period(text) for text in sample[others[0]].drop_nulls().head(12)]
        if any(period and period.is_dated for period in periods):
            found = replace(found, timing="payment", kind="transactions")
        else:
            found = replace(found, timing="lag")
    elif "close_date" in found.columns and not stated_date(found):
        others = [found.columns["close_date"]]
        found = replace(found, timing="settlement", kind="transactions")
    time = dict(zip(["time"], payments or evaluations or others, strict=False))
    kind = options.listing or ("snapshots" if options.cumulative else found.kind)
    return replace(found, columns=found.columns | time, kind=kind)


def stated_date(found: Listing) -> str | None:
    """The date of a snapshot, where a title or the name of its sheet or file gives it."""
    texts = [
        match[1]
        for title in found.titles
        if (match := re.search(r"(?i)(?:as (?:of|at)|valued|e?valuation date):? (.*)", title))
    ]
    for text in (*texts, found.grid.sheet, found.grid.file):
        words = text.replace("_", " ").split()
        for start in range(len(words)):
            for count in (3, 2, 1):
                phrase = re.sub(
                    r"^(?i:[a-z]{4,}-)+(?=\d{4})",
                    "",
                    " ".join(words[start : start + count]).strip(".,;:()"),
                )
                period = parse_period(phrase)
                if period and period.is_dated and period.kind == "day" and len(phrase) > 5:
                    return phrase
    return None


def _is_listing(found: Listing, options: ReadOptions) -> bool:
    """Whether the rows are claims or payments, and not the cells of a triangle."""
    columns, sample = found.columns, found.sample
    if "time" not in columns and sum(bool(names.lag_heading(x)) for x in found.header.values()) > 1:
        return False
    if options.listing:
        return True
    if _has_scattered_origins(found) and ("time" in columns or "claim" in columns):
        return True
    cell = [columns[role] for role in ("origin", "time", "line", "company") if role in columns]
    has_repeats = sample.select(cell).is_duplicated().any()
    if "claim" in columns:
        # Beside a triangle's cells, `Claim No` may be a count and `Claim` an amount.
        are_numbers = sample.select(looks_numeric(pl.col(columns["claim"])).mean() > 0.9).item()
        origins = map(parse_period, sample[columns["origin"]].drop_nulls().unique())
        are_numbers &= not any(each and 1 < each.day < 28 and each.month > 1 for each in origins)
        is_count = are_numbers and not has_repeats and sample.height >= _LEAST_TRIANGLE
        has_amounts = bool(_amount_columns(found, options))
        return "claim" in options.columns or (has_amounts and not is_count)
    is_reported = "report_date" in columns and sample[columns["report_date"]].n_unique() > 1
    return found.timing == "settlement" or ("time" in columns and is_reported and has_repeats)


def _has_scattered_origins(found: Listing) -> bool:
    """Whether the origins are dates of accidents, and not the first or last days of periods."""
    texts = found.sample[found.columns["origin"]].drop_nulls().unique()
    for order in ("dmy", "mdy"):
        periods = [parse_period(text, order) for text in texts]
        days = {min(each.day, 28) for each in periods if each and each.kind == "day"}
        is_in_order = all(
            each or not parse_period(x) for each, x in zip(periods, texts, strict=True)
        )
        if is_in_order and len(days - {1, 28}) < 2:
            return False
    return True


def _amount_columns(found: Listing, options: ReadOptions) -> dict[str, list[str]]:
    """The candidates for each amount. Claims carry no IBNR, so their incurred is reported."""
    free = {
        key: name
        if name in options.columns.values()
        else _QUALIFIER.sub("", names.meaning(name)).strip() or name
        for key, name in found.header.items()
        if key not in found.columns.values()
    }
    given = {role: named_columns(free, role, options) for role in (*AMOUNTS, "incurred", "value")}
    given["reported"] = given["reported"] or given["incurred"]
    if "case" not in options.columns:
        given["case"] += [
            key
            for key in free
            if re.fullmatch("(?:total)?reserves?(?:amount)?", names.squash(free[key]))
        ]
    if not (given["paid"] or given["reported"]):
        settled = [
            key
            for key in free
            if re.fullmatch(
                "(?:settle(?:d|ment)|claim|check|cheque)(?:amount|size|cost)|cost",
                names.squash(free[key]),
            )
        ]
        given[options.measure or "paid"] = given["value"] or settled
        given["reported"] = given["reported"] or given["incurred"]
    if "" in (options.columns.get("reported"), options.columns.get("incurred")):
        given["reported"] = given["reported"] if options.columns.get("reported") else []
    if options.columns.get("reported") == "":
        given["case"] = []
    if options.columns.get("paid") == "":
        given["paid"] = []
    return {role: list(dict.fromkeys(given[role])) for role in AMOUNTS if given[role]}


def no_amounts(found: Listing) -> NoTableError:
    """The refusal of a listing with no paid or reported losses."""
    return NoTableError(
        f"{found.grid.where} is a claim listing, and no column is named as paid or incurred; the "
        f"columns are {join_names(found.header.values(), 20)}. Name one with, for example, "
        "--column paid=NAME."
    )


def _with_amounts(found: Listing, options: ReadOptions) -> Listing:
    """Add the columns of amounts, or refuse a listing that cannot make a triangle."""
    where, header = found.grid.where, found.header
    columns = dict(found.columns)
    for role, keys in _amount_columns(found, options).items():
        exact = [key for key in keys if names.squash(header[key]) in (role, "incurred")]
        exact = exact or [
            k for k in keys if options.reinsurance and side_named(header[k]) == options.reinsurance
        ]
        if len(exact or keys) > 1:
            raise InputError(
                f"{where}, row {found.header_row}: {join_names(header[key] for key in keys)} could "
                f"each be the {role} column. Choose with --column {role}=NAME."
            )
        columns[role] = (exact or keys)[0]
    if not set(columns) & set(AMOUNTS):
        raise no_amounts(found)
    if found.timing == "title" and not stated_date(found):
        raise NoTableError(
            f"{where} is a claim listing, and nothing dates its amounts; the columns are "
            f"{join_names(header.values(), 20)}. Name the payment or evaluation date with --column "
            "lag=NAME, or give a file for each evaluation, named as in claims_2024-12-31.csv."
        )
    if "reported" in columns:
        columns.pop("case", None)
    free = {key: name for key, name in header.items() if key not in columns.values()}
    if "type" not in columns and "type" not in options.columns and "paid" in columns:
        values = {key: found.sample[key].drop_nulls().unique().head(50) for key in free}
        keys = [
            key
            for key in free
            if len(values[key]) < 50 and are_types(values[key].to_list(), options)
        ]
        if not names.amount_named(header[columns["paid"]]):
            keys += columns_named(free, "measure", options)
        columns |= dict(zip(["type"], keys, strict=False))
    paid = [component(name) for name in header.get(columns.get("paid", ""), "").split("+")]
    if not options.listing and all(part and part.timing == "this period" for part in paid):
        return replace(found, columns=columns, kind="transactions")
    says_to_date = found.timing == "payment" and names.says_cumulative(
        header.get(columns.get("paid", ""), "")
    )
    is_running = says_to_date and not (options.listing or options.incremental)
    return replace(found, columns=columns, kind="snapshots" if is_running else found.kind)
