"""Triangles of incremental loss ratios (ILRs), laid out as the compiled likelihood takes them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from lossbench.models.amounts import lag_capacity, padded, without_last_bits
from lossbench.schemas.triangle import Array, Mask, Measure, Triangle

Kernel = Literal["squared_exponential", "matern52", "matern32"]
Points = NDArray[np.int64]

MAX_SIDE = 40
MAX_CELLS = 500
# With less spread than this, z-scores would magnify rounding error.
LEAST_ILR_SD = 1e-6
JITTER = 1e-6
# Noise on top of the last lag's. An exact virtual bound is a wall that makes the sampler diverge.
VIRTUAL_NOISE = 0.05
_SMOOTHNESS = {"squared_exponential": 0, "matern52": 5, "matern32": 3}


def incremental_ratios(triangle: Triangle, measure: Measure) -> Array:
    """Each cell's increment over premium; NaN where it or the cell before is unknown."""
    increments = np.diff(triangle.losses(measure), axis=1, prepend=0.0)
    return without_last_bits(increments / triangle.filled_premium[:, None])


@dataclass(frozen=True, eq=False)
class Design:
    """The cells that a Gaussian process is fitted to, and its options.

    `ilr` is (company, origin, lag) with the company of interest first, and the same cells known in
    all. `mean` and `mean_covariance` are its prior by lag, the virtual lag included.

    `origin_step` is the number of lags in one origin period, if there is a calendar kernel.
    """

    ilr: Array
    mean: Array
    mean_covariance: Array
    hurdle: bool
    virtual: bool
    kernel: Kernel
    origin_step: float | None

    @property
    def shape(self) -> tuple[int, int]:
        return self.ilr.shape[1], self.ilr.shape[2]

    @property
    def capacity(self) -> int:
        return lag_capacity(max(self.shape))

    @cached_property
    def known(self) -> Mask:
        return np.asarray(np.isfinite(self.ilr[0]))

    @cached_property
    def scale(self) -> float:
        """The ILRs' standard deviation: the unit of the amplitudes and the noise."""
        return max(float(self.ilr[:, self.known].std(ddof=1)), LEAST_ILR_SD)

    @cached_property
    def spread(self) -> Array:
        """The standard deviations of the known cells' origins and lags."""
        return np.asarray(np.argwhere(self.known).std(axis=0, ddof=1))

    @cached_property
    def envelope(self) -> Array:
        """The surface's size by lag. Where the mean by lag is itself uncertain, the surface has
        only to describe departures from it, which are in proportion to the ILR expected."""
        if not self.mean_covariance.any():
            return np.ones(len(self.mean))
        expected = np.sqrt(self.mean**2 + self.mean_covariance.diagonal())[:-1]
        return np.asarray(np.append(expected, expected[-1]) / expected.max())

    @cached_property
    def cells(self) -> Points:
        """Origin and lag of each known or virtual cell. Censored ones come last, so that their
        values are drawn given all that was observed; among them, those most likely to bind lead."""
        cells = np.argwhere(np.column_stack([self.known, np.full(self.shape[0], self.virtual)]))
        censored = self._censored(cells).sum(axis=0)
        # Within a lag: both ends, then ever finer midpoints, whose bounds then rarely bind.
        age = self.shape[0] - 1 - cells[:, 0]
        coarseness = np.where((age == 0) | (cells[:, 0] == 0), self.shape[0], age & -age)
        return np.asarray(cells[np.lexsort([age, -coarseness, cells[:, 1], censored])])

    @cached_property
    def latents(self) -> int:
        return int(self._censored(self.cells).sum())

    def residuals(self, virtual_ilr: float = 0.0) -> Array:
        """The cells' ILRs less their prior mean, scaled, as (company, cell)."""
        return np.asarray(
            (self._at(self.cells, virtual_ilr) - self.mean[self.cells[:, 1]]) / self.scale
        )

    def observations(self) -> dict[str, Any]:
        """What `censoring.sweep` reads."""
        censored = self._censored(self.cells).T
        bounds = -self.mean[self.cells[:, 1:]] / self.scale
        values = np.where(censored, bounds, self.residuals().T)
        company = np.argsort(censored, axis=1, kind="stable")
        last = np.take_along_axis(censored, company, axis=1)
        return {
            "values": np.ascontiguousarray(np.take_along_axis(values, company, axis=1)),
            "company": np.ascontiguousarray(company, dtype=np.int32),
            "slot": np.ascontiguousarray(
                np.where(last, last.cumsum().reshape(last.shape) - 1, -1), np.int32
            ),
        }

    def geometry(self, wanted: Points | None = None, mean_only: bool = False) -> dict[str, Any]:
        """What the kernel reads, for the cells and then any `wanted` points (origin, lag).

        With `mean_only`, the wanted points stand for the mean by lag without the surface.
        """
        points = self.cells if wanted is None else np.concatenate([self.cells, wanted])
        origin, lag = points.T
        envelope = self.envelope[lag]
        if mean_only:
            envelope[len(self.cells) :] = 0.0
        origins, lags = origin[:, None] - origin, lag[:, None] - lag
        opposed = (origins * lags < 0) & (self.origin_step is not None)
        base = MAX_SIDE + 1
        codes = (np.abs(origins) * base + np.abs(lags)) * 2 + opposed
        distinct, pair = np.unique(codes, return_inverse=True)
        across, along = divmod(distinct // 2, base)
        calendar = across * (self.origin_step or 0.0) + along * (1 - 2 * (distinct % 2))
        offsets = np.column_stack([across, along, calendar])
        sizes = [len(self.cells), len(offsets), _SMOOTHNESS[self.kernel], self.capacity]
        return {
            "sizes": np.array(sizes, dtype=np.int32),
            "offsets": offsets,
            "pair": pair.reshape(codes.shape).astype(np.int32),
            "trend": np.array([origin / self.spread[0], np.log(lag + 1), lag * 0 + 1]) * envelope,
            "fixed": self.mean_covariance[np.ix_(lag, lag)] / self.scale**2,
            "noise_lag": np.minimum(lag, self.shape[1] - 1).astype(np.int32),
            "noise_floor": JITTER + VIRTUAL_NOISE**2 * (lag == self.shape[1]),
        }

    def padded_arrays(self) -> dict[str, Any]:
        """Geometry and observations, in shapes that depend only on capacity and companies."""
        grid = self.capacity * (self.capacity + 1)
        cells, companies = min(grid, MAX_CELLS + MAX_SIDE), len(self.ilr)
        shapes = {
            "sizes": (4,),
            "offsets": (2 * grid, 3),
            "pair": (cells, cells),
            "trend": (3, cells),
            "fixed": (cells, cells),
            "noise_lag": (cells,),
            "noise_floor": (cells,),
        }
        return {
            name: padded(array, *shapes.get(name, (cells, companies))).astype(array.dtype)
            for name, array in {**self.geometry(), **self.observations()}.items()
        }

    def _at(self, cells: Points, virtual_ilr: float) -> Array:
        grid = np.pad(self.ilr, ((0, 0), (0, 0), (0, 1)), constant_values=virtual_ilr)
        return np.asarray(grid[:, cells[:, 0], cells[:, 1]])

    def _censored(self, cells: Points) -> Mask:
        return (self._at(cells, 0.0) <= 0) & self.hurdle
