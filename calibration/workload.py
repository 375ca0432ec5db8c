"""About how many fits a backtest or recalibration will run, for an estimate of its time left.

The exact jobs are known only as they arise, since each round of learning decides the next.
"""

import math
from collections import Counter
from collections.abc import Sequence

from lossbench.calibration import tuning
from lossbench.calibration.backtesting import learned_valuations, takes_priors, valuations_of
from lossbench.calibration.derivation import (
    STACKING_COMPANIES,
    TUNING_COMPANIES,
    has_informed_priors,
    needed_models,
)
from lossbench.calibration.learning import COSTLY_ROUNDS, OWN_LEARNERS, ROUND_LINES, ROUNDS
from lossbench.calibration.recalibration import COSTLY_TEST_COMPANIES
from lossbench.calibration.risk import risk_valuations
from lossbench.calibration.track_record import has_hindsight, rolling_cases
from lossbench.models.priors import InformedModel
from lossbench.models.registry import ANY_BOOK_MODEL, BASELINES
from lossbench.models.stacking import Stack
from lossbench.schemas.triangle import Triangle
from lossbench.scoring.study import Study


def backtest_fits(triangles: Sequence[Triangle], study: Study) -> Counter[str]:
    """The expected number of fits of each model in `backtest`."""
    learning = study.as_of(study.last_year) if study.config.reserve_options else study
    fits = _learning_fits(learning, learned_valuations(triangles, study))
    for valuation in valuations_of(study):
        for name in study.model_names:
            compared = len(set(study.config.priors)) if takes_priors(study, name) else 1
            fits[name] += compared * _companies(study, valuation)
    return fits


def recalibration_fits(study: Study) -> Counter[str]:
    """The expected number of fits of each model in `recalibrate`."""
    valuation, named = study.held_out_valuation, bool(study.config.models)
    fits = _learning_fits(study, [valuation, study.last_year])
    for name in study.model_names if named else needed_models(study):
        sampled = getattr(study.model(name), "costly", False) and not named
        cases = _companies(study, valuation, COSTLY_TEST_COMPANIES if sampled else None)
        fits[name] += cases * (2 if has_informed_priors(study, name) else 1)
    # It is the usual winner, and so the model of the rolling backtest.
    if ANY_BOOK_MODEL in fits:
        views = sum(1 for _ in rolling_cases(study, ANY_BOOK_MODEL, has_hindsight(study)))
        fits.update(dict.fromkeys([ANY_BOOK_MODEL, BASELINES["development"]], views))
        fits[ANY_BOOK_MODEL] += sum(_companies(study, year) for year in risk_valuations(study))
    return fits


def _learning_fits(study: Study, years: Sequence[int]) -> Counter[str]:
    """The fits of one `Learner` that derives priors as of each of the years."""
    fits: Counter[str] = Counter()
    if not years:
        return fits
    earlier = [study.as_of(year) for year in years]
    held_out = {
        task: [tuning.held_out_valuations(one, task)[0] for one in earlier] for task in BASELINES
    }
    models = [study.model(name) for name in needed_models(study)]
    members = {name for model in models if isinstance(model, Stack) for name in model.weights}
    for model in models:
        if isinstance(model, Stack):
            continue
        costly = getattr(model, "costly", False)
        scored = held_out[model.task] if model.name in members or not costly else []
        stacked = STACKING_COMPANIES[model.task]
        fits[model.name] += sum(_companies(study, year, stacked) for year in scored)
        if not isinstance(model, InformedModel):
            continue
        if changes := tuning.alternatives(model):
            tuned = sum(_companies(study, year, TUNING_COMPANIES) for year in scored)
            fits[model.name] += (1 + len(changes)) * tuned
        if model.pooled and model.name not in OWN_LEARNERS:
            for year in {*years, *scored}:
                lines = {case.line for case in study.panel(year).cases}
                share = max(ROUND_LINES / max(len(lines), 1), 1)
                for per_line in COSTLY_ROUNDS if costly else ROUNDS:
                    fits[model.name] += _companies(
                        study, year, per_line and math.ceil(per_line * share)
                    )
    return fits


def _companies(study: Study, year: int, per_line: int | None = None) -> int:
    """The size of a sample of the year's panel. None takes every company."""
    by_line = Counter(case.line for case in study.panel(year).cases)
    return sum(min(count, per_line or count) for count in by_line.values())
