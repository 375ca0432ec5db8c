"""Parse years, half-years, quarters, months and dates as people write them."""

import calendar
import re
from collections.abc import Collection
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import product
from typing import Literal

from lossbench.ingest import limits
from lossbench.ingest.files.grid import EXACT
from lossbench.ingest.messages import Messages
from lossbench.ingest.parsing.languages import without_accents
from lossbench.schemas.errors import InputError
from lossbench.schemas.read_options import GRAIN_MONTHS, ReadOptions

FIRST_YEAR, LAST_YEAR = 1800, 2200
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
# How months begin in French, Spanish, German and Portuguese, where that is not as in English.
_OTHER_MONTHS = {
    "ene": 1,
    "fev": 2,
    "mrz": 3,
    "mae": 3,
    "avr": 4,
    "abr": 4,
    "mai": 5,
    "juin": 6,
    "juil": 7,
    "aou": 8,
    "ago": 8,
    "set": 9,
    "okt": 10,
    "out": 10,
    "dez": 12,
    "dic": 12,
}
_MONTH_NUMBERS = {name: number for number, name in enumerate(_MONTHS, start=1)} | _OTHER_MONTHS
_SPAN_JOINS = re.compile(r" ?(?:[-\u2013\u2014]|to|thru|through|bis|au|al?) ?")
_PREFIX = re.compile(r"^'?(?:(?:accident|calendar|policy|fiscal)? ?year|ay|cy|fy|py|uw?y)?[ _:-]*")
_TIME = re.compile(r"[ t]\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)? ?(?:[ap]m|z|utc|[-+]\d\d:?\d\d)?$")
_DAY_OR_MONTH_FIRST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)")
_SPLIT_YEAR = re.compile(r"(\d{4}) ?[-/] ?(?:\d\d)?(\d\d)")
_EXCEL_EPOCH = date(1899, 12, 30)


@dataclass(frozen=True)
class Period:
    """A calendar year, half-year, quarter, month or day.

    `month` is the first month of a longer period. A small whole number counts as a year.
    """

    kind: Literal["year", "half", "quarter", "month", "day"]
    year: int
    month: int = 1
    day: int = 1

    @property
    def start(self) -> int:
        """Months from year 0 to the start of its first month."""
        return self.year * 12 + self.month - 1

    @property
    def end(self) -> int:
        """Months from year 0 to its end; for a day, to the nearest end of a month."""
        if self.kind == "day":
            return self.start + (self.day >= 15)
        return self.start + GRAIN_MONTHS[self.kind]

    @property
    def is_dated(self) -> bool:
        """Whether the year is a real calendar year, and not a count such as 1, 2, 3."""
        return FIRST_YEAR <= self.year <= LAST_YEAR


def month_name(end: int) -> str:
    """The month that finishes at a count of months from year 0."""
    return f"{calendar.month_name[(end - 1) % 12 + 1]} {(end - 1) // 12}"


def valuation_day(options: ReadOptions) -> Period | None:
    """The day that `--valuation-date` gives."""
    return parse_period(options.valuation_date) if options.valuation_date else None


def parse_periods(
    texts: Collection[str], where: str, options: ReadOptions, messages: Messages, heading: str = ""
) -> dict[str, Period]:
    """Parse a column's distinct texts under one date order, leaving out what is no period."""
    limits.within(len(texts), limits.MAX_PERIOD_LABELS, "different periods in one column", where)
    split = [match for text in texts if (match := _SPLIT_YEAR.fullmatch(_clean(text)))]
    # 2011-12 is December, unless it stands beside 2012-13.
    fiscal = len(split) > 1 and all((int(each[1]) + 1) % 100 == int(each[2]) for each in split)
    order = options.date_order or _date_order(texts, where, messages)
    parsed = {text: parse_period(text, order, fiscal) for text in texts}
    periods = {text: period for text, period in parsed.items() if period}
    return _as_parts_of_years(periods, heading, where, messages)


