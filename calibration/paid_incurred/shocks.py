"""Learn the shocks that share a total reserve among origins and years, from how the industry's
past predictions erred in each origin and each calendar year."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
from scipy import special

from lossbench.calibration.paid_incurred.blend import FittedBlend
from lossbench.calibration.paid_incurred.rows import Replay
from lossbench.models.development.paid_incurred.priors import LAGS
from lossbench.models.development.paid_incurred.shocks import SHOCKS, Layout, Noise, share_out
from lossbench.schemas.triangle import Array

BOOKS, DRAWS = 1000, 59
FEWEST_BOOKS = 30
# Books are drawn this many at a time, so that the arrays stay in the processor's cache.
BLOCK = 25
# Next year's payments count for more than any later year's.
FIRST_YEAR_WEIGHT = 3.0
PRIOR_SD = 0.08
# Ranks are rough on a fine scale, so slopes are taken over a wide step.
ROUNDS, STEP, STEP_LENGTHS = 3, 0.06, (1.0, 0.5, 0.2)
HIGHEST = 2.0
_SIGNED = ("origin_skew", "young_loading", "first_year_bias", "late_emergence")
_FUTURE = np.add.outer(np.arange(LAGS), np.arange(1, LAGS)) >= LAGS


@dataclass(frozen=True, eq=False)
class _Sample:
    """Past books' draws of the total as (book, draw), and their cells as (book, cell)."""

    totals: Array
    expected: Array
    actual: Array


def learn_shocks(replays: Sequence[Replay], blend: FittedBlend, widening: float) -> Array:
    """The sizes, in the order of `SHOCKS`, under which the outcomes of a seeded sample of books
    rank most evenly among their draws, in each origin and each calendar year."""
    start, rng = np.array(list(SHOCKS.values())), np.random.default_rng(0)
    sample = _sample(replays, blend, widening, rng)
    if len(sample.totals) < FEWEST_BOOKS:
        return start
    layout = Layout.of(_FUTURE)
    noise = Noise.of(layout, len(sample.totals), DRAWS, rng)
    parts = np.column_stack([np.eye(LAGS - 1)[layout.origin], np.eye(LAGS - 1)[layout.year]])
    summing = np.isfinite(sample.actual)[..., None] * parts
    actual, counted = np.nan_to_num(sample.actual)[:, None] @ summing, summing.any(axis=1)
    weight = counted / np.sqrt(np.maximum(counted.sum(axis=0), 1))
    weight[:, LAGS - 1] *= FIRST_YEAR_WEIGHT

    def draws_below(books: slice, sizes: Mapping[str, float]) -> Array:
        """How many draws fall short of each outcome, as (book, origin or year)."""
        own = Noise(*(getattr(noise, field.name)[books] for field in fields(noise)))
        cells = share_out(sample.totals[books], sample.expected[books], layout, sizes, own)
        return np.asarray((cells @ summing[books] < actual[books]).sum(axis=1))

    def misfit(values: Array) -> Array:
        """How far the ranks' centre and spread, and each size, are from their due, in sds."""
        sizes = dict(zip(SHOCKS, values, strict=True))
        blocks = (slice(first, first + BLOCK) for first in range(0, len(actual), BLOCK))
        below = np.concatenate([draws_below(books, sizes) for books in blocks])
        side = 2 * (below + 0.5) / (DRAWS + 1) - 1
        gaps = [side / 0.58, ((np.abs(side) < 0.5) - 0.5) / 0.5, ((np.abs(side) < 0.9) - 0.9) / 0.3]
        return np.append((np.array(gaps) * weight).sum(axis=1), (values - start) / PRIOR_SD)

    values, lowest = start, np.array([-0.5 if name in _SIGNED else 0.01 for name in SHOCKS])
    here = misfit(values)
    for _ in range(ROUNDS):
        slopes = [(misfit(values + step) - here) / STEP for step in STEP * np.eye(len(values))]
        move = np.linalg.lstsq(np.transpose(slopes), here)[0]
        # Gauss-Newton can overshoot, so the best of a few lengths of its step is taken.
        tried = [np.clip(values - length * move, lowest, HIGHEST) for length in STEP_LENGTHS]
        options = [(values, here), *((point, misfit(point)) for point in tried)]
        values, here = min(options, key=lambda option: float(option[1] @ option[1]))
    return np.asarray(values)


def _sample(
    replays: Sequence[Replay], fitted: FittedBlend, widening: float, rng: np.random.Generator
) -> _Sample:
    """Regular ten-year books, each as the blend would have predicted its whole run-off."""
    scores = special.ndtri((np.arange(DRAWS) + 0.5) / DRAWS)[:, None]
    parts = []
    for replay in replays:
        books = replay.analysis.books
        estimates = replay.analysis.estimates(books.future)
        blend = fitted.predict(replay.rows_of(estimates))
        totals = replace(blend, scale=widening * blend.scale).quantiles(scores)
        expected = blend.expected(estimates)[:, _FUTURE]
        whole = (books.future == _FUTURE) | ~books.present[..., None]
        kept = replay.examples.regular & whole.all(axis=(1, 2)) & (expected.sum(axis=1) > 0)
        chance = books.present.mean(axis=1) ** 4
        parts.append(
            [part[kept] for part in (totals.T, expected, replay.payments[:, _FUTURE], chance)]
        )
    totals, expected, actual, chance = map(np.concatenate, zip(*parts, strict=True))
    chosen = np.argsort(-(rng.random(len(chance)) ** (1 / chance)))[:BOOKS]
    return _Sample(totals[chosen], expected[chosen], actual[chosen])
