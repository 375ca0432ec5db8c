"""The few sentences that open a reserve's report and its terminal output."""

from lossbench.ingest.messages import join_names
from lossbench.reports.exhibit import text
from lossbench.reports.exhibit.booked_tables import earned_table
from lossbench.reports.formatting import counted, decimals_for, number
from lossbench.reserving.cautions import SHORTFALL, NegativeIbnr
from lossbench.reserving.exhibit import BookExhibit
from lossbench.reserving.prior_choice import OldPriors
from lossbench.schemas.notes import WarningNote

MOST_WARNINGS = 3


def lead(book: BookExhibit) -> list[str]:
    """What follows the headline: what the reserve leaves out, how it moved, and what comes next."""
    booked = book.booked.fitted
    if len({exhibit.basis.loss_definition for exhibit in booked}) > 1:
        return []
    decimals = decimals_for(sum(exhibit.total["ultimate"] for exhibit in booked))
    reserve, earned = (sum(e.total[name] for e in booked) for name in ("reserve", "earned_reserve"))
    said = []
    if any((exhibit.earned_shares < 1).any() for exhibit in booked):
        said.append(
            f"It leaves out {number(reserve - earned, decimals)} for accidents still to come; with "
            f"them it is {number(reserve, decimals)}."
        )
    if moved := book.having("movement"):
        prior = sum(e.workings["movement"]["prior_year_development"][-1] for e in moved)
        way = "adverse" if prior > 0 else "favourable"
        is_nil = round(prior, decimals) == 0
        amount = "nil" if is_nil else f"{number(abs(prior), decimals)} {way}"
        said.append(f"Prior-year development since the previous exhibit is {amount}.")
    if booked[0].basis.loss_definition == "paid":
        due = number(
            sum(exhibit.workings["payments"]["payments"][0] for exhibit in booked), decimals
        )
        said.append(f"Payments of {due} are expected in the next three months.")
    return said


def ranked_warnings(book: BookExhibit, on_reading: bool = True) -> list[str]:
    """Every warning, the gravest first: missing or unsound figures, negative IBNR, doubts on how
    the file was read, the triangles' own from the largest reserve down, and old priors."""
    several = len(book.exhibits) > 1
    found = [
        f"{e.triangle.label} failed, and is in no total: "
        f"{e.basis.failure.removeprefix(f'{e.triangle.label}: ')}"
        for e in book.failures
    ]
    if unsound := [e.triangle.label for e in book.fitted if e.basis.status == "unconverged"]:
        found.append(
            f"{join_names(unsound, 5)}: {text.UNCONVERGED}" if several else text.UNCONVERGED
        )
    found += [*_negative_ibnr(book), *(book.warnings if on_reading else ())]
    labels: dict[WarningNote, list[str]] = {}
    for exhibit in sorted(book.fitted, key=lambda exhibit: -abs(exhibit.total["reserve"])):
        for note in exhibit.basis.notes:
            if isinstance(note, WarningNote) and not isinstance(note, NegativeIbnr):
                labels.setdefault(note, []).append(exhibit.triangle.label)
    for note in sorted(labels, key=lambda note: isinstance(note, OldPriors)):
        own = labels[note]
        whose = own[0] if len(own) == 1 else counted(len(own), "triangle")
        found.append(f"{whose}: {note.text}" if several else note.text)
    return found


def first_warnings(book: BookExhibit, on_reading: bool = True) -> list[str]:
    """The gravest few, and a count of the rest."""
    warnings = ranked_warnings(book, on_reading)
    rest = len(warnings) - MOST_WARNINGS
    more = [f"The report's appendix has {counted(rest, 'more warning')}."] if rest > 0 else []
    return [*map(WarningNote, warnings[:MOST_WARNINGS]), *more]


def _negative_ibnr(book: BookExhibit) -> list[str]:
    short: dict[str, float] = {}
    for exhibit in book.booked.fitted:
        total = earned_table(exhibit).row(-1, named=True)
        if total["case"] and total["ibnr"] < -SHORTFALL * abs(total["case"]):
            short[exhibit.triangle.label] = total["ibnr"]
    if not short:
        return []
    amount = sum(short.values())
    where = f" in {join_names(short, 5)}" if len(book.exhibits) > 1 else ""
    return [
        f"IBNR is negative{where}, at {number(amount, decimals_for(amount))}. That holds only if "
        "the case reserves are redundant, or a tail is missing."
    ]
