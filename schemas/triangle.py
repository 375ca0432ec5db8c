"""One company's losses and premium in one line, by origin and lag."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lossbench.schemas.errors import InputError
from lossbench.schemas.origins import origin_start, origin_years, shift_origin

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Measure = Literal["paid", "reported", "incurred"]
MEASURES: tuple[Measure, ...] = get_args(Measure)
COUNTS = ("reported_count", "closed_count")

MODEL_UNIT = 1000.0
"""Models work in thousands of the currency, as Schedule P does."""


@dataclass(frozen=True, eq=False)
class Triangle:
    """Cumulative amounts, origins by lags, over consecutive origins. NaN is unknown, 0 is zero.

    `units` is the currency value of an amount of 1. `lag_years` is the step between two lags, and
    `first_age_years` the age of an origin at lag 1. Build one with `Triangle.of`, or read a file.

    `exposure` gives the origins' sizes in a unit that is not money, such as car years; it is never
    premium. The cumulative claim counts come from a listing. Each is None unless the data has it.

    Attributes:
        origins: Labels such as `1997` or `1997Q3`.
        paid: Paid losses, as (origin, lag).
        reported: Paid losses plus case reserves.
        incurred: Reported losses plus bulk and IBNR reserves.
        premium: Earned premium, by origin.

    Examples:
        >>> triangle = Triangle.of(paid=[[50, 80], [60]], premium=[100, 110], first_origin=2023)
        >>> triangle.origins, triangle.latest("paid").tolist()
        (('2023', '2024'), [80.0, 60.0])
    """

    line: str
    company: str
    origins: tuple[str, ...]
    paid: Array
    reported: Array
    incurred: Array
    premium: Array
    units: float = 1.0
    lag_years: float = 1.0
    first_age_years: float = 1.0
    exposure: Array | None = None
    reported_count: Array | None = None
    closed_count: Array | None = None

    def __post_init__(self) -> None:
        for name in (*self._grids(), "premium", *(() if self.exposure is None else ("exposure",))):
            values = np.array(getattr(self, name), dtype=float)
            if np.isinf(values).any():
                raise InputError(f"{self.label}: {name} holds an infinite amount.")
            values.flags.writeable = False
            object.__setattr__(self, name, values)
        shapes = {grid.shape for grid in self._grids().values()}
        count = len(self.origins)
        if len(shapes) > 1 or self.paid.ndim != 2 or len(self.paid) != count or not count:
            raise InputError(f"{self.label}: each measure needs one row per origin, equally long.")
        if self.premium.shape != (count,):
            raise InputError(f"{self.label}: give one premium for each of the {count} origins.")
        if self.exposure is not None and self.exposure.shape != (count,):
            raise InputError(f"{self.label}: give one exposure for each of the {count} origins.")
        if self.origins != _origins_from(self.origins[0], count):
            raise InputError(f"{self.label}: origins must be consecutive, not {self.origins}.")
        if not 0 < self.units < np.inf:
            raise InputError(f"{self.label}: units must be positive, not {self.units}.")

    @classmethod
    def of(
        cls,
        *,
        paid: ArrayLike | None = None,
        reported: ArrayLike | None = None,
        incurred: ArrayLike | None = None,
        premium: ArrayLike | None = None,
        first_origin: int | str = 1,
        line: str = "",
        company: str = "",
        units: float = 1.0,
    ) -> "Triangle":
        """A triangle from arrays. A flat list of losses is one lag: ultimates, say."""
        given = [None if part is None else _as_grid(part) for part in (paid, reported, incurred)]
        shapes = [part.shape for part in given if part is not None]
        if not shapes and premium is None:
            raise InputError("A triangle needs losses or premium.")
        shape = shapes[0] if shapes else (np.size(np.asarray(premium)), 1)
        grids = [np.full(shape, np.nan) if part is None else part for part in given]
        earned = np.full(shape[0], np.nan) if premium is None else np.array(premium, float, ndmin=1)
        origins = _origins_from(str(first_origin), shape[0])
        step = origin_years(str(first_origin))
        return cls(line, company, origins, grids[0], grids[1], grids[2], earned, units, step, step)

    @property
    def label(self) -> str:
        """How messages name this triangle."""
        return " ".join(part for part in (self.line, self.company) if part) or "The triangle"

    @property
    def shape(self) -> tuple[int, int]:
        return self.paid.shape[0], self.paid.shape[1]

    @property
    def period_years(self) -> float:
        """The length of an origin period in years."""
        return origin_years(self.origins[0])

    @property
    def is_annual(self) -> bool:
        """Whether it has accident years at 12, 24, ... months, as Schedule P and its priors do."""
        return self.period_years == self.lag_years == self.first_age_years == 1.0

    @property
    def to_thousands(self) -> float:
        """Multiply an amount by this to reach the models' unit."""
        return self.units / MODEL_UNIT

    @property
    def log_size(self) -> float:
        """Log of mean yearly premium in thousands; NaN without premium. Priors depend on it."""
        earned = self.premium[self.premium > 0]
        if not earned.size:
            return float("nan")
        # Rounded, so that a change of unit cannot alter the last bit of a prior.
        return float(np.log((earned * self.to_thousands).round(7).mean() / self.period_years))

    @property
    def filled_premium(self) -> Array:
        """Premium with each isolated unknown filled in: a stand-in for size, not a figure to show.

        The stand-in is the geometric mean of the premiums on either side, or the one beside a first
        or last origin. It stays unknown unless those are positive.

        Examples:
            >>> Triangle.of(premium=[100, np.nan, 400, np.nan]).filled_premium.tolist()
            [100.0, 200.0, 400.0, 400.0]
        """
        beside = np.pad(np.where(self.premium > 0, self.premium, np.nan), 1, mode="reflect")
        return np.where(np.isnan(self.premium), np.sqrt(beside[:-2] * beside[2:]), self.premium)

    @property
    def calendar_years(self) -> NDArray[np.int64]:
        """The calendar year in which each cell is evaluated."""
        starts = origin_start(self.origins[0]) + np.arange(self.shape[0]) * self.period_years
        ages = self.first_age_years + np.arange(self.shape[1]) * self.lag_years
        return np.asarray(np.ceil(starts[:, None] + ages - 1e-6) - 1, dtype=np.int64)

    def losses(self, measure: Measure) -> Array:
        """One measure's cumulative amounts, as (origin, lag)."""
        values: Array = getattr(self, measure)
        return values

    def has(self, measure: Measure) -> bool:
        """Whether any cell of this measure is known."""
        return bool(np.isfinite(self.losses(measure)).any())

    def latest_lag(self, measure: Measure) -> NDArray[np.int64]:
        """Each origin's last known lag, counted from 1; 0 where nothing is known."""
        lags = np.isfinite(self.losses(measure)) * np.arange(1, self.shape[1] + 1)
        return np.asarray(lags.max(axis=1), dtype=np.int64)

    def latest(self, measure: Measure) -> Array:
        """Each origin's last known amount."""
        return self.losses(measure)[np.arange(self.shape[0]), self.latest_lag(measure) - 1]

    def future(self, measure: Measure) -> Mask:
        """The cells past each origin's last known one: those that a model predicts."""
        return np.arange(self.shape[1]) >= self.latest_lag(measure)[:, None]

    def select(self, origins: slice = slice(None), lags: int | None = None) -> "Triangle":
        """A run of origins, up to a last lag."""
        grids: dict[str, Any] = {name: grid[origins, :lags] for name, grid in self._grids().items()}
        grids["exposure"] = None if self.exposure is None else self.exposure[origins]
        return replace(self, origins=self.origins[origins], premium=self.premium[origins], **grids)

    def cut(self, year: int) -> "Triangle | None":
        """What was known at the end of a calendar year; None before the first origin.

        Later origins and lags are removed, not blanked, so that even the shape tells nothing.
        """
        known = self.calendar_years <= year
        if not known.any():
            return None
        grids: dict[str, Any] = {
            name: np.where(known, grid, np.nan) for name, grid in self._grids().items()
        }
        return replace(self, **grids).select(slice(known[:, 0].sum()), int(known[0].sum()))

    def with_losses(self, measure: Measure) -> "Triangle":
        """Trim the leading and trailing origins, and the last lags, that hold no losses."""
        lags = self.latest_lag(measure)
        if not lags.any():
            present = ", ".join(name for name in MEASURES if self.has(name)) or "none"
            raise InputError(
                f"{self.label} has no {measure} losses (it has: {present}). "
                "Choose another loss_definition."
            )
        rows = np.flatnonzero(lags)
        if (int(rows[-1] + 1 - rows[0]), int(lags.max())) == self.shape:
            return self
        return self.select(slice(rows[0], rows[-1] + 1), int(lags.max()))

    def upcoming(self, premiums: Sequence[float] = ()) -> "Triangle | None":
        """The origins to forecast: those after the last with losses, with these premiums or,
        if none are given, their own. None if there are no such origins."""
        seen = np.flatnonzero(sum(self.latest_lag(name) for name in MEASURES))
        start = int(seen[-1]) + 1 if seen.size else 0
        earned = np.array(premiums if len(premiums) else self.premium[start:], dtype=float)
        if not np.isfinite(earned).any():
            return None
        return Triangle.of(
            premium=earned,
            first_origin=shift_origin(self.origins[0], start),
            line=self.line,
            company=self.company,
            units=self.units,
        )

    def describe(self) -> dict[str, Any]:
        """Every field but the arrays, as JSON values."""
        return {
            "line": self.line,
            "company": self.company,
            "origins": list(self.origins),
            "units": float(self.units),
            "lag_years": float(self.lag_years),
            "first_age_years": float(self.first_age_years),
        }

    def fingerprint(self) -> str:
        """A hash of everything that a model reads: all but the claim counts."""
        digest = hashlib.sha256(json.dumps(self.describe()).encode())
        exposure = () if self.exposure is None else (self.exposure,)
        for values in (self.paid, self.reported, self.incurred, self.premium, *exposure):
            # NaN has many bit patterns and zero has two.
            digest.update(np.where(np.isnan(values), np.inf, values + 0.0).tobytes())
        return digest.hexdigest()

    def _grids(self) -> dict[str, Array]:
        """The losses, and the counts that it has."""
        given = {name: getattr(self, name) for name in (*MEASURES, *COUNTS)}
        return {name: grid for name, grid in given.items() if name in MEASURES or grid is not None}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Triangle) and self.fingerprint() == other.fingerprint()

    def __hash__(self) -> int:
        return hash(self.fingerprint())


def data_hash(triangles: Sequence[Triangle]) -> str:
    """A hash of a whole book, whatever the order of its triangles."""
    joined = "".join(sorted(triangle.fingerprint() for triangle in triangles))
    return hashlib.sha256(joined.encode()).hexdigest()


@lru_cache(maxsize=256)
def _origins_from(first: str, count: int) -> tuple[str, ...]:
    return tuple(shift_origin(first, step) for step in range(count))


def _as_grid(values: Any) -> Array:
    if len(values) and np.ndim(values[0]) == 0:
        return np.array(values, dtype=float)[:, None]
    grid = np.full((len(values), max((len(row) for row in values), default=0)), np.nan)
    for target, row in zip(grid, values, strict=True):
        target[: len(row)] = np.array(row, dtype=float)
    return grid
