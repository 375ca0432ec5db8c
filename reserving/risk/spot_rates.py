"""Read a file of spot rates or discount factors by term, past any titles and extra columns."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from lossbench.ingest.messages import join_names
from lossbench.ingest.parsing.dates import parse_period
from lossbench.ingest.parsing.names import words_of
from lossbench.ingest.tables.ages import MONTHS_IN, unit_named
from lossbench.ingest.tables.layout import HEADER_SEARCH_ROWS
from lossbench.reserving.risk.options import RATE_RULE, is_rate
from lossbench.reserving.risk.small_tables import Row, as_number, read_rows
from lossbench.schemas.errors import InputError

USUAL_RATES = (-0.02, 0.2)
"""A yearly rate outside these draws a warning."""
# With no % sign, a number above this is likelier a percentage or a discount factor than a rate.
_HIGHEST_BARE_RATE = 0.5

# The words that head a column, the surest first.
_FACTOR = r"factor|\bdfs?\b|\bpv\b|present value|price"
_VALUES = (r"spot|zero", r"rate|yield|interest", _FACTOR)
_TERMS = (r"\bterm|maturit|tenor|duration", r"year|quarter|month|time|period|date")

_PERCENT = r"(?i)%|per ?cent|\bpct\b"
_BASIS_POINTS = r"(?i)\bbps?\b|basis points"
_TERM_WITH_UNIT = r"(?i)([\d.,]+) ?(y|yrs?|years?|m|mos?|months?)"
_OTHER_BASIS = r"forward|\bfwd\b|continuous|semi ?annual"


@dataclass(frozen=True)
class _Column:
    """A column's position, its heading if it has one, and the titles above its table."""

    index: int
    heading: str
    titles: str


def read_spot_rates(path: str) -> dict[float, float]:
    """Spot rates, compounded yearly, by term in years, shortest first."""
    titles, header, rows = _split(read_rows(path), path)
    terms, values = _choose_columns(titles, header, rows, path)
    # Footnotes have neither.
    rows = [row for row in rows if _count_figures([row[1][terms.index], row[1][values.index]])]
    _refuse_split_decimals(header, rows, values, path)
    are_factors = _holds_factors(values, path)
    divisor = _divisor(values, rows, are_factors, path)
    rates: dict[float, float] = {}
    for row, cells in rows:
        place, text = f"{path}, row {row}", cells[values.index]
        term, value = _years(cells[terms.index], terms, place), as_number(text)
        if value is not None and "%" not in text:
            value /= divisor
        if are_factors and (term, value) == (0, 1):
            continue
        if term is None or term <= 0 or term in rates:
            raise InputError(
                f"{place}: the term {cells[terms.index]!r} must be a positive number of years, "
                "given once."
            )
        if are_factors:
            rates[term] = _rate_of_factor(value, term, text, place)
        else:
            rates[term] = _checked_rate(value, divisor == 1 and "%" not in text, text, place)
    if not rates:
        raise InputError(f"{path} has no rate for a positive term. Add one.")
    return dict(sorted(rates.items()))


def _split(rows: list[Row], path: str) -> tuple[str, list[str], list[Row]]:
    """The titles, the header and the rows of data, which begin at the first with two figures."""
    top = enumerate(rows[:HEADER_SEARCH_ROWS])
    start = next((index for index, (_, cells) in top if _count_figures(cells) >= 2), None)
    if start is None:
        raise InputError(f"{path} must have two columns: the term in years, and the spot rate.")
    # A first row with a blank or mistyped cell is still data, and is refused as such.
    while start and _has_figure_over(rows[start - 1][1], rows[start][1]):
        start -= 1
    above = [cells for _, cells in rows[:start]]
    header = above.pop() if above and _is_header(above[-1]) else [""] * len(rows[0][1])
    return " ".join(cell for cells in above for cell in cells), header, rows[start:]


def _is_header(cells: list[str]) -> bool:
    """Whether the row above the data heads its columns. A lone first cell is a title."""
    return any(cells[1:])


def _has_figure_over(cells: list[str], below: list[str]) -> bool:
    """Whether a row has a number, not a date as a title may, just above a figure of the next."""
    return any(
        as_number(cell) is not None and not _is_date(cell) and _count_figures([under])
        for cell, under in zip(cells, below, strict=True)
    )


def _is_date(text: str) -> bool:
    return bool((period := parse_period(text)) and period.is_dated)


def _count_figures(cells: Sequence[str]) -> int:
    """How many cells hold a number, a term such as `6M`, or a date."""
    return sum(
        as_number(cell) is not None or bool(re.fullmatch(_TERM_WITH_UNIT, cell)) or _is_date(cell)
        for cell in cells
        if cell
    )


