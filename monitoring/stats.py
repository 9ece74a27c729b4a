"""What a worker measures about itself. It is counted once a batch, not once an event."""

from bisect import bisect_left, bisect_right
from collections import Counter
from typing import Literal

StuckCause = Literal[
    "kafka",
    "redis",
    "joining",
    "recovering",
    "not_moving",
    "redis_full",
    "open_transaction",
    "no_owner",
    "partitions",
    "schema_registry",
    "state_ahead",
]
BOUNDS_S = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0, 30.0, 60.0)


class Durations:
    """A histogram of durations, with a count for each of `BOUNDS_S` and a last one for everything longer."""

    def __init__(self) -> None:
        self.counts = [0] * (len(BOUNDS_S) + 1)
        self.sum_s = 0.0

    def add(self, seconds: float) -> None:
        self.counts[bisect_left(BOUNDS_S, seconds)] += 1
        self.sum_s += seconds

    def add_since(self, timestamps: list[int], now_ms: int) -> None:
        """Count the age of each timestamp. One from the future has age zero."""
        timestamps.sort()
        past = bisect_right(timestamps, now_ms)
        self.sum_s += (past * now_ms - sum(timestamps[:past])) / 1000
        older = len(timestamps)
        for index, bound_s in enumerate(BOUNDS_S):
            still_older = bisect_left(timestamps, now_ms - 1000 * bound_s)
            self.counts[index] += older - still_older
            if not (older := still_older):
                return
        self.counts[-1] += older


class WorkerStats:
    """One worker's figures about itself: partitions loaded, lag, latency, commit times, and what it is stuck on."""

    def __init__(self) -> None:
        self.recoveries: Counter[str] = Counter(redis=0, journal=0)
        self.lag: dict[int, int] = {}
        self.read_to_ms: dict[int, int] = {}  # by partition, or since when it has waited to learn that
        self.stuck: dict[StuckCause, str] = {}  # with the words that /readyz gives
        self.future_timestamps = 0
        self.clock_offsets_ms: dict[str, int] = {}  # how far each clock is ahead of the worker's time
        self.latency = Durations()
        self.commits = Durations()
