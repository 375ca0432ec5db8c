"""Mack's chain ladder and Bornhuetter-Ferguson, to set beside a model's reserve.

They read the modelled losses and premium alone, and take nothing from the model.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from lossbench.ingest.messages import join_names
from lossbench.models.development.factors import development_factors, linked
from lossbench.models.development.mack import Mack
from lossbench.models.development.tails import Tail, TailMethod
from lossbench.models.development.traditional import ultimates
from lossbench.reserving.summaries import with_total
from lossbench.schemas.errors import UnsupportedDataError
from lossbench.schemas.predictions import DevelopmentPrediction
from lossbench.schemas.triangle import Array, Measure, Triangle


@dataclass(frozen=True, eq=False)
class Comparisons:
    """The volume-weighted `factors` of a triangle, NaN where it has no link ratio, and a `tail`."""

    triangle: Triangle
    measure: Measure
    factors: Array
    tail: float

    @classmethod
    def beside(
        cls, prediction: DevelopmentPrediction, method: TailMethod, seed: int | None
    ) -> "Comparisons":
        """They take the tail `method` through their own factors. The learned tail reads case and
        booked reserves, so in its place they have none."""
        triangle, measure = prediction.triangle, prediction.loss_definition
        tail = 1.0
        if method not in ("none", "auto"):
            mack = Mack(loss_definition=measure, draws=len(prediction.cells), seed=seed)
            with suppress(UnsupportedDataError):
                tail = tail_factor_of(
                    Tail(method=method).add_to(mack.fit(triangle).predict(), seed)
                )
        return cls(triangle, measure, _known_factors(triangle.losses(measure)), tail)

    @property
    def to_ultimate(self) -> Array:
        """The factor from each lag to ultimate."""
        return ultimates.to_ultimate(self.factors, self.tail)

    def columns(self, loss_ratio: float | None) -> dict[str, Array]:
        """The exhibit's columns, by origin and in total. `loss_ratio` replaces Cape Cod's."""
        latest, premium = self.triangle.latest(self.measure), self.triangle.premium
        cdf = self.to_ultimate[self.triangle.latest_lag(self.measure) - 1]
        if loss_ratio is None:
            loss_ratio = float(ultimates.cape_cod_loss_ratios(latest, cdf, premium)[0])
        bf = ultimates.bornhuetter_ferguson(latest, cdf, premium, loss_ratio)
        if not (premium > 0).any():
            bf = np.full_like(bf, np.nan)
        reserve = with_total(latest * cdf - latest)
        return {
            "mack_reserve": reserve,
            "mack_se": np.where(np.isnan(reserve), np.nan, self._standard_errors()),
            "bf_reserve": with_total(bf - latest),
            "bf_loss_ratio": np.full(len(reserve), loss_ratio),
        }

    def notes(self, prediction: DevelopmentPrediction) -> list[str]:
        """Say which tail they have, if the prediction beside them has one, and why any is blank."""
        names = (
            "The Mack and BF reserves" if (self.triangle.premium > 0).any() else "The Mack reserves"
        )
        unknown = np.flatnonzero(np.isnan(self.factors)) + 1
        if (unknown >= self.triangle.latest_lag(self.measure).min()).any():
            return [
                f"{names} are blank where they need the factor from lag "
                f"{join_names(unknown.tolist())}, as the {self.measure} losses have no link ratio "
                "there."
            ]
        if self.tail != 1:
            return [f"{names} have a tail factor of their own, {self.tail:.3f}."]
        if prediction.tail is not None and prediction.tail.any():
            return [f"{names} have no tail, so compare them with the reserve before its tail."]
        return []

    def _standard_errors(self) -> Array:
        triangle, losses = self.triangle, self.triangle.losses(self.measure)
        mack = Mack(loss_definition=self.measure).estimate(triangle, np.random.default_rng(0))
        errors = np.append(
            mack.parameters["standard_error"], mack.parameters["total_standard_error"]
        )
        if not ((linked(losses) & (losses[:, :-1] != 0)).sum(axis=0) > 1).any():
            # Without two link ratios at some lag, the zero that the formula gives means unknown.
            errors[with_total(triangle.future(self.measure).sum(axis=1, dtype=float)) > 0] = np.nan
        return errors


def tail_factor_of(prediction: DevelopmentPrediction) -> float:
    """The mean ultimate over the mean amount at the last lag."""
    last = prediction.mean_cells[:, -1].sum()
    return float(prediction.mean_ultimates.sum() / last) if last > 0 else 1.0


def _known_factors(losses: Array) -> Array:
    """A step from nothing to nothing has the factor 1. One that no origin has taken has none, and
    nor has one from nothing to something."""
    pairs = linked(losses)
    before, after = (
        np.where(pairs, part, 0).sum(axis=0) for part in (losses[:, :-1], losses[:, 1:])
    )
    known = pairs.any(axis=0) & ((before != 0) | (after == 0))
    return np.where(known, development_factors(losses), np.nan)
