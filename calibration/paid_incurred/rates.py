"""The industry's rates of development, and the spread of companies' movements around them."""

from collections.abc import Sequence

import numpy as np

from lossbench.models.amounts import padded
from lossbench.models.development.paid_incurred.movements import Movements
from lossbench.models.development.paid_incurred.priors import DEFAULT_RATES, Priors
from lossbench.models.development.paid_incurred.triangles import TriangleBatch
from lossbench.schemas.triangle import MEASURES, Array

RATE_DECAY = 0.9
# An origin with losses of this many thousands counts half as much as a very large one.
HALF_WEIGHT_SIZE = 500
# What the level above is worth when a line is shrunk toward it.
PRIOR_CELLS = 5.0
PRIOR_COMPANIES = 10.0
EMPIRICAL_BAYES_ROUNDS = 8


def learn_movements(movements: Sequence[Movements], above: Priors) -> dict[str, Array]:
    """The between-company distribution of drift and noise, by empirical Bayes. Each round adds
    the posteriors' own variance to the spread of their centres, which alone is too narrow."""
    joined = Movements(
        _side_by_side([one.surprise for one in movements], 0.0),
        _side_by_side([one.width for one in movements], 1.0),
        _side_by_side([one.weight for one in movements], 0.0),
    )
    informs = joined.weight.any(axis=2)

    def pooled(values: Array, prior: Array) -> Array:
        total = (values * informs).sum(axis=0) + PRIOR_COMPANIES * prior
        return np.asarray(total / (informs.sum(axis=0) + PRIOR_COMPANIES))

    learned: dict[str, Array] = {}
    for _ in range(EMPIRICAL_BAYES_ROUNDS):
        (drift, noise), variance = joined.posterior_mode({**above, **learned})
        loc = pooled(noise, above["noise_loc"])
        scatter = (noise - loc) ** 2 + variance[1]
        learned = {
            "drift_scale": np.sqrt(pooled(drift**2 + variance[0], above["drift_scale"] ** 2)),
            "noise_loc": loc,
            "noise_scale": np.sqrt(pooled(scatter, above["noise_scale"] ** 2)),
        }
    return learned


def rate_sums(companies: TriangleBatch) -> Array:
    """Weighted numerators, denominators and counts, as (sum, rate, step).

    Amounts are taken relative to the origin's size, so that no one company sets the line's rate,
    though the smallest count for less.
    """
    losses = _sizes(companies)[..., :-1]
    # An origin whose premium is only unknown still informs the rates that need none.
    unwritten = companies.premium[..., None] <= 0
    sums = []
    for name in DEFAULT_RATES:
        amount, base = companies.experience(name)
        # Weighting a loss ratio by its own losses would bias it down.
        size = 0.7 * base if name == "paid_per_premium" else losses
        sums.append(_weighted_sums(np.where(unwritten, np.nan, amount), base, size))
    return np.swapaxes(sums, 0, 1)


def pooled_rates(sums: Array, above: Priors) -> dict[str, Array]:
    """The rates that `rate_sums` give, shrunk toward those of the level above."""
    return {name: _shrunk(list(sums[:, i]), above[name]) for i, name in enumerate(DEFAULT_RATES)}


def pooled_shares(markets: Sequence[TriangleBatch], above: Priors) -> dict[str, Array]:
    """Paid over reported and over incurred at each lag, and the reserves held at the last."""
    companies = TriangleBatch.joined(markets)
    size, held = _sizes(companies), companies.incurred - companies.paid
    ratios = {f"paid_share_of_{m}": (companies.paid, getattr(companies, m)) for m in MEASURES[1:]}
    ratios |= {"held_per_paid": (held, companies.paid), "held_per_case": (held, companies.case)}
    shares = {}
    for name, (amount, base) in ratios.items():
        sums = _weighted_sums(amount, base, size)
        if name.startswith("held"):
            shares[name] = np.maximum(_shrunk(sums, above[name])[-1], 0.0)
        else:
            shares[name] = np.clip(np.maximum.accumulate(_shrunk(sums, above[name])), 0.01, 1.0)
    return shares


def _sizes(companies: TriangleBatch) -> Array:
    highest = np.fmax(companies.paid, np.fmax(companies.reported, companies.incurred))
    return np.asarray(np.fmax(np.fmax(highest, 0.3 * companies.premium[..., None]), 0.0))


def _weighted_sums(amount: Array, base: Array, size: Array) -> list[Array]:
    """Of the amounts, the bases and the number of cells, at each step."""
    known, origin = np.isfinite(amount + base), np.arange(amount.shape[1])[:, None]
    newest = np.where(known, origin, 0).max(axis=(0, 1))
    weight = RATE_DECAY ** (newest - origin) / (np.abs(size) + HALF_WEIGHT_SIZE)
    parts = (np.clip(amount, -size, 2 * size), base, size * (base > 0))
    return [np.where(known, weight * part, 0.0).sum(axis=(0, 1)) for part in parts]


def _shrunk(sums: Sequence[Array], above: Array) -> Array:
    amount, base, cells = sums
    own = np.divide(amount, base, out=np.zeros_like(base), where=base > 0)
    return np.asarray((cells * own + PRIOR_CELLS * above) / (cells + PRIOR_CELLS))


def _side_by_side(parts: Sequence[Array], fill: float) -> Array:
    """Stack (book, measure, cell) arrays that differ in their number of cells."""
    cells = max(part.shape[2] for part in parts)
    return np.concatenate([padded(p, *p.shape[:2], cells, fill=fill) for p in parts])
