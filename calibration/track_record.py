"""The rolling backtest of the recommended development model, and the records that it leaves.

The model is tested at several valuations, each under priors as of that valuation: on the
standard panel, off it, and on the standard cases as poorer files would show them.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any

from lossbench.calibration.derivation import prior_set
from lossbench.calibration.learning import LEAST_COMPANIES, learn_together
from lossbench.calibration.learning_plan import (
    has_informed_priors,
    learns_priors,
    needed_models,
    prior_owners,
)
from lossbench.calibration.paid_incurred.training_data import eligible
from lossbench.calibration.updating.update import updated
from lossbench.models.development.tails import INDUSTRY_MODEL, TAIL_OWNER, has_tail
from lossbench.schemas.lines import ALL_LINES
from lossbench.schemas.prior_set import ConditionRecord, PriorSet
from lossbench.schemas.triangle import MEASURES
from lossbench.scoring.cases import PANEL_YEARS, known_by, sample_cases, seed_of
from lossbench.scoring.comparison import summarise
from lossbench.scoring.conditions import Condition, condition_of, size_band
from lossbench.scoring.jobs import Job, Runner
from lossbench.scoring.results import FitResult
from lossbench.scoring.study import ScoredCase, Study
from lossbench.scoring.tables import scores_table
from lossbench.scoring.views import MACK

MOST_VALUATIONS = 4
# A valuation after the held-out one serves only if this many later years are known.
LEAST_LATER_YEARS = 6
MOST_DRAWS = 1000
# A model that is not `quick` is tested on this many companies in each line, at one valuation.
SLOW_MODEL_COMPANIES = 12
# Companies off the standard panel, in each line at each valuation.
OFF_PANEL_COMPANIES = 25
# A line or a size gets a record of its own from this many cases.
LEAST_CASES = 30

_FIGURES = ("crps_ratio", "median_ratio", "amount_ratio", "share_won", "coverage_90", "above_99_5")

STANDARD, OFF_PANEL = "all columns", "off-panel"
# Each standard case is also seen in one of these ways.
POORER_VIEWS: dict[str, dict[str, Any]] = {
    "no booked": {"hide": ("incurred",)},
    "paid and premium": {"hide": ("reported", "incurred")},
    "no premium": {"hide": ("premium",)},
    "paid alone": {"hide": ("reported", "incurred", "premium")},
    "short": {"last_lag": 5},
    "short, no booked": {"last_lag": 5, "hide": ("incurred",)},
}


@dataclass(frozen=True, eq=False)
class RollingFit:
    """A fit of the model under one `view` of a case, and the baseline's fit of the same.

    `condition` is that of the data as the model saw it, and `is_whole` says that it saw every lag.
    """

    view: str
    condition: Condition | None
    is_whole: bool
    result: FitResult
    baseline: FitResult


@dataclass(frozen=True, eq=False)
class RollingBacktest:
    """`priors` are those of each valuation. With `hindsight`, a result's `score` is that of the
    ultimate with the tail, and the last of its `horizons` is that at the last lag."""

    priors: Mapping[int, PriorSet] = field(default_factory=dict)
    fits: Sequence[RollingFit] = ()
    hindsight: bool = False

    def results(self, view: str = STANDARD) -> list[FitResult]:
        return [fit.result for fit in self.fits if fit.view == view]


def rolling_backtest(study: Study, candidate: PriorSet, run: Runner) -> RollingBacktest:
    """Test the candidate's development model at past valuations, on outcomes known by now."""
    name, trial = candidate.recommended.get("development"), candidate.trial
    if name is None or trial is None or not has_informed_priors(study, name):
        return RollingBacktest()
    priors = _rolling_priors(study, name, trial, run)
    hindsight = has_hindsight(study) and has_tail(trial)
    fits = []
    # A valuation at a time, since each job holds a copy of its priors.
    for year, cases in groupby(rolling_cases(study, name, hindsight), key=lambda case: case[2]):
        known = priors[year]
        asked = [
            (view, own.job(own.model(name), one, known, "informed"), own.job(own.model(MACK), one))
            for view, own, _, one in cases
        ]
        label = f"Backtesting {name} by condition at {year}"
        results = map(_scores_alone, run([job for _, *jobs in asked for job in jobs], label))
        fits += [
            RollingFit(view, *_as_seen(job), next(results), next(results)) for view, job, _ in asked
        ]
    return RollingBacktest(priors, fits, hindsight)


