"""What an exhibit says in words, the same in the terminal, the page and the workbook."""

from collections import Counter

from lossbench.reports.exhibit.own_record import record_sentence, weights_sentence
from lossbench.reports.exhibit.risk import risk_statements, total_statements
from lossbench.reports.formatting import counted, decimals_for, number, share, unit_text
from lossbench.reserving.exhibit import Basis, BookExhibit, Exhibit
from lossbench.schemas.notes import WarningNote
from lossbench.schemas.selections import effective

TITLES = {"development": "Reserves", "forecast": "Loss ratio forecast"}
UNCONVERGED = "The fit did not converge, so do not rely on these figures."


def headline(book: BookExhibit) -> str:
    """State the whole book's result in one sentence."""
    fitted = book.fitted
    if len(book.exhibits) == 1:
        return answer(fitted[0])
    scope = counted(len(fitted), "triangle")
    if book.failures:
        scope = f"the {len(fitted):,} of {len(book.exhibits):,} triangles that could be fitted"
    if book.task == "forecast":
        ultimate, premium = (sum(e.total[key] for e in fitted) for key in ("ultimate", "premium"))
        return f"The expected loss ratio of {scope} is {share(ultimate / premium, 1)}."
    if len({exhibit.basis.loss_definition for exhibit in fitted}) > 1:
        return f"The reserves of {scope} are on different losses, so they have no sum."
    total = sum(exhibit.total["reserve"] for exhibit in fitted)
    said = f"The reserves of {scope} sum to {number(total, decimals_for(total))}{unit(fitted[0])}."
    if not book.having("selected"):
        return said
    selected = number(sum(exhibit.carried.sum() for exhibit in fitted), decimals_for(total))
    return f"{said} The selected reserves sum to {selected}{unit(fitted[0])}."


def answer(exhibit: Exhibit) -> str:
    """State one triangle's reserve or loss ratio, with its 90% interval."""
    total, origins = exhibit.total, exhibit.origins
    if "reserve" in total:
        decimals = decimals_for(total["ultimate"])
        mean, low, high = (number(total[name], decimals) for name in ("reserve", "q5", "q95"))
        spread = (
            "an unknown spread" if total["q5"] is None else f"a 90% interval of {low} to {high}"
        )
        if exhibit.overrides is None:
            return f"The reserve is {mean}{unit(exhibit)}, with {spread}."
        selected = number(total["selected_reserve"], decimals) + unit(exhibit)
        return f"The selected reserve is {selected}. The model's is {mean}, with {spread}."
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
    measure, total = exhibit.basis.loss_definition, exhibit.total
    if "reserve" not in total:
        return f"The loss ratio is ultimate {measure} losses over premium."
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
    low, high = (number(total[name], decimals_for(total["ultimate"])) for name in ("q5", "q95"))
    return [
        f"{said} It is above {share(total['percentile'], 1)} of the model's outcomes. Centred on "
        f"it, the 90% interval is {low} to {high}; no backtest covers that."
    ]


def movement(exhibit: Exhibit) -> list[str]:
    """State how the reserve moved, and how the development compared with that expected."""
    if "movement" not in exhibit.workings:
        return []
    total = exhibit.workings["movement"].row(-1, named=True)
    decimals = decimals_for(exhibit.total["ultimate"])
    was, now, actual, expected = (
        number(total[name], decimals)
        for name in ("previous_reserve", "reserve", "actual", "expected")
    )
    said = f"The reserve moved from {was} to {now}."
    if total["expected"] is None:
        return [said]
    rank = total["percentile"]
    return [
        f"{said} On the earlier origins, {exhibit.basis.loss_definition} losses grew by {actual} "
        f"against {expected} expected"
        + ("." if rank is None else f", which is above {share(rank, 1)} of predicted outcomes.")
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
    """All that the reader must know beside one triangle's figures."""
    basis = exhibit.basis
    if exhibit.failed:
        return [f"{basis.model} failed.", *basis.notes]
    caution = [UNCONVERGED] if basis.status == "unconverged" else []
    warnings = [note for note in basis.notes if isinstance(note, WarningNote)]
    others = [note for note in basis.notes if note not in warnings]
    said = [basis_sentence(basis), meaning(exhibit), *reliance(basis)]
    if "reserve" in exhibit.total:
        said += [*record_sentence(exhibit), *weights_sentence(exhibit)]
    said.append(basis.record_sentence)
    return [*caution, *warnings, *selection(exhibit), *movement(exhibit), *said, *others]


def book_statements(book: BookExhibit) -> list[str]:
    """All that the reader must know beside the figures of several triangles."""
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


def answer_lines(book: BookExhibit) -> list[str]:
    """The sentences that follow the headline."""
    if len(book.exhibits) > 1:
        return [*total_statements(book), *risk_statements(book), *book_statements(book)]
    said = statements(book.exhibits[0])
    warnings = sum(line == UNCONVERGED or isinstance(line, WarningNote) for line in said)
    return [*said[:warnings], *risk_statements(book), *said[warnings:]]


def has_trouble(book: BookExhibit) -> bool:
    """Whether any fit failed or did not converge."""
    return any(exhibit.basis.status != "ok" for exhibit in book.exhibits)


def provenance(book: BookExhibit) -> str:
    """State the seed, the number of draws and any model options."""
    settings = book.settings
    text = f"Seed {settings['seed']}, {settings['draws']:,} draws a triangle."
    options = [
        f"{model}.{name} = {value}"
        for model, own in settings["options"].items()
        for name, value in own.items()
    ]
    text += f" Options: {'; '.join(options)}." if options else ""
    for name, label in (("selections", "Selections"), ("previous", "Previous exhibit")):
        text += f" {label}: {settings[name]}." if settings.get(name) else ""
    return text


def unit(exhibit: Exhibit) -> str:
    """The words that follow an amount, such as " thousand"."""
    return unit_text(exhibit.triangle.units)
