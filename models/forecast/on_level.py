"""Rate changes and trend: restate past loss ratios at one level, and carry a forecast forward."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from lossbench.models.forecast.history import History
from lossbench.schemas.errors import InputError
from lossbench.schemas.origins import origin_start, origin_years
from lossbench.schemas.triangle import MEASURES, Array

LARGEST_TREND, LARGEST_RATE_CHANGE = 0.5, 1.0


def _fraction(what: str, value: float, largest: float) -> float:
    if not -largest < value < largest:
        raise ValueError(
            f"{what} is {value:g}, but must lie between {-largest:g} and {largest:g}. "
            "Write 5% as 0.05"
        )
    return value


def _checked_changes(changes: dict[str, float]) -> dict[str, float]:
    for when, change in changes.items():
        _fraction(f"the change at {when}", change, LARGEST_RATE_CHANGE)
        try:
            (_effective_year if _is_date(when) else origin_start)(when)
        except (InputError, ValueError):
            raise ValueError(
                f"{when!r} is neither an origin, as 2024 or 2024Q3, nor a date, as 2024-07-01"
            ) from None
    return changes


RateChanges = Annotated[
    dict[Annotated[str, BeforeValidator(str)], float], AfterValidator(_checked_changes)
]
Trend = Annotated[float, AfterValidator(lambda trend: _fraction("the trend", trend, LARGEST_TREND))]


class OnLevel(BaseModel):
    """The user's own rate changes and loss trend, for any forecast model's `on_level`.

    Past loss ratios are restated at the rates and costs of the latest origin, the model forecasts
    those, and each coming origin is then moved to its own rates and costs. Both are taken as exact.

    Attributes:
        rate_changes: Fractions, as 0.05. Under an origin, such as `2024`, it is the change in the
            average earned rate from the origin before. Under a date, such as `2024-07-01`, it
            applies to yearly policies written evenly from then on (the parallelogram method).
        trend: The yearly change in losses at unchanged rates and premium, as 0.04.

    Examples:
        >>> on_level = OnLevel(rate_changes={"2024-07-01": 0.1})
        >>> on_level.rate_level(["2023", "2024", "2025", "2026"]).round(4).tolist()
        [1.0, 1.0125, 1.0875, 1.1]
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    rate_changes: RateChanges = Field(default_factory=dict)
    trend: Trend = 0.0

    def rate_level(self, origins: Sequence[str]) -> Array:
        """Each origin's average earned rate, over the rate before any change."""
        starts, length = np.array([origin_start(o) for o in origins]), origin_years(origins[0])
        dated = sorted((_effective_year(w), c) for w, c in self.rate_changes.items() if _is_date(w))
        level, written = np.ones(len(origins)), 1.0
        for year, change in dated:
            share = (_earned(starts + length - year) - _earned(starts - year)) / length
            level, written = level + written * change * share, written * (1 + change)
        for when, change in self.rate_changes.items():
            if not _is_date(when):
                level = level * np.where(starts >= origin_start(when), 1 + change, 1)
        return level

    def to_level_of(self, latest: str, origins: Sequence[str]) -> Array:
        """What each origin's loss ratio is multiplied by, to stand at the level of `latest`."""
        for when in self.rate_changes:
            if not _is_date(when) and origin_years(when) < origin_years(latest):
                raise InputError(
                    f"The rate change at {when} is under a shorter period than origin {latest}. "
                    "Give it under an origin, or under its date."
                )
        rates = self.rate_level([*origins, latest])
        years = origin_start(latest) - np.array([origin_start(origin) for origin in origins])
        return np.asarray((1 + self.trend) ** years * rates[:-1] / rates[-1])

    def restated(self, history: History, latest: str) -> History:
        """The history at the level of origin `latest`.

        The losses are scaled rather than the premium, which also tells a model the book's size.
        """
        triangle = history.triangle
        factors = self.to_level_of(latest, triangle.origins)
        losses: dict[str, Any] = {m: triangle.losses(m) * factors[:, None] for m in MEASURES}
        return replace(
            history,
            triangle=replace(triangle, **losses),
            loss_ratio=history.loss_ratio * factors,
            sd=history.sd * factors,
        )

    def unused(self, origins: Sequence[str]) -> list[str]:
        """The rate changes that touch all of these origins alike, and so change nothing."""
        alone = {w: OnLevel(rate_changes={w: c}) for w, c in self.rate_changes.items() if c}
        return [when for when, one in alone.items() if np.ptp(one.rate_level(origins)) < 1e-9]


def _is_date(when: str) -> bool:
    return "-" in when


def _effective_year(when: str) -> float:
    day = date.fromisoformat(when)
    return day.year + (day.month - 1) / 12 + (day.day - 1) / 365


def _earned(years: Array) -> Array:
    """The years of premium earned by then, from yearly policies written evenly since time 0."""
    return np.asarray(np.clip(years, 0, 1) ** 2 / 2 + np.maximum(years - 1, 0))
