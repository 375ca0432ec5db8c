"""`recalibrate --update`: test the update on held-out years, then make it from every new cell."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import StrEnum

from lossbench.calibration.backtesting import score_jobs
from lossbench.calibration.promotion import Decision, as_of_valuation, check, decide
from lossbench.calibration.recalibration import Recalibration
from lossbench.calibration.stages import Stage, plain_call
from lossbench.calibration.updating.effect import with_reserve_moves
from lossbench.calibration.updating.update import has_news, updated
from lossbench.calibration.updating.yearly import as_years
from lossbench.ingest.parsing.dates import FIRST_YEAR
from lossbench.models.development.factors import linked
from lossbench.models.development.tails import INDUSTRY_MODEL, has_tail
from lossbench.models.registry import model_names
from lossbench.schemas.errors import InputError
from lossbench.schemas.prior_set import PriorSet
from lossbench.schemas.triangle import MEASURES, Triangle, data_hash
from lossbench.scoring.backtest import Backtest
from lossbench.scoring.cases import known_by, year_range
from lossbench.scoring.config import StudyConfig
from lossbench.scoring.jobs import Job, Runner
from lossbench.scoring.runner import run_jobs
from lossbench.scoring.study import HELD_OUT_DIAGONALS, Study

# The labels of the priors in the held-out test.
UPDATED, PARENT, CHAMPION = "informed", "parent", "champion"
_HINDSIGHT_NOTE = (
    "Reserves are scored with their tail, on the latest incurred losses, which are themselves an "
    "estimate. The baseline mack has no tail, so compare the rows with each other and not with it."
)


class UpdateStage(StrEnum):
    """The stages of an update, as progress and Prefect's UI name them."""

    TRIAL = "Update trial priors"
    TEST = "Score held-out years"
    CANDIDATE = "Update from all years"
    DECIDE = "Decide on promotion"


@dataclass(frozen=True, eq=False)
class HeldOutTest:
    """`base` is the parent as it stood at the `valuation`, and `trial` the update of it then.
    `studies` has each task that has cases to score."""

    valuation: int
    base: PriorSet
    trial: PriorSet
    studies: dict[str, Study]


def check_update(triangles: Sequence[Triangle], config: StudyConfig, parent: PriorSet) -> Study:
    """The data of an update. It raises every error that can be known without fitting."""
    if config.models:
        raise InputError("An update moves the recommended models' priors. Leave out --model.")
    if not has_tail(parent):
        raise InputError(
            f"Version {parent.name} has no learned priors for {INDUSTRY_MODEL} and its tail, so "
            "it cannot be updated. Update another, such as latest."
        )
    for triangle in triangles:
        if triangle.calendar_years[0, 0] < FIRST_YEAR:
            raise InputError(
                f"{triangle.label} has numbered origins, and an update must know which years are "
                "new. Date them with --first-origin."
            )
    measures = (config.loss_definition, *MEASURES)
    developing = (m for m in measures if any(linked(one.losses(m)).any() for one in triangles))
    measure = next(developing, next(m for m in measures if any(one.has(m) for one in triangles)))
    # Reserves are tested as `reserve` would set them: whole and, where they can be, to ultimate.
    booked = 2 * sum(one.has("incurred") for one in triangles) > len(triangles)
    own = {
        "models": (_model(parent, "development"),),
        "loss_definition": measure,
        "panel": "whole",
        "target": "hindsight" if booked and measure == "paid" else "paid",
    }
    return Study(triangles, config.without_reserve_options().model_copy(update=own))


def recalibrate_update(
    study: Study,
    parent: PriorSet,
    run: Runner = run_jobs,
    incumbent: PriorSet | None = None,
    stage: Stage = plain_call,
) -> Recalibration:
    """Update the parent and judge the result. `study` comes from `check_update`."""
    test = stage(UpdateStage.TRIAL, update_trial, study, parent)
    scores = stage(UpdateStage.TEST, score_held_out_years, study, test, parent, incumbent, run)
    candidate = stage(UpdateStage.CANDIDATE, update_candidate, study, test, parent)
    return stage(UpdateStage.DECIDE, decide_promotion, candidate, scores, parent, incumbent)


def update_trial(study: Study, parent: PriorSet) -> HeldOutTest | None:
    """The update as it would have been three years before the data's end, or as soon after as
    there is a form of the parent that had seen no later, and something to add to it. None if
    nothing can then be scored, or if there is no update to test."""
    if not has_news(parent, study.triangles):
        return None
    for valuation in range(study.last_year - HELD_OUT_DIAGONALS, study.last_year):
        base = as_of_valuation(parent, valuation)
        if base is None or not has_tail(base) or valuation < study.first_year:
            continue
        if "development" in (studies := _test_studies(study, parent, valuation)):
            trial = updated(base, known_by(study.triangles, valuation), studies)
            if trial is not base:
                return HeldOutTest(valuation, base, trial, studies)
    return None


