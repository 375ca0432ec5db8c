"""What one fit sends back from its worker: scores and summaries, never the draws."""

from typing import Any

from pydantic import BaseModel, ConfigDict, Field

from lossbench.models.base import Diagnostics
from lossbench.scoring.metrics import Score

FAN_LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)
QUANTILE_COUNT = 50


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True, ser_json_inf_nan="constants")


class Fan(_Record):
    """Loss ratios by origin: a row of `quantiles` for each of `FAN_LEVELS`, and the outcome.

    `known` is what the model had: the latest loss ratio of each origin in development, and for a
    forecast the developed loss ratios of the origins before these. `size` is each origin's divisor.
    """

    origins: list[str]
    quantiles: list[list[float]]
    mean: list[float]
    actual: list[float]
    size: list[float]
    known: list[float]


class Moments(_Record):
    """The pooled parameters' posterior, joined into one vector."""

    mean: list[float]
    covariance: list[list[float]]


class FitResult(_Record):
    """Scores are loss ratios: amounts over `exposure`, the premium of the origins scored (or their
    latest losses, in a triangle without premium). `latest` is what was known, on the same scale.

    `horizons` scores the total 1, 2, ... diagonals later, or the loss ratio 1, 2, ... origins
    later. `quantiles` are evenly spaced points of the headline distribution, for stacking.
    """

    task: str
    model: str
    priors: str
    prior_source: str = "default"
    line: str
    company: str
    valuation: int
    log_size: float
    status: str
    error: str = ""
    notes: tuple[str, ...] = ()
    diagnostics: Diagnostics | None = None
    seconds: float = 0.0
    complete: bool = True
    exposure: float | None = None
    latest: float | None = None
    score: Score | None = None
    horizons: list[Score] = Field(default_factory=list)
    quantiles: list[float] = Field(default_factory=list)
    fan: Fan | None = None
    moments: Moments | None = None
    details: dict[str, Any] = Field(default_factory=dict)
