"""The paper's priors for a grid of any size, and the normal ones that can be learned instead."""

from functools import cache

import numpy as np
from scipy import special

from lossbench.models.amounts import padded
from lossbench.models.priors import Pooled
from lossbench.schemas.prior_set import PriorValues
from lossbench.schemas.triangle import Array, Triangle

KERNEL = (
    "log_origin_length",
    "log_lag_length",
    "log_amplitude",
    "log_origin_trend",
    "log_lag_trend",
    "log_calendar_amplitude",
    "log_calendar_length",
)
LENGTH_TAIL = 0.001
# Past the lags that a prior covers, each mean is this share of the one before, give or take.
MEAN_RUN_OFF = 0.7

_MEAN_SD = np.array([0.15, 0.1, 0.07, 0.05, 0.04, 0.03, 0.02, 0.015, 0.012, 0.01])
STARTING: PriorValues = {
    "log_origin_length_loc": 0.7,
    "log_origin_length_scale": 0.6,
    "log_lag_length_loc": 1.3,
    "log_lag_length_scale": 0.6,
    "log_amplitude_loc": -1.0,
    "log_amplitude_scale": 0.7,
    "log_origin_trend_loc": -5.0,
    "log_origin_trend_scale": 1.5,
    "log_lag_trend_loc": -6.0,
    "log_lag_trend_scale": 1.5,
    "log_noise_loc": -0.8,
    "log_noise_scale": 0.8,
    "noise_decay_loc": [0.8] * 9,
    "noise_decay_scale": [0.8] * 9,
    "mean_ilr_loc": [0.18, 0.18, 0.11, 0.07, 0.045, 0.025, 0.015, 0.008, 0.004, 0.002],
    "mean_ilr_covariance": np.diag(_MEAN_SD**2).tolist(),
}
POOLED = (
    *(
        Pooled(name, f"{name}_loc", f"{name}_scale")
        for name in (*KERNEL[:5], "log_noise", "noise_decay")
    ),
    Pooled("mean_ilr", "mean_ilr_loc", "mean_ilr_covariance", multivariate=True),
)


def check_shapes(given: PriorValues) -> None:
    """Refuse a number where a list belongs, and the like."""
    for key, value in given.items():
        rank = np.ndim(STARTING.get(key, value))
        if np.ndim(value) != rank or not np.size(value):
            kind = ("a number", "a list by lag", "a matrix by lag")[rank]
            raise ValueError(f"prior {key} must be {kind}")
    matrix = np.array(given.get("mean_ilr_covariance", [[1.0]]))
    symmetric = matrix.shape == matrix.T.shape and np.allclose(matrix, matrix.T)
    if not symmetric or np.linalg.eigvalsh(matrix)[0] < -1e-12:
        raise ValueError("prior mean_ilr_covariance must be symmetric and positive semi-definite")


def for_lags(given: PriorValues, lags: int) -> PriorValues:
    """Complete the priors for a triangle.

    Cut or extended to this many lags. `STARTING` completes half of a pair, and a part of the
    noise's prior; but a mean by lag with no covariance is fixed.
    """
    values = dict(given)
    if any("noise" in key for key in given):
        values = {key: value for key, value in STARTING.items() if "noise" in key} | values
    for parameter in POOLED:
        if parameter.scale in values:
            values.setdefault(parameter.loc, STARTING[parameter.loc])
        elif parameter.loc in values and not parameter.multivariate:
            values[parameter.scale] = STARTING[parameter.scale]
    for key in values.keys() & {"noise_decay_loc", "noise_decay_scale"}:
        values[key] = np.pad(np.array(values[key]), (0, lags), mode="edge")[: lags - 1].tolist()
    if "mean_ilr_loc" in values:
        loc = np.array(values["mean_ilr_loc"])
        values["mean_ilr_loc"] = (_run_off(len(loc), lags)[:, : len(loc)] @ loc).tolist()
    if "mean_ilr_covariance" in values:
        known = np.array(values["mean_ilr_covariance"])
        weights = _run_off(len(known), lags)
        later = np.maximum(np.arange(weights.shape[1]) - len(known) + 1, 0)
        sources = np.diag(known[-1, -1] * MEAN_RUN_OFF ** (2 * later) / 4)
        sources[: len(known), : len(known)] = known
        values["mean_ilr_covariance"] = (weights @ sources @ weights.T).tolist()
    return values