def _rolling_priors(study: Study, name: str, trial: PriorSet, run: Runner) -> dict[int, PriorSet]:
    """The priors as of each valuation: the newest that were learned by then, updated to that year.
    That scores about as well as learning afresh, which is left for models that no update moves."""
    years = rolling_valuations(study, name)
    if name not in (INDUSTRY_MODEL, TAIL_OWNER):
        others = [year for year in years if year != trial.as_of]
        return {trial.as_of: trial, **priors_by_year(study, others, run, name)}
    # The trial's own held-out test has learned one earlier set already, which serves if it can.
    first = min(years[0], study.as_of(trial.as_of).held_out_valuation)
    learned = priors_by_year(study, [first] if years[0] < trial.as_of else [], run, name)
    priors = {}
    for year in years:
        parent = trial if year >= trial.as_of else learned[first]
        known = list(filter(eligible, known_by(study.triangles, year)))
        priors[year] = updated(parent, known, ["development"]) if parent.as_of < year else parent
    return priors


def _scores_alone(result: FitResult) -> FitResult:
    """Thousands of results are kept, so each leaves what only a report would draw."""
    return result.model_copy(update={"fan": None, "parts": [], "details": {}})


def _as_seen(job: Job) -> tuple[Condition | None, bool]:
    seen, whole = job.case.triangle, (job.whole or job.case).triangle
    return condition_of(seen, job.model.loss_definition), seen.shape == whole.shape


def has_hindsight(study: Study) -> bool:
    """Whether a tail can be tested: most triangles have the incurred losses to score it on."""
    booked = sum(triangle.has("incurred") for triangle in study.triangles)
    return study.config.loss_definition == "paid" and 2 * booked > len(study.triangles)


def is_tested_widely(study: Study, name: str) -> bool:
    """Whether the model gets every company and several valuations."""
    model = study.model(name)
    return model.task == "development" and model.quick and learns_priors(model)


def rolling_valuations(study: Study, name: str) -> list[int]:
    """The held-out valuation, then every third year before it that has ten origins, then every
    second year after it. A sample, or a slow model, takes the first alone."""
    held_out = study.held_out_valuation
    if study.config.is_sample or not is_tested_widely(study, name):
        return [held_out]
    earlier = range(held_out - 3, study.first_year + PANEL_YEARS - 2, -3)
    later = range(held_out + 2, study.last_year - LEAST_LATER_YEARS + 1, 2)
    usable = [y for y in (*earlier, *later) if len(study.panel(y).cases) >= LEAST_COMPANIES]
    return sorted([held_out, *usable][:MOST_VALUATIONS])


