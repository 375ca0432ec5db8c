"""Any estimator or pipeline of the chainladder package as a model. It is imported on demand."""

import json
import warnings
from dataclasses import replace
from datetime import date
from importlib import import_module
from importlib.metadata import version
from inspect import signature
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import JsonValue, field_validator

from lossbench.models.base import Estimate, Parameters, resample
from lossbench.models.development.base import DevelopmentModel
from lossbench.models.development.factors import development_factors
from lossbench.models.development.mack import Mack, MackErrors
from lossbench.models.development.tails.curves import constant_tail
from lossbench.schemas.errors import FitError, InputError, UnsupportedDataError
from lossbench.schemas.notes import WarningNote
from lossbench.schemas.origins import origin_start
from lossbench.schemas.predictions import DevelopmentPrediction
from lossbench.schemas.triangle import MEASURES, Array, Measure, Triangle

Step = str | dict[str, dict[str, JsonValue]]
"""A chainladder class by name, alone or with its arguments."""

# chainladder tells a tuple from a list in these arguments, and a config file has only lists.
_PAIRS = ("dates", "drop", "fit_period", "paid_to_incurred", "reg_threshold")


class ChainladderEstimator(DevelopmentModel):
    """An estimator or pipeline of the chainladder package, such as Munich or Clark.

    `estimator` is the object itself, a list of steps, or an import path such as `rules:pipeline`.
    A point estimate gets Mack's errors around it; with `spread="none"` it stays a point.
    """

    name: ClassVar[str] = "chainladder"
    version: ClassVar[int] = 2
    needs_options: ClassVar[bool] = True
    has_posterior: ClassVar[bool] = False

    estimator: str | tuple[Step, ...] = "Chainladder"
    spread: Literal["mack", "none"] = "mack"

    @field_validator("estimator", mode="before")
    @classmethod
    def _as_steps(cls, given: Any) -> Any:
        """An object becomes data, so that it can be saved, hashed and sent to a worker."""
        try:
            if hasattr(given, "get_params"):
                given = [{type(step).__name__: _changed(step)} for step in _steps_of(given)]
            listed = [given] if isinstance(given, dict) else given
            return json.loads(json.dumps(listed, allow_nan=False, default=date.isoformat))
        except (TypeError, ValueError):
            raise ValueError(
                "holds more than chainladder's classes, finite numbers and text. Put it in a "
                "module, and give its import path, such as rules:pipeline"
            ) from None

    def identity(self) -> str:
        """With chainladder's version, and what an import path leads to."""
        try:
            steps = self._steps()
        except InputError:
            return super().identity()
        import joblib  # type: ignore[import-untyped]

        return f"{super().identity()} {version('chainladder')} {joblib.hash(steps)}"

    def as_seen(self, triangle: Triangle) -> Triangle:
        """With isolated unknown premiums filled in, since a step may need them."""
        return replace(triangle, premium=triangle.filled_premium)

    def estimate(self, triangle: Triangle, rng: np.random.Generator) -> Estimate:
        measure, steps = self.loss_definition, self._steps()
        notes = _check_patterns(steps, triangle)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("ignore")
            warnings.simplefilter("always", UserWarning)
            growth = _growth(steps, triangle, measure, rng)
        notes += [
            f"chainladder warns: {each.message}" for each in caught if each.category is UserWarning
        ]
        if (triangle.losses(measure) == 0).any():
            notes.append("chainladder takes a cell of zero as unknown.")
        mack = Mack(loss_definition=measure).estimate(triangle, rng).parameters
        errors = {name: mack[name] for name in ("factors", "sigma_squared", "factor_variance")}
        return Estimate({"growth": growth, **errors}, notes=tuple(dict.fromkeys(notes)))

    def simulate(
        self, triangle: Triangle, parameters: Parameters, rng: np.random.Generator
    ) -> DevelopmentPrediction:
        measure, growth = self.loss_definition, parameters["growth"]
        future, latest = triangle.future(measure), triangle.latest(measure)[:, None]
        mean = np.where(future, latest + growth.mean(axis=0)[:, :-1], triangle.losses(measure))
        drawn = latest + resample({"growth": growth}, self.draws)["growth"]
        drawn += latest + growth.mean(axis=0) - drawn.mean(axis=0)
        cells, tail = drawn[:, :, :-1], drawn[:, :, -1] - drawn[:, :, -2]
        if len(growth) == 1 and self.spread == "mack":
            errors = MackErrors(
                parameters["factors"], parameters["sigma_squared"], parameters["factor_variance"]
            ).draw(mean, future, mean[:, -1].sum(), self.draws, rng)
            cells = cells + errors - errors.mean(axis=0)
        size = np.abs(mean[:, -1]).sum()
        if np.abs(tail).max() <= 1e-9 * size:
            return DevelopmentPrediction(triangle, measure, cells, expected=mean)
        factor = 1 + tail.mean(axis=0).sum() / size
        timing = constant_tail(factor, development_factors(mean), triangle.lag_years).timing
        return DevelopmentPrediction(triangle, measure, cells, tail, mean, tail_timing=timing)

    def _steps(self) -> list[Any]:
        """New, unfitted estimators. The last gives ultimates: the chain ladder, if none does."""
        library = _library()
        if isinstance(self.estimator, str) and ":" in self.estimator:
            steps = _imported(self.estimator)
        else:
            listed = [self.estimator] if isinstance(self.estimator, str) else self.estimator
            named: list[dict[str, Any]] = [
                {step: {}} if isinstance(step, str) else step for step in listed
            ]
            steps = [_built(name, given) for step in named for name, given in step.items()]
        ends = steps and hasattr(steps[-1], "predict")
        return steps if ends else [*steps, library.Chainladder()]


