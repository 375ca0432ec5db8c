"""Labels of accident periods: `1997` or `1997Q3`."""

import re

from lossbench.schemas.errors import InputError

ORIGIN_PATTERN = r"^(\d{1,4})(?:Q([1-4]))?$"


def origin_start(label: str) -> float:
    """When the period begins, in years: 1997.5 for `1997Q3`."""
    match = re.match(ORIGIN_PATTERN, label)
    if match is None:
        raise InputError(f"Origin {label!r} is not an accident period such as 1997 or 1997Q3.")
    return int(match[1]) + (int(match[2] or 1) - 1) / 4


def origin_years(label: str) -> float:
    """The length of the period in years."""
    return 0.25 if "Q" in label else 1.0


def shift_origin(label: str, periods: int) -> str:
    """The label that lies a number of periods later."""
    start = origin_start(label) + periods * origin_years(label)
    return f"{int(start)}Q{round(start % 1 * 4) + 1}" if "Q" in label else str(int(start))


def periods_between(earlier: str, later: str) -> int:
    """How many periods `later` lies after `earlier`."""
    if origin_years(earlier) != origin_years(later):
        raise InputError(f"Origins {earlier} and {later} mix years and quarters. Use one grain.")
    return round((origin_start(later) - origin_start(earlier)) / origin_years(earlier))
