"""Backtest cases: what a model may see at a valuation, kept apart from what happened next."""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lossbench.schemas.origins import origin_start
from lossbench.schemas.triangle import MEASURES, Array, Measure, Triangle

PANEL_YEARS = 10


@dataclass(frozen=True)
class Case:
    """A triangle cut at the valuation, as a rule to its ten latest years. Models receive no more.

    `off_panel` marks a case that only the wide panel takes.
    """

    triangle: Triangle
    valuation: int
    off_panel: bool = False

    @property
    def line(self) -> str:
        return self.triangle.line

    @property
    def company(self) -> str:
        return self.triangle.company

    @property
    def booked_reserve(self) -> float:
        """Incurred less paid at the valuation, in currency units of 1; NaN if either is unknown."""
        triangle = self.triangle
        return float((triangle.latest("incurred") - triangle.latest("paid")).sum() * triangle.units)

    def divisors(self, measure: Measure) -> Array:
        """What each origin adds to the divisor of the scores: its premium, else its latest losses.

        Off the panel premium can be nil beside large losses, so the greater of the two is taken.
        An isolated unknown premium is filled in, so that it does not change the scale.
        """
        triangle, premium = self.triangle, self.triangle.filled_premium
        if not self.off_panel:
            return premium if (premium > 0).all() else triangle.latest(measure)
        amounts = np.column_stack([premium, *map(triangle.losses, MEASURES)])
        return np.asarray(np.fmax.reduce(amounts, axis=1, initial=0.0))

    def seed(self, run_seed: int) -> int:
        """The same for every model, worker and order of work."""
        return seed_of(run_seed, self.line, self.company, self.valuation)


@dataclass(frozen=True)
class Exclusion:
    line: str
    company: str
    valuation: int
    reason: str
    task: str = "both"


@dataclass(frozen=True)
class Panel:
    cases: tuple[Case, ...]
    excluded: tuple[Exclusion, ...]


def year_range(triangles: Iterable[Triangle]) -> tuple[int, int]:
    """The first and last calendar years in which any loss is known."""
    years = np.concatenate(
        [
            triangle.calendar_years[np.isfinite(triangle.losses(measure))]
            for triangle in triangles
            for measure in MEASURES
        ]
    )
    return int(years.min()), int(years.max())


def known_by(triangles: Iterable[Triangle], year: int) -> list[Triangle]:
    """The book as it stood at the end of a year."""
    cuts = (triangle.cut(year) for triangle in triangles)
    return [cut for cut in cuts if cut is not None and any(map(cut.has, MEASURES))]


def standard_panel(
    triangles: Sequence[Triangle],
    valuation: int,
    measure: Measure = "paid",
    companies: int | None = None,
    seed: int = 0,
) -> Panel:
    """The triangles with every one of their line's ten latest origin years, and positive premium
    and losses in each cell known at the valuation. An isolated premium may be unknown.

    `companies` takes a seeded sample per line.
    """
    return _panel(triangles, valuation, measure, companies, seed, wide=False)


def wide_panel(
    triangles: Sequence[Triangle],
    valuation: int,
    measure: Measure = "paid",
    companies: int | None = None,
    seed: int = 0,
) -> Panel:
    """The standard panel, and every other triangle that had losses to develop in those years."""
    return _panel(triangles, valuation, measure, companies, seed, wide=True)


def whole_panel(
    triangles: Sequence[Triangle],
    valuation: int,
    measure: Measure = "paid",
    companies: int | None = None,
    seed: int = 0,
) -> Panel:
    """The wide panel with each triangle whole, as `reserve` would have seen it."""
    return _panel(triangles, valuation, measure, companies, seed, wide=True, whole=True)


