import numpy as np
import pytest

from lossbench import Triangle
from lossbench.ingest.book import read_book
from lossbench.scoring.cases import known_by

PATTERN = np.array([0.25, 0.5, 0.68, 0.8, 0.88, 0.93, 0.96, 0.98, 0.992, 1.0])


@pytest.fixture(autouse=True)
def _own_workspace(request, tmp_path, monkeypatch):
    """No test reads or writes the workspace, or the servers, of whoever runs it."""
    if "prefect_server" not in request.fixturenames:
        monkeypatch.delenv("PREFECT_API_URL", raising=False)
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)
    monkeypatch.setenv("LOSSBENCH_HOME", str(tmp_path / "workspace"))


@pytest.fixture(scope="session")
def schedule_p():
    """The public triangles to 2006. Later years are kept for the published tests."""
    return known_by(read_book().triangles, 2006)


@pytest.fixture(scope="session")
def simulate_company():
    """A complete square of simulated paid, reported and incurred losses, in thousands."""

    def simulate(seed, line="WC", origins=10, first_origin=1988):
        rng = np.random.default_rng(seed)
        premium = (rng.uniform(5_000, 50_000) * 1.04 ** np.arange(origins)).round()
        ultimate = premium * rng.lognormal(rng.normal(-0.4, 0.1), 0.08, origins)
        steps = np.diff(PATTERN, prepend=0) * rng.gamma(60, 1 / 60, (origins, 10))
        paid = (ultimate[:, None] * steps.cumsum(axis=1)).round()
        unpaid = (paid[:, -1:] - paid) * rng.lognormal(0, 0.1, (origins, 10))
        return Triangle.of(
            paid=paid,
            reported=(paid + 0.6 * unpaid).round(),
            incurred=(paid + unpaid).round(),
            premium=premium,
            first_origin=first_origin,
            line=line,
            company=f"company {seed}",
            units=1000,
        )

    return simulate


@pytest.fixture
def paid_triangle(simulate_company):
    """Ten origins as known at the end of 1997."""
    return simulate_company(1).cut(1997)
