"""The fault suite on three brokers and a Redis under Sentinel.

A long round:  python -m tests.faults.cluster_storm --faults 300 --seed 1
"""

import argparse
import tempfile
from functools import partial
from pathlib import Path

from tests.faults.storm import Storm, conclude
from tests.faults.trapped_worker import STEPS
from tests.support.cluster import BROKERS, ClusterServers
from tests.support.rig import Rig

# librdkafka's defaults would keep the buyers themselves waiting on a frozen broker for a minute.
PROMPT_CLIENTS = {
    "socket.timeout.ms": 3_000,
    "socket.connection.setup.timeout.ms": 2_000,
    "topic.metadata.refresh.interval.ms": 1_000,
    "metadata.max.age.ms": 900_000,
}
# How often each comes in 300 faults. The slow ones come least.
SERVER_FAULTS = {
    "kill a broker": 10,
    "freeze a broker": 10,
    "restart every broker in turn": 10,
    "kill the Redis primary": 30,
    "freeze the Redis primary": 30,
    "ask Sentinel to fail over": 40,
    "wipe Redis": 90,
}
WORKER_FAULTS = {f"kill {step}": 10 for step in STEPS} | {
    "freeze": 10,
    "join and leave": 10,
    "stay down past offer_ttl": 10,
}


class ClusterStorm(Storm):
    """A lost server comes back only after every partition has priced without it."""

    def __init__(self, rig, seed, rate=200):
        rig.config |= PROMPT_CLIENTS
        super().__init__(rig, seed, rate)
        self.faults = {name: self.faults[name] for name in (*WORKER_FAULTS, "wipe Redis")} | {
            "kill a broker": self.kill_broker,
            "freeze a broker": self.freeze_broker,
            "restart every broker in turn": self.restart_brokers,
            "kill the Redis primary": partial(self.fail_redis_over, "kill"),
            "freeze the Redis primary": partial(self.fail_redis_over, "freeze"),
            "ask Sentinel to fail over": partial(self.fail_redis_over, "ask"),
        }

    def mix(self, count):
        """`count` faults in their proportions, in random order. Every kind comes once before any comes twice."""
        weights = SERVER_FAULTS | WORKER_FAULTS
        turns = sorted((turn / weight, name) for name, weight in weights.items() for turn in range(count))
        return self.random.sample([name for _, name in turns[:count]], count)

    def busy_broker(self):
        """One that leads a journal partition, so that its loss is felt."""
        return self.servers.leader(self.rig.cluster.topic("journal"), self.random.randrange(self.rig.partitions))

    def kill_broker(self):
        self.lose_broker(self.servers.kill_broker, self.servers.start_broker)

    def freeze_broker(self):
        self.lose_broker(self.servers.freeze_broker, self.servers.thaw_broker)

    def lose_broker(self, lose, bring_back):
        lose(broker := self.busy_broker())
        try:
            self.time_prices()
        finally:
            bring_back(broker)
        self.servers.wait_until_in_sync()

    def restart_brokers(self):
        for broker in self.random.sample(BROKERS, len(BROKERS)):
            self.servers.stop_broker(broker)
            self.servers.start_broker(broker)
            self.servers.wait_until_in_sync()

    def fail_redis_over(self, how):
        self.servers.fail_redis_over(how, meanwhile=self.time_prices)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in {"faults": 300, "rate": 200, "seed": 1}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    given = parser.parse_args()
    with (
        tempfile.TemporaryDirectory() as folder,
        ClusterServers(Path(folder)) as servers,
        Rig(servers, servers.folder, partitions=4) as rig,
    ):
        storm = ClusterStorm(rig, given.seed, given.rate)
        faults = storm.mix(given.faults)
        conclude(storm.load, faults, storm.run(faults))


if __name__ == "__main__":
    main()
