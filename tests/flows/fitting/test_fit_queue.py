from concurrent.futures import CancelledError

import pytest

from lossbench.flows.fitting.fit_queue import FitQueue, FitTimes
from lossbench.models.registry import get_model


def queue_of(times=None, **counts):
    models = [get_model(name) for name, count in counts.items() for _ in range(count)]
    return FitQueue(dict(enumerate(models)), 2, times or FitTimes())


def test_workers_start_on_different_models_and_then_help_each_other():
    queue = queue_of(mack=2, ar1=50)
    assert [queue.choose_model(), queue.choose_model()] == ["ar1", "mack"]
    while queue.take("mack"):
        pass
    assert queue.choose_model() == "ar1"


def test_batches_grow_with_speed_and_shrink_at_the_end():
    times = FitTimes()
    queue, batches = queue_of(times, mack=300), []
    while batch := queue.take("mack"):
        times.record("mack", 0.01)
        batches.append(batch)
    sizes = [len(batch) for batch in batches]
    assert [position for batch in batches for position in batch] == list(range(300))
    assert (sizes[0], max(sizes), sizes[-1]) == (1, 50, 1)


def test_time_left_is_not_misled_by_compiling():
    times = FitTimes()
    queue = queue_of(times, ssm=100)
    for seconds in (20, 20, 0.3):
        times.record("ssm", seconds)
    assert queue.seconds_left() == pytest.approx(100 * 0.3 / 2)


def test_nothing_is_tried_again_after_an_interruption():
    queue = queue_of(ssm=5)
    batch = queue.take("ssm")
    queue.abandon()
    with pytest.raises(CancelledError):
        queue.retry("ssm", batch)
    assert queue.choose_model() is None
