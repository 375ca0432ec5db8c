"""Labels of accident periods: `1997`, `1997H2`, `1997Q3` or `1997M07`."""

import calendar
import re
from datetime import date

from lossbench.schemas.errors import InputError

ORIGIN_PATTERN = r"^(\d{1,4})(?:Q([1-4])|H([12])|M(0[1-9]|1[0-2]))?$"
MONTHS_OF_LETTER = {"H": 6, "Q": 3, "M": 1}
PERIOD_NAMES = {12: "year", 6: "half-year", 3: "quarter", 1: "month"}


def origin_label(start: int, months: int) -> str:
    """The label of the period of so many months that holds month `start`, counted from year 0.

    >>> [origin_label(1997 * 12 + 6, months) for months in (12, 6, 3, 1)]
    ['1997', '1997H2', '1997Q3', '1997M07']
    """
    year, number = start // 12, start % 12 // months + 1
    return f"{year}" + {12: "", 6: f"H{number}", 3: f"Q{number}", 1: f"M{number:02}"}[months]


def month_end(months: int) -> date:
    """The day that ends at this many months from year 0.

    >>> month_end(2024 * 12 + 2).isoformat()
    '2024-02-29'
    """
    year, month = divmod(months - 1, 12)
    return date(year, month + 1, calendar.monthrange(year, month + 1)[1])


def origin_start(label: str) -> float:
    """When the period begins, in years: 1997.5 for `1997Q3`."""
    return _first_month(label) / 12


def origin_years(label: str) -> float:
    """The length of the period in years."""
    return _months(label) / 12


def shift_origin(label: str, periods: int) -> str:
    """The label that lies a number of periods later."""
    return origin_label(_first_month(label) + periods * _months(label), _months(label))


def periods_between(earlier: str, later: str) -> int:
    """How many periods `later` lies after `earlier`."""
    if _months(earlier) != _months(later):
        longer, shorter = sorted(map(_months, (earlier, later)), reverse=True)
        raise InputError(
            f"Origins {earlier} and {later} mix {PERIOD_NAMES[longer]}s and "
            f"{PERIOD_NAMES[shorter]}s. Use one grain."
        )
    return (_first_month(later) - _first_month(earlier)) // _months(earlier)


def _months(label: str) -> int:
    return next((months for letter, months in MONTHS_OF_LETTER.items() if letter in label), 12)


def _first_month(label: str) -> int:
    match = re.match(ORIGIN_PATTERN, label)
    if match is None:
        raise InputError(
            f"Origin {label!r} is not an accident period such as 1997, 1997H2, 1997Q3 or 1997M07."
        )
    return int(match[1]) * 12 + (int(match[2] or match[3] or match[4] or 1) - 1) * _months(label)
