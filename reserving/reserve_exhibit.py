"""A reserve exhibit: the model's figures, with Mack and Bornhuetter-Ferguson beside them."""

from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from lossbench.models.development.cash_flows import step_ends, valuation_age
from lossbench.models.development.mack import Mack
from lossbench.reserving.cautions import cautions
from lossbench.reserving.comparisons import Comparisons
from lossbench.reserving.exhibit import Basis, Exhibit
from lossbench.reserving.outlook import outlook_of
from lossbench.reserving.payout import Payout
from lossbench.reserving.summaries import earned_range, frame, ratio, spread, with_total
from lossbench.schemas.exhibits import QUANTILES, TOTAL, TVARS
from lossbench.schemas.origins import origin_start
from lossbench.schemas.predictions import DevelopmentPrediction
from lossbench.schemas.triangle import Array, Measure, Triangle
from lossbench.scoring.results import FAN_LEVELS

SPREAD_COLUMNS = ("sd", *QUANTILES, *TVARS, "earned_q5", "earned_q95")


def reserve_exhibit(
    prediction: DevelopmentPrediction, basis: Basis, expected_loss_ratio: float | None = None
) -> Exhibit:
    """The exhibit of a prediction. `expected_loss_ratio` replaces Cape Cod's in the BF column."""
    triangle, measure = prediction.triangle, prediction.loss_definition
    comparisons = Comparisons.beside(prediction, basis.tail, basis.seed)
    outlook, mean = outlook_of(prediction), prediction.mean_ultimates
    payout = Payout(triangle, measure, outlook.expected)
    columns = reserve_columns(payout, mean, prediction.ultimates)
    columns |= comparisons.columns(expected_loss_ratio)
    if basis.model == Mack.name and prediction.tail is None:
        unknown = np.isnan(columns["mack_se"])
        columns |= {name: np.where(unknown, np.nan, columns[name]) for name in SPREAD_COLUMNS}
        columns["sd"] = columns["mack_se"]
    table = frame(columns)
    workings = {
        "factors": _factors(payout, comparisons),
        "cash_flow": cash_flow(prediction),
        "payments": payout.earned().table(),
    }
    notes = (*basis.notes, *comparisons.notes(prediction), *cautions(prediction, table))
    basis = replace(basis, notes=notes, comparison_tail=comparisons.tail)
    ultimates = np.asfortranarray(prediction.ultimates)
    return Exhibit(triangle, basis, table, ultimates, workings, outlook)


def reserve_columns(payout: Payout, ultimates: Array, draws: Array) -> dict[str, Any]:
    """The columns of a reserve with these mean ultimates and draws, by origin and in total."""
    triangle, measure, shares = payout.triangle, payout.measure, payout.earned().shares
    latest, ultimate = with_total(triangle.latest(measure)), with_total(ultimates)
    paid, reported = (_beside(triangle, measure, other) for other in ("paid", "reported"))
    premium, figures = with_total(triangle.premium), spread(with_total(draws - latest[:-1]))
    earned = {"earned_q5": figures["q5"], "earned_q95": figures["q95"]}
    if (shares < 1).any():
        earned = earned_range(with_total(draws * shares - latest[:-1]))
    return {
        "origin": [*triangle.origins, TOTAL],
        "latest": latest,
        "ultimate": ultimate,
        "reserve": ultimate - latest,
        **figures,
        "paid": paid,
        "reported": reported,
        "unpaid": ultimate - paid,
        "ibnr": ultimate - reported,
        "premium": premium,
        "loss_ratio": ratio(ultimate, premium),
        "to_ultimate": ratio(ultimate, latest),
        "tail": ultimate - with_total(payout.expected[:, triangle.shape[1] - 1]),
        "earned_reserve": with_total(ultimates * shares) - latest,
        **earned,
    }


def cash_flow(prediction: DevelopmentPrediction) -> pl.DataFrame:
    """The reserve's emergence in each calendar year: its mean, and quantiles of the year's amount
    (`q5` ...) and of the running total (`cumulative_q5` ...)."""
    years = _years_due(prediction)
    future = np.ones_like(years, bool)
    future[:, : prediction.triangle.shape[1] - 1] = prediction.triangle.future(
        prediction.loss_definition
    )[:, 1:]
    calendar = np.unique(years[future])
    due = (years[..., None] == calendar).astype(float)
    draws, mean = prediction.emergence(due), prediction.mean().emergence(due)[0]
    columns = {"calendar_year": calendar, "mean": mean, "cumulative": mean.cumsum()}
    for prefix, values in (("", draws), ("cumulative_", draws.cumsum(axis=1))):
        for level, row in zip(FAN_LEVELS, np.quantile(values, FAN_LEVELS, axis=0), strict=True):
            columns[f"{prefix}q{level * 100:.0f}"] = row
    return frame(columns)


def _years_due(prediction: DevelopmentPrediction) -> Array:
    """The calendar year in which each step ends, as (origin, step)."""
    triangle, measure = prediction.triangle, prediction.loss_definition
    valuation = origin_start(triangle.origins[0]) + valuation_age(triangle, measure)
    ends = valuation + step_ends(triangle, measure, prediction.steps)
    return np.asarray(np.ceil(ends - 1e-6) - 1, dtype=np.int64)


def _beside(triangle: Triangle, measure: Measure, other: Measure) -> Array:
    """Another measure at the same evaluation as the modelled one's latest."""
    rows = np.arange(triangle.shape[0])
    return with_total(triangle.losses(other)[rows, triangle.latest_lag(measure) - 1])


def _factors(payout: Payout, comparisons: Comparisons) -> pl.DataFrame:
    """A row per lag; the last holds the tail."""
    triangle = payout.triangle
    lags = np.arange(triangle.shape[1])
    return frame(
        {
            "lag": lags + 1,
            "age_months": (12 * (triangle.first_age_years + lags * triangle.lag_years)).round(2),
            "model": payout.factors,
            "chain_ladder": np.append(comparisons.factors, comparisons.tail),
            "chain_ladder_to_ultimate": comparisons.to_ultimate,
        }
    )
