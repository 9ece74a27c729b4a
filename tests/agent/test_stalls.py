from aiokafka import TopicPartition

from sellthrough.agent.services.stalls import InputEnds, Stalls
from sellthrough.agent.settings import Servers, WorkerSettings
from sellthrough.state.workers import WorkerReport


def causes_over_a_minute(look):
    """`look` is called with the stalls and the second."""
    now = [0]
    stalls, causes = Stalls(WorkerSettings(Servers(), ("", 0)), lambda: now[0]), set()
    for now[0] in range(60):
        causes |= look(stalls, now[0]).keys()
    return causes


def of_offsets(offsets):
    tp = TopicPartition("pricing.arrivals", 0)
    return causes_over_a_minute(lambda stalls, second: stalls.among_inputs([[InputEnds(tp, *offsets(second))]]))


def test_only_inputs_that_stand_still_are_stuck():
    assert of_offsets(lambda second: (5, 5, 5)) == set()
    assert of_offsets(lambda second: (second, second + 100, second + 200)) == set()
    assert of_offsets(lambda second: (5, 6 + second, 6 + second)) == {"not_moving"}
    assert of_offsets(lambda second: (5, 5, 6 + second)) == {"open_transaction"}


def test_a_partition_lacks_an_owner_only_if_nobody_reports_it_and_its_time_stands_still():
    def causes(reported, time_of_second):
        workers = [WorkerReport("w", reported, None, 0)]
        return causes_over_a_minute(
            lambda stalls, second: stalls.among_workers([second, time_of_second(second)], workers)
        )

    assert causes([0], lambda second: 7) == {"no_owner"}
    assert causes([0, 1], lambda second: 7) == causes([0], lambda second: second) == set()
