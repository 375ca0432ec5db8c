"""A prior version, moved by the cells that it has not seen.

Each step fits the new cells with the parent as its prior, and each line then takes a share of the
move: its credibility.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

from lossbench.calibration.experience_stack.learner import stored
from lossbench.calibration.learning import rounded
from lossbench.calibration.updating.experience import ByLine, Experience
from lossbench.calibration.updating.forecasts import update_forecasts
from lossbench.calibration.updating.industry import update_industry
from lossbench.calibration.updating.news import TASK_MODELS, news_for, seen_by, with_seen
from lossbench.calibration.updating.resemblance import mixed, resemblance
from lossbench.calibration.updating.weights import update_weights
from lossbench.models.development.experience_stack import priors as stack_priors
from lossbench.models.development.paid_incurred import priors as industry_priors
from lossbench.models.development.tails import INDUSTRY_MODEL, TAIL_OWNER
from lossbench.schemas.lineage import LineUpdate, Update
from lossbench.schemas.lines import ALL_LINES
from lossbench.schemas.prior_set import FORMAT_VERSION, ModelPrior, PriorSet, PriorValues
from lossbench.schemas.triangle import Triangle, data_hash

ByModel = dict[str, dict[str, PriorValues]]


def updated(
    parent: PriorSet, triangles: Sequence[Triangle], tasks: Collection[str] = tuple(TASK_MODELS)
) -> PriorSet:
    """The parent with what these triangles add to the priors of `tasks`; itself if nothing.

    The parent must have a learned tail. The result has no trial, since it has not been tested.
    """
    seen, fingerprint = seen_by(parent), data_hash(triangles)
    triangles = [_under_its_code(triangle, parent) for triangle in triangles]
    if not (news := news_for(seen, triangles)):
        return parent
    year = max(parent.as_of, *(one.last_year for one in news))
    experiences = [Experience("development", news, seen, year)]
    values, started_from = _reserves(parent, experiences[0])
    markets, priced = parent.markets, [one for one in news if (one.triangle.premium > 0).any()]
    if priced and "forecast" in tasks:
        experience = Experience("forecast", priced, seen, year)
        if forecasts := update_forecasts(parent, experience):
            experiences.append(experience)
            own = {line: rounded(found) for line, found in forecasts.values.items()}
            values[TASK_MODELS["forecast"]], markets = own, forecasts.markets

    lines = [
        _with_start(line, started_from, seen.evidence.get(one.task, {}))
        for one in experiences
        for line in one.lines.values()
    ]
    evidence = seen.evidence | {one.task: one.evidence for one in experiences}
    changes = {
        "format_version": FORMAT_VERSION,
        "as_of": year,
        "revision": 0,
        "edition": None,
        "data_hash": fingerprint,
        "lines": _entries(parent, values, experiences),
        "markets": markets,
        "trial": None,
        "seen": with_seen(seen, triangles).model_copy(update={"evidence": evidence}),
        "update": Update(
            parent=parent.name,
            parent_digest=parent.digest,
            root=parent.root,
            lines=lines,
        ),
    }
    return parent.model_copy(update=changes)


def has_news(parent: PriorSet, triangles: Sequence[Triangle]) -> bool:
    """Whether any of the triangles has developed in a year that the version has not seen."""
    return bool(news_for(seen_by(parent), (_under_its_code(one, parent) for one in triangles)))


def _under_its_code(triangle: Triangle, parent: PriorSet) -> Triangle:
    """Two of a company's lines may share a code, so the name goes with the company."""
    if (line := parent.line_for(triangle.line)) == triangle.line:
        return triangle
    return replace(triangle, line=line, company=f"{triangle.company}: {triangle.line}")


def _reserves(parent: PriorSet, new: Experience) -> tuple[ByModel, dict[str, dict[str, float]]]:
    """The values of each line that moves, and the lines from which each new one started."""
    industry: ByLine = {}
    stack: ByLine = {}
    for line, entries in parent.lines.items():
        if INDUSTRY_MODEL in entries:
            industry[line] = industry_priors.as_arrays(entries[INDUSTRY_MODEL].values)
            found = parent.find(line, TAIL_OWNER)
            stack[line] = stack_priors.as_arrays(found.prior.values if found else {})
    # A triangle that names no line may be followed by any other.
    starts = {
        line: resemblance(books, industry) if line else {ALL_LINES: 1.0}
        for line, books in new.books.items()
        if line not in industry
    }
    for line, shares in starts.items():
        industry[line], stack[line] = mixed(industry, shares), mixed(stack, shares)
    industry = update_industry(industry, new)
    values = {INDUSTRY_MODEL: {line: _stored_industry(own) for line, own in industry.items()}}
    if TAIL_OWNER in parent.models:
        stack = update_weights(stack, industry, new)
        values[TAIL_OWNER] = {line: stored(own) for line, own in stack.items()}
    return values, starts


def _stored_industry(priors: industry_priors.Priors) -> PriorValues:
    return industry_priors.as_values({key: value.round(5) + 0.0 for key, value in priors.items()})


def _with_start(
    line: LineUpdate, starts: Mapping[str, dict[str, float]], known: Collection[str]
) -> LineUpdate:
    """A forecast's effects are nearly the same in every line, so a new one starts from them all."""
    shares = starts.get(line.line, {}) if line.task == "development" else {}
    is_new = line.line not in known
    return line.model_copy(update={"started_from": shares or ({ALL_LINES: 1.0} if is_new else {})})


def _entries(
    parent: PriorSet, values: ByModel, experiences: Sequence[Experience]
) -> dict[str, dict[str, ModelPrior]]:
    """The parent's entries with these values. A line's count of companies takes in the new ones."""
    lines = {line: dict(entries) for line, entries in parent.lines.items()}
    first_seen = [one.triangle.line for one in experiences[0].news if not one.seen]
    for model, by_line in values.items():
        for line, own in by_line.items():
            before = lines.setdefault(line, {}).get(model, ModelPrior())
            companies = before.companies + first_seen.count(line)
            lines[line][model] = before.model_copy(update={"values": own, "companies": companies})
    return dict(sorted(lines.items()))
