"""Account for a table's unused columns: each is harmless, or is in doubt."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from lossbench.ingest.doubts.readings import Reading, advised, refusal
from lossbench.ingest.files.grid import EXACT
from lossbench.ingest.messages import Messages, join_names
from lossbench.ingest.parsing import names
from lossbench.ingest.parsing.bases import currency_of_value, side_of_value
from lossbench.ingest.parsing.components import EXPENSES, RECOVERIES, component, mentions
from lossbench.ingest.parsing.dates import parse_period
from lossbench.ingest.parsing.numbers import holds_numbers, parse_numbers
from lossbench.schemas.read_options import ReadOptions

SAMPLE_ROWS = 2000
MOST_VALUES = 12
MOST_WARNINGS = 6

_NO_MONEY = (
    r"counts?|cnt|number|num|no|nr|nbr|id|codes?|ref|reference|key|index|idx|row|seq|unnamed|year|yr"
    r"|quarter|qtr|half|months?|days?|date|dt|time|age|lag|ratios?|lr|factors?|ldfs?|cdfs?|rates?"
    r"|pct|percent\w*|weights?|severit\w+|frequenc\w+|averages?|avg|flag|status|type"
    r"|zip|postcode|population"
)
_OTHER_MONEY = (
    r"premiums?|prem|gwp|nwp|exposures?|policies|policy|limits?|deductibles?|attachment|retention"
    r"|insured|salary|wages?|ultimates?|ult|selected|expected|latest|diagonal|ibnr|plan|budget"
)
# Columns that say what a claim is like, and not what its amounts are.
_DESCRIPTIVE = (
    r"state|region|country|county|city|territory|province|location|branch|office|cause|peril|nature"
    r"|injury|body|gender|sex|class|cover\w*|product|segment|channel|broker|agent|handler|adjuster"
    r"|name|description|notes?|comments?|remarks?|occupation|industry|litigat\w+|represent\w+|legal"
    r"|method|payee|user|source"
)
_CODES = r"codes?|type|kind|category|status|flag|indicator|units?|scale"
# Headings of columns that mark a row as not to count, by any value but these.
_VOIDS, _NOT_MARKED = r"(?:void|cancel|revers|delet|reject)\w*", r"(?i)no?|0|f|false"
_CLAIM_STATES = (
    r"(?i)(?:re-? ?)?open(?:ed)?|closed?|settled|active|final\w*|[ocr]|yes|no|[yn]|true|false"
)
_NOT_REAL = (
    r"(?i)\b(?:void|cancel|reject|revers|delet|denied|declin|stopp|pending|draft|duplic|project"
    r"|forecast|estimat|budget|annul|storn|anulad)"
)


@dataclass(frozen=True, eq=False)
class Unused:
    """The `headings` of a table's unused columns, by key, and some of its `rows` of data.

    `amounts` has the key and the heading of each loss that has a column of its own.
    """

    where: str
    headings: Mapping[str, str]
    amounts: Mapping[str, tuple[str, str]]
    rows: pl.DataFrame

    def numbers(self) -> list[str]:
        return [key for key in self.headings if holds_numbers(self.rows, key)]

    def labels(self) -> list[str]:
        """The columns that could be a few repeated values, and do not merely describe a claim."""
        found, numbers = [], self.numbers()
        for key, heading in self.headings.items():
            values = self.rows[key].drop_nulls().unique()
            is_few = len(values) <= MOST_VALUES and not any(map(_is_date, values))
            if key in numbers:
                is_few &= mentions(heading, _CODES)
            is_kind = not mentions(heading, _DESCRIPTIVE) or any(
                map(_is_basis, values[:MOST_VALUES])
            )
            if (is_few and is_kind) or mentions(heading, _VOIDS):
                found.append(key)
        return found


def unsettled(headings: Mapping[str, str], options: ReadOptions) -> dict[str, str]:
    """The columns that `--ignore` does not name."""
    ignored = set(map(names.squash, options.ignore))
    return {key: name for key, name in headings.items() if names.squash(name) not in ignored}


def check_amounts(unused: Unused, messages: Messages) -> None:
    """Warn of each column of numbers that may be a part of the losses."""
    numbers = unused.numbers()
    doubtful = [key for key in numbers if _may_be_losses(unused.headings[key])]
    if not doubtful:
        return
    used = [key for key, _ in unused.amounts.values()]
    values = {key: _values(unused.rows[key]) for key in (*used, *numbers)}
    held = _held_in_the_used(values, used, doubtful)
    for key in [key for key in doubtful if key not in held and values[key].any()][:MOST_WARNINGS]:
        heading = unused.headings[key]
        cause = f"{join_names([heading])} holds amounts that are not used."
        ignoring = Reading("If it is no part of the losses", {"ignore": [heading]})
        readings = [*_including(heading, values[key], unused.amounts), ignoring]
        messages.warn(unused.where, advised(cause, *readings))


def check_labels(
    where: str, labels: Mapping[str, Sequence[str]], options: ReadOptions, messages: Messages
) -> None:
    """Refuse rows of several currencies or sides of reinsurance, and warn of other kinds of row.

    `labels` has the values under each unused heading, the commonest first.
    """
    filtered = {names.squash(rule.column) for rule in options.filters}
    for heading, values in labels.items():
        refuse_unlike(where, heading, values)
        if names.squash(heading) in filtered or not (odd := _odd_values(heading, values)):
            continue
        leaving = [f"{heading}!={value}" for value in odd] if len(odd) < 5 else [f"{heading}="]
        cause = f"rows of every {join_names([heading])} are read alike: {join_names(values)}."
        readings = (
            Reading(f"To leave out {join_names(odd, 3)}", {"where": leaving}),
            Reading("If they all count", {"ignore": [heading]}),
        )
        messages.warn(where, advised(cause, *readings))


def _odd_values(heading: str, values: Sequence[str]) -> list[str]:
    """The values whose rows are the likeliest not to count; none if the column is harmless."""
    if mentions(heading, _VOIDS):
        return [value for value in values if not re.fullmatch(_NOT_MARKED, value)]
    if not 1 < len(values) <= MOST_VALUES or all(re.fullmatch(_CLAIM_STATES, x) for x in values):
        return []
    return [value for value in values if re.search(_NOT_REAL, value)] or [values[-1]]


def is_unlike(heading: str, values: Sequence[str]) -> bool:
    """Whether a column's values are several currencies, or several sides of reinsurance."""
    return _are_currencies(heading, values) or len(set(map(side_of_value, values)) - {None}) > 1


