"""What a forecast exhibit says of the market factor, and of the user's rate changes and trend."""

import numpy as np

from lossbench.models.forecast.base import ForecastFit
from lossbench.models.forecast.market import is_current
from lossbench.models.forecast.on_level import OnLevel
from lossbench.schemas.notes import WarningNote
from lossbench.schemas.origins import periods_between, shift_origin
from lossbench.schemas.triangle import Triangle

MOST_ORIGINS_SHOWN = 4


def movement_notes(fit: ForecastFit, target: Triangle) -> list[str]:
    """How the coming origins were moved from the model's own forecast, and why."""
    market, on_level, past = fit.model.market_factor, fit.model.on_level, fit.history.triangle
    moves = zip(target.origins[:MOST_ORIGINS_SHOWN], fit.expected_moves(target), strict=False)
    moved = ", ".join(f"{factor:.3f} for {origin}" for origin, factor in moves)
    moved += " and so on" * (len(target.origins) > MOST_ORIGINS_SHOWN)
    notes = [] if on_level is None else _on_level_notes(on_level, past, target, moved)
    if not market:
        return notes
    current = is_current(market, past)
    sd = (market.sd if current else market.blind_sd)[0]
    doubt = f"The range allows for a move of the whole market, of {sd:.0%} (1 SD) in a year."
    if on_level is not None:
        return [*notes, doubt]
    if current:
        return [
            f"From the line's premium growth and loss ratios in {market.year}, the forecast is "
            f"multiplied by {moved}. "
            f"{doubt} --rate-change and --trend replace that factor with your own."
        ]
    return [
        f"No turn of the underwriting cycle is foreseen, as the priors know the market at "
        f"{market.year} only: rates are taken to keep pace with costs. If yours differ, give "
        f"--rate-change and --trend. {doubt}"
    ]


def _on_level_notes(on_level: OnLevel, past: Triangle, target: Triangle, moved: str) -> list[str]:
    first, latest = past.origins[0], past.origins[-1]
    changes = ", ".join(f"{when} {change:+.1%}" for when, change in on_level.rate_changes.items())
    notes = [
        f"Past loss ratios are restated at the rates and costs of {latest}, with a trend of "
        f"{on_level.trend:+.1%} a year and these rate changes: {changes or 'none'}. These are "
        f"taken as exact, and then multiply the forecast by {moved}."
    ]
    every = [shift_origin(first, n) for n in range(periods_between(first, target.origins[-1]) + 1)]
    if unused := on_level.unused(every):
        notes.append(
            WarningNote(
                f"The rate change at {', '.join(unused)} changes nothing, as it does not fall "
                f"between origins {first} and {target.origins[-1]}."
            )
        )
    if "trend" not in on_level.model_fields_set and any(on_level.rate_changes.values()):
        notes.append(
            WarningNote(
                "No trend was given, so costs are taken to be flat and every rate rise lowers "
                "the forecast. --trend 0 confirms that."
            )
        )
    if not on_level.rate_changes and not np.isclose(on_level.trend, 0):
        notes.append(
            WarningNote(
                f"No rate change was given, so rates are taken to be flat since {first}. "
                "Give the past changes, or a trend net of them."
            )
        )
    return notes
