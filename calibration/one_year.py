"""Learn how a model's errors emerge, from its own re-estimates a year later."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from lossbench.models.development.one_year import DEFAULT_EMERGENCE, emerged
from lossbench.schemas.risk_priors import Emergence
from lossbench.schemas.triangle import Array, Mask
from lossbench.scoring.results import CURVE_SCORES, FitResult

POWERS, ADVERSE = np.linspace(0, 1.5, 31), np.linspace(0, 1, 11)
# The normal scores of the quantiles that each is fitted to: about 5%, 20%, 80% and 95%; and 99%.
BODY_SCORES, TAIL_SCORES = (-1.6, -0.8, 0.8, 1.6), (2.2, 2.4, 2.6)
# What the default is worth against all lines' moves, all lines' against one line's, and the
# default against the far tail, each in moves.
PRIOR_MOVES, LINE_PRIOR_MOVES, TAIL_PRIOR_MOVES = 100, 400, 500


@dataclass(frozen=True, eq=False)
class _Moves:
    """Past moves, each with its fit's curve of errors. Both are in units of that curve's width."""

    actual: Array
    errors: Array
    share: Array

    @classmethod
    def of(cls, results: Sequence[FitResult]) -> Self:
        known = [(fit.score, fit.risk) for fit in results if fit.score and fit.risk]
        errors = np.array([risk.errors for _, risk in known])
        width = np.maximum([risk.width for _, risk in known], 1e-12)
        actual = np.array([score.actual for score, _ in known])
        return cls(actual / width, errors / width[:, None], np.array([r.share for _, r in known]))

    def curves(self, power: float, adverse: float) -> Array:
        """The quantiles of each move, as (move, score)."""
        curves = emerged(self.errors, CURVE_SCORES, self.share[:, None], power, adverse)
        mean = np.average(curves, axis=1, weights=np.exp(-(CURVE_SCORES**2) / 2))
        return np.asarray(curves - mean[:, None])

    def losses(self, power: float, adverse: float, scores: Sequence[float]) -> Array:
        """Each move's quantile loss at these normal scores, weighted so that each counts alike."""
        z = np.array(scores)
        misses = self.actual[:, None] - self.curves(power, adverse)[:, _nearest(z)]
        return np.asarray(misses * (special.ndtr(z) - (misses < 0)) @ np.exp(z**2 / 2))


def learn_emergence(results: Sequence[FitResult], as_of: int) -> Emergence | None:
    """From the results of a one-year backtest whose moves were known by the end of `as_of`.

    None if there are none.
    """
    known = [fit for fit in results if fit.risk and fit.valuation < as_of]
    if not known:
        return None
    moves, lines = _Moves.of(known), np.array([fit.line for fit in known])
    usual = DEFAULT_EMERGENCE
    losses = np.array([moves.losses(power, usual.adverse, BODY_SCORES) for power in POWERS])

    def shrunk_power(rows: Mask, prior: float, prior_count: int) -> float:
        best = POWERS[losses[:, rows].sum(axis=1).argmin()]
        return _shrunk(best, int(rows.sum()), prior, prior_count)

    power = shrunk_power(np.ones(len(known), bool), usual.power, PRIOR_MOVES)
    adverse = min(ADVERSE, key=lambda value: moves.losses(power, value, TAIL_SCORES).sum())
    return Emergence(
        power=power,
        adverse=_shrunk(adverse, len(known), usual.adverse, TAIL_PRIOR_MOVES),
        powers={
            line: shrunk_power(lines == line, power, LINE_PRIOR_MOVES)
            for line in sorted({fit.line for fit in known})
        },
        valuations=sorted({fit.valuation for fit in known}),
    )


def move_percentile(fit: FitResult, emergence: Emergence | None) -> float:
    """Where a fit's move fell in the distribution that this emergence gives it."""
    emergence, move = emergence or DEFAULT_EMERGENCE, _Moves.of([fit])
    (curve,) = move.curves(emergence.powers.get(fit.line, emergence.power), emergence.adverse)
    return float(special.ndtr(np.interp(move.actual[0], curve, CURVE_SCORES)))


def _nearest(scores: Array) -> Array:
    return np.asarray(np.abs(np.subtract.outer(scores, CURVE_SCORES)).argmin(axis=-1))


def _shrunk(own: float, count: int, prior: float, prior_count: int) -> float:
    return round(float((count * own + prior_count * prior) / (count + prior_count)), 4)