def _run_off(known: int, lags: int) -> Array:
    """Each lag's mean, as weights on the known means and on a shock for each lag after them."""
    weights = np.eye(max(known, lags))
    for lag in range(known, lags):
        weights[lag] += MEAN_RUN_OFF * weights[lag - 1]
    return weights[:lags]


def mean_by_lag(values: PriorValues, triangle: Triangle, hurdle: bool) -> tuple[Array, Array]:
    """The prior mean of the raw ILR and its covariance, at each lag and at the virtual one."""
    lags, years = triangle.shape[1], triangle.lag_years
    # The paper's line falls from 0.5 to -0.5 over ten years. A longer triangle stretches it.
    fall = years**2 / max(10.0, lags * years)
    line = 0.5 * years - fall * np.arange(lags) if hurdle else np.zeros(lags)
    loc = np.array(values.get("mean_ilr_loc", line))
    covariance = np.array(values.get("mean_ilr_covariance", np.zeros((lags, lags))))
    return np.append(loc, loc[-1] - fall), np.pad(covariance, (0, 1), mode="edge")


@cache
def length_prior(points: int) -> tuple[float, float]:
    """Shape and rate of the inverse gamma with `LENGTH_TAIL` below one step of an axis with this
    many points and as much above its span, in standard deviations of those points."""
    points = max(points, 4)
    low, high = 0.1, 1000.0
    for _ in range(60):
        shape = (low + high) / 2
        ratio = special.gammainccinv(shape, LENGTH_TAIL) / special.gammaincinv(shape, LENGTH_TAIL)
        low, high = (shape, high) if ratio > points - 1 else (low, shape)
    step = 1 / np.arange(points).std(ddof=1)
    return shape, float(step * special.gammainccinv(shape, LENGTH_TAIL))


def hyperprior_arrays(
    values: PriorValues, shape: tuple[int, int], spread: Array, capacity: int, calendar: bool
) -> dict[str, Array]:
    """The data of `graph.build`'s priors. A precision of 0 selects the paper's prior.

    `spread` is the standard deviation of the cells' origins and lags. Length scales are sampled
    in grid steps, in which they mean the same for every triangle.
    """
    used = np.array([1, 1, 1, 1, 1, calendar, calendar], dtype=float)
    lengths = np.zeros((2, len(KERNEL)))
    for position, axis in ((0, 0), (1, 1), (6, 1)):
        lengths[:, position] = np.multiply(length_prior(shape[axis]), [1, spread[axis]])

    def normal(names: tuple[str, ...], sizes: tuple[int, ...]) -> tuple[Array, Array]:
        loc, scale = (
            np.concatenate(
                [
                    np.full(size, values.get(name + key, absent))
                    for name, size in zip(names, sizes, strict=True)
                ]
            )
            for key, absent in (("_loc", 0.0), ("_scale", np.inf))
        )
        return loc, scale**-2.0

    kernel_loc, kernel_precision = normal(KERNEL, (1,) * len(KERNEL))
    noise_loc, noise_precision = normal(("log_noise", "noise_decay"), (1, shape[1] - 1))
    # The cells by lag, had the triangle no gaps. They affect only how fast the sampler is.
    cells = np.minimum(np.arange(max(shape), 0, -1), shape[0])[: shape[1]]
    return {
        "kernel_used": used,
        "kernel_loc": kernel_loc,
        "kernel_precision": np.where(used, kernel_precision, 1.0),
        "length_shape": lengths[0],
        "length_rate": lengths[1],
        "lag_used": padded(np.ones(shape[1]), capacity),
        "lag_first": padded(np.ones(1), capacity),
        "lag_weight": padded(cells / cells.sum(), capacity),
        "noise_loc": padded(noise_loc, capacity),
        "noise_precision": padded(noise_precision, capacity, fill=1.0),
    }
