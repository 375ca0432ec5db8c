"""Load a listing's rows as compact numbers, in one pass over the file.

Claim identifiers are hashed as they are read, and no message quotes a row's own text.
"""

import calendar
import unicodedata
from dataclasses import dataclass

import polars as pl

from lossbench.ingest import limits
from lossbench.ingest.doubts import columns as doubts
from lossbench.ingest.files.formulas import refuse_uncalculated
from lossbench.ingest.files.grid import EXACT
from lossbench.ingest.listings.columns import AMOUNTS, Listing, stated_date
from lossbench.ingest.listings.far_dates import check_far_dates
from lossbench.ingest.listings.types import by_type
from lossbench.ingest.messages import Messages, join_names
from lossbench.ingest.parsing import names
from lossbench.ingest.parsing.dates import Period, numbered_from, parse_periods
from lossbench.ingest.parsing.numbers import decimal_mark, is_missing, with_numbers
from lossbench.ingest.tables.ages import MONTHS_IN, unit_named
from lossbench.schemas.errors import InputError
from lossbench.schemas.read_options import GRAIN_MONTHS, ReadOptions

DAYS = 32
"""Days are numbered as months from year 0 times this, plus the day of the month."""

_DATES = ("origin", "time", "report_date", "close_date")
_TIME_OF_DAY = r"[ Tt]\d{1,2}:\d\d.*$"


@dataclass(frozen=True, eq=False)
class ListingRows:
    """A listing's rows. `origin` is a month, the other dates are days, and `claim` is a hash.

    `resolution` is the longest period, in months, that one of its dates stands for.
    """

    frame: pl.DataFrame
    resolution: int


