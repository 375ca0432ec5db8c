"""The rows that a dynamic GLM is fitted to."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lossbench.schemas.errors import InputError
from lossbench.schemas.triangle import Array, Mask

INTERCEPT = "intercept"
MAX_PERIODS = 1_000_000


@dataclass(frozen=True, eq=False)
class Observations:
    """Responses with their periods and features. Build one with `Observations.of`.

    `period` counts from 0 at period `first`, over `periods` periods, some of which may be empty.
    A row whose response is NaN, or whose weight is 0, can be predicted but is not fitted.
    """

    y: Array
    period: NDArray[np.int64]
    design: Array
    names: tuple[str, ...]
    weights: Array
    offset: Array
    periods: int
    first: int = 0
    has_exposure: bool = False

    @classmethod
    def of(
        cls,
        y: ArrayLike,
        period: ArrayLike | None = None,
        features: Mapping[str, ArrayLike] | None = None,
        *,
        weights: ArrayLike = 1.0,
        offset: ArrayLike = 0.0,
        exposure: ArrayLike | None = None,
        intercept: bool = True,
    ) -> "Observations":
        """Periods are whole numbers, in any order. Without them each row is the next period.

        `exposure` multiplies the mean of a model with a log link.
        """
        response = _numbers("y", y)
        if response.ndim != 1 or not response.size:
            raise InputError("y must be a flat list of at least one response.")
        rows = len(response)
        require("y", response, ~np.isinf(response), "finite, or NaN where unknown")
        when = _column("period", np.arange(rows) if period is None else period, rows)
        require("period", when, when == np.round(when), "a whole number")
        if np.ptp(when) >= MAX_PERIODS:
            raise InputError(f"The periods span over {MAX_PERIODS:,}. Number them 0, 1, 2, ...")
        columns = {INTERCEPT: np.ones(rows)} if intercept else {}
        columns |= {name: _column(name, values, rows) for name, values in (features or {}).items()}
        if not columns:
            raise InputError("A model needs an intercept or at least one feature.")
        weight, shift = _column("weights", weights, rows), _column("offset", offset, rows)
        require("weights", weight, weight >= 0, "zero or more")
        if exposure is not None:
            exposed = _column("exposure", exposure, rows)
            require("exposure", exposed, exposed > 0, "positive")
            shift = shift + np.log(exposed)
        first = int(when.min())
        index = (when - first).astype(np.int64)
        design = np.column_stack(list(columns.values()))
        span, exposure_given = int(index.max()) + 1, exposure is not None
        return cls(
            response, index, design, tuple(columns), weight, shift, span, first, exposure_given
        )

    @property
    def usable(self) -> Mask:
        return np.asarray(np.isfinite(self.y) & (self.weights > 0))

    def take(self, rows: NDArray[Any] | slice) -> "Observations":
        """Some of the rows, on the same grid of periods."""
        return replace(
            self,
            y=self.y[rows],
            period=self.period[rows],
            design=self.design[rows],
            weights=self.weights[rows],
            offset=self.offset[rows],
        )

    def in_order(self) -> "Observations":
        """The usable rows, period by period."""
        rows = np.flatnonzero(self.usable)
        return self.take(rows[np.argsort(self.period[rows], kind="stable")])

    def head(self, periods: int, ahead: int = 0) -> "Observations":
        """What was known after this many periods, followed by `ahead` empty ones."""
        return replace(self.take(self.period < periods), periods=periods + ahead)

    def joined(self, later: "Observations") -> "Observations":
        """These rows and more, for new periods or as late reports of old ones."""
        self.check_same_features(later)
        first = min(self.first, later.first)
        period = np.concatenate([part.period + part.first - first for part in (self, later)])
        return replace(
            self,
            y=np.concatenate([self.y, later.y]),
            period=period,
            design=np.vstack([self.design, later.design]),
            weights=np.concatenate([self.weights, later.weights]),
            offset=np.concatenate([self.offset, later.offset]),
            periods=max(part.first + part.periods for part in (self, later)) - first,
            first=first,
        )

    def check_same_features(self, other: "Observations") -> None:
        if other.names != self.names:
            raise InputError(
                f"The new rows have the features {list(other.names)}, but the model was fitted "
                f"on {list(self.names)}. Give the same ones, in the same order."
            )
        if other.has_exposure != self.has_exposure:
            raise InputError("Give exposure for both the fitted rows and the new, or for neither.")

    def predictor(self, coefficients: Array) -> Array:
        """Each row's linear predictor, from coefficients as (period, coefficient)."""
        terms = np.einsum("ij,ij->i", self.design, coefficients[self.period])
        return np.asarray(terms + self.offset)

    def period_sums(self, slope: Array, curvature: Array) -> tuple[Array, Array]:
        """X'slope and X'diag(curvature)X of each period. The rows must be `in_order`."""
        if len(self.names) == 1:
            x = self.design[:, 0]
            sums = [
                np.bincount(self.period, v, self.periods) for v in (slope * x, curvature * x**2)
            ]
            return np.reshape(sums[0], (-1, 1)) * 1.0, np.reshape(sums[1], (-1, 1, 1)) * 1.0
        gradient = np.zeros((self.periods, len(self.names)))
        hessian = np.zeros((*gradient.shape, len(self.names)))
        for t, rows in enumerate(self.period_slices()):
            x = self.design[rows]
            gradient[t], hessian[t] = slope[rows] @ x, (x.T * curvature[rows]) @ x
        return gradient, hessian

    def period_slices(self) -> list[slice]:
        """Where each period's rows lie. The rows must be `in_order`."""
        edges = np.searchsorted(self.period, np.arange(self.periods + 1))
        return [slice(edges[t], edges[t + 1]) for t in range(self.periods)]


def require(name: str, values: Array, valid: Mask, wanted: str) -> None:
    """Name the first row that is not valid."""
    if not valid.all():
        row = int(np.argmin(valid))
        raise InputError(
            f"{name}[{row}] is {values[row]:g}, but must be {wanted}. "
            f"Correct or remove the {(~valid).sum()} such row(s)."
        )


def _numbers(name: str, values: ArrayLike) -> Array:
    try:
        return np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers: {error}") from error


def _column(name: str, values: ArrayLike, rows: int) -> Array:
    column = _numbers(name, values)
    if column.shape not in ((), (rows,)):
        raise InputError(f"{name} has shape {column.shape}, but y has {rows} rows.")
    column = np.broadcast_to(column, rows).copy()
    require(name, column, np.isfinite(column), "a finite number")
    return column
