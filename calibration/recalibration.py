"""The annual recalibration: test the method on held-out years, then learn from everything."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum

import polars as pl

from lossbench.calibration.backtesting import score_jobs
from lossbench.calibration.derivation import Learner
from lossbench.calibration.learning import learnable_cases
from lossbench.calibration.learning_plan import has_informed_priors, needed_models
from lossbench.calibration.promotion import Check, Decision, as_of_valuation, decide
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
from lossbench.scoring.cases import sample_cases
from lossbench.scoring.comparison import compare
from lossbench.scoring.config import StudyConfig
from lossbench.scoring.jobs import Runner
from lossbench.scoring.runner import run_jobs
from lossbench.scoring.study import ScoredCase, Study

COSTLY_TEST_COMPANIES = 10


@dataclass(frozen=True, eq=False)
class Recalibration:
    """A candidate prior set, its test on held-out years, and the decision on promoting it.

    The priors in `backtest` are labelled `default`, `informed` (the candidate's trial) and
    `champion`. `incumbent` is the prior set that the candidate was compared with. `rolling` is
    the backtest behind its records by condition.
    """

    priors: PriorSet
    backtest: Backtest
    decision: Decision
    incumbent: PriorSet | None
    rolling: RollingBacktest | None = None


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
            "out. A recalibration needs at least five."
        )
    study.require_cases(valuation)
    for year in (study.last_year, valuation, study.as_of(valuation).held_out_valuation):
        learnable_cases(study, year)
    return study


def learn_trial(study: Study, learner: Learner) -> PriorSet:
    """Learn priors as they would have been at the held-out valuation.

    Options and weights too come only from cells known by then, so the trial's scores on later
    years are out of time in every respect.
    """
    return learner.derive(study.as_of(study.held_out_valuation))


def score_held_out_years(
    study: Study, trial: PriorSet, incumbent: PriorSet | None, run: Runner
) -> Backtest:
    """Score the trial priors, the defaults and the incumbent on the years after the trial's."""
    valuation, jobs = study.held_out_valuation, []
    notes = [
        f"Held-out test: everything as of {valuation}, scored on the years to {study.last_year}."
    ]
    for name, cases in held_out_test_cases(study, trial.recommended.values()).items():
        model = study.model(name)
        jobs += [study.job(model, scored) for scored in cases]
        if has_informed_priors(study, name):
            jobs += [study.job(model, scored, trial, "informed") for scored in cases]
    if rival := _rival(study, incumbent):
        for task in sorted(trial.recommended.keys() & rival.recommended.keys()):
            if task not in _unknown_tasks(incumbent):
                jobs += study.jobs(rival.recommended[task], valuation, rival, "champion")
            else:
                notes.append(
                    f"The champion's {task} model is not known here, so the candidate's is tested "
                    "against default priors alone."
                )
    return score_jobs(study, jobs, [valuation], run, [trial], notes)


def held_out_test_cases(
    study: Study, recommended: Iterable[str] = ()
) -> dict[str, list[ScoredCase]]:
    """The models of the held-out test, each with its cases.

    Unless the config names them, models that borrow another's priors are not tested, and costly
    ones only on a sample.
    """
    names = study.model_names if study.config.models else needed_models(study)
    tested = {}
    for name in [*names, *recommended]:
        model = study.model(name)
        tested[name] = study.scored_cases(model.task, study.held_out_valuation)
        if model.costly and not study.config.models:
            cases = [scored.case for scored in tested[name]]
            sample = set(sample_cases(cases, COSTLY_TEST_COMPANIES, study.config.seed))
            tested[name] = [scored for scored in tested[name] if scored.case in sample]
    return tested


def learn_candidate(study: Study, test: Backtest, learner: Learner) -> PriorSet:
    """Learn priors from every year. They carry the tested trial, and its scores as their record."""
    (trial,) = test.prior_sets
    record = _track_record(test)
    return learner.derive(study).model_copy(update={"trial": trial, "track_record": record})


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
    (trial,) = test.prior_sets
    checks = _checks(test.scores, trial, incumbent)
    return Recalibration(candidate, test, decide(candidate, incumbent, checks), incumbent, rolling)


def register(recalibration: Recalibration, store: PriorStore) -> Recalibration:
    """Store the candidate, and promote it if so decided and the champion has not changed since."""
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


def _checks(scores: pl.DataFrame, trial: PriorSet, incumbent: PriorSet | None) -> list[Check]:
    checks = []
    for task, name in sorted(trial.recommended.items()):
        default = scores.filter(model=name, priors="default")
        own = scores.filter(model=name, priors="informed")
        own = default if own.is_empty() else own
        rivals = {"default priors": default}
        if incumbent and task in incumbent.recommended.keys() - _unknown_tasks(incumbent):
            rivals["champion"] = scores.filter(task=task, priors="champion")
        for against, rival in rivals.items():
            extra = len(own.filter(status="failed")) - len(rival.filter(status="failed"))
            checks.append(Check(task, name, against, compare(own, rival), extra))
    return checks


def _track_record(backtest: Backtest) -> list[TrackRecord]:
    columns = list(TrackRecord.model_fields)
    rows = backtest.leaderboard.filter(pl.col("priors") != "champion").select(columns).drop_nulls()
    rows = rows.with_columns(pl.col("crps_ratio", "coverage_90").round(4))
    return [TrackRecord(**row) for row in rows.iter_rows(named=True)]
