"""The movement from an earlier reserve to this one, a cause at a time.

Each cause is the difference of two reserves, so the steps sum to the whole change:

    the previous reserve
    its basis and selections, on its own data as now restated        restated
    less the development that it expected                            payments, actual less expected
    its basis and selections, on the new data                        new data
    the new model, priors and tail, with the previous selections     basis
    the new selections                                               selections
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import polars as pl

from lossbench.ingest.messages import join_names
from lossbench.reserving.exhibit import Exhibit
from lossbench.reserving.past import MODEL, SELECTED, PastValuation, Today
from lossbench.reserving.plan import Plan
from lossbench.reserving.roll_forward.earned import with_earned
from lossbench.reserving.roll_forward.experience import (
    as_restated,
    experience,
    restatements,
    shared_origins,
)
from lossbench.reserving.roll_forward.previous import Previous, comparable
from lossbench.reserving.roll_forward.refits import Refits
from lossbench.reserving.roll_forward.snapshot import Recipe, Snapshot
from lossbench.reserving.selections.calculation import Defaults, calculate
from lossbench.reserving.selections.carrying import carried_over, last_time
from lossbench.reserving.summaries import frame, with_total
from lossbench.schemas.errors import InputError
from lossbench.schemas.exhibits import MOVEMENT_STEPS, TOTAL
from lossbench.schemas.notes import WarningNote
from lossbench.schemas.origins import origin_start
from lossbench.schemas.selections import effective
from lossbench.schemas.triangle import Array, Triangle

Fit = Callable[[Sequence[Plan]], Sequence[Exhibit]]


@dataclass(eq=False)
class _Pair:
    """A triangle then and now. `refits` has the old basis on `restated` and on `new_data`."""

    old: Snapshot
    new: Exhibit
    restated: Triangle
    notes: list[str]
    refits: dict[str, Exhibit] = field(default_factory=dict)


def rolled_forward(
    exhibits: Sequence[Exhibit], previous: Previous, settings: Mapping[str, Any], fit: Fit
) -> list[Exhibit]:
    """The exhibits, with the workings `movement` and `restated`. `fit` runs the old bases."""
    done, pairs, refusals = {}, [], []
    for new in (exhibit for exhibit in exhibits if not exhibit.failed):
        old = previous.get((new.triangle.line, new.triangle.company))
        try:
            if old is None:
                done[new] = _wholly_new(new)
            else:
                pairs.append(_pair(old, new, settings))
        except InputError as refusal:
            refusals.append(f"{new.triangle.label} cannot be rolled forward. {refusal}")
            done[new] = new.noting(WarningNote(f"There is no roll-forward. {refusal}"))
    if refusals and not pairs:
        raise InputError(refusals[0])
    _refit(pairs, [exhibit.triangle for exhibit in exhibits], settings, fit)
    done |= {pair.new: _bridged(pair, settings["expected_loss_ratio"]) for pair in pairs}
    return [done.get(exhibit, exhibit) for exhibit in exhibits]


def left_behind(previous: Previous, exhibits: Sequence[Exhibit], lines: Sequence[str]) -> list[str]:
    """A warning if the previous exhibit had reserves for triangles that now have none."""
    names = {(e.triangle.line, e.triangle.company) for e in exhibits if not e.failed}
    asked = {exhibit.triangle.line for exhibit in exhibits}
    gone = [
        old.triangle.label
        for name, old in previous.items()
        if name not in names and not old.failed and (not lines or name[0] in asked)
    ]
    warning = (
        f"The roll-forward leaves out {join_names(gone)}, which had a reserve and now has none."
    )
    return [warning] if gone else []


def _pair(given: Snapshot, new: Exhibit, settings: Mapping[str, Any]) -> _Pair:
    old = comparable(given, new.triangle, new.basis.loss_definition)
    notes: list[str] = []
    if given.triangle.units != new.triangle.units:
        notes.append(
            WarningNote(
                f"The previous amounts were in units of {given.triangle.units:,.12g}, and "
                f"were converted to units of {new.triangle.units:,.12g}."
            )
        )
    if not old.whole:
        expected = "is unknown" if old.outlook is None else "follows its model's factors"
        notes.append(
            "The previous exhibit has no snapshot. Only its latest diagonal and premium are "
            f"checked for restatement; its expected development {expected}, with no percentile."
        )
    now = Recipe.of(new.basis, settings)
    changes = [
        f"{name.replace('_', ' ')} from {was} to {getattr(now, name)}"
        for name, was in vars(old.recipe).items()
        if was != getattr(now, name)
    ]
    if changes:
        notes.append(f"Changed since the previous exhibit: {'; '.join(changes)}.")
    return _Pair(old, new, as_restated(old.triangle, new.triangle), notes)


def _refit(
    pairs: Sequence[_Pair], book: Sequence[Triangle], settings: Mapping[str, Any], fit: Fit
) -> None:
    """Run an old basis only where it differs from the new, or its data was restated."""
    refits, asked = Refits(book), []

    def unavailable(pair: _Pair, step: str, cause: str) -> None:
        effect = "restated history" if step == "restated" else "the changed basis"
        pair.notes.append(
            WarningNote(
                f"The effect of {effect} is counted under new data, as the previous basis "
                f"could not be run again. {cause}"
            )
        )

    for pair in pairs:
        old, wanted = pair.old, {}
        if old.recipe == Recipe.of(pair.new.basis, settings):
            pair.refits["new_data"] = pair.new
        else:
            wanted["new_data"] = pair.new.triangle, settings
        if old.whole and pair.restated != old.triangle:
            wanted["restated"] = pair.restated, old.settings
        for step, (triangle, seeds) in wanted.items():
            try:
                asked.append((pair, step, refits.plan(old, triangle, seeds)))
            except InputError as refusal:
                unavailable(pair, step, str(refusal))
    for (pair, step, _), found in zip(asked, fit([plan for *_, plan in asked]), strict=True):
        if found.failed:
            unavailable(pair, step, found.basis.failure)
            continue
        pair.refits[step] = found
        if found.basis.status != "ok":
            pair.notes.append(WarningNote("A fit on the previous basis did not converge."))


def _as_selected(old: Snapshot, exhibit: Exhibit, loss_ratio: float | None) -> Array:
    """An exhibit's reserve by origin under the previous selections."""
    if not effective(old.overrides):
        return exhibit.by_origin("reserve")
    defaults = Defaults.of(exhibit, loss_ratio)
    return calculate(defaults, carried_over(old, defaults)).reserve


