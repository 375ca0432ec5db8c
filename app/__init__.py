"""A backtesting pipeline that learns priors, and applies them to your book.

Names load on first use, so that importing the package, or asking for `--help`, stays quick.
"""

from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

__version__ = "0.2.0"

# mlflow/ has no __init__.py, lest it shadow MLflow, so a plain `pip install -e .` cannot find it.
if find_spec(f"{__name__}.mlflow") is None:
    __path__.append(str(Path(__file__).parents[1]))

_NAMES = {
    "flows.launch": ("run_backtest", "run_recalibration"),
    "flows.reserving": ("reserve", "forecast"),
    "flows.exhibits": ("Exhibits",),
    "reserving.config": ("ReserveConfig", "ForecastConfig"),
    "reserving.disclosures": ("Disclosures",),
    "reserving.selections.toml": ("Selections",),
    "ingest.book": ("Book", "read_book"),
    "ingest.chainladder": ("to_chainladder",),
    "ingest.portfolio.typed_table": ("read_table",),
    "ingest.portfolio": ("read_portfolio",),
    "ingest.schedule_p": ("schedule_p_triangle",),
    "models.base": ("Estimate", "Diagnostics", "resample"),
    "models.development.base": ("DevelopmentModel",),
    "models.development.chain_ladder.model": ("ChainLadder",),
    "models.development.booked": ("Booked",),
    "models.development.traditional.models": (
        "LinkRatios",
        "BornhuetterFerguson",
        "Benktander",
        "CapeCodReserve",
    ),
    "models.development.tails.choice": ("Tail",),
    "models.development.chainladder_adapter": ("ChainladderEstimator",),
    "models.development.csr.model": ("CSR",),
    "models.development.gp.multi": ("GPMulti",),
    "models.development.gp.single": ("GPPlain", "GPHurdle", "GPHurdleVirtual", "gp_summary"),
    "models.development.mack": ("Mack",),
    "models.development.merz_wuthrich": ("merz_wuthrich",),
    "models.development.odp_bootstrap": ("ODPBootstrap",),
    "models.development.experience_stack.model": ("ExperienceStack",),
    "models.development.paid_incurred.model": ("PaidIncurred",),
    "models.development.stack": ("DevelopmentStack",),
    "models.development.tails.bondy": ("with_bondy_tail",),
    "models.dynamic_glm": (
        "DynamicGLM",
        "Observations",
        "SmoothEffect",
        "local_regression",
        "market_position",
        "missing_factor_check",
    ),
    "models.dynamic_glm.monitoring": ("monitor",),
    "models.forecast.ar1": ("AR1",),
    "models.forecast.base": ("ForecastModel",),
    "models.forecast.cape_cod": ("CapeCod",),
    "models.forecast.credibility.model": ("Credibility",),
    "models.forecast.on_level": ("OnLevel",),
    "schemas.market": ("MarketFactor",),
    "models.forecast.dynamic_glm": ("DynamicGLMForecast",),
    "models.forecast.gas": ("GAS",),
    "models.forecast.ssm.model": ("SSM",),
    "models.forecast.stack": ("ForecastStack",),
    "models.priors": ("InformedModel", "Pooled"),
    "models.sampler": ("sample", "Sampling", "shared"),
    "models.registry": ("get_model", "register"),
    "models.saving": ("save_fit", "load_fit"),
    "models.score_driven": ("ScoreDriven", "Components"),
    "schemas.errors": ("InputError", "LossbenchError", "FitError", "UnsupportedDataError"),
    "schemas.exhibits": ("read_draws",),
    "schemas.monitor": ("MonitorConfig",),
    "schemas.notes": ("WarningNote",),
    "schemas.predictions": ("DevelopmentPrediction", "ForecastPrediction"),
    "schemas.prior_set": ("PriorSet",),
    "schemas.prior_store": ("load_priors",),
    "schemas.read_options": ("ReadOptions", "TableOptions"),
    "schemas.scores": (
        "read_scores",
        "read_horizons",
        "read_leaderboard",
        "read_excluded",
        "read_coverage",
    ),
    "schemas.triangle": ("Triangle",),
    "scoring.config": ("StudyConfig",),
}
_HOMES = {name: module for module, names in _NAMES.items() for name in names}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'lossbench' has no attribute {name!r}")
    return getattr(import_module(f"lossbench.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
