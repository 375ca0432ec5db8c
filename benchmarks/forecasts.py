"""The sections of docs/results.md on forecasts. `benchmarks.results` runs them."""

from collections.abc import Iterator

from benchmarks.result_page import MODEL_COLUMNS, informed_over_default, section, summary, with_size
from benchmarks.trials import BOTH, FIRST_VALUATION, Trials

FORECASTER = "forecast_stack"


@section("models", "priors", "by line", "by size")
def forecasts(trials: Trials) -> Iterator[str]:
    models = ("cape_cod", "ar1", "ssm", "dynamic_glm", "gas", "credibility", FORECASTER)
    scores = trials.run(models, [trials.valuation - 1], BOTH).scores
    yield summary(scores, ["model", "priors"], MODEL_COLUMNS)
    yield informed_over_default(scores)
    own = scores.filter(model=FORECASTER, priors="informed")
    yield summary(own, ["line"], MODEL_COLUMNS)
    yield summary(with_size(own), ["premium"], MODEL_COLUMNS)


@section("by year")
def forecast_valuations(trials: Trials) -> Iterator[str]:
    scores = trials.run([FORECASTER], range(FIRST_VALUATION, trials.valuation)).scores
    yield summary(scores, ["valuation"], MODEL_COLUMNS)


SECTIONS = (forecasts, forecast_valuations)
