"""The fits still to run, dealt out in batches so that all workers finish together."""

import math
import statistics
import threading
from collections import Counter, defaultdict, deque
from collections.abc import Mapping, Sequence
from concurrent.futures import CancelledError

from lossbench.models.base import Model

# Long enough to hide a message's cost, and short enough that a kill loses little.
BATCH_SECONDS = 0.5
MAX_BATCH = 64
ATTEMPTS = 3

# Seconds per fit of a model that has not been timed yet.
_GUESS, _COSTLY_GUESS = 0.1, 1.0


class FitTimes:
    """Seconds per fit of each model, from its latest batches. Safe to share between threads."""

    def __init__(self) -> None:
        self._recent: defaultdict[str, deque[float]] = defaultdict(lambda: deque(maxlen=15))
        self._lock = threading.Lock()

    def record(self, name: str, seconds: float) -> None:
        with self._lock:
            self._recent[name].append(seconds)

    def measured(self, name: str) -> float | None:
        """The model's usual time, or None at first: each worker's first fit includes compiling."""
        with self._lock:
            recent = list(self._recent[name])
        if len(recent) < 3:
            return None
        return min(recent) if len(recent) < 6 else statistics.median_low(recent)

    def estimate(self, model: Model) -> float:
        """The measured time, or else a guess. A stack takes as long as its members together."""
        if seconds := self.measured(model.name):
            return seconds
        if members := model.member_versions():
            return sum(self.measured(name) or _GUESS for name in members)
        return _COSTLY_GUESS if model.costly else _GUESS


class FitQueue:
    """A queue of fits for each model. Safe to share between threads.

    A fit is known by its position in the caller's list, and `models` gives each position's model.
    """

    def __init__(self, models: Mapping[int, Model], slots: int, times: FitTimes) -> None:
        self._slots, self._times = slots, times
        self._models = {model.name: model for model in models.values()}
        self._queues: defaultdict[str, deque[int]] = defaultdict(deque)
        for position, model in models.items():
            self._queues[model.name].append(position)
        self._workers: Counter[str] = Counter()
        self._deaths: Counter[int] = Counter()
        self._abandoned = False
        self._lock = threading.Lock()

    def choose_model(self) -> str | None:
        """The model that a free worker should fit next, or None when no fit is left.

        It is the one with the fewest workers, so that workers compile different models, and
        among those the one with the most work left.
        """
        with self._lock:
            waiting = [name for name, queue in self._queues.items() if queue]
            if not waiting:
                return None
            chosen = min(waiting, key=lambda name: (self._workers[name], -self._seconds(name)))
            self._workers[chosen] += 1
            return chosen

    def take(self, name: str) -> list[int]:
        """The model's next batch, or none when it is done. Batches shrink as the queue runs out."""
        with self._lock:
            queue, seconds = self._queues[name], self._times.measured(name)
            size = min(MAX_BATCH, math.ceil(len(queue) / (2 * self._slots)))
            if queue and (seconds is None or self._deaths[queue[0]]):
                size = 1
            elif seconds:
                size = min(size, math.ceil(BATCH_SECONDS / seconds))
            return [queue.popleft() for _ in range(size)]

    def retry(self, name: str, batch: Sequence[int]) -> list[int]:
        """Queue a dead worker's batch again, to run singly. Returns the fits out of attempts."""
        with self._lock:
            if self._abandoned:
                raise CancelledError
            self._deaths.update(batch)
            self._queues[name].extendleft(i for i in batch if self._deaths[i] < ATTEMPTS)
            return [i for i in batch if self._deaths[i] >= ATTEMPTS]

    def abandon(self) -> None:
        """Drop every fit that is left, and refuse retries."""
        with self._lock:
            self._abandoned = True
            for queue in self._queues.values():
                queue.clear()

    def seconds_left(self) -> float:
        with self._lock:
            return sum(map(self._seconds, self._queues)) / self._slots

    def _seconds(self, name: str) -> float:
        return len(self._queues[name]) * self._times.estimate(self._models[name])
