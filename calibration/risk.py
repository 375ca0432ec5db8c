"""The stage of a recalibration that learns dependence and one-year emergence, and tests both."""

from collections.abc import Mapping, Sequence

from lossbench.calibration.dependence import learn_dependence
from lossbench.calibration.one_year import learn_emergence
from lossbench.calibration.risk_record import risk_record
from lossbench.calibration.track_record import RollingBacktest, rolling_valuations
from lossbench.models.development.one_year import emergence_model
from lossbench.schemas.origins import origin_start
from lossbench.schemas.prior_set import PriorSet
from lossbench.scoring.jobs import Runner
from lossbench.scoring.results import FitResult
from lossbench.scoring.study import Study

MOST_VALUATIONS = 5
MOST_DRAWS = 1000


def learn_risk(
    study: Study, candidate: PriorSet, rolling: RollingBacktest, run: Runner
) -> PriorSet:
    """The candidate with its dependence, its emergence and their record.

    They are those of its `emergence_model`, so a run that has none learns neither.
    """
    name = emergence_model(candidate)
    priors = {year: one for year, one in rolling.priors.items() if name in one.models}
    if name is None or not priors:
        return candidate
    results = one_year_results(study, name, risk_valuations(study, name), priors, run)
    learned = {
        "dependence": learn_dependence(results, study.last_year),
        "emergence": learn_emergence(results, study.last_year),
        "risk_records": risk_record(results, study.config.seed) or None,
    }
    return candidate.model_copy(update=learned)


def one_year_results(
    study: Study,
    name: str,
    valuations: Sequence[int],
    priors: Mapping[int, PriorSet],
    run: Runner,
) -> list[FitResult]:
    """Backtest a model's one-year moves. Each valuation takes the newest of `priors` that has not
    seen past it, and is left out if there is none."""
    draws = min(study.config.draws, MOST_DRAWS)
    own = study.with_options(models=(name,), target="one_year", draws=draws)
    results = []
    for year in valuations:
        if known := [as_of for as_of in priors if as_of <= year]:
            jobs = own.jobs(name, year, priors[max(known)], "informed")
            results += run(jobs, f"Backtesting the one-year moves of {name} at {year}")
    return results


def risk_valuations(study: Study, name: str) -> list[int]:
    """The valuations of the model's rolling backtest. Each year is one sight of the market, so a
    full run adds the years farthest from them that still have a new origin."""
    years = rolling_valuations(study, name)
    newest = int(max(origin_start(triangle.origins[-1]) for triangle in study.triangles))
    spare = set(range(years[0], min(newest + 1, study.last_year))) - set(years)
    while spare and len(years) < MOST_VALUATIONS and not study.config.is_sample:
        years.append(max(spare, key=lambda year: (min(abs(year - y) for y in years), year)))
        spare.remove(years[-1])
    return sorted(years)
