"""Place the entries of a TOML file, or of `Selections`, on one triangle's lags."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lossbench.reserving.payout import ages_in_months
from lossbench.reserving.selections.ages import at_ages_of, factors_at, growth, interpolated
from lossbench.reserving.selections.calculation import Defaults, data_factors
from lossbench.reserving.selections.checks import problems_with, refuse
from lossbench.reserving.selections.toml import Entry
from lossbench.schemas.notes import WarningNote
from lossbench.schemas.selections import Anchor, Override
from lossbench.schemas.triangle import Triangle


@dataclass(frozen=True, eq=False)
class Chosen:
    """A triangle's selections, with notes on them, and their `anchor` if it is at other ages."""

    overrides: Sequence[Override]
    notes: Sequence[str] = ()
    anchor: Anchor | None = None


def placed(entries: Sequence[Entry], defaults: Defaults, earlier: Triangle | None) -> Chosen:
    """The entries as overrides. Those of other ages than the triangle's are interpolated, on an
    `earlier` triangle if it has their ages."""
    triangle = defaults.triangle
    entries, notes = _with_ages([_with_losses(entry, defaults) for entry in entries], defaults)
    entries = _most_specific(entries)
    stepped = [entry for entry in entries if entry.override.item in ("factor", "exclusion")]
    others = [_from_last_lag(entry, defaults) for entry in entries if entry not in stepped]
    step = round(12 * triangle.lag_years)
    firsts = {(round(entry.age or 0) - 1) % step + 1: entry for entry in stepped}
    if len(firsts) > 1:
        one, other, *_ = (entry.override.source for entry in firsts.values())
        refuse(
            [f"{other}: its age is out of step with that of {one}. Lags are {step} months apart."]
        )
    if not firsts or _has_age(triangle, *firsts):
        return Chosen([*_at_lags(stepped, triangle), *others], notes)
    (first,) = firsts
    old = earlier if earlier and _has_age(earlier, first) else interpolated(triangle, first)
    anchor = Anchor(old, tuple(_at_lags(stepped, old)))
    refuse(_problems(anchor, defaults))
    tails = [_from_anchor(o, anchor, triangle) for o in others if o.item == "tail"]
    anchor, others = (
        Anchor(old, (*anchor.overrides, *tails)),
        [o for o in others if o.item != "tail"],
    )
    return Chosen([*at_ages_of(triangle, anchor), *others], notes, anchor)


def _with_losses(entry: Entry, defaults: Defaults) -> Entry:
    if entry.override.item not in ("factor", "tail", "exclusion") or entry.override.losses:
        return entry
    return replace(entry, override=entry.override.model_copy(update={"losses": defaults.measure}))


def _with_ages(entries: Sequence[Entry], defaults: Defaults) -> tuple[list[Entry], list[str]]:
    """Give an age to each entry that has a lag.

    Between year ends, lag 1 may mean this triangle's first age, or 12 months in a file that was
    kept from a year end. It is whichever the typed factors are nearer to, with a warning.
    """
    triangle, lagged = defaults.triangle, [e for e in entries if e.override.lag is not None]
    first, step, notes = 12 * triangle.first_age_years, 12 * triangle.lag_years, list[str]()
    if lagged and first < step and lagged[0].latest_origin is None:
        typed = [entry.override for entry in lagged if entry.override.item == "factor"]
        if _distance(typed, interpolated(triangle, step)) < _distance(typed, triangle):
            first = step
        notes.append(
            WarningNote(
                f"The selections name lags, and lag 1 is taken to run from {first:g} to "
                f"{first + step:g} months. To settle it, write age = {first:g} for lag = 1."
            )
        )
    return [
        entry
        if entry.override.lag is None
        else replace(entry, age=first + step * (entry.override.lag - 1))
        for entry in entries
    ], notes


def _distance(factors: Sequence[Override], triangle: Triangle) -> float:
    """How far the typed factors are from the triangle's own at the same lags."""
    gaps = [
        abs(np.log(o.value / max(data_factors(triangle, o.losses, ())[o.lag - 1], 1e-9)))
        for o in factors
        if isinstance(o.value, float) and o.value > 0 and o.losses and o.lag
        if 0 < o.lag < triangle.shape[1]
    ]
    return float(np.mean(gaps)) if gaps else np.inf


def _most_specific(entries: Sequence[Entry]) -> list[Entry]:
    """Of the entries for the same thing, those with the highest precedence."""

    def subject(entry: Entry) -> tuple[object, ...]:
        # An origin's weights are replaced together, whichever methods they name.
        own = entry.override
        return own.item, own.losses, own.origin, None if own.item == "tail" else entry.age

    highest = {subject(e): e.precedence for e in sorted(entries, key=lambda e: e.precedence)}
    return [entry for entry in entries if entry.precedence == highest[subject(entry)]]


def _has_age(triangle: Triangle, age: float) -> bool:
    steps = (age / 12 - triangle.first_age_years) / triangle.lag_years
    return bool(np.isclose(steps, round(steps)))


def _at_lags(entries: Sequence[Entry], triangle: Triangle) -> list[Override]:
    steps = (((e.age or 0) / 12 - triangle.first_age_years) / triangle.lag_years for e in entries)
    return [
        entry.override.model_copy(update={"lag": round(count) + 1})
        for entry, count in zip(entries, steps, strict=True)
    ]


def _from_last_lag(entry: Entry, defaults: Defaults) -> Override:
    """A typed tail from an earlier age gives up the development from there to the last lag."""
    own, triangle = entry.override, defaults.triangle
    if entry.age is None or not isinstance(own.value, float) or own.losses is None:
        return own
    last = ages_in_months(triangle)[-1:]
    if entry.age > last[0]:
        refuse([f"{own.source}: {triangle.label} ends at {last[0]:g} months, before this age."])
    since = growth(triangle, own.losses, entry.age, last)[0]
    return own.model_copy(update={"value": float(own.value / since)})


def _from_anchor(tail: Override, anchor: Anchor, triangle: Triangle) -> Override:
    """The tail from the anchor's last lag that gives this one from the triangle's."""
    if not isinstance(tail.value, float) or tail.losses is None:
        return tail
    factors = data_factors(anchor.triangle, tail.losses, anchor.overrides)
    unit = factors_at(triangle, anchor.triangle, tail.losses, factors)[-1]
    return tail.model_copy(update={"value": float(tail.value / unit)})


def _problems(anchor: Anchor, defaults: Defaults) -> list[str]:
    """Those of the selections at their own ages, before any is interpolated."""
    old = replace(anchor.triangle, line=defaults.triangle.line, company=defaults.triangle.company)
    ones, latest = np.ones(old.shape[1]), np.nan_to_num(old.latest(defaults.measure))
    offered = Defaults.beside(old, defaults.measure, ones, latest, ones[1:].tolist(), None)
    return problems_with(anchor.overrides, offered)
