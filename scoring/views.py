"""What each model sees of a case, and which tail it gets, under a backtest's options."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lossbench.models.development.base import DevelopmentModel
from lossbench.models.development.tails import TailMethod
from lossbench.models.priors import InformedModel
from lossbench.models.registry import BASELINES, model_class
from lossbench.schemas.errors import InputError
from lossbench.schemas.triangle import MEASURES, Measure, Triangle
from lossbench.scoring.config import StudyConfig

MACK, BOOKED = BASELINES["development"], "booked"


def is_baseline(config: StudyConfig, name: str) -> bool:
    """Whether the model runs as a baseline. `mack` is a contender if it is named with a tail."""
    tailed = MACK in config.models and config.tail not in (None, "none")
    return name == BOOKED or (name == MACK and not tailed)


def tail_for(config: StudyConfig, name: str) -> TailMethod:
    """The model's tail. There is none where the outcome stops at the last lag that it sees."""
    if is_baseline(config, name) or not config.reaches_past_last_lag:
        return "none"
    return config.tail or "auto"


def hidden_from(config: StudyConfig, name: str) -> set[str]:
    """The columns hidden from a model. A baseline keeps the losses that define it."""
    kept = {config.loss_definition, *(["paid", "incurred"] if name == BOOKED else [])}
    return {column for column in config.hide if column not in kept or not is_baseline(config, name)}


def fitted_measure(config: StudyConfig, name: str) -> Measure:
    """The losses that a model develops: the run's or, if those are hidden, the first in sight."""
    hidden = hidden_from(config, name)
    return next(m for m in (config.loss_definition, *MEASURES) if m not in hidden)


def as_seen(triangle: Triangle, hidden: Collection[str], last_lag: int | None) -> Triangle:
    """The triangle without these columns, and without the lags after `last_lag`."""
    if not hidden and last_lag is None:
        return triangle
    blanks: dict[str, Any] = {
        name: np.full_like(getattr(triangle, name), np.nan) for name in hidden
    }
    return replace(triangle, **blanks).select(lags=last_lag)


def suits(config: StudyConfig, name: str, triangles: Sequence[Triangle]) -> bool:
    """Whether a preset's model can take part in this run."""
    if name == BOOKED:
        return config.loss_definition == "paid" and any(t.has("incurred") for t in triangles)
    if not config.reserve_options:
        return True
    model = model_class(name)
    if not issubclass(model, DevelopmentModel):
        return False
    if "premium" in config.hide and model.needs_premium:
        return False
    bound = issubclass(model, InformedModel) and not model.converts_priors
    return not (bound and config.loss_definition in config.hide)


def check_options(config: StudyConfig, names: Sequence[str], triangles: Sequence[Triangle]) -> None:
    """Refuse options of a reserve backtest that the models or the data cannot serve."""
    forecasts = [name for name in names if model_class(name).task != "development"]
    if forecasts and config.reserve_options:
        raise InputError(
            f"Only development models can be tested with {', '.join(config.reserve_options)}. "
            f"Backtest {', '.join(forecasts)} in a run of its own."
        )
    present = {m for m in MEASURES if any(triangle.has(m) for triangle in triangles)}
    if present <= set(config.hide):
        raise InputError(f"Hiding {', '.join(config.hide)} leaves no losses to fit. Hide less.")
    if config.target == "hindsight" and "incurred" not in present:
        raise InputError(
            "The hindsight target is the incurred column (paid, case and bulk reserves), which "
            "this data lacks. Use --target paid."
        )
    lines = sorted({triangle.line for triangle in triangles})
    if unknown := sorted(config.prior_lines.keys() - set(lines)):
        raise InputError(
            f"prior_lines names {', '.join(unknown)}, but the run's lines are {', '.join(lines)}."
        )


def describe_options(config: StudyConfig) -> list[str]:
    """Sentences that tell a report's reader how this run differs from the usual backtest."""
    notes = []
    if config.panel == "whole":
        notes.append("Each case has every origin and lag that was known at its valuation.")
    if config.panel != "standard":
        notes.append(
            f"The {config.panel} panel adds books with zeros, gaps, few origins or run-off. Their "
            "divisor is each origin's premium or, if greater, its highest known losses."
        )
    if config.target == "hindsight":
        notes.append(
            "Ultimates are scored against hindsight: paid plus the reserves still held at the "
            "last lag known. That is itself an estimate."
        )
    if config.target == "one_year":
        notes.append(
            "Each model is scored on its own move: its estimate a year later less that at the "
            "valuation, on the same origins and priors. So read the coverage; a low CRPS shows a "
            "steady estimate, not a right one."
        )
    if config.hide:
        notes.append(
            f"Hidden from the models: {', '.join(config.hide)}. The outcomes are the same."
        )
    if config.loss_definition in config.hide:
        notes.append(f"The baselines still see {config.loss_definition} losses.")
    if config.last_lag is not None:
        notes.append(f"The lags after {config.last_lag} are hidden. The outcomes are the same.")
    if config.reaches_past_last_lag:
        notes.append(_tail_note(config))
    elif config.tail not in (None, "none"):
        notes.append(
            "The tail changes no score, as the outcome stops at the last lag. Test it with "
            "--target hindsight or --last-lag."
        )
    if config.prior_lines:
        swaps = ", ".join(f"{own} those of {other}" for own, other in config.prior_lines.items())
        notes.append(f"Lines take other lines' priors: {swaps}.")
    return notes


def _tail_note(config: StudyConfig) -> str:
    """What the ratios compare, where the outcome lies past the last lag that the models see."""
    tail = config.tail or "auto"
    note = f"Tail: {tail}. Ratios are to {MACK} with no tail"
    if tail == "none":
        return f"{note}."
    how = f"compare with the row of {MACK}, which has that tail"
    if is_baseline(config, MACK):
        how = f"add --model {MACK} --tail {tail}, and compare with its row"
    return f"{note}, so they credit a model for its tail too. For like with like, {how}."
