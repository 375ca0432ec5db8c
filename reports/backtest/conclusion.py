"""A backtest's conclusion in words: which model led, by how much, and how well calibrated."""

from collections.abc import Iterator
from dataclasses import dataclass

from lossbench.reports.backtest.leaderboard import Entry, Leaderboard
from lossbench.reports.formatting import counted, share
from lossbench.scoring.comparison import Comparison, compare

# Coverage this far from 90% matters in practice, if it is also more than chance would give.
COVERAGE_TOLERANCE = 0.03


@dataclass(frozen=True)
class Conclusion:
    """What one task's leaderboard shows: a headline and the sentences that support it."""

    task: str
    headline: str
    details: tuple[str, ...] = ()


def conclusion(board: Leaderboard) -> Conclusion:
    """State which model led a leaderboard, and how far that can be trusted."""
    if not board.contenders:
        return Conclusion(board.task, f"{board.title}: every fit failed, so nothing can be ranked.")
    leader = board.contenders[0]
    if leader.is_testable:
        details = [*_against_baseline(board, leader), *_against_rivals(board, leader)]
        details.append(_calibration(leader))
    else:
        details = list(_small_book(leader))
    failed, unconverged = leader.summary["failed"], leader.summary["unconverged"]
    if failed or unconverged:
        details.append(
            f"Of its {counted(len(leader.scores), 'fit')}, {failed} failed and could not be "
            f"scored, and {unconverged} did not converge and were scored as they stood."
        )
    return Conclusion(board.task, f"{board.title}: {_headline(board, leader)}", tuple(details))


def _headline(board: Leaderboard, leader: Entry) -> str:
    ratio, alone = leader.summary["crps_ratio"], len(board.entries) == 1
    margin = ""
    if ratio is not None and leader.model != board.baseline_model:
        margin = f"{_change(ratio)} error than {board.baseline}"
    if alone:
        return f"{leader.phrase} had {margin}." if margin else f"only {leader.phrase} was tested."
    margin = margin and f", with {margin}"
    if not leader.is_testable:
        return f"{leader.phrase} came closest{margin}, but this is too little data to rank models."
    if leader.model == board.baseline_model:
        return f"no model did better than the baseline, {board.baseline}."
    high = leader.summary["crps_ratio_high"]
    doubt = ", but that could be chance" if high is not None and ratio <= 1 <= high else ""
    return f"{leader.phrase} did best{margin}{doubt}."


def _against_baseline(board: Leaderboard, leader: Entry) -> Iterator[str]:
    low, high = leader.summary["crps_ratio_low"], leader.summary["crps_ratio_high"]
    tested = f"Error is the CRPS of the loss ratio, over {counted(len(leader.scored), 'case')}."
    if leader.model == board.baseline_model or low is None:
        yield tested
        return
    reading = (
        "the difference could be chance" if low <= 1 <= high else "it is unlikely to be chance"
    )
    yield f"{tested} The 90% interval runs from {_change(low)} to {_change(high)}, so {reading}."


def _against_rivals(board: Leaderboard, leader: Entry) -> Iterator[str]:
    second = next((entry for entry in board.contenders if entry.model != leader.model), None)
    # The comparison with the baseline has been given already.
    if (
        second
        and second.model != board.baseline_model
        and (found := compare(leader.scores, second.scores))
    ):
        reading = "It is clearly ahead of" if found.high < 1 else "The data cannot tell it from"
        yield f"{reading} the next model, {second.phrase}: {_paired(found)}."
    for entry in board.entries[: board.entries.index(leader)]:
        if found := compare(entry.scores, leader.scores):
            yield (
                f"{entry.phrase} stands higher in the table, but was scored on only "
                f"{counted(len(entry.scored), 'case')}. On those that the two share it had "
                f"{_change(found.ratio)} error."
            )


def _calibration(leader: Entry) -> str:
    held, ks, limit = (leader.summary[name] for name in ("coverage_90", "ks", "ks_critical"))
    by_chance = 1.96 * (0.9 * 0.1 / len(leader.scored)) ** 0.5
    if abs(held - 0.9) > max(by_chance, COVERAGE_TOLERANCE):
        reading = f"Its intervals are too {'narrow' if held < 0.9 else 'wide'}"
    elif ks > limit:
        reading = "It is not fully calibrated"
    else:
        reading = "No miscalibration shows"
    return (
        f"{reading}: its 90% intervals held {share(held)} of outcomes, and it "
        f"{'fails' if ks > limit else 'passes'} the Kolmogorov-Smirnov test "
        f"({ks:.3f} against a limit of {limit:.3f})."
    )


def _small_book(leader: Entry) -> Iterator[str]:
    cases = len(leader.scored)
    yield (
        f"The test covers {counted(cases, 'case')} from {counted(leader.triangles, 'triangle')}. "
        "With so few, luck can decide the order, so no interval is given and calibration is not "
        "tested. Read actual against expected below, and choose a model from a backtest of many "
        "companies."
    )
    inside = round(leader.summary["coverage_90"] * cases)
    if cases == 1:
        yield f"The outcome fell {'inside' if inside else 'outside'} its 90% interval."
    else:
        yield f"The outcome fell inside its 90% interval in {inside} of {cases} cases."


def _paired(found: Comparison) -> str:
    return (
        f"{_change(found.ratio)} error (90% interval {_change(found.low)} to {_change(found.high)})"
    )


def _change(ratio: float) -> str:
    """Put a ratio in words: 0.8 is `20% less`."""
    gap = abs(ratio - 1)
    return f"{share(gap, 1 if gap < 0.095 else 0)} {'less' if ratio <= 1 else 'more'}"
