"""Compare models at past valuations, under default priors and under informed ones."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum

from lossbench.calibration.derivation import Learner
from lossbench.calibration.learning import LEAST_COMPANIES
from lossbench.calibration.learning_plan import has_informed_priors, needed_models
from lossbench.calibration.recommendation import learned_on_ultimates
from lossbench.calibration.stages import Stage, plain_call
from lossbench.models.development.tails import INDUSTRY_MODEL, has_tail
from lossbench.models.registry import BASELINES
from lossbench.schemas.errors import InputError
from lossbench.schemas.prior_set import PriorSet
from lossbench.schemas.prior_store import PriorStore
from lossbench.schemas.triangle import Triangle, data_hash
from lossbench.scoring import views
from lossbench.scoring.backtest import Backtest
from lossbench.scoring.cases import known_by
from lossbench.scoring.config import StudyConfig
from lossbench.scoring.jobs import Job, Runner
from lossbench.scoring.runner import run_jobs
from lossbench.scoring.study import Study


@dataclass(frozen=True, eq=False)
class ComparedPriors:
    """The prior sets that a backtest compares, by valuation and label. None is the defaults."""

    sets: Mapping[int, Mapping[str, PriorSet | None]]
    notes: Sequence[str]


class BacktestStage(StrEnum):
    """The stages of `backtest`, as progress and Prefect's UI name them."""

    PRIORS = "Load or learn priors"
    SCORE = "Fit and score"


def backtest(
    triangles: Sequence[Triangle],
    config: StudyConfig | Study | None = None,
    run: Runner = run_jobs,
    learner: Learner | None = None,
    stage: Stage = plain_call,
) -> Backtest:
    """Score every model at every valuation under each of the config's priors.

    A caller that has run `check_backtest` gives its study as `config`. Backtests of one book and
    its same lines can share a `learner`, which learns each year once.
    """
    config = config or StudyConfig()
    study = config if isinstance(config, Study) else check_backtest(triangles, config)
    priors = stage(BacktestStage.PRIORS, choose_priors, triangles, study, learner or Learner(run))
    return stage(BacktestStage.SCORE, score_models, study, priors, run)


def check_backtest(triangles: Sequence[Triangle], config: StudyConfig) -> Study:
    """Cut the triangles into cases, and raise every error that can be known without fitting."""
    study = Study(triangles, config)
    valuations = valuations_of(study)
    for valuation in valuations:
        study.require_cases(valuation)
    for label in set(config.priors) - {"default", "informed"}:
        priors = PriorStore().load(label)
        for name in study.model_names:
            model = study.model(name)
            if takes_priors(study, name):
                for scored in study.scored_cases(model.task, min(valuations))[:1]:
                    study.job(model, scored, priors)
    return study


def choose_priors(triangles: Sequence[Triangle], study: Study, learner: Learner) -> ComparedPriors:
    """Load or learn the config's priors, each as of its valuation."""
    sets: dict[int, dict[str, PriorSet | None]] = {}
    notes = []
    for valuation in valuations_of(study):
        own = sets[valuation] = {}
        for label in study.config.priors:
            if label == "default":
                own[label] = None
            elif label != "informed":
                own[label] = PriorStore().load(label)
            elif _compares_informed(study):
                stored = _stored_priors(triangles, study, valuation)
                own[label], origin = stored or (
                    learner.derive(study.as_of(valuation)),
                    "learned from the cells known by then",
                )
                notes.append(f"Informed priors at {valuation} are {origin}.")
    return ComparedPriors(sets, notes)


def score_models(study: Study, priors: ComparedPriors, run: Runner) -> Backtest:
    """Fit and score each model under each prior set. One that takes no priors is fitted once."""
    jobs: list[Job] = []
    for valuation, sets in priors.sets.items():
        for name in study.model_names:
            compared = sets if takes_priors(study, name) else {"default": None}
            for label, prior_set in compared.items():
                jobs += study.jobs(name, valuation, prior_set, label)
    used = [one for sets in priors.sets.values() for one in sets.values() if one is not None]
    notes = [*views.describe_options(study.config), *priors.notes]
    if any(map(study.learns_tail, study.model_names)):
        lacking = dict.fromkeys(one.name for one in used if not has_tail(one))
        notes += [
            f"Prior version {name} learned no tail, so the default serves." for name in lacking
        ]
    return score_jobs(study, jobs, list(priors.sets), run, used, notes)


