"""Whether a candidate prior version becomes the champion."""

from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from lossbench.schemas.lines import ALL_LINES
from lossbench.schemas.prior_set import PriorSet
from lossbench.schemas.prior_store import PriorStore
from lossbench.scoring.comparison import Comparison, compare

MARGIN = 1.02
# A version with this many triangles behind it is an industry's. To displace it, one that is learned
# from nothing must have been tested on this many insurers.
INDUSTRY_TRIANGLES, LEAST_INSURERS = 100, 30
DEFAULTS = "default priors"
RULE = (
    "In each task, the candidate's recommended model must not be worse than the champion's, nor "
    "than itself under default priors or, for an update, its parent's: on the held-out cases that "
    f"they share, its CRPS ratio is at most {MARGIN}, the 90% interval of that ratio over "
    "resampled insurers does not lie wholly above 1, and it fails no more fits."
)


@dataclass(frozen=True)
class Check:
    """The candidate's `model` in one task, against `default priors`, `parent` or `champion`."""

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
        # One insurer gives no interval.
        return found.ratio <= MARGIN and not found.low > 1 + 1e-9


def check(scores: pl.DataFrame, task: str, model: str, against: str) -> Check:
    """Compare a model in a held-out test with the priors labelled `against`, or with `default`."""
    default = scores.filter(model=model, priors="default")
    own = scores.filter(model=model, priors="informed")
    own = default if own.is_empty() else own
    rival = default if against == DEFAULTS else scores.filter(task=task, priors=against)
    extra = len(own.filter(status="failed")) - len(rival.filter(status="failed"))
    return Check(task, model, against, compare(own, rival, by_insurer=True), extra)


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


def is_of_industry(priors: PriorSet | None) -> bool:
    """Whether the version, or the one that it was updated from, was learned from an industry."""
    entries = priors.lines.get(ALL_LINES, {}).values() if priors else ()
    return any(entry.companies >= INDUSTRY_TRIANGLES for entry in entries)


def as_of_valuation(priors: PriorSet, valuation: int) -> PriorSet | None:
    """The newest form of the version that saw nothing after the valuation: itself, its stored
    trial or, for an update, such a form of its parent."""
    found = next((p for p in (priors, priors.trial) if p and p.as_of <= valuation), None)
    if found is None and (parent := PriorStore().parent_of(priors)):
        return as_of_valuation(parent, valuation)
    return found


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
        return "none of its recommended models could be tested on held-out years"
    for check in checks:
        subject = f"its {check.task} model, {check.model},"
        if check.comparison is None:
            return f"{subject} shares no held-out case with the {check.against}"
        insurers = check.comparison.clusters
        if candidate.update is None and is_of_industry(incumbent) and insurers < LEAST_INSURERS:
            return (
                f"{subject} was tested on {insurers} of the {LEAST_INSURERS} insurers that it "
                "takes to displace priors from an industry. Add to those with --update latest"
            )
        if check.extra_failures > 0:
            return f"{subject} fails {check.extra_failures} more fits than the {check.against}"
        if not check.passed:
            return f"{subject} has {check.comparison.ratio:.3f} of the CRPS of the {check.against}"
    return ""
