"""The evidence by which methods are weighted: marks for each method, and traits of the book."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from lossbench.models.development.experience_stack.record import (
    EARLIER_VALUATIONS,
    INDUSTRY,
    METHODS,
    Record,
)
from lossbench.models.development.paid_incurred.blend import HEAVIEST_TAIL
from lossbench.schemas.triangle import Array, Mask

FLOOR_SHARE = 0.001
LEAST_ERROR, MOST_ERROR, USUAL_ERROR = 0.01, 3.0, 0.15
LEAST_SHARE = 0.1


def mark(error: Array) -> Array:
    return np.asarray(np.log((np.minimum(error, MOST_ERROR) + LEAST_ERROR) / USUAL_ERROR))


def median(values: Array, known: Mask) -> Array:
    ordered = np.sort(np.where(known, values, np.inf), axis=0)
    count = np.maximum(known.sum(axis=0), 1)[None]
    low, high = (np.take_along_axis(ordered, i, axis=0)[0] for i in ((count - 1) // 2, count // 2))
    return np.where(known.any(axis=0), (low + high) / 2, 0.0)


@dataclass(frozen=True, eq=False)
class Evidence:
    record: Record

    @cached_property
    def floor(self) -> Array:
        return FLOOR_SHARE * self.record.now.books.level + 1e-9

    @cached_property
    def development(self) -> Array:
        now = self.record.now
        return (now.steps * now.books.within[:, None]).sum(axis=3)

    @cached_property
    def size(self) -> Array:
        now = self.record.now
        return median(np.abs(self.development).sum(axis=2) + now.errors, now.available) + self.floor

    @cached_property
    def tail_size(self) -> Array:
        now = self.record.now
        return median(np.abs(now.tails).sum(axis=2), now.available) + self.floor

    @cached_property
    def marks(self) -> dict[str, Array]:
        r, now = self.record, self.record.now
        counted = r.counted
        size = median(np.abs(r.reserve - r.tail).sum(axis=3), counted) + self.floor
        size = size + median(now.errors, now.available)
        tail = median(np.abs(r.tail).sum(axis=3), counted) + self.floor
        due = (median(np.abs(r.expected).sum(axis=3), counted) + np.abs(r.emerged).sum(2)) / 2 + self.floor
        share = np.clip(due / size, LEAST_SHARE, 1.0)
        tried = counted.any(axis=0).mean(axis=0)

        def past(error, over):
            found = np.sqrt((counted * error**2).sum(1) / ((counted * over**2).sum(1) + 1e-300))
            found, has = mark(found), counted.any(axis=1)
            worst = np.where(has, found, -9).max(axis=0)
            return np.where(has, found, worst) * tried

        whole = self.size + self.tail_size
        total, tails = self.development.sum(axis=2), now.tails.sum(axis=2)
        miss = r.emerged - r.expected
        marks = {
            "move": past(r.move.sum(3), size * share),
            "origin_move": past(np.abs(r.move).sum(3), size * share),
            "miss": past(miss.sum(3), due),
            "origin_miss": past(np.abs(miss).sum(3), due),
            "ult_move": past((r.move + r.tail_move).sum(3), (size + tail) * share),
            "tail_move": past(r.tail_move.sum(3), (0.1 * size + tail) * share),
            "error": mark(now.errors / self.size),
            "tail_error": mark(now.tail_errors / (self.tail_size + 0.1 * self.size)),
            "gap": mark(np.abs(total - median(total, now.available)) / self.size + 0.04),
            "tail_gap": mark(np.abs(tails - median(tails, now.available)) / whole + 0.04),
        }
        marks["move_steady"] = marks["move"] * self.steady
        marks["error_steady"] = marks["error"] * self.steady
        marks["miss_steady"] = marks["miss"] * self.steady
        return marks

    @cached_property
    def steady(self):
        sc = self.record.now.industry.analysis.scatter
        return 1 / (1 + (sc / 0.15) ** 2)

    @cached_property
    def traits(self) -> dict[str, Array]:
        r, now, marks = self.record, self.record.now, self.marks
        analysis = now.industry.analysis
        t = analysis.traits
        own = now.available & (np.arange(len(METHODS)) != INDUSTRY)[:, None]
        score = np.where(own, marks["move"] + marks["error"], 9.0)
        best = score.argmin(axis=0)[None]
        pick = lambda x: np.take_along_axis(x, best, 0)[0]
        total, tails = self.development.sum(axis=2), now.tails.sum(axis=2)
        err = USUAL_ERROR * np.exp(pick(score) / 2)
        gap = np.abs(total[INDUSTRY] - pick(total)) / self.size
        own_tail = np.where(own, np.abs(tails) + now.tail_errors, 0).max(axis=0)
        up, low = special.logit(now.industry.seen[1].tails / HEAVIEST_TAIL).clip(-3, 3)
        return {
            "own_move": pick(marks["move"]),
            "own_error": pick(marks["error"]),
            "steady": self.steady,
            "scatter": t["scatter"],
            "tried": r.counted.any(axis=0).mean(axis=0) - 1,
            "lags": np.log(np.minimum(now.books.last_lag, 20) / 10),
            "beyond": np.log1p(np.minimum(gap / err, 30)),
            "tail_beyond": np.log1p(np.minimum(np.abs(tails[INDUSTRY]) / (own_tail + 0.2 * self.floor), 300)),
            "tail_share": mark(self.tail_size / (self.size + self.tail_size)),
            "size": t["size"],
            "conflict": t["conflict"],
            "sparse": t["sparse"],
            "no_reported": t["no_reported"],
            "no_incurred": t["no_incurred"],
            "paid_only": t["paid_only"],
            "no_premium": t["no_premium"],
            "from_reported": t["from_reported"],
            "from_incurred": t["from_incurred"],
            "disagreement": t["disagreement"],
            "ind_error": marks["error"][INDUSTRY],
            "ind_tail_error": marks["tail_error"][INDUSTRY],
            "upper": up,
            "lower": low,
        }
