"""Which cells a prior version has not seen, and how much evidence they hold."""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lossbench.calibration.updating.yearly import as_years
from lossbench.models.development.factors import linked
from lossbench.schemas.lineage import Seen
from lossbench.schemas.lines import ALL_LINES
from lossbench.schemas.prior_set import PriorSet
from lossbench.schemas.triangle import MEASURES, Array, Mask, Measure, Triangle
from lossbench.scoring.cases import insurer_of, year_range

# The model that holds each task's priors from the industry.
TASK_MODELS = {"development": "paid_incurred", "forecast": "credibility"}
# The share of its evidence that a year's experience still holds a year later.
YEARLY_DECAY = 0.75
# All insurers share each year's inflation and courts, so no number of them is worth more than this.
MOST_INSURERS = 12.0
# How far two triangles of one insurer err together.
INSURER_CORRELATION = 0.5
# A triangle is known by the first amounts of this many of its newest origins.
MARKED_ORIGINS = 3


@dataclass(frozen=True, eq=False)
class News:
    """A triangle in years, whose cells after the year `seen` are new."""

    triangle: Triangle
    seen: int

    @cached_property
    def measure(self) -> Measure:
        """The losses that `reserve` would develop: the first that have a link ratio."""
        developing = [one for one in MEASURES if linked(self.triangle.losses(one)).any()]
        return next(filter(self.triangle.has, (*developing, *MEASURES)))

    @cached_property
    def last_year(self) -> int:
        return year_range([self.triangle])[1]

    @property
    def cells(self) -> Mask:
        """The new cells, as (origin, lag)."""
        known = np.isfinite(self.triangle.losses(self.measure))
        return np.asarray(known & (self.triangle.calendar_years > self.seen))

    def depth(self, year: int) -> float:
        """The evidence of its new years of development, as of `year`. All years add up to 1."""
        years = np.unique(self.triangle.calendar_years[:, 1:][self.cells[:, 1:]])
        return float((1 - YEARLY_DECAY) * (YEARLY_DECAY ** (year - years)).sum())


def news_for(seen: Seen, triangles: Iterable[Triangle]) -> list[News]:
    """The triangles that have developed since they were seen, or that never were.

    One is known by its line and company or, under any name, by its amounts.
    """
    by_mark: dict[tuple[int, str], int] = {}

    def note(year: int, origin: int, mark: str) -> None:
        if mark:
            by_mark[origin, mark] = max(year, by_mark.get((origin, mark), year))

    for listed in seen.triangles.values():
        for entry in listed.values():
            note(*entry)
    found = []
    for triangle in sorted(filter(None, map(as_years, triangles)), key=_oldest_first):
        marks = [(origin, _mark(triangle, origin)) for origin in map(int, triangle.origins)]
        years = [seen.everything_to or 0, *(by_mark.get(mark, 0) for mark in marks)]
        years += seen.triangles.get(triangle.line, {}).get(triangle.company, ())[:1]
        if (news := News(triangle, max(years))).cells[:, 1:].any():
            found.append(news)
        # The data itself may hold a triangle twice, as last year's file beside this year's.
        note(*_entry(triangle))
    return sorted(found, key=lambda one: (one.triangle.line, one.triangle.company))


def seen_by(priors: PriorSet) -> Seen:
    """What the version has seen. One from an earlier release has seen everything to its year."""
    if priors.seen is not None:
        return priors.seen
    evidence = {
        task: {
            line: (_saturated(entries[model].companies), priors.as_of)
            for line, entries in priors.lines.items()
            if model in entries
        }
        for task, model in TASK_MODELS.items()
    }
    return Seen(everything_to=priors.as_of, evidence=evidence)


def first_seen(triangles: Sequence[Triangle], year: int) -> Seen:
    """The record of a version that is learned from nothing but these triangles, as of a year."""
    news = [News(triangle, 0) for triangle in triangles]
    lines = {**by_line(news), ALL_LINES: news}
    evidence = {line: (evidence_of(own, year), year) for line, own in lines.items()}
    return with_seen(Seen(evidence=dict.fromkeys(TASK_MODELS, evidence)), triangles)


def by_line(news: Iterable[News]) -> dict[str, list[News]]:
    lines = defaultdict(list)
    for one in news:
        lines[one.triangle.line].append(one)
    return dict(sorted(lines.items()))


def with_seen(seen: Seen, triangles: Iterable[Triangle]) -> Seen:
    """The record with these triangles in it."""
    listed = defaultdict(dict, {line: dict(own) for line, own in seen.triangles.items()})
    for triangle in filter(None, map(as_years, triangles)):
        own, entry = listed[triangle.line], _entry(triangle)
        own[triangle.company] = max(entry, own.get(triangle.company, entry), key=lambda e: e[0])
    ordered = {line: dict(sorted(own.items())) for line, own in sorted(listed.items())}
    return seen.model_copy(update={"triangles": ordered})


def independent_shares(news: Sequence[News]) -> Array:
    """What each triangle counts for, since those of one insurer err together."""
    insurers = [insurer_of(one.triangle.company) for one in news]
    counts = Counter(insurers)
    return np.array([1 / (1 + INSURER_CORRELATION * (counts[name] - 1)) for name in insurers])


def evidence_of(news: Sequence[News], year: int) -> float:
    """What the new cells are worth as of `year`, in insurers with a long history up to then."""
    if not news:
        return 0.0
    shares = independent_shares(news)
    depth = np.average([one.depth(year) for one in news], weights=shares)
    return float(f"{_saturated(shares.sum()) * depth:.6g}")


def _saturated(insurers: float) -> float:
    return insurers * MOST_INSURERS / (insurers + MOST_INSURERS - 1)


def _oldest_first(triangle: Triangle) -> tuple[int, str, str]:
    return year_range([triangle])[1], triangle.line, triangle.company


def _entry(triangle: Triangle) -> tuple[int, int, str]:
    measure = next(filter(triangle.has, MEASURES))
    origin = int(triangle.with_losses(measure).origins[-1])
    return year_range([triangle])[1], origin, _mark(triangle, origin)


def _mark(triangle: Triangle, origin: int) -> str:
    """A hash of the first amounts of this origin and those just before it, in any unit. It is
    empty unless they are all positive and differ, since many books share zeros and round sums."""
    end = origin - int(triangle.origins[0]) + 1
    losses = triangle.losses(next(filter(triangle.has, MEASURES)))
    amounts = losses[max(end - MARKED_ORIGINS, 0) : end, 0]
    if not (amounts > 0).all() or len(set(amounts.tolist())) < MARKED_ORIGINS:
        return ""
    ratios = " ".join(f"{ratio:.6g}" for ratio in amounts[1:] / amounts[0])
    return hashlib.sha256(ratios.encode()).hexdigest()[:8]
