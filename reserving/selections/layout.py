"""The titles and headings by which the blocks of a `selections.xlsx` sheet are found."""

from lossbench.schemas.triangle import MEASURES, Measure

WORKBOOK = "selections.xlsx"

RESERVE, WEIGHTS, LOSS_RATIOS = "Reserve by origin", "Method weights", "Loss ratios"
RECORD, IDENTITY = "Record on this book", "Written for"

ALL_ORIGINS, TAIL = "All", "Tail"
YOUR_FACTOR, YOUR_LOSS_RATIO, YOUR_ULTIMATE = "Your factor", "Your loss ratio", "Your ultimate"
YOUR_RATE_CHANGE, YOUR_TREND = "Your rate change", "Your trend"
SELECTED, SELECTED_ULTIMATE, REASON = "Selected", "Selected ultimate", "Reason"
PREMIUM, VALUE = "Premium", "Value"
LINE, COMPANY, LOSSES, UNITS = "Line", "Company", "Losses", "Units"
GIVEN_LOSS_RATIO, FORMAT = "Loss ratio", "Format"


def factors_title(measure: Measure) -> str:
    return f"{measure.capitalize()} factors"


def ratios_title(measure: Measure) -> str:
    return f"{measure.capitalize()} link ratios"


def exclusions_title(measure: Measure) -> str:
    return f"{measure.capitalize()} exclusions"


def triangle_title(measure: Measure) -> str:
    return f"{measure.capitalize()} triangle"


def heading(name: str) -> str:
    """The heading of a method or an average: `Paid BF` for `paid_bf`."""
    return name.capitalize().replace("_bf", " BF").replace("_", " ")


TITLES = {RESERVE, WEIGHTS, LOSS_RATIOS, RECORD, IDENTITY} | {
    title(measure)
    for title in (factors_title, ratios_title, exclusions_title, triangle_title)
    for measure in MEASURES
}
