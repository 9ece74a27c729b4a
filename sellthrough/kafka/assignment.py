"""How the workers share the partitions: evenly, moving as few as can be, and never giving one to two workers.

A rebalance does not stop a worker. Each says what it is running, and a partition that has to move is left out of the
assignment. Its owner then hands it over and asks for a second rebalance, which gives it to the new one.
"""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

import msgspec
from aiokafka.coordinator.protocol import ConsumerProtocolMemberAssignment, ConsumerProtocolMemberMetadata


def share_out(partitions: range, running: Mapping[str, set[int]]) -> dict[str, set[int]]:
    """By member, the partitions that it should end up with. `running` has every member."""
    kept = {member: sorted(own.intersection(partitions)) for member, own in running.items()}
    members = sorted(kept, key=lambda member: (-len(kept[member]), member))
    each, extra = divmod(len(partitions), len(members))
    sizes = {member: each + (rank < extra) for rank, member in enumerate(members)}
    free, shares = set(partitions), {}
    for member in members:
        shares[member] = set([number for number in kept[member] if number in free][: sizes[member]])
        free -= shares[member]
    for member in members:
        shares[member].update(sorted(free)[: sizes[member] - len(shares[member])])
        free -= shares[member]
    return shares


def _numbers(user_data: bytes | None) -> set[int]:
    """Members of a release that stops for every rebalance send none."""
    with suppress(msgspec.DecodeError):
        return msgspec.json.decode(user_data or b"", type=set[int])
    return set()


class CooperativeAssignor:
    """One member's side of this, in the shape of an aiokafka assignor. It keeps partition n of all topics together."""

    name = "range"  # as earlier releases call theirs: a group admits only members with a name in common

    def __init__(self, homes: int) -> None:
        self._homes = homes
        self.running: set[int] = set()
        self.promised: set[int] = set()  # to this member, once their owners have handed them over

    def metadata(self, topics: Iterable[str]) -> Any:
        return ConsumerProtocolMemberMetadata(0, list(topics), msgspec.json.encode(self.running))

    def assign(self, cluster: Any, members: Mapping[str, Any]) -> dict[str, Any]:
        topics = sorted({topic for metadata in members.values() for topic in metadata.subscription})
        count = min(len(cluster.partitions_for_topic(topic) or ()) for topic in topics)
        running = {member: _numbers(metadata.user_data) for member, metadata in members.items()}
        # Added partitions only forward events, which is little work, so they are shared out by themselves.
        homes, added = share_out(range(min(count, self._homes)), running), share_out(range(self._homes, count), running)
        in_use, assignments = set[int]().union(*running.values()), {}
        for member in members:
            share = homes[member] | added[member]
            promised = share & in_use - running[member]
            assignments[member] = ConsumerProtocolMemberAssignment(
                0, [(topic, sorted(share - promised)) for topic in topics], msgspec.json.encode(promised)
            )
        return assignments

    def on_assignment(self, assignment: Any) -> None:
        self.promised = _numbers(assignment.user_data)
