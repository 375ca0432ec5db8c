"""The annual recalibration: test the method on held-out years, then learn from everything."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum

import polars as pl

from lossbench.calibration.backtesting import score_jobs
from lossbench.calibration.derivation import Learner
from lossbench.calibration.learning import learnable_cases
from lossbench.calibration.learning_plan import (
    TUNING_COMPANIES,
    has_informed_priors,
    needed_models,
    prior_owners,
)
from lossbench.calibration.paid_incurred.training_data import eligible
from lossbench.calibration.promotion import (
    DEFAULTS,
    LEAST_INSURERS,
    Check,
    Decision,
    as_of_valuation,
    check,
    decide,
    incumbent_for,
    is_of_industry,
)
from lossbench.calibration.recommendation import passed_over_notes
from lossbench.calibration.risk import learn_risk
from lossbench.calibration.stages import Stage, plain_call
from lossbench.calibration.track_record import RollingBacktest, condition_records, rolling_backtest
from lossbench.models.registry import model_names
from lossbench.schemas.errors import InputError
from lossbench.schemas.prior_set import PriorSet, TrackRecord
from lossbench.schemas.prior_store import PriorStore
from lossbench.schemas.triangle import Triangle
from lossbench.scoring.backtest import Backtest
from lossbench.scoring.cases import insurer_of, sample_cases
from lossbench.scoring.config import StudyConfig
from lossbench.scoring.jobs import Runner
from lossbench.scoring.runner import run_jobs
from lossbench.scoring.study import ScoredCase, Study


@dataclass(frozen=True, eq=False)
class Recalibration:
    """A candidate prior set, its test on held-out years, and the decision on promoting it.

    The priors in `backtest` are labelled `default`, `informed` (the candidate's trial) and
    `champion`. `incumbent` is the prior set that the candidate was compared with. `rolling` is
    the backtest behind its records by condition. An update has a `parent`, which is also a label,
    and is itself the candidate if the data held nothing new.
    """

    priors: PriorSet
    backtest: Backtest
    decision: Decision
    incumbent: PriorSet | None
    rolling: RollingBacktest | None = None
    parent: PriorSet | None = None

    @property
    def is_unchanged(self) -> bool:
        """Whether it is an update that found nothing new."""
        return self.parent is self.priors


class RecalibrationStage(StrEnum):
    """The stages of `recalibrate`, as progress and Prefect's UI name them."""

    TRIAL = "Learn trial priors"
    TEST = "Score held-out years"
    CANDIDATE = "Learn from all years"
    ROLLING = "Backtest by condition"
    RISK = "Learn totals and one-year risk"
    DECIDE = "Decide on promotion"


def recalibrate(
    triangles: Sequence[Triangle],
    config: StudyConfig | Study | None = None,
    run: Runner = run_jobs,
    incumbent: PriorSet | None = None,
    stage: Stage = plain_call,
) -> Recalibration:
    """Learn a candidate prior set and judge it. Nothing is stored: `register` does that.

    A caller that has run `check_recalibration` gives its study as `config`.
    """
    config, learner = config or StudyConfig(), Learner(run)
    study = config if isinstance(config, Study) else check_recalibration(triangles, config)
    trial = stage(RecalibrationStage.TRIAL, learn_trial, study, learner)
    test = stage(RecalibrationStage.TEST, score_held_out_years, study, trial, incumbent, run)
    candidate = stage(RecalibrationStage.CANDIDATE, learn_candidate, study, test, learner)
    rolling = stage(RecalibrationStage.ROLLING, rolling_backtest, study, candidate, run)
    candidate = stage(RecalibrationStage.RISK, learn_risk, study, candidate, rolling, run)
    return stage(RecalibrationStage.DECIDE, decide_promotion, candidate, test, incumbent, rolling)


def check_recalibration(triangles: Sequence[Triangle], config: StudyConfig) -> Study:
    """Cut the triangles into cases, and raise every error that can be known without fitting."""
    study = Study(triangles, config.without_reserve_options())
    if not any(has_informed_priors(study, name) for name in study.model_names):
        raise InputError("None of these models takes priors. Add one that does, such as ssm.")
    valuation = study.held_out_valuation
    if valuation < study.first_year + 3:
        raise InputError(
            f"Losses from {study.first_year} to {study.last_year} are too few years to hold some "
            "out. A recalibration needs at least five, or --update latest."
        )
    study.require_cases(valuation)
    for year in (study.last_year, valuation, study.as_of(valuation).held_out_valuation):
        learnable_cases(study, year)
    return study


def can_stand_alone(triangles: Sequence[Triangle], config: StudyConfig, store: PriorStore) -> bool:
    """Whether a version can be learned from these triangles alone, and could then be promoted."""
    try:
        study = check_recalibration(triangles, config)
    except InputError:
        return False
    cases = study.panel(study.held_out_valuation, sampled=False).cases
    insurers = len({insurer_of(case.company) for case in cases})
    priced = sum(map(eligible, study.triangles))
    enough = insurers >= LEAST_INSURERS and 2 * priced > len(study.triangles)
    return enough or not is_of_industry(incumbent_for(store, study.last_year))


def learn_trial(study: Study, learner: Learner) -> PriorSet:
    """Learn priors as they would have been at the held-out valuation.

    Options and weights too come only from cells known by then, so the trial's scores on later
    years are out of time in every respect.
    """
    return learner.derive(trial_study(study))


def trial_study(study: Study) -> Study:
    """The study as of the held-out valuation. It has costly models only if the config names them,
    since no version recommends one."""
    earlier = study.as_of(study.held_out_valuation)
    cheap = tuple(name for name in study.model_names if not study.model(name).costly)
    return earlier if study.config.models else earlier.with_options(models=cheap)


def score_held_out_years(
    study: Study, trial: PriorSet, incumbent: PriorSet | None, run: Runner
) -> Backtest:
    """Score the trial priors, the defaults and the incumbent on the years after the trial's."""
    valuation, jobs = study.held_out_valuation, []
    notes = [
        f"Held-out test: everything as of {valuation}, scored on the years to {study.last_year}."
    ]
    tested = held_out_test_cases(study, trial.recommended.values())
    everyone = {name: study.scored_cases(study.model(name).task, valuation) for name in tested}
    if sampled := [name for name, cases in tested.items() if len(cases) < len(everyone[name])]:
        notes.append(
            f"{', '.join(sampled)} met only a sample of the companies, so their ratios do not rank "
            "them among the others. `lossbench backtest` tests every model on all."
        )
    for name, cases in tested.items():
        model = study.model(name)
        jobs += [study.job(model, scored) for scored in cases]
        if has_informed_priors(study, name):
            jobs += [study.job(model, scored, trial, "informed") for scored in cases]
    if rival := _rival(study, incumbent):
        tasks = {study.model(name).task for name in study.model_names}
        for task in sorted(tasks & rival.recommended.keys()):
            if task not in _unknown_tasks(incumbent):
                jobs += study.jobs(rival.recommended[task], valuation, rival, "champion")
            else:
                notes.append(
                    f"The champion's {task} model is not known here, so the candidate's is tested "
                    "against default priors alone."
                )
    return score_jobs(study, jobs, [valuation], run, [trial], notes)


def held_out_test_cases(
    study: Study, recommended: Collection[str] = ()
) -> dict[str, list[ScoredCase]]:
    """The models of the held-out test, each with its cases.

    Unless the config names them, costly models and those that borrow another's priors are not
    tested, and one that samples but is not recommended only on a sample of companies.
    """
    names = study.model_names if study.config.models else needed_models(trial_study(study))
    tested = {}
    for name in [*names, *recommended]:
        model = study.model(name)
        tested[name] = study.scored_cases(model.task, study.held_out_valuation)
        if _samples(study, name) and name not in recommended and not study.config.models:
            cases = [scored.case for scored in tested[name]]
            sample = set(sample_cases(cases, TUNING_COMPANIES, study.config.seed))
            tested[name] = [scored for scored in tested[name] if scored.case in sample]
    return tested


def _samples(study: Study, name: str) -> bool:
    """Whether the model, or a member of it, is fitted by the sampler."""
    return any(getattr(study.model(owner), "pooled", ()) for owner in prior_owners(study, name))


def learn_candidate(study: Study, test: Backtest, learner: Learner) -> PriorSet:
    """Learn priors from every year. They carry the tested trial, and its scores as their record."""
    (trial,) = test.prior_sets
    record = _track_record(test)
    return learner.derive(study, trial).model_copy(update={"trial": trial, "track_record": record})


def decide_promotion(
    candidate: PriorSet,
    test: Backtest,
    incumbent: PriorSet | None,
    rolling: RollingBacktest | None = None,
) -> Recalibration:
    """Decide from the held-out test whether the candidate should become the champion.

    The rolling backtest has no say in that. The candidate carries its records.
    """
    if rolling is not None and rolling.fits:
        candidate = candidate.model_copy(update={"condition_records": condition_records(rolling)})
    unfit = sum(
        count
        for statuses in candidate.provenance["learning_fits"].values()
        for status, count in statuses.items()
        if status != "ok"
    )
    notes = [*test.notes, *passed_over_notes(candidate, test.config)]
    if unfit:
        notes.append(f"{unfit} fits behind the priors failed or did not converge; see priors.json.")
    test = replace(test, notes=notes)
    checks = _checks(test.scores, candidate, incumbent)
    return Recalibration(candidate, test, decide(candidate, incumbent, checks), incumbent, rolling)


def register(recalibration: Recalibration, store: PriorStore) -> Recalibration:
    """Store the candidate, and promote it if so decided and the champion has not changed since."""
    if recalibration.is_unchanged:
        return recalibration
    with store.lock("promotion"):
        saved, decision = store.save(recalibration.priors), recalibration.decision
        champion, met = store.champion(), recalibration.incumbent
        if champion is not None and champion.name == saved.name:
            decision = replace(decision, promote=True, why="it is the champion already")
        elif decision.promote and champion is not None and champion.name != (met and met.name):
            why = f"{champion.name} became champion during this run. Run again"
            decision = replace(decision, promote=False, why=why)
        elif decision.promote:
            store.promote(saved.name)
            if later := [one for one in store.shipped() if one.as_of > saved.as_of]:
                why = f"{decision.why}. The shipped version {later[-1].name} has seen later years"
                decision = replace(decision, why=why)
    return replace(recalibration, priors=saved, decision=decision)


def _rival(study: Study, incumbent: PriorSet | None) -> PriorSet | None:
    if incumbent is None or incumbent.loss_definition != study.config.loss_definition:
        return None
    return as_of_valuation(incumbent, study.held_out_valuation)


def _unknown_tasks(incumbent: PriorSet | None) -> set[str]:
    """The tasks for which the incumbent, or its trial, recommends a model that is not known here.

    Release 0.2.0 could store the bare name of a user's class, which no later process knows.
    """
    versions = [one for one in (incumbent, incumbent and incumbent.trial) if one is not None]
    named = [pair for version in versions for pair in version.recommended.items()]
    return {task for task, name in named if name not in model_names()}


def _checks(scores: pl.DataFrame, candidate: PriorSet, incumbent: PriorSet | None) -> list[Check]:
    """A check on each model that the candidate recommends, even one that had no held-out case."""
    met = incumbent.recommended.keys() - _unknown_tasks(incumbent) if incumbent else set()
    return [
        check(scores, task, name, against)
        for task, name in sorted(candidate.recommended.items())
        for against in (DEFAULTS, *(["champion"] if task in met else []))
    ]


def _track_record(backtest: Backtest) -> list[TrackRecord]:
    columns = list(TrackRecord.model_fields)
    rows = backtest.leaderboard.filter(pl.col("priors") != "champion").select(columns).drop_nulls()
    rows = rows.with_columns(pl.col("crps_ratio", "coverage_90").round(4))
    return [TrackRecord(**row) for row in rows.iter_rows(named=True)]
