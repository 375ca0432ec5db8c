"""`mack` and `odp_bootstrap` over the 1997 panel, against chainladder, in CPU seconds.

chainladder fits Mack to all triangles in one vectorised call. Its bootstrap takes one triangle at
a time, so it is timed on a sample and scaled. Reading the data is outside both clocks.
"""

import time
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.figures import Figure, print_table
from benchmarks.panel import panel_triangles
from lossbench.models.development.mack import Mack
from lossbench.models.development.odp_bootstrap import ODPBootstrap
from lossbench.schemas.triangle import Array, Triangle

DRAWS = 1000
BOOTSTRAP_SAMPLE = 25


def measure() -> list[Figure]:
    triangles = panel_triangles()
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        theirs = _as_chainladder(triangles)
        return [_mack(triangles, theirs), _bootstrap(triangles, theirs)]


def _mack(triangles: Sequence[Triangle], theirs: Any) -> Figure:
    import chainladder as cl

    def ours() -> Array:
        return np.array([Mack().fit(t).parameters["total_standard_error"] for t in triangles])

    def reference() -> Array:
        developed = cl.Development(sigma_interpolation="mack").fit_transform(theirs)
        return np.asarray(cl.MackChainladder().fit(developed).total_mack_std_err_).ravel()

    (seconds, errors), (their_seconds, their_errors) = _best(ours, 3), _best(reference, 3)
    same = np.isclose(errors, their_errors, rtol=1e-3, atol=1e-3).sum()
    detail = (
        f"{seconds:.3f} s against {their_seconds:.3f} s for the factors and standard errors of "
        f"{len(triangles)} triangles; {same} total standard errors agree within 0.1%"
    )
    return Figure(
        "`mack`: times faster than chainladder", their_seconds / seconds, "at least", 1, detail
    )


def _bootstrap(triangles: Sequence[Triangle], theirs: Any) -> Figure:
    import chainladder as cl

    singles = [theirs.iloc[i] for i in range(BOOTSTRAP_SAMPLE)]
    model = ODPBootstrap(draws=DRAWS, seed=1)

    def ours() -> Array:
        return np.array([model.fit(t).predict().cells.mean(axis=0) for t in triangles])

    def reference(sample: Sequence[Any] = singles) -> Array:
        resampled = (cl.BootstrapODPSample(DRAWS, random_state=1).fit_transform(t) for t in sample)
        return np.array([cl.Chainladder().fit(t).full_triangle_.values.mean() for t in resampled])

    reference(singles[:1])
    seconds = _best(ours, 1)[0]
    their_seconds = _best(reference, 1)[0] * len(triangles) / len(singles)
    detail = (
        f"{seconds:.2f} s against {their_seconds:.0f} s (scaled from {len(singles)}) for "
        f"{DRAWS:,} draws, with process noise, of {len(triangles)} triangles"
    )
    name = "`odp_bootstrap`: times faster than chainladder"
    return Figure(name, their_seconds / seconds, "at least", 1, detail)


def _best(work: Callable[[], Array], repeats: int) -> tuple[float, Array]:
    runs = []
    for _ in range(repeats):
        started = time.process_time()
        result = work()
        runs.append((time.process_time() - started, result))
    return min(runs, key=lambda run: run[0])


def _as_chainladder(triangles: Sequence[Triangle]) -> Any:
    import chainladder as cl
    import pandas as pd

    rows = [
        (f"{number:04}", t.origins[origin], str(t.calendar_years[origin, lag]), t.paid[origin, lag])
        for number, t in enumerate(triangles)
        for origin, lag in np.argwhere(np.isfinite(t.paid))
    ]
    frame = pd.DataFrame(rows, columns=["number", "origin", "year", "paid"])
    return cl.Triangle(
        frame, origin="origin", development="year", columns="paid", index="number", cumulative=True
    ).set_backend("numpy")


if __name__ == "__main__":
    print_table(measure())
