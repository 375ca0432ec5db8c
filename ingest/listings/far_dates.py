"""Find the lone rows of a listing whose dates lie far from all the others'."""

import polars as pl

from lossbench.ingest.doubts.dates import far_off, last_day, this_month
from lossbench.ingest.doubts.readings import Reading, refusal
from lossbench.ingest.messages import Messages, join_names
from lossbench.ingest.parsing.dates import month_name
from lossbench.schemas.read_options import ReadOptions

# Systems fill in a date up to this year where they have none.
LAST_PLACEHOLDER_YEAR = 1904


def check_far_dates(
    months: pl.DataFrame,
    where: str,
    headings: dict[str, str],
    options: ReadOptions,
    messages: Messages,
) -> None:
    """Refuse a lone date that cannot be real, and warn of one that is merely far off.

    `months` has each `row` with the month of its `origin` and of its `time`.
    """
    for role, heading in headings.items():
        if not months[role].count():
            continue
        real = months[role].filter(months[role] // 12 > LAST_PLACEHOLDER_YEAR)
        first, last = far_off(real if len(real) else months[role])
        for is_late, rows in enumerate(
            months.filter(side) for side in (pl.col(role) < first, pl.col(role) > last)
        ):
            if rows.is_empty() or (is_late and options.valuation_date):
                continue
            month = rows[role][0]
            cause = (
                f"{join_names([heading])} is in {month_name(month + 1)} on row "
                f"{join_names(rows['row'], 5)}, and the others run from {month_name(first + 1)} to "
                f"{month_name(last + 1)}. Correct it if it is mistyped."
            )
            if month >= this_month():
                ending = Reading(
                    "To leave out what is later", {"valuation_date": last_day(last + 1)}
                )
                raise refusal(where, cause, ending)
            if month // 12 <= LAST_PLACEHOLDER_YEAR < first // 12:
                raise refusal(where, f"{cause} Such a date often stands for an unknown one.")
            messages.warn(where, cause)