def numbered_from(first: str, periods: dict[str, Period]) -> dict[str, Period]:
    """Date the periods that are numbers, if number 1 (or 0, if there is one) is `first`."""
    start, numbers = parse_period(first), {x: p.year for x, p in periods.items() if not p.is_dated}
    assert start is not None
    base, dated = min([1, *numbers.values()]), dict(periods)
    for text, number in numbers.items():
        year, month = divmod(start.start + (number - base) * GRAIN_MONTHS[start.kind], 12)
        dated[text] = Period(start.kind, year, month + 1)
    return dated


def _as_parts_of_years(
    periods: dict[str, Period], heading: str, where: str, messages: Messages
) -> dict[str, Period]:
    """Read 2021-01, 2021-02, 2022-01 as half-years, and the same up to 04 as quarters."""
    numbered = {p for x, p in periods.items() if p.kind == "month" and not re.search("[A-Za-z]", x)}
    if not numbered or numbered != set(periods.values()):
        return periods
    kinds: dict[Literal["half", "quarter"], str] = {
        "half": "half|semest",
        "quarter": "quart|qtr|trimest",
    }
    for kind, named in kinds.items():
        count, months = 12 // GRAIN_MONTHS[kind], GRAIN_MONTHS[kind]
        places = sorted(period.year * count + period.month for period in numbered)
        is_run = places[-1] - places[0] == len(places) - 1 >= count
        if max(p.month for p in numbered) <= count and (
            is_run or re.search(named, heading.lower())
        ):
            messages.note(where, f"periods are numbered within each year, from 1 to {count}.")
            return {x: Period(kind, p.year, (p.month - 1) * months + 1) for x, p in periods.items()}
    return periods


def parse_period(text: str, order: str = "", fiscal: bool = False) -> Period | None:
    """Parse one text as a period or a date; None if it is neither.

    With no order given, a date such as 01/04/2024 is read in whichever order is valid.
    """
    text = _clean(text)
    if match := re.fullmatch(r"([12])[.,' ](\d{3})(?:[.,]0+)?", text):
        year = int(match[1] + match[2])
        if FIRST_YEAR <= year <= LAST_YEAR:
            return Period("year", year)
    if match := re.fullmatch(r"(\d{1,8})(?:[.,]0+)?", text):
        return _from_digits(match[1])
    match = _SPLIT_YEAR.fullmatch(text)
    if match and (int(match[1]) + 1) % 100 == int(match[2]) and (fiscal or int(match[2]) > 12):
        return Period("year", int(match[1]))
    if match := re.fullmatch(r"(\d{4}|\d\d)[-/ _.]*[qt]([1-4])", text):
        return Period("quarter", _year(match[1]), int(match[2]) * 3 - 2)
    if match := re.fullmatch(r"(?:[qt]([1-4])|([1-4])[qt])[-/ _.']*(\d{4}|\d\d)", text):
        return Period("quarter", _year(match[3]), int(match[1] or match[2]) * 3 - 2)
    if match := re.fullmatch(r"(\d{4}|\d\d)[-/ _.]*[hs]([12])", text):
        return Period("half", _year(match[1]), int(match[2]) * 6 - 5)
    if match := re.fullmatch(r"(?:[hs]([12])|([12])h)[-/ _.']*(\d{4}|\d\d)", text):
        return Period("half", _year(match[3]), int(match[1] or match[2]) * 6 - 5)
    if match := re.fullmatch(r"(\d{4})[-/.m](\d\d?)(?:[-/.](\d\d?))?", text):
        return _dated(match[1], int(match[2]), match[3])
    if match := re.fullmatch(r"(\d\d?)[-/.](\d{4})", text):
        return _dated(match[2], int(match[1]), None)
    if match := _DAY_OR_MONTH_FIRST.fullmatch(text):
        day_first = _dated(match[4], int(match[3]), match[1])
        month_first = _dated(match[4], int(match[1]), match[3])
        return {"dmy": day_first, "mdy": month_first}.get(order, day_first or month_first)
    return _from_span(text) or _with_month_name(text)


def plain_label(text: str) -> str:
    """Normalise a label: lower case, single spaces, and 2.018E+03 written as 2018."""
    text = " ".join(text.removeprefix(EXACT).lower().split())
    return f"{float(text):.10g}" if re.fullmatch(r"\d(?:\.\d+)?e[-+]?\d\d?", text) else text


