"""What an exhibit says in words, the same in the terminal, the page and the workbook."""

import json
from collections import Counter
from pathlib import Path

from lossbench.reports.exhibit.booked_tables import earned_table
from lossbench.reports.exhibit.own_record import record_sentence, weights_sentence
from lossbench.reports.formatting import counted, decimals_for, number, share, unit_text
from lossbench.reserving.exhibit import Basis, BookExhibit, Exhibit
from lossbench.schemas.notes import WarningNote
from lossbench.schemas.selections import effective

UNCONVERGED = "The fit did not converge, so do not rely on these figures."


def headline(book: BookExhibit) -> str:
    """State the whole book's result in one sentence."""
    fitted = book.booked.fitted
    scope = counted(len(fitted), "triangle")
    if book.failures:
        scope = f"the {len(fitted):,} of {len(book.exhibits):,} triangles that could be fitted"
    if book.task == "forecast":
        if len(book.exhibits) == 1:
            return forecast_answer(fitted[0])
        ultimate, premium = (sum(e.total[key] for e in fitted) for key in ("ultimate", "premium"))
        return f"The expected loss ratio of {scope} is {share(ultimate / premium, 1)}."
    if len(measures := {exhibit.basis.loss_definition for exhibit in fitted}) > 1:
        return f"The reserves of {scope} are on different losses, so they have no sum."
    assert book.booked.aggregate is not None
    total = book.booked.aggregate.totals.row(-1, named=True)
    decimals = decimals_for(total["ultimate"])
    mean, low, high = (
        number(total[f"earned_{name}"], decimals) for name in ("reserve", "q5", "q95")
    )
    spread = (
        "an unknown spread" if total["earned_q5"] is None else f"a 90% interval of {low} to {high}"
    )
    subject = "selected reserve" if book.selected else "reserve"
    subject += "" if measures == {"paid"} else f" over {measures.pop()} losses"
    subject += f" of {scope}" if len(book.exhibits) > 1 else ""
    return f"The {subject} is {mean}{unit(fitted[0])}, with {spread}."


def as_at(book: BookExhibit) -> str:
    """The words that date a reserve, such as " at 31 March 2025"; none if it has no date."""
    day = book.valuation_date
    return f" at {day.day} {day:%B %Y}" if day else ""


def forecast_answer(exhibit: Exhibit) -> str:
    """State one triangle's loss ratio, with its 90% interval."""
    total, origins = exhibit.total, exhibit.origins
    mean, low, high = (share(total[name], 1) for name in ("loss_ratio", "q5", "q95"))
    span = " to ".join(dict.fromkeys([origins[0], origins[-1]]))
    return f"The expected loss ratio of {span} is {mean}, with a 90% interval of {low} to {high}."


def basis_sentence(basis: Basis) -> str:
    """State the model, the priors and the status of the fit."""
    text = (
        f"Model: {basis.model} on {basis.loss_definition} losses. {basis.reason} "
        f"Priors: {basis.priors}. Fit: {basis.status}."
    )
    members = ", ".join(f"{name} {share(weight)}" for name, weight in basis.weights.items())
    return f"{text} Weights: {members}." if members else text


def meaning(exhibit: Exhibit) -> str:
    """What the reserve is in terms of unpaid and IBNR, which depends on the losses modelled."""
    measure = exhibit.basis.loss_definition
    if "reserve" not in exhibit.total:
        return f"The loss ratio is ultimate {measure} losses over premium."
    total = earned_table(exhibit).row(-1, named=True)
    text = {
        "paid": "The reserve is ultimate less paid: all unpaid losses, case reserves included.",
        "reported": "The reserve is ultimate less reported: IBNR, without case reserves.",
        "incurred": "The reserve is ultimate less incurred: the expected change in incurred "
        "losses. It is IBNR only if they hold no bulk or IBNR reserve already.",
    }[measure]
    if exhibit.overrides is not None:
        text = text.replace("The reserve", "The model's reserve")
    decimals = decimals_for(total["ultimate"])
    if total.get("tail"):
        text += f" Of it, {number(total['tail'], decimals)} falls after the last lag."
    for name, label, needs in (("unpaid", "Unpaid", "paid"), ("ibnr", "IBNR", "reported")):
        if total[name] is None:
            text += f" {label} is unknown without {needs} losses."
        elif needs != measure:
            text += f" {label} is {number(total[name], decimals)}"
            text += f", as {needs} losses exceed the ultimate." if total[name] < 0 else "."
    return text


