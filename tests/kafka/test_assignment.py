from types import SimpleNamespace

from hypothesis import given
from hypothesis import strategies as st

from sellthrough.kafka.assignment import CooperativeAssignor, share_out

TOPICS = ["arrivals", "purchases"]


def rebalance(members, count):
    """One round. Returns nothing: each member's assignor has its new share."""
    cluster = SimpleNamespace(partitions_for_topic=lambda _: set(range(count)))
    leader = next(iter(members.values()))
    for name, assignment in leader.assign(cluster, {name: it.metadata(TOPICS) for name, it in members.items()}).items():
        (share,) = {frozenset(numbers) for _, numbers in assignment.assignment}
        members[name].on_assignment(assignment)
        members[name].running = set(share)


@given(st.integers(1, 12), st.integers(0, 5), st.lists(st.sampled_from("abcde"), min_size=1, max_size=12))
def test_partitions_end_up_shared_evenly_and_never_go_straight_from_one_member_to_another(
    homes, added, comings_and_goings
):
    members, count = {}, homes + added
    for name in comings_and_goings:
        if members.pop(name, None) is None:
            members[name] = CooperativeAssignor(homes)
        if not members:
            continue
        before = {name: member.running for name, member in members.items()}
        rebalance(members, count)
        for name, member in members.items():
            assert not (member.running - before[name]) & set().union(*before.values())
        rebalance(members, count)
        assert sorted(number for member in members.values() for number in member.running) == list(range(count))
        assert not any(member.promised for member in members.values())
        loads = [len(member.running & set(range(homes))) for member in members.values()]
        assert max(loads) - min(loads) <= 1


def test_only_what_must_move_moves():
    shares = share_out(range(6), {"a": {0, 2, 4}, "b": {1, 3, 5}, "c": set()})
    assert shares == {"a": {0, 2}, "b": {1, 3}, "c": {4, 5}}


def test_a_partition_that_two_members_claim_goes_to_one():
    assert share_out(range(2), {"a": {0}, "b": {0}}) == {"a": {0}, "b": {1}}
