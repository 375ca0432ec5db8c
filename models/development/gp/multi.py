"""The hurdle Gaussian process over several companies, whose surfaces are correlated."""

from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np
from pydantic import Field

from lossbench.models.amounts import without_last_bits
from lossbench.models.base import Estimate
from lossbench.models.development.gp.design import incremental_ratios
from lossbench.models.development.gp.graph import Correlation
from lossbench.models.development.gp.single import HurdleProcess
from lossbench.schemas.errors import InputError, UnsupportedDataError
from lossbench.schemas.origins import periods_between
from lossbench.schemas.triangle import Array, Triangle

MAX_PEERS = 9


class GPMulti(HurdleProcess):
    """The hurdle Gaussian process with virtual observations, borrowing from similar companies.

    `peers` is how many `choose_peers` picks. `fit` uses every peer that it is given.
    """

    name: ClassVar[str] = "gp_multi"
    constants: ClassVar[tuple[str, ...]] = ("peer_ilr",)
    virtual: ClassVar[bool] = True
    priors_from: ClassVar[str | None] = "gp_hurdle_virtual"

    correlation: Correlation = "pairwise"
    peers: int = Field(default=2, ge=1, le=MAX_PEERS)

    def choose_peers(
        self, triangle: Triangle, candidates: Sequence[Triangle]
    ) -> tuple[Triangle, ...]:
        """Pick the companies nearest in mean ILRs by lag and in noise, which the model shares."""
        if not triangle.has(self.loss_definition):
            return ()
        triangle = triangle.with_losses(self.loss_definition)
        if not (triangle.filled_premium > 0).all():
            return ()
        own = incremental_ratios(triangle, self.loss_definition)
        ranked = [
            (_distance(own, ilr), peer.company, position)
            for position, peer in enumerate(candidates)
            if (peer.line, peer.company) != (triangle.line, triangle.company)
            and (ilr := self._aligned(triangle, own, peer)) is not None
        ]
        return tuple(candidates[position] for *_, position in sorted(ranked)[: self.peers])

    def estimate(self, triangle: Triangle, rng: np.random.Generator) -> Estimate:
        return self.estimate_with_peers(triangle, (), rng)

    def estimate_with_peers(
        self, triangle: Triangle, peers: Sequence[Triangle], rng: np.random.Generator
    ) -> Estimate:
        if len(peers) > MAX_PEERS:
            raise InputError(
                f"{triangle.label}: {self.name} takes up to {MAX_PEERS} peers, not {len(peers)}. "
                "Its choose_peers method picks the nearest."
            )
        own = incremental_ratios(triangle, self.loss_definition)
        aligned = [(peer.label, self._aligned(triangle, own, peer)) for peer in peers]
        usable = [(label, ilr) for label, ilr in aligned if ilr is not None]
        if not usable:
            raise UnsupportedDataError(
                f"{triangle.label}: {self.name} needs another company of the line, with premium "
                "and with losses in every cell that this one has. For one company, use "
                "gp_hurdle_virtual."
            )
        design = self.design(triangle, np.array([ilr for _, ilr in usable]))
        found = self._fit(triangle, design, rng, self.correlation)
        notes = [f"Peers, in the correlation matrix's order: {', '.join(n for n, _ in usable)}."]
        if unusable := [label for label, ilr in aligned if ilr is None]:
            notes.append(f"Left out, lacking premium or these cells: {', '.join(unusable)}.")
        return replace(found, notes=(*found.notes, *notes))

    def _correlation(self) -> Correlation:
        return self.correlation

    def _aligned(self, triangle: Triangle, own: Array, peer: Triangle) -> Array | None:
        """A peer's ILRs in just the cells that the triangle has, so none is from its future."""
        grains = {(t.period_years, t.lag_years, t.first_age_years) for t in (triangle, peer)}
        if len(grains) > 1:
            return None
        first = periods_between(peer.origins[0], triangle.origins[0])
        origins, lags = triangle.shape
        if first < 0 or peer.shape[0] < first + origins or peer.shape[1] < lags:
            return None
        window = peer.select(slice(first, first + origins), lags)
        if not (window.filled_premium > 0).all():
            return None
        ilr = np.where(np.isnan(own), np.nan, incremental_ratios(window, self.loss_definition))
        return ilr if (np.isnan(ilr) == np.isnan(own)).all() else None


def _distance(own: Array, other: Array) -> float:
    """The gap between the means by lag relative to the larger pattern, plus a quarter of the gap
    in log noise about those means."""
    known = np.isfinite(own)
    both = np.where(known, [own, other], 0.0)
    means = both.sum(axis=1, keepdims=True) / np.maximum(known.sum(axis=0), 1)
    noise = np.abs(both - means).sum(axis=(1, 2), where=known) + 1e-9
    gap = np.abs(means[0] - means[1]).sum() / (np.abs(means).sum(axis=(1, 2)).max() + 1e-9)
    return float(without_last_bits(gap + abs(np.log(noise[0] / noise[1])) / 4))
