"""The time by which a worker decides. No I/O: it is told what the servers' clocks showed.

Three clocks have a vote: the brokers', Redis's and the system's. Between readings the worker counts elapsed time,
which nobody can set, so a clock that jumps is outvoted by that count too.
"""

import time
from collections.abc import Callable
from typing import Literal, NamedTuple

from sellthrough.sale.limits import CLOCK_SLACK_MS
from sellthrough.sale.times import wall_ms

Server = Literal["kafka", "redis"]
AGREE_WITHIN_MS = 1_000
SLOWEST_READING_MS = 2_000  # a slower answer says too little about when the server looked at its clock
READING_LASTS_MS = 600_000


def _elapsed_ms() -> int:
    """Unlike Linux's monotonic clock, its boot time runs on while the machine is suspended."""
    return time.clock_gettime_ns(getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC)) // 1_000_000


class _Reading(NamedTuple):
    """A clock shows the elapsed time plus an offset, which lies between these two."""

    least_ms: int
    most_ms: int
    taken_ms: int = 0  # in elapsed time

    def ahead_of(self, other: "_Reading") -> int:
        return max(0, self.least_ms - other.most_ms) + min(0, self.most_ms - other.least_ms)

    def agrees_with(self, other: "_Reading") -> bool:
        return abs(self.ahead_of(other)) <= AGREE_WITHIN_MS


class Clock:
    """Call `note_reading` for each server that answers, and then `settle`."""

    def __init__(self, system_ms: Callable[[], int] = wall_ms, elapsed_ms: Callable[[], int] = _elapsed_ms) -> None:
        self.system_ms, self.elapsed_ms = system_ms, elapsed_ms
        self._servers: dict[Server, _Reading] = {}
        self._own = self._system_when_settled = self._system()
        self._was_confirmed = False  # by two clocks that agreed; until then the worker's own count has no vote

    def now_ms(self) -> int:
        """The system's time for as long as that is right, since NTP keeps it closer than a reading can."""
        system_ms, own_ms = self.system_ms(), self.elapsed_ms() + self._own.least_ms
        return system_ms if abs(system_ms - own_ms) <= AGREE_WITHIN_MS else own_ms

    def passed_ms(self) -> int:
        """A time that has passed for the brokers too, even where they are outvoted. The watermark is made of these."""
        brokers = self._servers.get("kafka")
        return min(self.now_ms(), self.elapsed_ms() + brokers.least_ms) if brokers else self.now_ms()

    def is_in_future(self, at_ms: int) -> bool:
        """Further than clocks that agree can explain."""
        return at_ms > self.now_ms() + CLOCK_SLACK_MS

    def note_reading(self, server: Server, server_ms: int, asked_ms: int) -> None:
        """The server has just answered. `asked_ms` is what `elapsed_ms` gave before it was asked."""
        answered_ms = self.elapsed_ms()
        if answered_ms - asked_ms <= SLOWEST_READING_MS:
            self._servers[server] = _Reading(server_ms - answered_ms, server_ms - asked_ms, answered_ms)

    def settle(self) -> None:
        """Take the time with the most votes. A tie goes to the brokers, then the own count, then the earliest."""
        oldest_ms = self.elapsed_ms() - READING_LASTS_MS
        self._servers = {name: reading for name, reading in self._servers.items() if reading.taken_ms >= oldest_ms}
        system = self._system_when_settled = self._system()
        clocks = [*self._servers.values(), system]
        voters = [*clocks, self._own] if self._was_confirmed or not self._servers else clocks

        def rank(one: _Reading) -> tuple[int, bool, bool, int]:
            return sum(map(one.agrees_with, voters)), one is self._servers.get("kafka"), one is self._own, -one.least_ms

        chosen = max(voters, key=rank)
        is_confirmed = sum(map(chosen.agrees_with, clocks)) > 1
        self._was_confirmed = is_confirmed or (self._was_confirmed and chosen.agrees_with(self._own))
        self._own = system if chosen.agrees_with(system) else _Reading(chosen.least_ms, chosen.least_ms)

    @property
    def system_has_jumped(self) -> bool:
        """Since `settle`. It was set, or the machine was paused, so the servers should be asked at once."""
        return not self._system().agrees_with(self._system_when_settled)

    def offsets_ms(self) -> dict[str, int]:
        """How far each known clock is ahead of the worker's time."""
        clocks = [("system", self._system()), *self._servers.items()]
        return {name: reading.ahead_of(self._own) for name, reading in clocks}

    def _system(self) -> _Reading:
        before_ms, system_ms, after_ms = self.elapsed_ms(), self.system_ms(), self.elapsed_ms()
        return _Reading(system_ms - after_ms, system_ms - before_ms)
