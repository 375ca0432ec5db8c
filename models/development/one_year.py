"""The one-year claims development result: next year's estimate of the ultimate, less today's.

A positive move is adverse. No method here refits a model.
"""

from typing import Literal

import numpy as np
from scipy import special

from lossbench.models.base import Model
from lossbench.models.development.cash_flows import expected_steps, year_of_step
from lossbench.models.development.mack import Mack
from lossbench.models.development.merz_wuthrich import merz_wuthrich
from lossbench.models.registry import model_class, model_names
from lossbench.schemas.predictions import DevelopmentPrediction
from lossbench.schemas.prior_set import PriorSet
from lossbench.schemas.risk_priors import Emergence
from lossbench.schemas.triangle import Array

Method = Literal["merz_wuthrich", "emergence", "regression"]

# Set by judgement, for prior versions that learned none. Learning shrinks toward it. A power of
# one half releases variance in step with payments.
DEFAULT_EMERGENCE = Emergence(power=0.5, adverse=0.5)
# The power moves to its adverse value between the normal scores of 95% and 99.5%.
ADVERSE_SCORES = (1.645, 2.576)
# Even a year with next to no payments brings some news.
LEAST_SHARE = 0.02


def one_year_method(model: Model, prediction: DevelopmentPrediction) -> Method:
    """How a model's moves are drawn. Merz and Wuthrich's formula has no tail."""
    # The formula is of Mack's own model, so a subclass, which may predict otherwise, is left out.
    if model.name == Mack.name and prediction.tail is None:
        return "merz_wuthrich"
    return "emergence" if model.learns_emergence else "regression"


def one_year_moves(
    prediction: DevelopmentPrediction, method: Method, emergence: Emergence | None = None
) -> Array:
    """Draws of the move in the total ultimate, with mean 0, in rising order."""
    count = len(prediction.cells)
    scores = special.ndtri((np.arange(count) + 0.5) / count)
    if method == "merz_wuthrich":
        moves = _lognormal_moves(prediction, scores)
    elif method == "regression":
        moves = _regressed_moves(prediction)
    else:
        emergence = emergence or DEFAULT_EMERGENCE
        errors = np.sort(prediction.ultimates.sum(axis=1))
        power = emergence.powers.get(prediction.triangle.line, emergence.power)
        share = first_year_share(prediction)
        moves = emerged(errors - np.median(errors), scores, share, power, emergence.adverse)
    return np.asarray(np.sort(moves) - moves.mean())


def emerged(
    errors: Array, scores: Array, share: Array | float, power: float, adverse: float
) -> Array:
    """The part of each error that shows within a year. `errors` are quantiles at the normal
    `scores`, less the median, and the rest is as `Emergence` describes."""
    return np.asarray(errors * share ** (power * np.interp(scores, ADVERSE_SCORES, (1, adverse))))


def first_year_share(prediction: DevelopmentPrediction) -> float:
    """The share of the expected development, up or down, that is due within a year."""
    sizes = np.abs(expected_steps(prediction))
    soon = year_of_step(prediction.triangle, prediction.loss_definition, prediction.steps) == 0
    return max(float(sizes[soon].sum() / sizes.sum()), LEAST_SHARE) if sizes.any() else 1.0


def _lognormal_moves(prediction: DevelopmentPrediction, scores: Array) -> Array:
    """Next year's ultimate is lognormal, as `mack`'s final one is, with the formula's own sd."""
    sd = merz_wuthrich(prediction.triangle, prediction.loss_definition)[0, -1]
    mean = prediction.mean_ultimates.sum()
    spread = np.sqrt(np.log1p((sd / mean) ** 2)) if mean > 0 else 0.0
    shape = np.expm1(spread * scores) if spread > 1e-9 else scores
    return np.asarray(sd * shape / shape.std(ddof=1))


def _regressed_moves(prediction: DevelopmentPrediction) -> Array:
    """The model's own expectation of the ultimate once each origin's next year is known, by least
    squares over its draws. What that leaves unknown of the tail shows as the tail is paid."""
    triangle, measure = prediction.triangle, prediction.loss_definition
    rows, within = np.arange(triangle.shape[0]), triangle.shape[1] - 1
    soon = year_of_step(triangle, measure, prediction.steps) == 0
    start = triangle.latest_lag(measure) - 1
    steps = (soon[:, :within] & triangle.future(measure)[:, 1:]).sum(axis=1)
    news = prediction.cells[:, rows, start + steps][:, steps > 0]
    totals = prediction.ultimates.sum(axis=1)
    moves, freedom = _fitted(totals, news)
    if 0 < freedom < len(totals) - 1 and moves.any():
        # A fit to few draws explains some of their variance by chance.
        chance = (totals - moves).var() * freedom / (len(totals) - 1 - freedom)
        moves *= np.sqrt(max(1 - chance / moves.var(), 0.0))
    if prediction.tail is not None:
        tail, sizes = prediction.tail.sum(axis=1), np.abs(expected_steps(prediction)[:, within:])
        share = sizes[soon[:, within:]].sum() / sizes.sum() if sizes.any() else 0.0
        moves += np.sqrt(share) * (tail - tail.mean() - _fitted(tail, news)[0])
    return moves


def _fitted(values: Array, news: Array) -> tuple[Array, int]:
    """The least squares fit, less its mean, and its degrees of freedom."""
    news = news - news[0]
    news = news[:, news.any(axis=0)]
    if not news.size:
        return np.zeros(len(values)), 0
    news = (news - news.mean(axis=0)) / news.std(axis=0)
    slopes, _, rank, _ = np.linalg.lstsq(news.T @ news, (values - values[0]) @ news, rcond=1e-10)
    return np.asarray(news @ slopes), int(rank)


def emergence_model(priors: PriorSet) -> str | None:
    """The model whose errors a version's dependence and emergence describe: the recommended one if
    it `learns_emergence`, else the first of its models that does."""
    held = [name for name in model_names() if name in priors.models]
    able = [name for name in held if model_class(name).learns_emergence]
    recommended = priors.recommended.get("development")
    return recommended if recommended in able else next(iter(able), None)
