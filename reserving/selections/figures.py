"""The selected reserve's own payout, distribution and risk, made from the model's."""

from dataclasses import replace

import numpy as np

from lossbench.models.development.tails.curves import constant_tail
from lossbench.reserving.exhibit import Exhibit
from lossbench.reserving.payout import Payout, ending_at
from lossbench.reserving.reserve_exhibit import SPREAD_COLUMNS, reserve_columns
from lossbench.reserving.risk.discounting import DiscountCurve
from lossbench.reserving.risk.draws import restated_risk
from lossbench.reserving.risk.options import RiskOptions
from lossbench.reserving.selections.calculation import Calculation, to_ultimate
from lossbench.reserving.summaries import frame
from lossbench.schemas.selections import effective
from lossbench.schemas.triangle import Array

# The spread follows the reserve's size only this far. Beyond, a model's reserve near zero would
# blow it up, and a selected one near zero would make it vanish.
LEAST_SCALE, MOST_SCALE = 0.5, 2.0


def centred(exhibit: Exhibit, reserve: Array) -> Array:
    """The model's draws of ultimates, moved and scaled so that their mean gives this reserve."""
    model = exhibit.by_origin("reserve")
    scale = np.divide(reserve, model, out=np.ones_like(model), where=model > 0)
    deviations = exhibit.ultimates - exhibit.ultimates.mean(axis=0)
    middle = exhibit.by_origin("latest") + reserve
    return np.asarray(middle + deviations * np.clip(scale, LEAST_SCALE, MOST_SCALE))


def selected_draws(exhibit: Exhibit) -> Array:
    """Draws of ultimates, as (draw, origin), centred on the exhibit's selected reserve."""
    return centred(exhibit, exhibit.carried)


def selected_payout(model: Payout, result: Calculation) -> Payout:
    """Each origin is paid as the model expects for its weight on the model, and for the rest on
    the selected factors."""
    parts = [ending_at(one, result.ultimate) for one in (model, _on_factors(model, result))]
    lags = max(part.expected.shape[1] for part in parts)
    on_model, on_factors = (
        np.pad(part.expected, [(0, 0), (0, lags - part.expected.shape[1])], mode="edge")
        for part in parts
    )
    weight = result.model_weight[:, None]
    return replace(model, expected=weight * on_model + (1 - weight) * on_factors)


def as_selected(exhibit: Exhibit, options: RiskOptions, curve: DiscountCurve) -> Exhibit:
    """The exhibit with the selected reserve's figures in place of the model's."""
    payout = exhibit.selected_payout
    if payout is None or exhibit.outlook is None or not effective(exhibit.overrides or ()):
        return exhibit
    draws = selected_draws(exhibit)
    columns = reserve_columns(payout, exhibit.by_origin("selected_ultimate"), draws)
    unknown = exhibit.table["sd"].is_null().to_numpy()
    columns |= {name: np.where(unknown, np.nan, columns[name]) for name in SPREAD_COLUMNS}
    old, new = (exhibit.payout.earned(), exhibit.ultimates), (payout.earned(), draws)
    workings = {name: rows for name, rows in exhibit.workings.items() if name != "cash_flow"}
    return replace(
        exhibit,
        table=exhibit.table.with_columns(frame(columns)),
        ultimates=draws,
        workings=workings | {"payments": payout.earned().table()},
        outlook=replace(exhibit.outlook, expected=payout.expected, draws=None),
        risk=restated_risk(exhibit.risk, old, new, options, curve),
    )


def _on_factors(model: Payout, result: Calculation) -> Payout:
    """The tail has the timing of the model's, or that of a typed tail if the model has none."""
    triangle, factors = model.triangle, result.factors[model.measure]
    lags, latest = triangle.shape[1], triangle.latest(model.measure)[:, None]
    timing = np.abs(model.steps[:, lags - 1 :].sum(axis=0))
    if not timing.any():
        timing = constant_tail(factors[-1], factors[:-1], triangle.lag_years).timing
    shares = 1 / to_ultimate(factors)
    shares = np.append(shares, shares[-1] + (1 - shares[-1]) * timing.cumsum() / timing.sum())
    reached = triangle.latest_lag(model.measure)[:, None]
    to_come = result.ultimate[:, None] * (shares - shares[reached - 1])
    known = np.pad(model.expected[:, :lags], [(0, 0), (0, len(timing))])
    is_ahead = np.arange(len(shares)) >= reached
    return replace(model, expected=np.where(is_ahead, latest + np.nan_to_num(to_come), known))
