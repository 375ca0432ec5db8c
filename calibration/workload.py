"""About how many fits a backtest or recalibration will run, for an estimate of its time left.

It counts the cases that the stages themselves choose. The jobs are known only as they arise, since
each round of learning decides the next.
"""

from collections import Counter
from collections.abc import Sequence

from lossbench.calibration.backtesting import learned_valuations, takes_priors, valuations_of
from lossbench.calibration.learning import pooling_order, round_samples
from lossbench.calibration.learning_plan import LearningPlan, has_informed_priors, needed_models
from lossbench.calibration.own_learners import OWN_LEARNERS, ModelYear
from lossbench.calibration.recalibration import held_out_test_cases, trial_study
from lossbench.calibration.risk import risk_valuations
from lossbench.calibration.track_record import has_hindsight, is_tested_widely, rolling_cases
from lossbench.models.registry import BASELINES
from lossbench.schemas.triangle import Triangle
from lossbench.scoring.study import Study


def backtest_fits(triangles: Sequence[Triangle], study: Study) -> Counter[str]:
    """The expected number of fits of each model in `backtest`."""
    years = learned_valuations(triangles, study)
    fits = sum((_learning_fits([study.as_of(year)]) for year in years), Counter[str]())
    cases = sum(len(study.panel(year).cases) for year in valuations_of(study))
    for name in study.model_names:
        fits[name] += cases * (len(set(study.config.priors)) if takes_priors(study, name) else 1)
    return fits


def recalibration_fits(study: Study) -> Counter[str]:
    """The expected number of fits of each model in `recalibrate`."""
    fits = _learning_fits([trial_study(study), study])
    stacks = [name for name, one in LearningPlan(study).stacks.items() if one.task == "forecast"]
    for name, cases in held_out_test_cases(study, stacks).items():
        fits[name] += len(cases) * (2 if has_informed_priors(study, name) else 1)
    # The recommended model is not known yet. Only one that is tested widely adds many fits.
    for name in [name for name in needed_models(study) if is_tested_widely(study, name)][:1]:
        views = sum(1 for _ in rolling_cases(study, name, has_hindsight(study)))
        moves = sum(len(study.panel(year).cases) for year in risk_valuations(study, name))
        fits.update({name: views + moves, BASELINES["development"]: views})
    return fits


def _learning_fits(studies: Sequence[Study]) -> Counter[str]:
    """The fits of one `Learner` that derives priors from each study, with the first as a trial."""
    fits: Counter[str] = Counter()
    learned: set[ModelYear] = set()
    for plan in map(LearningPlan, studies):
        new = [pair for pair in plan.to_learn() if pair not in learned]
        for starts in pooling_order([pair for pair in new if pair[0] not in OWN_LEARNERS], learned):
            for (name, year), start in starts.items():
                fits[name] += sum(map(len, round_samples(plan.study, name, year, bool(start))))
        for name, changes in {} if learned else plan.tuned.items():
            fits[name] += (1 + len(changes)) * len(plan.tuning_cases(name))
        for name in plan.ranked:
            fits[name] += len(plan.ranking_cases(name))
        learned.update(new)
    return fits
