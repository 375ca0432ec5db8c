"""Parse amounts as people write them: `$1,234.50`, `1.234,5 EUR`, `(123)`, `123-`."""

from collections.abc import Sequence

import polars as pl

from lossbench.ingest.files.grid import EXACT, Grid
from lossbench.ingest.messages import Messages
from lossbench.schemas.errors import InputError
from lossbench.schemas.read_options import ReadOptions

_CURRENCY = (
    r"(?i)(?:US|CA|AU|NZ|HK|[CAR])?\p{Sc}|USD|EUR|GBP|CHF|CAD|AUD|NZD|JPY|CNY|INR|ZAR|BRL|MXN|SEK"
    r"|NOK|DKK|PLN|CZK|kr\.?|z\u0142"
)
_SAME_CURRENCY = {
    "USD": "$",
    "US$": "$",
    "EUR": "\u20ac",
    "GBP": "\xa3",
    "JPY": "\xa5",
    "KR.": "KR",
}
_MISSING = r"(?i)^(?:n/?a|n\.a\.|#n/a|<na>|nan|null|none|x(?: ?x){2,}|\\N|\.)$"
_DASH = r"^[\s\p{Sc}]*[-\u2010-\u2015\u2212]{1,3}[\s\p{Sc}]*$"
_GROUPING = r"[\s'\u2019]"


def _pattern(group: str, mark: str) -> str:
    # Groups of two before the last three are the Indian style.
    whole = rf"\d+|[1-9]\d{{0,2}}(?:(?:{group}\d{{3}})+|(?:{group}\d{{2}})+{group}\d{{3}})"
    return rf"^-?(?:(?:{whole})(?:{mark}\d*)?|{mark}\d+)(?:[eE][-+]?\d+)?$"


_VALID = {
    "point": _pattern(rf"(?:,|{_GROUPING})", r"\."),
    "comma": _pattern(rf"(?:\.|{_GROUPING})", ","),
}
_PLAIN = {"point": r"^-?[0-9]+(?:\.[0-9]+)?$", "comma": r"^-?[0-9]+$"}


def is_dash(text: pl.Expr) -> pl.Expr:
    """Whether a text is only dashes, with or without a currency sign."""
    return text.str.contains(_DASH).fill_null(False)


def is_missing(text: pl.Expr) -> pl.Expr:
    """Whether a text gives no amount: a blank, a dash, or a word such as N/A."""
    return text.is_null() | text.str.contains(_MISSING) | is_dash(text)


def looks_numeric(text: pl.Expr) -> pl.Expr:
    """Whether a text is a number under either decimal mark."""
    either = _bare(text).str.contains("|".join(_VALID.values()))
    return (either | text.str.starts_with(EXACT)).fill_null(False)


def holds_numbers(rows: pl.DataFrame, key: str) -> bool:
    """Whether most of what a column's first rows give are numbers."""
    given = rows.head(1000).filter(~is_missing(pl.col(key)))
    return bool(given.select(looks_numeric(pl.col(key)).mean().fill_null(0) > 0.5).item())


def parse_numbers(texts: pl.Series, decimal: str) -> pl.Series:
    """Parse texts as floats: null where nothing is given, NaN where the text is no number."""
    return (
        with_numbers(texts.to_frame("text").lazy(), "text", decimal)
        .collect()["text"]
        .alias(texts.name)
    )


def with_numbers(frame: pl.LazyFrame, column: str, decimal: str) -> pl.LazyFrame:
    """Replace a column of text by its numbers, as `parse_numbers` reads them."""
    # Most numbers are plain digits. Only the others pay for the patterns below.
    is_plain = pl.col(column).str.contains(_PLAIN[decimal])
    text, bare = pl.col("_text"), pl.col("_bare")
    frame = frame.with_columns(_text=pl.when(~is_plain).then(column)).with_columns(
        _bare=_bare(text)
    )
    group = "," if decimal == "point" else r"\."
    digits = bare.str.replace_all(f"{group}|{_GROUPING}", "").str.replace(",", ".", literal=True)
    value = (
        pl.when(text.is_null())
        .then(pl.col(column).cast(pl.Float64, strict=False))
        .when(text.str.starts_with(EXACT))
        .then(text.str.slice(1).cast(pl.Float64, strict=False))
        .when(bare.str.contains(_VALID[decimal]))
        .then(digits.cast(pl.Float64, strict=False))
        .when(text.str.contains(r"(?i)^[-+]?inf(inity)?$"))
        .then(float("inf"))
        .when(~is_missing(text))
        .then(float("nan"))
    )
    return frame.with_columns((value + 0.0).alias(column)).drop("_text", "_bare")


