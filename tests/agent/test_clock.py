import pytest

from sellthrough.agent.clock import READING_LASTS_MS, Clock
from sellthrough.agent.recovery.takeover import seq_after_a_gap

HOUR = 3_600_000


class Machine:
    """A worker's clock among others, each of which is ahead by so many ms, or cannot be read."""

    def __init__(self, **ahead):
        self.true_ms, self.elapsed_ms, self.ahead = 1_800_000_000_000, 5, {"system": 0} | ahead
        self.clock = Clock(lambda: self.true_ms + self.ahead["system"], lambda: self.elapsed_ms)
        self.read()

    def wait(self, ms):
        self.true_ms += ms
        self.elapsed_ms += ms

    def read(self, takes_ms=0):
        for server in ("kafka", "redis"):
            if self.ahead.get(server) is not None:
                asked_ms, server_ms = self.elapsed_ms, self.true_ms + self.ahead[server]
                self.wait(takes_ms)
                self.clock.note_reading(server, server_ms, asked_ms)
        self.clock.settle()

    @property
    def error_ms(self):
        return self.clock.now_ms() - self.true_ms


SERVERS = [{"kafka": 0, "redis": 0}, {"kafka": 0}, {"redis": 0}, {}]


@pytest.mark.parametrize("by", [2 * HOUR, -2 * HOUR, 3_000])
@pytest.mark.parametrize(
    ("servers", "jumping"),
    [(servers, [name]) for servers in SERVERS for name in ["system", *servers]] + [(SERVERS[0], ["system", "redis"])],
)
def test_a_clock_that_jumps_is_named_and_not_followed(servers, jumping, by):
    machine = Machine(**servers)
    machine.ahead |= dict.fromkeys(jumping, by)
    assert machine.clock.system_has_jumped == ("system" in jumping)
    for _ in range(3):
        machine.wait(5_000)
        assert machine.error_ms == 0
        machine.read()
    assert machine.clock.offsets_ms() == machine.ahead
    assert machine.clock.passed_ms() == machine.true_ms + min(0, machine.ahead.get("kafka", 0))


@pytest.mark.parametrize(
    "ahead",
    [SERVERS[0] | {name: by} for name in ("system", "kafka", "redis") for by in (HOUR, -HOUR)]
    + [{"system": HOUR, "kafka": 0}, {"system": -HOUR, "kafka": 0}, {"system": HOUR, "redis": 0}, {"redis": HOUR}],
)
def test_one_clock_that_is_wrong_from_the_start_is_not_followed(ahead):
    assert Machine(**ahead).error_ms == 0


def test_the_watermark_stays_behind_brokers_that_are_outvoted():
    machine = Machine(system=HOUR, redis=HOUR, kafka=0)
    assert machine.clock.passed_ms() == machine.true_ms
    machine.ahead |= {"system": 0, "redis": 0}
    machine.read()
    assert machine.error_ms == 0


def test_a_machine_that_was_paused_catches_up_with_the_servers():
    machine = Machine(kafka=0, redis=0)
    machine.true_ms += HOUR
    machine.ahead["system"] = -HOUR
    machine.read()
    assert machine.error_ms == 0


def test_servers_that_answer_late_or_never_leave_the_time_running():
    machine = Machine(system=HOUR, kafka=0, redis=0)
    machine.read(takes_ms=30_000)
    assert machine.error_ms == 0
    machine.ahead |= {"kafka": None, "redis": None}
    machine.wait(READING_LASTS_MS)
    machine.read()
    assert (machine.error_ms, machine.clock.offsets_ms()) == (0, {"system": HOUR})


def test_commits_after_a_gap_are_numbered_above_those_of_a_clock_that_was_ahead():
    ahead = seq_after_a_gap(1_800_000_000_000 + HOUR, 7) + 500
    assert seq_after_a_gap(1_800_000_000_000, ahead) > ahead + 1