def _library() -> Any:
    try:
        return import_module("chainladder")
    except ImportError:
        raise InputError(
            "This model needs the chainladder package: pip install 'lossbench[chainladder]'"
        ) from None


def _steps_of(estimator: Any) -> list[Any]:
    return [step for _, step in getattr(estimator, "steps", [("", estimator)])]


def _changed(step: Any) -> dict[str, Any]:
    """The arguments that differ from the defaults of one of chainladder's classes."""
    if not type(step).__module__.startswith("chainladder."):
        raise TypeError("a class of your own")
    defaults = signature(type(step)).parameters
    given = step.get_params(deep=False)
    return {
        key: value for key, value in given.items() if repr(value) != repr(defaults[key].default)
    }


def _imported(path: str) -> list[Any]:
    from sklearn.base import clone  # type: ignore[import-untyped]

    module, _, attribute = path.partition(":")
    try:
        return [clone(step) for step in _steps_of(getattr(import_module(module), attribute))]
    except (ImportError, AttributeError, TypeError, ValueError) as error:
        raise InputError(f"Cannot load the estimator {path!r}: {error}") from error


def _built(name: str, arguments: dict[str, Any]) -> Any:
    kind = getattr(_library(), name, None)
    if not (isinstance(kind, type) and hasattr(kind, "get_params")):
        raise InputError(
            f"chainladder has no estimator {name!r}. It has Development, ClarkLDF, "
            "MunichAdjustment, TailCurve, BornhuetterFerguson and others."
        )
    try:
        return kind(**{key: _restored(key, value) for key, value in arguments.items()})
    except (TypeError, ValueError) as error:
        raise InputError(f"Wrong arguments for chainladder's {name}: {error}") from error


def _restored(argument: str, value: Any) -> Any:
    """An argument as chainladder takes it, from JSON or TOML: those lack tuples and number keys."""
    if isinstance(value, dict):
        return {int(key) if key.isdecimal() else key: item for key, item in value.items()}
    return _pairs(value) if argument in _PAIRS else value


def _pairs(value: Any) -> Any:
    """Each list of two numbers or texts as a tuple. A list of flags stays a list."""
    if not isinstance(value, list):
        return value
    if len(value) == 2 and not any(isinstance(item, list | bool) for item in value):
        return tuple(value)
    return [_pairs(item) for item in value]


def _check_patterns(steps: list[Any], triangle: Triangle) -> list[str]:
    """Warn of each age that a typed pattern lacks, since chainladder takes 1 for it in silence."""
    years = triangle.first_age_years + triangle.lag_years * np.arange(triangle.shape[1] - 1)
    ages, notes = [round(12 * age) for age in years], list[str]()
    for step in steps:
        patterns = step.get_params(deep=False).get("patterns")
        if not isinstance(patterns, dict):
            continue
        if missing := [str(age) for age in ages if age not in patterns]:
            if len(missing) == len(ages):
                raise UnsupportedDataError(
                    f"{triangle.label}: the keys of patterns must be its ages in months: "
                    f"{', '.join(missing)}."
                )
            lacks = f"patterns has no factor from {', '.join(missing)} months"
            notes.append(WarningNote(f"{lacks}, so chainladder takes 1."))
    return notes


def _needing_premium(steps: list[Any]) -> list[str]:
    """The classes among the steps, or a step's voters, that cannot be fitted without exposure.

    If there is one, every step is given premium, as by chainladder's own `Pipeline`.
    """
    library = _library()
    parts = [part for step in steps for part in (step, *step.get_params().values())]
    needy = (library.Benktander, library.IncrementalAdditive)
    return [type(part).__name__ for part in parts if isinstance(part, needy)]