def _clean(text: str) -> str:
    text = re.sub(r"^(q[1-4]|h[12])[ -]*fy ?", r"\1 ", plain_label(text))
    return _TIME.sub("", _PREFIX.sub("", text) if text[:1] != "-" else text).rstrip("*")


def _year(digits: str) -> int:
    year = int(digits)
    return year if len(digits) > 2 else year + (1900 if year >= 60 else 2000)


def _from_digits(digits: str) -> Period | None:
    """Parse digits alone: 2024, 20243 (a quarter), 202403, 20240331 or an Excel serial date."""
    if len(digits) <= 4:
        return Period("year", int(digits))
    if len(digits) > 5:
        return _dated(digits[:4], int(digits[4:6]), digits[6:] or None)
    if 1900 <= int(digits[:4]) <= 2100 and digits[4] in "1234":
        return Period("quarter", int(digits[:4]), int(digits[4]) * 3 - 2)
    # A date that lost its format in Excel is a count of days.
    day = _EXCEL_EPOCH + timedelta(int(digits))
    return Period("day", day.year, day.month, day.day) if 1960 <= day.year <= 2080 else None


def _dated(year: str, month: int, day: str | None) -> Period | None:
    try:
        valid = date(_year(year), month, int(day or 1))
    except ValueError:
        return None
    period = Period("day" if day else "month", valid.year, valid.month, valid.day)
    return period if period.is_dated else None


def _from_span(text: str) -> Period | None:
    """The start of a year, half-year, quarter or month that is written as its two ends."""
    if not 13 <= len(text) <= 50 or len(re.findall(r"\d+", text)) not in (4, 6):
        return None
    for join, order in product(_SPAN_JOINS.finditer(text), ("dmy", "mdy")):
        first, last = (parse_period(x, order) for x in (text[: join.start()], text[join.end() :]))
        if first and last and first.kind == last.kind == "day":
            days = (
                date(last.year, last.month, last.day) - date(first.year, first.month, first.day)
            ).days
            for kind, months in GRAIN_MONTHS.items():
                if abs(days + 1 - months * 30.44) <= 3:
                    is_calendar = first.start % months == 0
                    return Period(kind if is_calendar else "month", first.year, first.month)  # type: ignore[arg-type]
    return None


def _with_month_name(text: str) -> Period | None:
    text = re.sub(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ", "", text)
    parts = re.findall(
        r"[a-z]+|\d+", re.sub(r"(?<=\d)(?:st|nd|rd|th)\b", "", without_accents(text))
    )
    words = [part for part in parts if part.isalpha() and part != "de"]
    digits = [part for part in parts if part.isdigit()]
    month = next(
        filter(None, (_MONTH_NUMBERS.get(word[:n]) for word in words for n in (4, 3))), None
    )
    if len(words) != 1 or month is None or len(digits) not in (1, 2):
        return None
    if len(digits[0]) == 4:
        digits.reverse()
    if len(digits[-1]) not in (2, 4) or (len(digits) == 2 and len(digits[0]) > 2):
        return None
    day = digits[0] if len(digits) == 2 else None
    return _dated(digits[-1], month, day)


def _date_order(texts: Collection[str], where: str, messages: Messages) -> str:
    """Infer whether a column's dates have the day or the month first, or ask the user."""
    dates = [match for text in texts if (match := _DAY_OR_MONTH_FIRST.fullmatch(_clean(text)))]
    differing = sorted((each for each in dates if int(each[1]) != int(each[3])), key=lambda m: m[0])
    if not differing:
        return "dmy"
    firsts, seconds = ({int(each[part]) for each in dates} for part in (1, 3))
    if max(firsts) > 12 or max(seconds) > 12:
        order = "dmy" if max(firsts) > 12 else "mdy"
    elif differing[0][2] == ".":
        order = "dmy"
    elif len(firsts | seconds) > 2 and {1} in (firsts, seconds):
        # The first of several months, rather than several days of every January.
        order = "dmy" if firsts == {1} else "mdy"
    else:
        raise InputError(
            f"{where}: {differing[0][0]!r} could have the day or the month first. "
            "Give --date-order dmy or --date-order mdy."
        )
    first = "day" if order == "dmy" else "month"
    messages.note(where, f"dates have the {first} first (--date-order).")
    return order
