"""Join a book's draws, and group its triangles into companies and the whole file."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np

from lossbench.ingest.messages import join_names
from lossbench.models.dependence import Name, reordering
from lossbench.reserving.exhibit import Exhibit
from lossbench.reserving.risk.correlation import Copula
from lossbench.schemas.exhibits import TOTAL
from lossbench.schemas.risk import FORMAT_VERSION
from lossbench.schemas.triangle import Array


def name_of(exhibit: Exhibit) -> Name:
    return exhibit.triangle.company, exhibit.triangle.line


def joined(exhibits: Sequence[Exhibit], copula: Copula, seed: int) -> list[Exhibit]:
    """The exhibits with their draws in a new order, so that draws of one number belong together."""
    fitted = {name_of(exhibit): exhibit for exhibit in exhibits if not exhibit.failed}
    if len(fitted) > 1:
        draws = len(next(iter(fitted.values())).ultimates)
        for name, scores in copula.scores(list(fitted), draws, seed):
            fitted[name] = _reordered(fitted[name], scores, keep=copula.independent)
    return [fitted.get(name_of(exhibit), exhibit) for exhibit in exhibits]


def _reordered(exhibit: Exhibit, scores: Array, keep: bool) -> Exhibit:
    """Fits have seeds of their own, so independent draws can `keep` their order. Moves come sorted,
    and are always ranked."""
    risk = exhibit.risk
    if risk.moves is not None:
        risk = replace(risk, moves=risk.moves[reordering(risk.moves, scores)])
    if keep:
        return replace(exhibit, risk=risk)
    order = reordering(exhibit.ultimates.sum(axis=1), scores)
    if risk.payments is not None:
        risk = replace(risk, payments=replace(risk.payments, present=risk.payments.present[order]))
    return replace(exhibit, ultimates=exhibit.ultimates.T.take(order, axis=1).T, risk=risk)


@dataclass(frozen=True, eq=False)
class Group:
    """The triangles behind one row: one `triangle`, a `company`'s, or the whole `file`'s."""

    scope: str
    line: str
    company: str
    exhibits: Sequence[Exhibit]

    @cached_property
    def fitted(self) -> list[Exhibit]:
        return [exhibit for exhibit in self.exhibits if not exhibit.failed]

    @cached_property
    def units(self) -> float:
        """Amounts are in the smallest unit of any of the triangles."""
        return min(exhibit.triangle.units for exhibit in self.exhibits)

    @property
    def has_one_measure(self) -> bool:
        """Reserves over paid and over reported losses are different things, and have no sum."""
        return len({exhibit.basis.loss_definition for exhibit in self.fitted}) == 1

    @cached_property
    def has_spread(self) -> bool:
        return bool(np.isfinite(self.column("sd")))

    def scale(self, exhibit: Exhibit) -> float:
        """Multiply a triangle's amount by this to reach the group's unit."""
        return exhibit.triangle.units / self.units

    def sum(self, values: Iterable[Any]) -> Any:
        """The sum of one amount or array for each fitted triangle."""
        pairs = zip(self.fitted, values, strict=True)
        return sum(self.scale(exhibit) * value for exhibit, value in pairs)

    def column(self, name: str) -> float:
        """The sum of a column of the triangles' total rows; NaN if any is unknown."""
        values = [exhibit.total.get(name) for exhibit in self.fitted]
        return float(self.sum(values)) if values and None not in values else float("nan")

    def labels(self, notes: Iterable[str] = ()) -> dict[str, Any]:
        """The columns that say what a row is, and what it lacks."""
        statuses = {exhibit.basis.status for exhibit in self.exhibits}
        status = "unconverged" if "unconverged" in statuses else "ok"
        if "failed" in statuses:
            status = "incomplete" if self.fitted else "failed"
        bases = [exhibit.basis for exhibit in self.fitted or self.exhibits]
        return {
            "scope": self.scope,
            "line": self.line,
            "company": self.company,
            **{
                name: ", ".join(sorted({getattr(basis, name) for basis in bases}))
                for name in ("model", "priors", "loss_definition")
            },
            "units": self.units,
            "status": status,
            "notes": " ".join([*self.cautions(), *notes]),
            "format_version": FORMAT_VERSION,
        }

    def cautions(self) -> list[str]:
        """What the reader must know before using this sum."""
        if self.scope == "triangle":
            return [] if self.fitted else [self.exhibits[0].basis.failure]
        notes = []
        if failed := [exhibit.triangle.label for exhibit in self.exhibits if exhibit.failed]:
            notes.append(f"This total lacks {join_names(failed)}, which could not be fitted.")
        if unknown := [e.triangle.label for e in self.fitted if e.total["sd"] is None]:
            notes.append(f"The spread of {join_names(unknown)} is unknown, and so is this total's.")
        if self.fitted and not self.has_one_measure:
            notes.append("The reserves are on different losses, so only the ultimates are summed.")
        if len(years := sorted(set(map(_valuation_year, self.fitted)))) > 1:
            notes.append(f"The triangles are valued in different years: {join_names(years)}.")
        return notes


def total_groups(exhibits: Sequence[Exhibit]) -> list[Group]:
    """Each company, then the whole file."""
    ordered = sorted(exhibits, key=name_of)
    companies = groupby(ordered, key=lambda exhibit: exhibit.triangle.company)
    return [
        *(Group("company", TOTAL, company, list(own)) for company, own in companies),
        Group("file", TOTAL, TOTAL, ordered),
    ]


def _valuation_year(exhibit: Exhibit) -> int:
    triangle = exhibit.triangle
    known = np.isfinite(triangle.losses(exhibit.basis.loss_definition))
    return int(triangle.calendar_years[known].max())
