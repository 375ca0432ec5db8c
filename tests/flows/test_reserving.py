from polars.testing import assert_frame_equal

from lossbench import Triangle, reserve
from lossbench.flows.fitting import plans
from lossbench.models import registry

PAID = [[100, 150, 165, 170], [110, 168, 183], [120, 177], [130]]


def test_workers_change_nothing(monkeypatch):
    book = [Triangle.of(paid=PAID, company=str(number)) for number in range(6)]
    alone = reserve(book, model="mack", draws=100).table
    monkeypatch.setattr(plans, "POOL_SECONDS", 0)
    monkeypatch.setattr(registry.model_class("mack"), "details", lambda *_: {"here": True})
    shared = reserve(book, model="mack", draws=100, workers=2)
    assert [bool(e.basis.details) for e in shared.exhibits] == [True] * 4 + [False] * 2
    assert_frame_equal(shared.table, alone)


def test_a_triangle_whose_worker_dies_is_fitted_again(monkeypatch, moody, tmp_path):
    book, seen = [Triangle.of(paid=PAID, company=str(number)) for number in range(7)], []
    monkeypatch.setattr(plans, "POOL_SECONDS", 0)
    dying = {"moody": {"dies_on": "5", "fuse": str(tmp_path / "fuse")}}
    found = reserve(
        book, model=moody, options=dying, workers=2, progress=lambda done, _: seen.append(done)
    )
    assert (tmp_path / "fuse").exists() and not len(found.failures)
    assert [exhibit.triangle.company for exhibit in found.exhibits] == list("0123456")
    assert seen == list(range(8))