def _growth(
    steps: list[Any], triangle: Triangle, measure: Measure, rng: np.random.Generator
) -> Array:
    """Each cell less its origin's latest, as (simulation, origin, lag). Ultimate comes last."""
    library, method = _library(), steps[-1]
    arguments = repr([step.get_params() for step in steps])
    columns = [name for name in MEASURES if name == measure or repr(name) in arguments]
    data, premium = _converted(triangle, measure, columns)
    weighted = _needing_premium(steps)
    if weighted and not (triangle.premium > 0).all():
        raise UnsupportedDataError(
            f"{triangle.label}: chainladder's {weighted[0]} needs a positive premium "
            "for every origin."
        )
    # chainladder gives ultimates only to the origins on the latest diagonal.
    closed = triangle.shape[0] - data.latest_diagonal.shape[2]
    if closed and any(isinstance(step, library.IncrementalAdditive) for step in steps):
        raise UnsupportedDataError(
            f"{triangle.label}: chainladder's IncrementalAdditive needs as many lags as origins. "
            "Leave out the origins that reached the last lag before the valuation."
        )
    step = method
    try:
        for step in steps:
            if getattr(step, "random_state", 0) is None:
                step.set_params(random_state=int(rng.integers(2**31)))
            if step is method and closed:
                data = data if "ldf_" in data else library.Development().fit_transform(data)
                data, premium = data.iloc[..., closed:, :], premium.iloc[..., closed:, :]
            step.fit(data, sample_weight=premium if weighted else None)
            data = data if step is method else step.transform(data)
        lags = triangle.shape[1]
        square, ultimate, latest = (
            part[measure].set_backend("numpy").values[:, 0]
            for part in (method.full_triangle_, method.ultimate_, data.latest_diagonal)
        )
    except Exception as error:
        raise FitError(
            f"{triangle.label}: chainladder's {type(step).__name__} failed: "
            f"{type(error).__name__}: {error}"
        ) from error
    # chainladder writes zero as NaN. Anywhere but in an empty origin, NaN is a failure.
    amounts = np.concatenate([square[:, :, :lags], ultimate], axis=2)
    growth = np.where(np.isnan(latest), np.nan_to_num(amounts), amounts - latest)
    if closed:
        tail = np.nan_to_num(growth[:, :1] / latest[:, :1])
        growth = np.concatenate([tail * triangle.latest(measure)[:closed, None], growth], axis=1)
    ahead = np.pad(triangle.future(measure), ((0, 0), (0, 1)), constant_values=True)
    return np.where(ahead, growth, 0.0)


def _converted(triangle: Triangle, measure: Measure, columns: list[Measure]) -> tuple[Any, Any]:
    """chainladder's triangles of these losses and of premium. Numbered origins count from 2000."""
    import pandas as pd

    if absent := [name for name in columns if not triangle.has(name)]:
        raise UnsupportedDataError(
            f"{triangle.label}: the estimator asks for {absent[0]} losses, and the data has none."
        )
    first = origin_start(triangle.origins[0])
    first += 2000 if first < 1700 else 0
    row, lag = np.nonzero(~triangle.future(measure))
    start = np.round(12 * (first + row * triangle.period_years - 1970)).astype("datetime64[M]")
    end = start + np.round(12 * (triangle.first_age_years + lag * triangle.lag_years)).astype(
        "timedelta64[M]"
    )
    latest = lag == triangle.latest_lag(measure)[row] - 1
    if (latest & (end < end.max()) & (lag < triangle.shape[1] - 1)).any():
        raise UnsupportedDataError(
            f"{triangle.label}: chainladder needs every open origin valued at the same date."
        )
    table = pd.DataFrame(
        {
            "origin": start.astype("datetime64[ns]"),
            "valuation": end.astype("datetime64[ns]") - np.timedelta64(1, "D"),
            "premium": triangle.premium[row],
            **{str(name): triangle.losses(name)[row, lag] for name in columns},
        }
    )
    whole = _library().Triangle(
        table, "origin", "valuation", [*columns, "premium"], cumulative=True
    )
    if whole.shape[2] != triangle.shape[0] or whole.shape[3] < triangle.shape[1]:
        raise UnsupportedDataError(f"{triangle.label}: chainladder cannot hold this grain.")
    losses = whole[whole.development <= whole.ddims[triangle.shape[1] - 1]][columns]
    premium = whole["premium"].latest_diagonal
    premium.values = triangle.premium.reshape(premium.shape)
    return losses, premium
