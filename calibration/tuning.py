"""Let held-out scores choose what pooling cannot: a model's options, and its prior's width."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lossbench.calibration.learning import learnable_cases, rounded
from lossbench.models.priors import InformedModel
from lossbench.schemas.errors import InputError
from lossbench.schemas.prior_set import ModelPrior, PriorSet, Setting
from lossbench.scoring.cases import PANEL_YEARS, hashed_fraction, sample_cases
from lossbench.scoring.comparison import Comparison
from lossbench.scoring.outcomes import LEAST_OUTCOME_YEARS
from lossbench.scoring.study import ScoredCase, Study

WIDTH = "prior_width"
WIDTHS = (1.0, 1.5)
# An alternative replaces the first value only if it wins this share of the paired resamples.
CONVINCING = 0.9
# Forecasts are judged at up to this many valuations, whose cases have at least this many origins.
FORECAST_VALUATIONS, LEAST_ORIGINS = 10, 7


@dataclass(frozen=True)
class Choice:
    """Options for a model. `prior_width` among them multiplies its pooled priors' spreads."""

    settings: Mapping[str, Setting] = field(default_factory=dict)

    @classmethod
    def recorded(cls, tried: Iterable[Mapping[str, Any]]) -> "Choice":
        """The choice in a version's record of the options that were tried."""
        return cls({one["option"]: one["value"] for one in tried if one["chosen"]})

    def apply(self, model: InformedModel, lines: Mapping[str, ModelPrior]) -> dict[str, ModelPrior]:
        """The model's priors by line, with these options."""
        options = {key: value for key, value in self.settings.items() if key != WIDTH}
        width = float(self.settings.get(WIDTH, 1.0))
        chosen = {}
        for line, prior in lines.items():
            widened = {
                p.scale: (
                    np.asarray(prior.values[p.scale]) * width ** (1 + p.multivariate)
                ).tolist()
                for p in model.pooled
            }
            values = {**prior.values, **rounded(widened)}
            chosen[line] = prior.model_copy(update={"values": values, "settings": options})
        return chosen

    def apply_in(self, model: InformedModel, priors: PriorSet) -> PriorSet:
        """The prior set, with these options in the model's entries."""
        name, lines = model.priors_owner, dict(priors.lines)
        own = {line: entries[name] for line, entries in lines.items() if name in entries}
        for line, prior in self.apply(model, own).items():
            lines[line] = {**lines[line], name: prior}
        return priors.model_copy(update={"lines": lines})


def alternatives(model: InformedModel) -> list[tuple[str, Setting]]:
    """Each change of one option from its default, except those that the user has fixed."""
    if model.costly:
        return []
    changes = [
        (option, value)
        for option, values in model.tunable.items()
        for value in values
        if option not in model.model_fields_set and value != getattr(model, option)
    ]
    return changes + [(WIDTH, width) for width in WIDTHS[1:] if model.pooled]


def choose(tested: Sequence[tuple[str, Setting, Comparison | None]]) -> Choice:
    """For each option, the best value that convincingly beat the default."""
    winners = [
        (comparison.ratio, option, value)
        for option, value, comparison in tested
        if comparison is not None and comparison.chance_better >= CONVINCING
    ]
    ranked = sorted(winners, key=lambda winner: -winner[0])
    return Choice({option: value for _, option, value in ranked})


def held_out_valuations(study: Study, task: str) -> list[int]:
    """The valuations whose outcomes choose options and weights, oldest first.

    One origin year is a single turn of the underwriting cycle, so forecasts take many: the last
    that have outcomes. They start at the first with ten origins if that leaves four.
    """
    held_out = study.held_out_valuation
    if task != "forecast":
        return [held_out]
    latest = range(max(held_out, study.last_year - LEAST_OUTCOME_YEARS), held_out, -1)
    last = next((year for year in latest if study.scored_cases(task, year)), held_out)
    whole = study.first_year + PANEL_YEARS - 1
    first = whole if last >= whole + 3 else study.first_year + LEAST_ORIGINS - 1
    earlier = range(max(first, last - FORECAST_VALUATIONS + 1), held_out)
    # Pooled priors are learned as of the first, so it needs companies enough.
    start = next((y for y in earlier if _can_learn(study, y)), held_out)
    return [start, *(y for y in range(start + 1, last + 1) if study.scored_cases(task, y))]


def _can_learn(study: Study, year: int) -> bool:
    try:
        return bool(learnable_cases(study, year))
    except InputError:
        return False


def held_out_cases(study: Study, task: str, per_line: int | None) -> list[ScoredCase]:
    """A sample of companies, each dealt one of the `held_out_valuations`. None takes them all."""
    years = held_out_valuations(study, task)
    seed = study.config.seed
    dealt = {
        scored.case: scored
        for year in years
        for scored in study.scored_cases(task, year)
        if scored.case.triangle.is_annual
        and year == min(years, key=lambda each: hashed_fraction(scored.case.company, each, seed))
    }
    return [dealt[case] for case in sample_cases(list(dealt), per_line, seed)]