def rolling_cases(
    study: Study, name: str, hindsight: bool
) -> Iterator[tuple[str, Study, int, ScoredCase]]:
    """Each view of each case, with the study that builds its jobs, and its valuation."""
    config = study.config
    wide = study.with_options(
        models=(name,),
        panel="wide",
        target="hindsight" if hindsight else "paid",
        draws=min(config.draws, MOST_DRAWS),
    )
    present = {measure for measure in MEASURES if any(t.has(measure) for t in study.triangles)}
    poorer = {
        view: wide.with_options(**options)
        for view, options in POORER_VIEWS.items()
        if config.loss_definition == "paid" and (hindsight or "last_lag" not in options)
        if set(options.get("hide", ())) & {*present, "premium"} or "last_lag" in options
    }
    widely = is_tested_widely(study, name)
    limits = (None, OFF_PANEL_COMPANIES) if widely else (SLOW_MODEL_COMPANIES,) * 2
    for rank, year in enumerate(rolling_valuations(study, name)):
        by_case = {scored.case: scored for scored in wide.scored_cases("development", year)}
        standard, others = ([c for c in by_case if c.off_panel == off] for off in (False, True))
        for case in sample_cases(others, limits[1], config.seed + rank):
            yield OFF_PANEL, wide, year, by_case[case]
        for case in sample_cases(standard, limits[0], config.seed):
            yield STANDARD, wide, year, by_case[case]
            if poorer:
                # A company takes the views in turn, so that each sees many companies.
                turn = seed_of(config.seed, case.line, case.company) + rank
                view = list(poorer)[turn % len(poorer)]
                yield view, poorer[view], year, by_case[case]


def condition_records(rolling: RollingBacktest) -> list[ConditionRecord]:
    """Summarise the fits by the condition of the data that they saw, then by line and size."""
    groups: dict[tuple[Condition, bool], list[tuple[FitResult, FitResult]]] = defaultdict(list)
    for fit in rolling.fits:
        if (condition := fit.condition) is None:
            continue
        groups[condition, rolling.hindsight].append((fit.result, fit.baseline))
        if rolling.hindsight and fit.is_whole:
            groups[condition, False].append((_at_last_lag(fit.result), _at_last_lag(fit.baseline)))
    return [record for key, pairs in groups.items() for record in _records(*key, pairs)]


def _records(
    condition: Condition, tail: bool, pairs: Sequence[tuple[FitResult, FitResult]]
) -> Iterator[ConditionRecord]:
    # One case can reach a condition by two views, where the data lacks a column anyway.
    distinct = {(own.line, own.company, own.valuation): (own, mack) for own, mack in pairs}
    cells: dict[tuple[str, Any], list[tuple[FitResult, FitResult]]] = defaultdict(list)
    for own, mack in distinct.values():
        size = size_band(own.log_size) if "premium" in condition.columns else None
        for cell in dict.fromkeys((a, b) for a in (ALL_LINES, own.line) for b in (None, size)):
            cells[cell].append((own, mack))
    for (line, size), members in cells.items():
        if len(members) < LEAST_CASES and (line, size) != (ALL_LINES, None):
            continue
        results, baselines = zip(*members, strict=True)
        summary = summarise(scores_table(results, baselines))
        if summary["crps_ratio"] is None:
            continue
        yield ConditionRecord(
            model=results[0].model,
            line=line,
            size=size,
            columns=condition.columns,
            shape=condition.shape,
            tail=tail,
            valuations=tuple(sorted({result.valuation for result in results})),
            cases=summary["cases"],
            failed=summary["failed"],
            **{name: round(float(summary[name]), 4) for name in _FIGURES},
        )


def _at_last_lag(result: FitResult) -> FitResult:
    """The result as a backtest with no tail would score it: on the last diagonal known."""
    return result.model_copy(update={"score": result.horizons[-1] if result.horizons else None})


def priors_by_year(
    study: Study, years: Sequence[int], run: Runner, name: str = TAIL_OWNER
) -> dict[int, PriorSet]:
    """The priors of one model, its members and the tail, from the cells known by each year's end.

    The tail is learned only if the study learns it.
    """
    tail = [owner for owner in prior_owners(study, TAIL_OWNER) if owner in needed_models(study)]
    owners = dict.fromkeys([*prior_owners(study, name), *tail])
    learners = [owner for owner in owners if learns_priors(study.model(owner))]
    found = learn_together(study, [(owner, year) for year in years for owner in learners], run)
    return {
        year: prior_set(study, year, {owner: found[owner, year].lines for owner in learners})
        for year in years
    }
