"""A forecast exhibit: the coming loss ratios, with Cape Cod and the history beside them."""

import numpy as np

from lossbench.models.forecast.base import ForecastFit
from lossbench.models.forecast.cape_cod import CapeCod
from lossbench.models.forecast.history import History
from lossbench.reserving.exhibit import Basis, Exhibit
from lossbench.reserving.summaries import frame, spread, with_total
from lossbench.schemas.errors import UnsupportedDataError
from lossbench.schemas.exhibits import TOTAL
from lossbench.schemas.predictions import ForecastPrediction


def forecast_exhibit(prediction: ForecastPrediction, fit: ForecastFit, basis: Basis) -> Exhibit:
    premium, draws = with_total(prediction.target.premium), with_total(prediction.ultimates)
    history, on_level = fit.history, fit.model.on_level is not None
    ultimate, past = draws.mean(axis=0), history.triangle
    moves = fit.expected_moves(prediction.target) if on_level else 1
    table = {
        "origin": [*prediction.origins, TOTAL],
        "premium": premium,
        "ultimate": ultimate,
        "loss_ratio": ultimate / premium,
        **spread(draws / premium),
        "cape_cod_loss_ratio": _cape_cod(fit.history_on_level)
        * (with_total(premium[:-1] * moves) / premium),
    }
    developed = {
        "origin": past.origins,
        "premium": past.premium,
        "latest": past.latest(prediction.loss_definition),
        "ultimate": history.loss_ratio * past.premium,
        "loss_ratio": history.loss_ratio,
        "sd": history.sd,
    }
    if on_level:
        developed["on_level_loss_ratio"] = fit.history_on_level.loss_ratio
    ultimates = np.asfortranarray(prediction.ultimates)
    return Exhibit(past, basis, frame(table), ultimates, {"history": frame(developed)})


def _cape_cod(history: History) -> float:
    try:
        return float(CapeCod().estimate(history, np.random.default_rng(0)).parameters["mean"])
    except UnsupportedDataError:
        return np.nan