def selection(exhibit: Exhibit) -> list[str]:
    """State where the selected reserve lies in the model's distribution, and its own interval."""
    if exhibit.overrides is None:
        return []
    if not (count := len(effective(exhibit.overrides))):
        return ["Nothing was selected for this triangle, so the model's reserve stands."]
    total = exhibit.workings["selected"].row(-1, named=True)
    said = f"The selected reserve rests on {counted(count, 'override')}."
    if total["percentile"] is None:
        return [said]
    return [
        f"{said} It is above {share(total['percentile'], 1)} of the model's outcomes. Its range is "
        "the model's, centred on it, and no backtest covers that."
    ]


def reliance(basis: Basis) -> list[str]:
    """State how much of the answer is the prior, where the model can tell."""
    if (prior := basis.details.get("prior_share")) is None:
        return []
    return [
        f"Up to the last lag, about {share(prior)} of the answer rests on the priors' rates of "
        "development, and the rest on this book's own experience."
    ]


def statements(exhibit: Exhibit) -> list[str]:
    """All that is to be said of one triangle's figures, with the warnings first."""
    basis = exhibit.basis
    if exhibit.failed:
        return [f"{basis.model} failed.", *basis.notes]
    caution = [UNCONVERGED] if basis.status == "unconverged" else []
    warnings = [note for note in basis.notes if isinstance(note, WarningNote)]
    return [*caution, *warnings, *selection(exhibit), *method_statements(exhibit)]


def method_statements(exhibit: Exhibit) -> list[str]:
    """How one triangle's figures were made, and how that model has done."""
    basis = exhibit.basis
    said = [basis_sentence(basis), meaning(exhibit), *reliance(basis)]
    if "reserve" in exhibit.total:
        said += [*record_sentence(exhibit), *weights_sentence(exhibit)]
    others = [note for note in basis.notes if not isinstance(note, WarningNote)]
    return [*said, basis.record_sentence, *others]


def book_statements(book: BookExhibit) -> list[str]:
    """How the figures of several triangles were made."""
    bases = Counter((e.basis.model, e.basis.loss_definition, e.basis.reason) for e in book.fitted)
    lines = [
        f"{model} on {measure} losses, for {counted(count, 'triangle')}. {reason}"
        for (model, measure, reason), count in bases.most_common()
    ]
    sources = Counter(exhibit.basis.priors for exhibit in book.fitted)
    lines.append(f"Priors: {', '.join(f'{name} ({n})' for name, n in sorted(sources.items()))}.")
    unconverged = sum(exhibit.basis.status == "unconverged" for exhibit in book.exhibits)
    lines.append(f"Fits that failed: {len(book.failures)}. Unconverged: {unconverged}.")
    if negative := [e.triangle.label for e in book.fitted if e.total["ultimate"] < 0]:
        lines.append(f"Check the negative total ultimate of {', '.join(negative[:10])}.")
    if book.having("selected"):
        count = sum(bool(effective(exhibit.overrides or ())) for exhibit in book.fitted)
        lines.append(f"Triangles with selections: {count:,}. Any other takes the model's reserve.")
    if book.task == "forecast":
        lines.append("Forecasts are not joined across triangles, so their sum has no interval.")
    return lines


def has_trouble(book: BookExhibit) -> bool:
    """Whether any fit failed or did not converge."""
    return any(exhibit.basis.status != "ok" for exhibit in book.exhibits)


def audit_rows(book: BookExhibit) -> list[tuple[str, str]]:
    """What identifies the run: the software, the time, the settings and the inputs' hashes."""
    run = book.run
    rows = [
        (
            f"Setting: {name}",
            value if isinstance(value, str) else json.dumps(value, ensure_ascii=False),
        )
        for name, value in book.settings.items()
        if name != "disclosures" and (value or name == "seed")
        if not name.startswith("taper") or book.settings["taper"] < 1
    ]
    if run is None:
        return rows
    return [
        ("Software", f"lossbench {run.version}"),
        ("Run at", f"{run.time:%Y-%m-%d %H:%M:%S} UTC"),
        ("Prior version", run.priors),
        *rows,
        *((f"SHA-256 of {Path(path).name}", digest) for path, digest in run.files.items()),
        *((f"SHA-256 of the {name}", digest) for name, digest in run.hashes.items()),
    ]


def amounts_in(exhibit: Exhibit) -> str:
    """Name the unit, as "Amounts in thousands"; nothing for whole currency units."""
    words = unit(exhibit)
    return words and (f"Amounts{words}" if words.startswith(" in") else f"Amounts in{words}s")


def unit(exhibit: Exhibit) -> str:
    """The words that follow an amount, such as " thousand"."""
    return unit_text(exhibit.triangle.units)