def refuse_unlike(where: str, heading: str, values: Sequence[str]) -> None:
    """Refuse a column that `is_unlike`."""
    if not is_unlike(heading, values):
        return
    readings = [
        Reading(f"For {join_names([one])}", {"where": [f"{heading}={one}"]}) for one in values[:4]
    ]
    what = "sides of reinsurance"
    if _are_currencies(heading, values):
        what = "currencies"
        readings.append(Reading("If the amounts are converted already", {"ignore": [heading]}))
    cause = f"{join_names([heading])} mixes {what} ({join_names(values)}), which cannot be added."
    raise refusal(where, cause, *readings)


def _are_currencies(heading: str, values: Sequence[str]) -> bool:
    is_named = mentions(heading, "currency|ccy") or all(map(currency_of_value, values))
    return is_named and len({value.casefold() for value in values}) > 1


def commonest_first(values: pl.Series) -> list[str]:
    counts = values.drop_nulls().alias("value").value_counts().cast({"value": pl.String})
    ordered = counts.sort("count", "value", descending=[True, False])["value"]
    return [value.removeprefix(EXACT) for value in ordered.head(10 * MOST_VALUES)]


def _is_date(text: str) -> bool:
    return bool((period := parse_period(text)) and period.is_dated)


def _is_basis(value: str) -> bool:
    return bool(currency_of_value(value) or side_of_value(value))


def _may_be_losses(heading: str) -> bool:
    """A column that is named as a whole measure is known, and was passed over on purpose."""
    if names.amount_named(heading) or mentions(heading, f"{_NO_MONEY}|{_VOIDS}") or "%" in heading:
        return component(heading) is not None
    return mentions(heading, f"{EXPENSES}|{RECOVERIES}") or not mentions(heading, _OTHER_MONEY)


def _values(texts: pl.Series) -> np.ndarray:
    """The numbers under whichever decimal mark reads more of them, with 0 for the rest."""
    both = (parse_numbers(texts, mark).to_numpy() for mark in ("point", "comma"))
    best = max(both, key=lambda values: np.isfinite(values).sum())
    return np.where(np.isfinite(best), best, 0.0)


def _held_in_the_used(
    values: Mapping[str, np.ndarray], used: Sequence[str], doubtful: Collection[str]
) -> set[str]:
    """The columns that are sums or differences of used ones, or that add up to a used one."""
    held = {key for key in doubtful if signed_terms(values[key], {k: values[k] for k in used})}
    for key in used:
        whole = {other: column for other, column in values.items() if other not in (*used, *held)}
        held.update(signed_terms(values[key], whole))
    return held


def signed_terms(total: np.ndarray, columns: Mapping[str, np.ndarray]) -> list[str]:
    """The columns that give `total` when each is added or taken away; none if no such exist."""
    if not columns or np.count_nonzero(total) <= len(columns):
        return []
    matrix = np.column_stack(list(columns.values()))
    signs = np.linalg.lstsq(matrix, total)[0].round().clip(-1, 1)
    is_exact = np.allclose(matrix @ signs, total, rtol=1e-4, atol=1e-4 * np.abs(total).mean())
    return [key for key, sign in zip(columns, signs, strict=True) if sign and is_exact]


def _including(
    heading: str, values: np.ndarray, amounts: Mapping[str, tuple[str, str]]
) -> list[Reading]:
    """The reading that counts a column in the losses that it seems to belong to."""
    part = component(heading)
    measure = part.measure if part else "case" if mentions(heading, "reserves?") else "paid"
    measures, sign, when = [measure], "+", "To add it"
    if measure == "incurred" and measure not in amounts:
        measures = ["reported"]
    if mentions(heading, RECOVERIES):
        measures, when = ["paid", "reported", "incurred"], "To read losses net of it"
        sign = "-" if values.sum() > 0 else "+"
    sums = {name: f"{amounts[name][1]}{sign}{heading}" for name in measures if name in amounts}
    return [Reading(when, {"columns": sums})] if sums else []
