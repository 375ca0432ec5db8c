"""Backtest loss development and forecast models, and apply the winners to a book.

Names load on first use, so that importing the package, or asking for `--help`, stays quick.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "AR1": "models.forecast.ar1",
    "CapeCod": "models.forecast.cape_cod",
    "DevelopmentModel": "models.development.base",
    "DevelopmentPrediction": "schemas.predictions",
    "Estimate": "models.base",
    "ForecastModel": "models.forecast.base",
    "ForecastPrediction": "schemas.predictions",
    "InputError": "schemas.errors",
    "Mack": "models.development.mack",
    "PriorSet": "schemas.prior_set",
    "SSM": "models.forecast.ssm",
    "Triangle": "schemas.triangle",
    "get_model": "models.registry",
    "load_priors": "schemas.prior_store",
    "register": "models.registry",
}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'lossbench' has no attribute {name!r}")
    return getattr(import_module(f"lossbench.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
