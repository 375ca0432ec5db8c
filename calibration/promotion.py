"""Whether a candidate prior version becomes the champion."""

from collections.abc import Sequence
from dataclasses import dataclass

from lossbench.schemas.prior_set import PriorSet
from lossbench.schemas.prior_store import PriorStore
from lossbench.scoring.comparison import Comparison

MARGIN = 1.02
RULE = (
    "In each task, the candidate's recommended model must not be worse than the same model under "
    "default priors, nor than the champion's recommended model: on the held-out cases that they "
    f"share, its CRPS ratio is at most {MARGIN}, the 90% paired bootstrap interval of that ratio "
    "does not lie wholly above 1, and it fails no more fits."
)


@dataclass(frozen=True)
class Check:
    """The candidate's `model` against `default priors` or the `champion`, in one task."""

    task: str
    model: str
    against: str
    comparison: Comparison | None
    extra_failures: int = 0

    @property
    def passed(self) -> bool:
        found = self.comparison
        if found is None or self.extra_failures > 0:
            return False
        return found.ratio <= MARGIN and found.low <= 1 + 1e-9


@dataclass(frozen=True)
class Decision:
    """Whether the candidate is promoted. `why` is a clause, such as `it lacks WC`."""

    promote: bool
    why: str
    checks: tuple[Check, ...]
    rule: str = RULE

    @property
    def reason(self) -> str:
        """The decision and its cause, as a sentence."""
        return f"{'Promoted' if self.promote else 'Not promoted'}: {self.why}."


def incumbent_for(store: PriorStore, as_of: int) -> PriorSet | None:
    """The champion or, while there is none, the newest shipped version up to this year."""
    shipped = [priors for priors in store.shipped() if priors.as_of <= as_of]
    return store.champion() or (shipped[-1] if shipped else None)


def as_of_valuation(priors: PriorSet, valuation: int) -> PriorSet | None:
    """The version itself if it saw nothing after the valuation, else its stored trial if that
    did not."""
    return next((p for p in (priors, priors.trial) if p and p.as_of <= valuation), None)


def decide(candidate: PriorSet, incumbent: PriorSet | None, checks: Sequence[Check]) -> Decision:
    obstacle = _obstacle(candidate, incumbent, checks)
    if obstacle:
        return Decision(False, obstacle, tuple(checks))
    rivals = " or ".join(dict.fromkeys(f"the {check.against}" for check in checks))
    return Decision(True, f"on held-out years it is not worse than {rivals}", tuple(checks))


def _obstacle(candidate: PriorSet, incumbent: PriorSet | None, checks: Sequence[Check]) -> str:
    if candidate.sample and not (incumbent and incumbent.sample):
        return "it comes from a quick run or a sample, which never displaces priors from a full run"
    if incumbent is not None and incumbent.as_of > candidate.as_of:
        return f"the champion, {incumbent.name}, has seen later years"
    # `latest` falls back on the shipped version for what a champion lacks, but not on an old one.
    if incumbent is not None and incumbent.revision > 0:
        lacking = {*incumbent.lines, *incumbent.models} - {*candidate.lines, *candidate.models}
        if lacking:
            return f"it lacks {', '.join(sorted(lacking))}, which the champion covers"
    if not checks:
        return "it recommends no model that could be tested on held-out years"
    for check in checks:
        subject = f"its {check.task} model, {check.model},"
        if check.comparison is None:
            return f"{subject} shares no held-out case with the {check.against}"
        if check.extra_failures > 0:
            return f"{subject} fails {check.extra_failures} more fits than the {check.against}"
        if not check.passed:
            return f"{subject} has {check.comparison.ratio:.3f} of the CRPS of the {check.against}"
    return ""