def decimal_mark(
    table: pl.DataFrame,
    columns: Sequence[str],
    grid: Grid,
    options: ReadOptions,
    messages: Messages,
) -> str:
    """Infer a table's decimal mark from the numbers that can be read in only one way."""
    if not columns:
        return options.decimal or "point"
    text, bare = pl.col("text"), pl.col("bare")
    texts = pl.concat(table.select("row", text=name) for name in columns).drop_nulls()
    _refuse_currencies(texts, grid.where)
    if options.decimal:
        return options.decimal
    marked = (
        texts.filter(text.str.contains("[.,]") & ~text.str.starts_with(EXACT))
        .with_columns(bare=_bare(text))
        .with_columns(**{mark: bare.str.contains(valid) for mark, valid in _VALID.items()})
    )
    points = marked.filter(pl.col("point") & ~pl.col("comma")).height
    commas = marked.filter(pl.col("comma") & ~pl.col("point")).height
    either = marked.filter(pl.col("point") & pl.col("comma") & bare.str.contains("[.,]"))
    if points or commas:
        mark = "comma" if commas > points else "point"
    elif either.height:
        mark = _ambiguous_mark(either, texts, grid)
    else:
        return "point"
    if mark == "comma" or either.height:
        messages.note(grid.where, f"the decimal mark is a {mark} (--decimal).")
    return mark


def _refuse_currencies(texts: pl.DataFrame, where: str) -> None:
    """Refuse amounts that are written in several currencies."""
    marked = texts.filter(pl.col("text").str.contains(r"[^-\d.,\u2060]")).filter(
        looks_numeric(pl.col("text"))
    )
    sign = pl.col("text").str.extract(_CURRENCY, 0).str.to_uppercase().replace(_SAME_CURRENCY)
    firsts = marked.group_by(sign=sign).agg(pl.col("row").min()).drop_nulls().sort("row", "sign")
    if firsts.height > 1:
        (one, row), (other, later) = firsts.head(2).rows()
        raise InputError(
            f"{where}: row {row} is in {one} and row {later} in {other}, and two currencies cannot "
            "be added. Convert the amounts, or give each currency a file of its own."
        )


def _ambiguous_mark(either: pl.DataFrame, texts: pl.DataFrame, grid: Grid) -> str:
    """Choose the decimal mark, or ask the user, when every marked number is like 1,234."""
    bare = either["bare"]
    is_english = grid.delimiter == "," or either["text"].str.contains("[$\xa3]").any()
    usual = "point" if is_english else ""
    separators = set(bare.str.extract("([.,])").to_list())
    # A format with three decimals would write 950 as 950.000, and a free one 1.230 as 1.23.
    short = texts["text"].str.contains(r"^\D*[1-9]\d{0,2}\D*$").any()
    long = texts["text"].str.contains(r"\d{4}").any()
    if len(separators) == 1 and short and not long and bare.str.ends_with("0").any():
        grouped = "point" if separators == {","} else "comma"
        if usual in ("", grouped):
            return grouped
        usual = ""
    if usual:
        return usual
    row, example = either.sort("row").select("row", "text").row(0)
    raise InputError(
        f"{grid.where}, row {row}: {example!r} could have three decimals or a thousands "
        "separator. Give --decimal point (1,234.5) or --decimal comma (1.234,5)."
    )


def _bare(text: pl.Expr) -> pl.Expr:
    """Strip the currency, and write any form of minus as a leading hyphen."""
    return (
        text.str.replace(_CURRENCY, "")
        .str.replace(r"[\u2212\u2012\u2013]", "-")
        .str.replace(r"^'?\s*\+?\s*(.*?)\s*$", "${1}")
        .str.replace(r"^(?:\(\s*(.*?)\s*\)|(.*\d)\s*-|-\s+(.*))$", "-${1}${2}${3}")
    )
