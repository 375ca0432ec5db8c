from dataclasses import replace

import numpy as np
import pytest

from lossbench import InputError, Triangle
from lossbench.models.development.gp.multi import GPMulti
from lossbench.schemas.errors import UnsupportedDataError


def scaled(triangle, factor, company):
    return replace(triangle, paid=triangle.paid * factor, company=company)


def test_peers_are_the_nearest_usable_other_companies(paid_triangle):
    candidates = [
        scaled(paid_triangle, 3.0, "far"),
        paid_triangle,
        replace(paid_triangle, company="no premium", premium=np.full(10, np.nan)),
        replace(paid_triangle.select(slice(1, None)), company="short"),
        replace(paid_triangle, company="quarterly lags", lag_years=0.25),
        scaled(paid_triangle, 1.3, "second"),
        scaled(paid_triangle, 1.1, "first"),
    ]
    for count, names in ((2, ["first", "second"]), (9, ["first", "second", "far"])):
        chosen = GPMulti(peers=count).choose_peers(paid_triangle, candidates)
        assert [peer.company for peer in chosen] == names


def test_without_a_usable_peer_another_model_is_named(paid_triangle):
    for peers in ((), [paid_triangle.select(lags=4)]):
        with pytest.raises(UnsupportedDataError, match="use gp_hurdle_virtual"):
            GPMulti().fit(paid_triangle, peers)


def test_too_many_peers_are_refused(paid_triangle):
    with pytest.raises(InputError, match="up to 9 peers"):
        GPMulti().fit(paid_triangle, [paid_triangle] * 10)


@pytest.fixture(scope="module")
def squares():
    """The first two companies share a wave across origins, and the third has another."""
    rng, origin = np.random.default_rng(0), np.arange(7)[:, None]
    waves = [np.sin(origin), np.sin(origin), np.cos(1.3 * origin)]
    return [
        Triangle.of(
            paid=(0.5 - 0.1 * np.arange(5) + 0.08 * wave + rng.normal(0, 0.01, (7, 5))).cumsum(
                axis=1
            ),
            premium=[1] * 7,
            first_origin=1991,
            company=name,
        )
        for name, wave in zip("ABC", waves, strict=True)
    ]


def test_pairwise_correlations_find_the_twin_and_never_see_a_peers_future(squares):
    own, *peers = (square.cut(1997) for square in squares)
    model = GPMulti(seed=1, draws=200, priors={"mean_ilr_loc": [0.5, 0.4, 0.3, 0.2, 0.1]})
    fit = model.fit(own, peers)
    correlation = np.array(model.details(own, fit.parameters)["correlation"])
    assert correlation[0, 1] > 0.9 and correlation[0, 2] < 0.7
    assert (np.linalg.eigvalsh(fit.parameters["correlation"]) > 0).all()
    cells = fit.predict().cells
    assert np.diff(cells, axis=2).min() >= 0

    later = model.fit(own, [*squares[1:], replace(own.select(lags=2), company="D")])
    assert np.array_equal(later.predict().cells, cells)
    assert "B, C" in later.estimate.notes[0] and later.estimate.notes[1].endswith(": D.")


@pytest.mark.slow
def test_a_single_correlation_is_shared_by_every_pair(squares):
    own, *peers = (square.cut(1997) for square in squares)
    fit = GPMulti(seed=1, correlation="single").fit(own, peers)
    pairs = fit.parameters["correlation"][:, [0, 0, 1], [1, 2, 2]]
    assert fit.diagnostics.converged and (pairs == pairs[:, :1]).all()
    assert 0 < pairs.min() < pairs.max() < 1
