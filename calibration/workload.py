"""About how many fits a backtest or recalibration will run, for an estimate of its time left.

It counts the cases that the stages themselves choose. The jobs are known only as they arise, since
each round of learning decides the next.
"""

from collections import Counter
from collections.abc import Iterable, Sequence

from lossbench.calibration.backtesting import learned_valuations, takes_priors, valuations_of
from lossbench.calibration.learning import round_samples
from lossbench.calibration.learning_plan import LearningPlan, has_informed_priors, needed_models
from lossbench.calibration.own_learners import OWN_LEARNERS, ModelYear
from lossbench.calibration.recalibration import held_out_test_cases
from lossbench.calibration.risk import risk_valuations
from lossbench.calibration.track_record import has_hindsight, is_tested_widely, rolling_cases
from lossbench.models.registry import BASELINES
from lossbench.schemas.triangle import Triangle
from lossbench.scoring.study import Study


def backtest_fits(triangles: Sequence[Triangle], study: Study) -> Counter[str]:
    """The expected number of fits of each model in `backtest`."""
    fits = _learning_fits(map(study.as_of, learned_valuations(triangles, study)))
    cases = sum(len(study.panel(year).cases) for year in valuations_of(study))
    for name in study.model_names:
        fits[name] += cases * (len(set(study.config.priors)) if takes_priors(study, name) else 1)
    return fits


def recalibration_fits(study: Study) -> Counter[str]:
    """The expected number of fits of each model in `recalibrate`."""
    fits = _learning_fits([study.as_of(study.held_out_valuation), study])
    for name, cases in held_out_test_cases(study).items():
        fits[name] += len(cases) * (2 if has_informed_priors(study, name) else 1)
    # The recommended model is not known yet. Only one that is tested widely adds many fits.
    for name in [name for name in needed_models(study) if is_tested_widely(study, name)][:1]:
        views = sum(1 for _ in rolling_cases(study, name, has_hindsight(study)))
        moves = sum(len(study.panel(year).cases) for year in risk_valuations(study, name))
        fits.update({name: views + moves, BASELINES["development"]: views})
    return fits


def _learning_fits(studies: Iterable[Study]) -> Counter[str]:
    """The fits of one `Learner` that derives priors from each of the studies."""
    fits: Counter[str] = Counter()
    learned: set[ModelYear] = set()
    for plan in map(LearningPlan, studies):
        for name, year in set(plan.to_learn()) - learned:
            if name not in OWN_LEARNERS:
                fits[name] += sum(map(len, round_samples(plan.study, name, year)))
            learned.add((name, year))
        for name, changes in plan.tuned.items():
            fits[name] += (1 + len(changes)) * len(plan.tuning_cases(name))
        for name in plan.ranked:
            fits[name] += len(plan.ranking_cases(name))
    return fits
