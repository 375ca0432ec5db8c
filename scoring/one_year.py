"""Score the one-year move: the estimate a year after the valuation, less that at the valuation."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from lossbench.models.base import Model
from lossbench.models.development.one_year import first_year_share, one_year_method, one_year_moves
from lossbench.schemas.errors import UnsupportedDataError
from lossbench.schemas.origins import periods_between
from lossbench.schemas.predictions import DevelopmentPrediction
from lossbench.schemas.risk_priors import Emergence
from lossbench.schemas.triangle import Array, Triangle
from lossbench.scoring.cases import Case
from lossbench.scoring.development import score_development
from lossbench.scoring.outcomes import DevelopmentOutcome
from lossbench.scoring.results import CURVE_SCORES, RiskCurves, headline

# Raise this with any change to how a move is drawn or scored.
ONE_YEAR_SCORING_VERSION = 1


@dataclass(frozen=True, eq=False)
class NextYear:
    """What the model's second fit sees, and the emergence learned by the valuation."""

    triangle: Triangle
    peers: tuple[Triangle, ...] = ()
    emergence: Emergence | None = None

    def identity(self) -> list[object]:
        """Everything here that can change a result."""
        hashes = [triangle.fingerprint() for triangle in (self.triangle, *self.peers)]
        return [ONE_YEAR_SCORING_VERSION, hashes, self.emergence and self.emergence.model_dump()]


def a_year_on(triangle: Triangle, later: Triangle, valuation: int, lags: int | None) -> Triangle:
    """The triangle's own origins as known a year after the valuation, up to this lag."""
    first = periods_between(later.origins[0], triangle.origins[0])
    cut = later.select(slice(first, first + triangle.shape[0]), lags).cut(valuation + 1)
    assert cut is not None
    return cut


def score_one_year(
    model: Model,
    predictions: tuple[DevelopmentPrediction, DevelopmentPrediction],
    emergence: Emergence | None,
    whole: Case,
    outcome: DevelopmentOutcome,
    rng: np.random.Generator,
) -> dict[str, Any]:
    """The fields of a `FitResult`, from the predictions at the valuation and a year later."""
    now, later = predictions
    if now.triangle.origins != later.triangle.origins:
        raise UnsupportedDataError(f"{whole.triangle.label}: its origins differ a year later.")
    run_off = score_development(now, whole, outcome, rng)
    exposure, ultimates = run_off["exposure"], now.ultimates.sum(axis=1)
    moves = one_year_moves(now, one_year_method(model, now), emergence)
    move = later.mean_ultimates.sum() - now.mean_ultimates.sum()
    steps = max(round(1 / now.triangle.lag_years), 1)
    curves = RiskCurves(
        share=first_year_share(now),
        errors=_curve((ultimates - np.median(ultimates)) / exposure),
        excess=_curve(whole.triangle.units * _excess(now, outcome)),
        pits=[score.pit for score in run_off["horizons"][steps - 1 :: steps]],
        complete=outcome.complete,
    )
    return {
        **headline(moves / exposure, float(move / exposure), rng),
        "exposure": exposure,
        "risk": curves,
    }


def _excess(prediction: DevelopmentPrediction, outcome: DevelopmentOutcome) -> Array:
    """Each draw less the outcome, in total, at the latest cells that both have."""
    actual = outcome.values[:, : prediction.triangle.shape[1]]
    rows = np.arange(len(actual))
    reached = (np.isfinite(actual) * np.arange(actual.shape[1])).max(axis=1)
    return np.asarray(prediction.cells[:, rows, reached].sum(axis=1) - actual[rows, reached].sum())


def _curve(draws: Array) -> list[float]:
    return [float(x) for x in np.quantile(draws, special.ndtr(CURVE_SCORES), method="hazen")]