def load_rows(found: Listing, messages: Messages) -> ListingRows:
    """Read a listing's dates, labels and amounts, and report the rows that have none to read."""
    where, options, unused = found.grid.where, found.options, _unused(found)
    labels = unused.labels()
    frame = _scanned(found, labels, messages)
    limits.within(frame.height, limits.MAX_LISTING_ROWS, "rows", where)
    dates = [role for role in _DATES if role in frame.columns]
    texts = {role: frame[role].unique().drop_nulls().cast(pl.String).to_list() for role in dates}
    counted = texts.pop("time") if found.timing == "lag" else []
    periods = parse_periods({x for each in texts.values() for x in each}, where, options, messages)
    if options.first_origin:
        periods = numbered_from(options.first_origin, periods)
    # Periods may be numbered 1, 2, 3 throughout. A number among dates is a fault.
    if found.timing != "lag" and any(period.is_dated for period in periods.values()):
        periods = {text: period for text, period in periods.items() if period.is_dated}
    used = {role: {x: periods[x] for x in texts[role] if x in periods} for role in texts}
    kinds = {period.kind for role in ("origin", "time") for period in used.get(role, {}).values()}
    resolution = max((GRAIN_MONTHS.get(kind, 1) for kind in kinds), default=1)
    numbers = {role: {x: day_number(period) for x, period in used[role].items()} for role in used}
    numbers["origin"] = {text: period.start for text, period in used["origin"].items()}
    if found.timing == "evaluation":
        # An evaluation on the 1st is at the end of the month before.
        firsts = {x: p for x, p in used["time"].items() if p.kind == "day" and p.day == 1}
        numbers["time"] |= {text: period.start * DAYS - 1 for text, period in firsts.items()}
    if counted:
        numbers["time"] = _ages(counted, found, resolution, options)
    frame = frame.with_columns(
        *(_mapped(frame[role], numbers.get(role, {})) for role in dates),
        *(pl.col(role).is_not_null().alias(f"has_{role}") for role in dates),
    )
    if counted:
        frame = frame.with_columns(time=(pl.col("origin") + pl.col("time")) * DAYS - 1)
    frame = _checked(frame, found, messages)
    _account_for_columns(frame, found, unused, messages)
    months = frame.select("row", "origin", time=pl.col("time") // DAYS)
    headings = {role: found.heading(role) for role in found.columns if role in months.columns}
    check_far_dates(months, where, headings, options, messages)
    frame = by_type(frame.drop(labels), where, found.heading("type"), options, messages)
    return ListingRows(frame.drop("row", "kind"), resolution)


def day_number(period: Period) -> int:
    """A day's number. A longer period, and a month's last day, count as the 31st of their end."""
    if period.kind == "day" and period.day < calendar.monthrange(period.year, period.month)[1]:
        return period.start * DAYS + period.day
    return period.end * DAYS - 1


def _scanned(found: Listing, labels: list[str], messages: Messages) -> pl.DataFrame:
    """The columns that play a role, and the unused `labels`: amounts as numbers, and the rest as
    categories."""
    grid, columns, options = found.grid, found.columns, found.options
    if grid.scan is None:
        refuse_uncalculated(grid.fields.select("row", *set(columns.values())), grid.where)
    amounts = [role for role in AMOUNTS if role in columns]
    decimal = decimal_mark(found.sample, [columns[x] for x in amounts], grid, options, messages)
    rows = grid.fields.lazy() if grid.scan is None else grid.scan
    keys = rows.collect_schema().names()[1:]
    texts = {role: pl.col(key) for role, key in columns.items()}
    if found.timing == "title":
        texts["time"] = pl.lit(stated_date(found))
    is_undated = ~texts["origin"].str.contains(r"\d").fill_null(False)
    beyond = [] if grid.sheet else keys[max(map(keys.index, found.header)) + 1 :][:1]
    dated = {
        role: pl.when(text.str.contains(r"\d") if role == "origin" else ~is_missing(text))
        .then(text.str.replace(_TIME_OF_DAY, ""))
        .cast(pl.Categorical)
        for role, text in texts.items()
        if role in _DATES
    }
    rows = rows.filter(
        pl.col("row") > found.header_row, texts["origin"].ne_missing(found.heading("origin"))
    ).select(
        pl.col("row").cast(pl.Int32),
        *(texts[role].alias(role) for role in amounts),
        *(
            texts.get(role, pl.lit(usual)).fill_null("").cast(pl.Categorical).alias(name)
            for role, name, usual in (
                ("line", "line", grid.line),
                ("company", "company", grid.company),
                ("type", "kind", ""),
            )
        ),
        *(pl.col(key).cast(pl.Categorical) for key in labels),
        claim=pl.when(texts["claim"].is_not_null()).then(texts["claim"].hash())
        if "claim" in texts
        else pl.lit(None, pl.UInt64),
        is_total=pl.any_horizontal(
            pl.when(is_undated).then(key).str.contains(r"(?i)total|\bsum\b") for key in keys
        ).fill_null(False),
        is_spilled=pl.any_horizontal(False, *(pl.col(key).is_not_null() for key in beyond)),
        **dated,
    )
    for role in amounts:
        rows = with_numbers(rows, role, decimal)
    try:
        return rows.head(limits.MAX_LISTING_ROWS + 1).collect(engine="streaming")
    except pl.exceptions.PolarsError:
        # The library's own message would quote the row, with its claim number.
        raise InputError(
            f"{grid.where} is damaged, or has a quotation mark that is never closed. "
            "Export it again."
        ) from None


def _mapped(texts: pl.Series, numbers: dict[str, int]) -> pl.Series:
    """Replace each category by its number, or null."""
    distinct = texts.unique().drop_nulls()
    values = pl.Series([numbers.get(text) for text in distinct], dtype=pl.Int32)
    codes = texts.to_physical()
    return codes.replace_strict(distinct.to_physical(), values, default=None, return_dtype=pl.Int32)


def _ages(texts: list[str], found: Listing, span: int, options: ReadOptions) -> dict[str, int]:
    """The age in months that each counted lag stands for."""
    counts = {
        text: int(n)
        for text in texts
        if (n := names.lag_number(text)) is not None and n.is_integer()
    }
    from_zero = options.lags == "periods-from-0" or 0 in counts.values()
    in_months = all(count % 3 == 0 for count in counts.values()) and not from_zero
    unit = options.lags or unit_named([found.heading("time")]) or ("months" if in_months else "")
    step = MONTHS_IN.get(unit, span)
    return {text: (count + from_zero) * step for text, count in counts.items()}


def _checked(frame: pl.DataFrame, found: Listing, messages: Messages) -> pl.DataFrame:
    """The rows of data. Totals and text are noted; amounts with no date to go by are faults."""
    where = found.grid.where
    amounts = [role for role in AMOUNTS if role in frame.columns]
    has_amount = pl.any_horizontal(pl.col(amounts).fill_nan(None).fill_null(0) != 0)
    is_bare = ~pl.col("has_origin") & ~pl.col("has_time")
    adds_up = (pl.col(amounts[0]) * 2 - pl.col(amounts[0]).fill_nan(0).sum()).abs() < 0.01
    is_text = pl.col("origin").is_null() & pl.col("time").is_null() & ~has_amount
    skipped = pl.col("is_total") & pl.col("time").is_null() | is_text
    skipped |= (is_bare & adds_up & pl.col("claim").is_null()).fill_null(False)
    frame = frame.with_columns(skipped=skipped)
    if frame["skipped"].any():
        rows = frame["row"].filter(frame["skipped"])
        messages.note(where, f"skipped as totals or text: row {join_names(rows)}.")
        frame = frame.filter(~pl.col("skipped"))
    no_date = "is blank or is not a date like the others. Correct it"
    faults = {
        "origin": (pl.col("origin").is_null(), f"{no_date}, or give --date-order."),
        "time": (
            pl.col("time").is_null() & (has_amount | pl.col("has_time")),
            f"{no_date}, or name the column that dates each amount with --column lag=NAME.",
        ),
        **{
            role: (
                pl.col(role).is_null() & pl.col(f"has_{role}"),
                f"is not a date. Correct it, or give --column {role}= to do without.",
            )
            for role in _DATES[2:]
            if role in frame.columns
        },
        **{
            role: (~pl.col(role).is_finite(), "is not a number. Correct it, or give --decimal.")
            for role in amounts
        },
    }
    for role, (is_faulty, text) in faults.items():
        rows_at = frame.select(pl.col("row").filter(is_faulty))
        place = rows_at.with_columns(source=pl.lit(where), heading=pl.lit(found.heading(role)))
        messages.fault(f"bad {role}", place, f"{{heading!r}} {text}")
    messages.fault(
        "too many fields",
        frame.select(pl.col("row").filter("is_spilled")).with_columns(source=pl.lit(where)),
        "more fields than the header has. Quote any value that holds the delimiter.",
    )
    messages.raise_faults()
    if not frame.height:
        raise InputError(f"{where} has a header and no rows of data. Add the claims.")
    frame = frame.drop("skipped", "is_total", "is_spilled", pl.selectors.starts_with("has_"))
    return frame.with_columns(
        *(_labels(frame[role], role, where, messages) for role in ("line", "company"))
    )


def _labels(labels: pl.Series, role: str, where: str, messages: Messages) -> pl.Series:
    """Give the spellings of one line or company one label, so that they make one triangle."""
    counts = labels.value_counts(name="rows").cast({role: pl.String})
    limits.within(counts.height, limits.MAX_TRIANGLES, f"{role} names", where)
    usual: dict[str, str] = {}
    changes = {}
    for text in counts.sort("rows", role, descending=True)[role]:
        label = text.removeprefix(EXACT)
        label = names.line_code(label) if role == "line" else label
        first = usual.setdefault(
            names.words_of(unicodedata.normalize("NFKC", label).casefold()), label
        )
        if first != label:
            messages.warn(where, f"{role} {join_names([label])} is read as {join_names([first])}.")
        if first != text:
            changes[text] = first
    return labels.cast(pl.String).replace(changes).cast(pl.Categorical) if changes else labels


def _unused(found: Listing) -> doubts.Unused:
    """The listing's columns that no role took."""
    used = {*found.columns.values(), *found.grid.in_sums}
    headings = {
        k: name
        for k, name in doubts.unsettled(found.header, found.options).items()
        if k not in used
    }
    amounts = {
        role: (found.columns[role], found.heading(role))
        for role in AMOUNTS
        if role in found.columns
    }
    return doubts.Unused(found.grid.where, headings, amounts, found.sample)


def _account_for_columns(
    frame: pl.DataFrame, found: Listing, unused: doubts.Unused, messages: Messages
) -> None:
    """Refuse, or warn of, an unused column that could change the answer."""
    where, open_ = found.grid.where, doubts.unsettled(found.header, found.options)
    for role in ("line", "company"):
        if found.columns.get(role) in open_:
            doubts.refuse_unlike(
                where, found.heading(role), [x for x in doubts.commonest_first(frame[role]) if x]
            )
    labels = {
        found.header[key]: doubts.commonest_first(frame[key])
        for key in unused.headings
        if key in frame.columns
    }
    # Claim numbers and names are seldom repeated, and are never quoted.
    repeated = {
        name: values
        for name, values in labels.items()
        if 2 * len(values) <= frame.height or doubts.is_unlike(name, values)
    }
    doubts.check_labels(where, repeated, found.options, messages)
    doubts.check_amounts(unused, messages)
