"""Telling what has stood still for too long, and saying it with its remedy."""

import time
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Generic, NamedTuple, TypeVar

from sellthrough.agent.settings import WorkerSettings
from sellthrough.kafka import TopicPartition
from sellthrough.monitoring.stats import StuckCause
from sellthrough.state.workers import WorkerReport

STUCK_AFTER_S = 10
REDIS_FULL = (
    "Redis is at its maxmemory. Arrivals wait until old offers are forgotten, and no partition can be rebuilt; "
    "raise maxmemory, and open later sales with a shorter repeat_window"
)
Key = TypeVar("Key", bound=Hashable)


class InputEnds(NamedTuple):
    """Three offsets of one input partition."""

    tp: TopicPartition
    answered: int
    readable: int
    written: int  # further than `readable` while a transaction is open


class _Unchanged(Generic[Key]):
    """Notices values that stay the same."""

    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self._since: dict[tuple[Key, object], float] = {}

    def longer_than(self, seconds: float, values: Mapping[Key, object]) -> list[Key]:
        """The keys that were given with the same value at every call for that long."""
        now = self._clock()
        self._since = {item: self._since.get(item, now) for item in values.items()}
        return [key for (key, _), since in self._since.items() if now - since > seconds]


class Stalls:
    def __init__(self, settings: WorkerSettings, clock: Callable[[], float] = time.monotonic) -> None:
        self._takeover_s = settings.session_timeout_s + STUCK_AFTER_S
        self._unread = _Unchanged[int](clock)
        self._hidden = _Unchanged[TopicPartition](clock)
        self._unowned = _Unchanged[int](clock)

    def among_inputs(self, partitions: Sequence[Sequence[InputEnds]]) -> dict[StuckCause, str]:
        stuck: dict[StuckCause, str] = {}
        behind = {
            inputs[0].tp.partition: tuple(ends.answered for ends in inputs)
            for inputs in partitions
            if any(ends.answered < ends.readable for ends in inputs)
        }
        if numbers := self._unread.longer_than(STUCK_AFTER_S, behind):
            stuck["not_moving"] = f"partitions {numbers} have unread records and are not moving"
        hidden = {ends.tp: ends.readable for inputs in partitions for ends in inputs if ends.written > ends.readable}
        for tp in self._hidden.longer_than(STUCK_AFTER_S, hidden)[:1]:
            effect = ", and no hold or cart of any product can lapse" if tp.topic.endswith(".purchases") else ""
            stuck["open_transaction"] = (
                f"an open transaction hides partition {tp.partition} of {tp.topic} from offset {hidden[tp]} on"
                f"{effect}; have its producer commit or abort. `kafka-transactions.sh describe-producers` names it"
            )
        return stuck

    def among_workers(self, forwarded_to_ms: Sequence[int], workers: Sequence[WorkerReport]) -> dict[StuckCause, str]:
        """Workers of earlier releases make no reports, and show only in their partitions' times."""
        owned = {number for worker in workers for number in worker.partitions}
        unowned = {number: ms for number, ms in enumerate(forwarded_to_ms) if number not in owned}
        if numbers := self._unowned.longer_than(self._takeover_s, unowned):
            return {
                "no_owner": f"no worker that uses this Redis runs partitions {numbers}, so no hold or cart can lapse; "
                "give every worker of the prefix the same --redis"
            }
        return {}