def _choose_columns(
    titles: str, header: list[str], rows: list[Row], path: str
) -> tuple[_Column, _Column]:
    """The columns of terms and of values: by their headings, else the only two with figures."""
    words = [words_of(heading) for heading in header]
    filled = [i for i in range(len(header)) if any(_count_figures([c[i]]) for _, c in rows)]
    values = _named(words, _VALUES, filled) or _named(words, _VALUES, range(len(header)))
    others = [index for index in filled if not re.search("|".join(_VALUES), words[index])]
    term = (_named(words, _TERMS, others) or [i for i in filled if i not in values] or filled)[0]
    values = [index for index in values or filled if index != term]
    if len(values) != 1:
        found = join_names(header[index] or index + 1 for index in values or filled)
        raise InputError(
            f"{path}: it is not clear which column has the spot rates ({found}). Give terms down "
            "one column headed 'Term', and head just one other 'Spot rate'."
        )
    return _Column(term, header[term], titles), _Column(values[0], header[values[0]], titles)


def _named(words: list[str], patterns: Sequence[str], columns: Sequence[int]) -> list[int]:
    """The columns whose headings match the first pattern that any does. One that says it has rates
    of another kind is taken last."""
    usable = [index for index in columns if not re.search(_OTHER_BASIS, words[index])]
    for among in (usable, columns):
        for pattern in patterns:
            if found := [index for index in among if re.search(pattern, words[index])]:
                return found
    return []


def _refuse_split_decimals(header: list[str], rows: list[Row], values: _Column, path: str) -> None:
    """Refuse `1,0,031`, whose decimal comma would leave a rate of 0 and an extra column."""
    width = max((index + 1 for index, heading in enumerate(header) if heading), default=0)
    for row, cells in rows:
        pair = ",".join(cells[values.index : values.index + 2])
        if any(cells[width:]) and re.fullmatch(r"-?\d+,\d+ ?%?", pair):
            raise InputError(
                f"{path}, row {row}: more fields than the header has. Write {pair} with a decimal "
                "point, or in quotes."
            )


def _holds_factors(values: _Column, path: str) -> bool:
    """Whether the values are discount factors. Rates that are not yearly spot rates are refused."""
    heading, titles = words_of(values.heading), words_of(values.titles)
    is_named = re.search("|".join(_VALUES), heading)
    if re.search(_FACTOR, heading if is_named else titles) and "rate" not in heading:
        return True
    # A title may speak of several columns, as "Spot and forward rates" does.
    titles = re.sub("forward|fwd", "", titles) if "spot" in heading else titles
    if found := re.search(f"{_OTHER_BASIS}|month|quarter", heading) or re.search(
        _OTHER_BASIS, titles
    ):
        raise InputError(
            f"{path}: it says {found[0]!r}. Give spot rates, compounded yearly, or discount "
            "factors under the heading 'Discount factor'."
        )
    return False


def _divisor(values: _Column, rows: list[Row], are_factors: bool, path: str) -> int:
    """What a value with no % sign is divided by: 100 if the heading or a title says percent."""
    # A figure in a title, as in "Base plus 1%", is not the unit.
    said = re.sub(r"\d ?(%|bps?\b)", "", f"{values.heading} {values.titles}")
    if re.search(_BASIS_POINTS, said):
        return 10_000
    if not re.search(_PERCENT, said):
        return 1
    bare = (cells[values.index] for _, cells in rows if "%" not in cells[values.index])
    largest = max((abs(as_number(text) or 0) for text in bare), default=0)
    if are_factors:
        return 100 if largest > 2 else 1
    # A spreadsheet stores a cell that shows 3.1% as 0.031, whatever its heading.
    if 0 < largest <= USUAL_RATES[1]:
        raise InputError(
            f"{path} says that its rates are in percent, but the largest is {largest:g}, which "
            f"could be {largest:g}% or {100 * largest:g}%. Write each rate with its % sign, or as "
            "a fraction with no mention of percent above it."
        )
    return 100


def _years(text: str, terms: _Column, place: str) -> float | None:
    """A term in years; None if the text is no term."""
    if found := re.fullmatch(_TERM_WITH_UNIT, text):
        number, unit = as_number(found[1]), "months" if found[2][0] in "mM" else "years"
    elif _is_date(text):
        raise InputError(
            f"{place}: {text!r} is a calendar year or a date, not a term. Give the years from the "
            "valuation (1, 2, ...), each with its spot rate or discount factor."
        )
    else:
        in_title = re.findall(r"(?i)\bin (months|quarters)", terms.titles)
        number, unit = as_number(text), unit_named([terms.heading, *in_title]) or "years"
    return None if number is None else number * MONTHS_IN[unit] / 12


def _rate_of_factor(factor: float | None, term: float, text: str, place: str) -> float:
    if factor is None or factor <= 0 or not is_rate(rate := factor ** (-1 / term) - 1):
        raise InputError(
            f"{place}: {text!r} is not a discount factor. Give the value today of 1 paid at that "
            "term, as 0.97, or head the column 'Spot rate'."
        )
    return float(rate)


def _checked_rate(rate: float | None, is_bare: bool, text: str, place: str) -> float:
    if rate is not None and is_bare and rate > _HIGHEST_BARE_RATE:
        raise InputError(
            f"{place}: the rate {text!r} would be {rate:.0%} a year. Head the column 'Rate (%)' if "
            "it is in percent, or 'Discount factor'. Else write each rate with its % sign."
        )
    if rate is None or not is_rate(rate):
        raise InputError(f"{place}: the rate {text!r} must be {RATE_RULE}.")
    return rate