def _bridged(pair: _Pair, loss_ratio: float | None) -> Exhibit:
    old, new = pair.old, pair.new
    old_rows, new_rows = shared_origins(old.triangle, new.triangle)
    origins = sorted({*old.triangle.origins, *new.origins}, key=origin_start)
    was, now = (np.isin(origins, own) for own in (old.triangle.origins, new.origins))
    both = was & now

    def spread_over(where: Any, values: Array, otherwise: float = 0.0) -> Array:
        column = np.full(len(origins), otherwise)
        column[where] = values
        return column

    seen = experience(old, pair.restated, new.triangle)
    old_ratio = old.settings.get("expected_loss_ratio")
    actual, expected = seen.actual[old_rows], seen.expected[old_rows]
    on_new_basis = _as_selected(old, new, loss_ratio)[new_rows]
    on_restated, on_new_data = old.reserve[old_rows], on_new_basis
    if "restated" in pair.refits:
        on_restated = _as_selected(old, pair.refits["restated"], old_ratio)[old_rows]
    if "new_data" in pair.refits:
        on_new_data = _as_selected(old, pair.refits["new_data"], old_ratio)[new_rows]
    run_off = on_restated - np.where(np.isnan(expected), actual, expected)
    previous, reserve = spread_over(was, old.reserve), spread_over(now, new.carried)
    first_amounts = np.where(was, 0, spread_over(now, new.by_origin("latest")))
    columns = {
        "previous_reserve": previous,
        "dropped_origins": np.where(now, 0, -previous),
        "restated": spread_over(both, on_restated - old.reserve[old_rows]),
        "payments": 0 - spread_over(both, actual) - first_amounts,
        "actual_less_expected": spread_over(both, np.nan_to_num(actual - expected)),
        "new_data": spread_over(both, on_new_data - run_off),
        "basis": spread_over(both, on_new_basis - on_new_data),
        "selections": spread_over(both, new.carried[new_rows] - on_new_basis),
        "new_origins": np.where(was, 0, reserve + first_amounts),
        "reserve": reserve,
    }
    compared = {
        name: np.append(spread_over(both, values, np.nan), values.sum())
        for name, values in (("actual", actual), ("expected", expected))
    }
    selected = seen.selected_expected[old_rows]
    on_selections = np.append(spread_over(both, selected, np.nan), selected.sum())
    ranks = np.append(spread_over(was, seen.percentile[:-1], np.nan), seen.percentile[-1])
    compared |= {"percentile": ranks, "selected_expected": on_selections}
    movement = with_earned(_movement(origins, columns, compared), old, new)
    changed = restatements(old.triangle, pair.restated)
    notes = [*_restatement_note(changed), *pair.notes]
    workings = {**new.workings, "movement": movement, "restated": changed}
    return _with_past(replace(new, workings=workings), old).noting(*notes)


def _with_past(new: Exhibit, old: Snapshot) -> Exhibit:
    """Add what was selected last time, and score each earlier valuation's selections."""
    if not old.whole:
        return new
    today = Today({MODEL: new.payout, SELECTED: new.selected_payout or new.payout})
    past = today.kept([*old.past, PastValuation.of(old.payouts)])
    scores = {"past_selections": rows} if len(rows := today.scores(past)) else {}
    workings = {**new.workings, **scores}
    return replace(new, workings=workings, past=past, last_time=last_time(old, new.triangle))


def _wholly_new(new: Exhibit) -> Exhibit:
    latest = new.by_origin("latest")
    columns = dict.fromkeys(("previous_reserve", *MOVEMENT_STEPS), np.zeros(len(latest)))
    columns |= {"payments": -latest, "new_origins": new.carried + latest, "reserve": new.carried}
    compared = ("actual", "expected", "percentile", "selected_expected")
    movement = _movement(
        new.origins, columns, dict.fromkeys(compared, np.full(len(latest) + 1, np.nan))
    )
    workings = {**new.workings, "movement": with_earned(movement, None, new)}
    note = "The previous exhibit has no such triangle, so all of its origins are new."
    return replace(new, workings=workings).noting(note)


def _movement(
    origins: Sequence[str], steps: Mapping[str, Array], compared: Mapping[str, Array]
) -> pl.DataFrame:
    totalled = {name: with_total(values) for name, values in steps.items()}
    return frame({"origin": [*origins, TOTAL], **totalled, **compared})


def _restatement_note(changed: pl.DataFrame) -> list[str]:
    if changed.is_empty():
        return []
    row = changed.sort(pl.col("change").abs()).row(-1, named=True)
    lag = "" if row["lag"] is None else f" at lag {row['lag']}"
    return [
        WarningNote(
            f"History was restated in {len(changed):,} of the previous amounts. The largest "
            f"change is to {row['losses']} of origin {row['origin']}{lag}, from {row['was']:,.10g} "
            f"to {row['now']:,.10g}."
        )
    ]