def takes_priors(study: Study, name: str) -> bool:
    """Whether a prior set changes the model's scores, through its own priors or its tail's."""
    return has_informed_priors(study, name) or study.learns_tail(name)


def valuations_of(study: Study) -> list[int]:
    """The years at which a backtest cuts the data, in order."""
    return sorted(set(study.config.valuations)) or [study.held_out_valuation]


def learned_valuations(triangles: Sequence[Triangle], study: Study) -> list[int]:
    """The valuations at which `choose_priors` has to learn, as no stored priors will serve."""
    years = valuations_of(study) if _compares_informed(study) else []
    return [year for year in years if _stored_priors(triangles, study, year) is None]


def score_jobs(
    study: Study,
    jobs: Sequence[Job],
    valuations: Sequence[int],
    run: Runner,
    prior_sets: Sequence[PriorSet],
    notes: Sequence[str],
) -> Backtest:
    """Run the jobs, with the baselines that their ratios need."""
    names = {job.model.name for job in jobs}
    ready = {name for name in names if name != views.MACK or views.is_baseline(study.config, name)}
    absent = sorted({BASELINES[job.model.task] for job in jobs} - ready)
    plain = study.with_options(tail="none") if study.config.tail else study
    extra = [job for name in absent for year in valuations for job in plain.jobs(name, year)]
    results = run([*jobs, *extra], "Backtesting")
    notes = list(notes)
    if study.config.is_sample:
        count = study.config.companies_per_line
        sample = f"a sample of up to {count} companies in each line" if count else "every company"
        notes.insert(0, f"This {study.config.preset} run covers {sample}, and {len(names)} models.")
    if not all(result.complete for result in results):
        notes.append(
            "The data ends before some outcomes reach the last lag. Development is scored on the "
            "diagonals held out, and such forecasts against the latest chain ladder ultimate."
        )
    return Backtest(
        config=study.config,
        data_hash=data_hash(study.triangles),
        results=results[: len(jobs)],
        exclusions=[row for year in valuations for row in study.excluded(year)],
        baselines=results[len(jobs) :],
        prior_sets=prior_sets,
        notes=notes,
    )


def _compares_informed(study: Study) -> bool:
    takers = (takes_priors(study, name) for name in study.model_names)
    return "informed" in study.config.priors and any(takers)


def _stored_priors(
    triangles: Sequence[Triangle], study: Study, valuation: int
) -> tuple[PriorSet, str] | None:
    """Stored priors that serve at the valuation, and why. None if they have to be learned.

    A stored version serves if a full run learned it from exactly this data. A book too small to
    learn from takes the newest version that has not seen past the valuation.
    """
    config = study.config
    learning = study.as_of(valuation) if config.reserve_options else study
    wanted = {name for name in needed_models(learning) if has_informed_priors(learning, name)}
    stored = [
        priors
        for version in PriorStore().versions()
        for priors in (version.trial, version)
        if priors is not None
        and not priors.sample
        and wanted <= priors.models
        and priors.loss_definition == config.loss_definition
    ]
    forecasts = any(learning.model(name).task == "forecast" for name in wanted)
    book = data_hash(known_by(triangles, valuation))
    for priors in reversed(stored):
        same_method = not priors.update and priors.provenance.get("options", {}) == config.options
        same_method = same_method and learned_on_ultimates(priors) == config.ultimates_model
        # Release 0.1.0 learned paid_incurred in another way, and no tail or market factor.
        same_method = same_method and (has_tail(priors) or INDUSTRY_MODEL not in wanted)
        same_method = same_method and (priors.markets is not None or not forecasts)
        if (priors.as_of, priors.data_hash) == (valuation, book) and same_method:
            return priors, "those stored by an earlier full recalibration of this data"
    if len(learning.panel(valuation).cases) >= LEAST_COMPANIES:
        return None
    earlier = [priors for priors in stored if priors.as_of <= valuation]
    if not earlier:
        raise InputError(
            f"At {valuation} there are under {LEAST_COMPANIES} triangles to learn priors from, and "
            "no prior version is that old. Use --priors default."
        )
    newest = max(reversed(earlier), key=lambda priors: priors.as_of)
    return newest, f"the stored ones as of {newest.as_of}, as this book is too small to learn from"
