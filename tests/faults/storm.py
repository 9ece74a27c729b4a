"""Faults, one after another, on two workers under load; then the audit. The seed fixes the faults and the buyers.

A long round:  python -m tests.faults.storm --faults 100 --events 1000000
"""

import argparse
import asyncio
import random
import shutil
import signal
import sys
import time
from collections import Counter
from functools import partial

from sellthrough.agent.settings import Servers
from sellthrough.monitoring.auditing import audit
from tests.faults.load import Load
from tests.faults.trapped_worker import STEPS
from tests.support.rig import Rig, ids, own_servers, until


class Storm:
    def __init__(self, rig, seed, rate=500, without="", journal_keep_s=5):
        self.rig, self.servers, self.without = rig, rig.servers, without
        self.random, self.load = random.Random(seed), Load(rig, seed, rate)
        self.workers, self.probes, self.journal_keep_s = [], 0, journal_keep_s
        self.remark = ""
        self.faults = {f"kill {step}": partial(self.kill_at, step) for step in STEPS} | {
            "freeze": self.freeze,
            "join and leave": self.join_and_leave,
            "kill Redis": self.kill_redis,
            "wipe Redis": self.wipe_redis,
            "roll Redis back": self.roll_redis_back,
            "restart the broker": self.restart_broker,
            "stay down past offer_ttl": self.stay_down,
        }

    def start_worker(self):
        trap = self.rig.folder / f"trap-{len(self.rig.workers)}"
        worker = self.rig.worker(
            *("--snapshot-bytes", "300000", "--journal-keep", str(self.journal_keep_s)),
            ready=False,
            command=[sys.executable, "-m", "tests.faults.trapped_worker"],
            env={"TRAP": str(trap), "WITHOUT": self.without},
        )
        worker.trap = trap
        self.workers.append(worker)
        return worker

    def settle(self):
        """Wait until both workers are ready and every partition prices. No worker may have exited by itself."""
        while len(self.workers) < 2:
            self.start_worker()
        for worker in self.workers:
            worker.wait_ready()
        self.wait_for_prices()

    def wait_for_prices(self):
        self.probes += 1
        products = {self.rig.home(f"probe{n}"): f"probe{n}" for n in range(50)}.values()
        for product in products:
            self.load.send("commands", product, action="open", stock=1, buyers=1, max_price=1)
            self.load.send("arrivals", product, arrival_id=f"a{self.probes}")
        for product in products:
            self.load.answer(product, f"a{self.probes}")

    def time_prices(self):
        """Wait until every partition prices, and note how long that took for the fault's line."""
        started = time.monotonic()
        self.wait_for_prices()
        self.remark = f" (prices after {time.monotonic() - started:.1f} s)"

    def spring(self, step, name):
        """Set the trap in both workers, since one may own nothing that sells. Returns the one that it caught."""
        for worker in self.random.sample(self.workers, 2) * 10:
            worker.trap.write_text(f"{step} {name}")
            for _ in range(150):
                time.sleep(0.02)
                if not worker.trap.exists():
                    return worker
            try:
                worker.trap.unlink()
            except FileNotFoundError:
                return worker
        raise AssertionError(f"no worker reached {step}")

    def kill_at(self, step):
        victim = self.spring(step, "SIGKILL")
        assert victim.process.wait(10) == -signal.SIGKILL
        self.workers.remove(victim)

    def freeze(self, step=None):
        victim = self.spring(step or self.random.choice(STEPS), "SIGSTOP")
        self.wait_for_prices()  # the other has taken over
        victim.process.send_signal(signal.SIGCONT)
        time.sleep(2)

    def join_and_leave(self):
        self.start_worker().wait_ready()
        leaver = self.workers.pop(self.random.randrange(3))
        leaver.stop()
        assert leaver.process.returncode == 0

    def kill_redis(self, meanwhile=lambda: None):
        self.servers.redis.kill()
        meanwhile()
        time.sleep(self.random.uniform(0, 1))
        self.servers.start_redis()

    def wipe_redis(self):
        self.rig.redis.flushall()

    def roll_redis_back(self):
        live, old = self.servers.folder / "redis", self.rig.folder / "old-redis"
        self.servers.redis.process.send_signal(signal.SIGSTOP)
        shutil.copytree(live, old, ignore=shutil.ignore_patterns("temp-*"))
        self.servers.redis.process.send_signal(signal.SIGCONT)
        time.sleep(self.random.uniform(0.5, 2))
        self.kill_redis(lambda: (shutil.rmtree(live), shutil.move(old, live)))

    def restart_broker(self):
        self.servers.kafka.kill() if self.random.random() < 0.5 else self.servers.kafka.stop()
        self.servers.start_kafka()

    def stay_down(self):
        load, products = self.load, {f"brief{self.probes}/{hold}": hold for hold in (False, True)}
        for product, hold in products.items():
            load.send("commands", product, action="open", stock=5, buyers=9, max_price=9, offer_ttl=4, hold=hold)
            for id in ids(5):
                load.send("arrivals", product, arrival_id=id)
        assert {load.answer(product, id)["status"] for product in products for id in ids(5)} == {"offered"}
        while self.workers:
            self.workers.pop().kill()
        for product in products:
            for id in ids(5):
                load.send("purchases", product, self.random.randrange(self.rig.partitions), arrival_id=id)
        time.sleep(5)
        for product in products:
            load.send("arrivals", product, arrival_id="rival")
        self.settle()
        assert {load.answer(product, id, "buy")["status"] for product in products for id in ids(5)} == {"confirmed"}

    def run(self, faults, events=0):
        """`faults` are names or functions."""
        self.load.start()
        try:
            self.settle()
            for number, fault in enumerate(faults, 1):
                time.sleep(self.random.uniform(0.2, 1))
                started, self.remark = time.monotonic(), ""
                self.faults.get(fault, fault)()
                self.settle()
                took_s = time.monotonic() - started
                print(f"{number}. {fault}: {took_s:.1f} s{self.remark}, {self.load.sent:,} events", flush=True)
            until(lambda: self.load.sent >= events, 3_600)
        finally:
            self.load.finish()
        return self.audit(self.workers, wait_s=30)

    def audit(self, workers=(), wait_s=0):
        servers = Servers(self.rig.cluster, self.servers.redis_url)
        return asyncio.run(audit(servers.cluster, servers.database(), [worker.http for worker in workers], wait_s))


def conclude(load, faults, report):
    print(Counter(faults), report, load.features, sep="\n")
    print(f"results of held offers: {load.hold_results}\nresults of reserved orders: {load.cart_results}")
    sys.exit(not report.passed or load.broken_reservations() > 0)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in {"faults": 100, "events": 1_000_000, "rate": 1_000, "seed": 1}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    given = parser.parse_args()
    with own_servers() as servers, Rig(servers, servers.folder, partitions=4) as rig:
        storm = Storm(rig, given.seed, given.rate)
        faults = (list(storm.faults) * given.faults)[: given.faults]
        storm.random.shuffle(faults)
        report = storm.run(faults, given.events)
    conclude(storm.load, faults, report)


if __name__ == "__main__":
    main()