def score_held_out_years(
    study: Study,
    test: HeldOutTest | None,
    parent: PriorSet,
    incumbent: PriorSet | None,
    run: Runner,
) -> Backtest:
    """Score the trial, the parent and any other champion on the years after the valuation."""
    if test is None:
        note = (
            "There is no held-out test. It needs a past year end with new cells before and after "
            f"it, and a form of version {parent.name} that had seen no later year."
        )
        notes = [note] if has_news(parent, study.triangles) else []
        return Backtest(study.config, data_hash(study.triangles), [], notes=notes)
    sets = {UPDATED: test.trial, PARENT: test.base}
    rival = incumbent and as_of_valuation(incumbent, test.valuation)
    if rival and _is_other(incumbent, parent):
        sets[CHAMPION] = rival
    backtests = []
    for task, own in test.studies.items():
        jobs: list[Job] = []
        for label, priors in sets.items():
            model = _model(priors if label == CHAMPION else parent, task)
            jobs += own.jobs(model, test.valuation, priors, label)
        backtests.append(score_jobs(own, jobs, [test.valuation], run, [test.trial], []))
    note = (
        f"Held-out test: `{UPDATED}` is the update as of {test.valuation}, and `{PARENT}` what it "
        f"started from. Both are scored on the years to {study.last_year}."
    )
    return replace(
        backtests[0],
        results=[result for one in backtests for result in one.results],
        baselines=[result for one in backtests for result in one.baselines],
        exclusions=[row for one in backtests for row in one.exclusions],
        notes=[
            note,
            *([_HINDSIGHT_NOTE] if study.config.target == "hindsight" else []),
            *dict.fromkeys(note for one in backtests for note in one.notes),
        ],
    )


def update_candidate(study: Study, test: HeldOutTest | None, parent: PriorSet) -> PriorSet:
    """Update the parent from every year. A forecast that could not be tested stays as it was."""
    candidate = updated(parent, study.triangles, test.studies if test else ["development"])
    if candidate is parent:
        return parent
    candidate = with_reserve_moves(candidate, parent, study.triangles, study.model_names[0])
    trial = test.trial if test else parent.trial or parent
    sample = parent.sample or study.config.is_sample
    return candidate.model_copy(update={"trial": trial, "sample": sample})


def decide_promotion(
    candidate: PriorSet, test: Backtest, parent: PriorSet, incumbent: PriorSet | None
) -> Recalibration:
    """Decide from the held-out test whether the update should become the champion."""
    rivals = [PARENT, *([CHAMPION] if _is_other(incumbent, parent) else [])]
    tested = {result.model for result in test.results if result.priors == UPDATED}
    checks = [
        check(test.scores, task, name, rival)
        for task in sorted(parent.recommended.keys() | {"development"})
        if (name := _model(parent, task)) in tested
        for rival in rivals
    ]
    decision = decide(candidate, incumbent, checks)
    if candidate is parent:
        why = f"the data hold no year of development that is new to version {parent.name}"
        decision = Decision(False, why, tuple(checks))
    return Recalibration(candidate, test, decision, incumbent, parent=parent)


def _test_studies(study: Study, parent: PriorSet, valuation: int) -> dict[str, Study]:
    """The study of each task that has cases. Forecasts are of accident years."""
    config, studies = study.config.without_reserve_options(), {"development": study}
    years = [
        one for one in map(as_years, study.triangles) if one and one.has(config.loss_definition)
    ]
    if "forecast" in parent.recommended and years and year_range(years)[0] < valuation:
        own = {"models": (_model(parent, "forecast"),), "as_of": None, "lines": ()}
        if config.loss_definition == parent.loss_definition:
            studies["forecast"] = Study(years, config.model_copy(update=own))
    return {task: own for task, own in studies.items() if own.scored_cases(task, valuation)}


def _model(priors: PriorSet, task: str) -> str:
    """The version's model for the task, or the one that an update moves if that is not known."""
    usual = {"development": INDUSTRY_MODEL, "forecast": "credibility"}[task]
    name = priors.recommended.get(task, usual)
    return name if name in model_names() else usual


def _is_other(incumbent: PriorSet | None, parent: PriorSet) -> bool:
    """Whether a champion stands that the update did not start from."""
    return incumbent is not None and incumbent.digest != parent.digest