def _panel(
    triangles: Sequence[Triangle],
    valuation: int,
    measure: Measure,
    companies: int | None,
    seed: int,
    wide: bool,
    whole: bool = False,
) -> Panel:
    known = known_by(triangles, valuation)
    seen = {(cut.line, cut.company) for cut in known}
    cases: list[Case] = []
    excluded = [
        Exclusion(later.line, later.company, valuation, "no losses known at the valuation")
        for later in triangles
        if (later.line, later.company) not in seen
    ]
    for line in sorted({cut.line for cut in known}):
        cuts = [cut for cut in known if cut.line == line]
        span = _origin_span(cuts, measure, PANEL_YEARS)
        needs_premium = any(np.isfinite(cut.premium).any() for cut in cuts)
        eligible = []
        for cut in cuts:
            if whole:
                span = _origin_span([cut], measure, np.inf)
                needs_premium = bool(np.isfinite(cut.premium).any())
            window, reason = _window(cut, span, valuation, measure, needs_premium)
            off_panel = bool(reason)
            if off_panel and wide:
                window, reason = _wide_window(cut, span, measure)
            if reason:
                excluded.append(Exclusion(line, cut.company, valuation, reason))
            else:
                eligible.append(Case(window, valuation, off_panel))
        chosen = sample_cases(eligible, companies, seed)
        cases += chosen
        names = {case.company for case in chosen}
        excluded += [
            Exclusion(line, case.company, valuation, "not in the sample of companies")
            for case in eligible
            if case.company not in names
        ]
    return Panel(tuple(cases), tuple(excluded))


def sample_cases(cases: Sequence[Case], per_line: int | None, seed: int) -> list[Case]:
    """A seeded sample in each line, which takes the same companies at every valuation."""
    chosen: list[Case] = []
    for line in sorted({case.line for case in cases}):
        own = [case for case in cases if case.line == line]
        chosen += sorted(own, key=lambda case: hashed_fraction(case.company, line, seed))[:per_line]
    return sorted(chosen, key=lambda case: (case.line, case.company))


def insurer_of(company: str) -> str:
    """The insurer behind a company's label. `Acme: Trucks` and `Acme: Vans` are both Acme's."""
    return company.partition(":")[0].strip()


def seed_of(*parts: object) -> int:
    """A seed that depends on nothing but its arguments."""
    return int.from_bytes(hashlib.sha256(repr(parts).encode()).digest()[:4], "big")


def hashed_fraction(company: str, *salt: object) -> float:
    """A number in [0, 1) that depends on nothing but its arguments."""
    digest = hashlib.sha256(repr((company, *salt)).encode()).digest()
    return int.from_bytes(digest[:6], "big") / 2**48


def _origin_span(cuts: Sequence[Triangle], measure: Measure, years: float) -> tuple[float, float]:
    """The start of the first and of the last origin that a case of this line must have."""
    held = [cut.with_losses(measure) for cut in cuts if cut.has(measure)] or cuts
    last = max(origin_start(cut.origins[-1]) for cut in held)
    first = min(origin_start(cut.origins[0]) for cut in held)
    return max(first, last - years + held[0].period_years), last


def _window(
    cut: Triangle, span: tuple[float, float], valuation: int, measure: Measure, needs_premium: bool
) -> tuple[Triangle, str]:
    """The case's triangle, and the reason to exclude it if there is one."""
    rows = _rows_within(cut, span)
    wanted = round((span[1] - span[0]) / cut.period_years) + 1
    present = int((cut.latest_lag(measure)[rows] > 0).sum())
    if present < wanted:
        return cut, f"has {present} of the {wanted} latest origins"
    window = cut.select(slice(rows[0], rows[-1] + 1)).with_losses(measure)
    losses = window.losses(measure)[window.calendar_years <= valuation]
    if needs_premium and not (window.filled_premium > 0).all():
        return window, "premium is not positive in every origin"
    if np.isnan(losses).any():
        return window, f"{measure} is unknown in a cell before the valuation"
    if not (losses > 0).all():
        return window, f"{measure} is not positive in every known cell"
    if min(window.shape) < 2:
        return window, "has fewer than two origins or lags"
    return window, ""


def _wide_window(
    cut: Triangle, span: tuple[float, float], measure: Measure
) -> tuple[Triangle, str]:
    """As `_window`, but it excludes only what leaves nothing to develop."""
    rows = _rows_within(cut, span)
    if not cut.latest_lag(measure)[rows].any():
        return cut, f"has no {measure} losses in the latest origins"
    window = cut.select(slice(rows[0], rows[-1] + 1)).with_losses(measure)
    if not window.latest_lag(measure).all():
        return window, f"{measure} is unknown throughout an origin between others"
    if not any((window.losses(name) > 0).any() for name in MEASURES):
        return window, "has no positive losses"
    if window.shape[1] < 2:
        return window, "has fewer than two lags"
    return window, ""


def _rows_within(cut: Triangle, span: tuple[float, float]) -> NDArray[np.intp]:
    starts = origin_start(cut.origins[0]) + np.arange(cut.shape[0]) * cut.period_years
    return np.flatnonzero((starts >= span[0]) & (starts <= span[1]))
