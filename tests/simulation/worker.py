"""One worker process: the real services, joined to the in-memory servers by a link that can fail."""

import asyncio
from contextlib import suppress
from functools import cache, partial
from types import SimpleNamespace

import faust

from sellthrough.agent.clock import Clock
from sellthrough.agent.partition.jobs import price_batches
from sellthrough.agent.partition.runner import Context
from sellthrough.agent.services.clock_monitor import ClockMonitor
from sellthrough.agent.services.group_member import GroupMember
from sellthrough.agent.services.progress_monitor import ProgressMonitor
from sellthrough.agent.services.watchdog import Watchdog
from sellthrough.agent.settings import Servers
from sellthrough.monitoring.stats import WorkerStats
from sellthrough.state.tables import STORE_URL, JournaledTable, define_tables
from tests.simulation.kafka import CLUSTER, MemoryFetcher, MemoryPublisher, MemoryReader
from tests.simulation.redis import MemoryRedisClient


@cache
def _database_and_tables(_number):
    """A Faust app takes too long to make for each seed, so the nth worker of every run has the same."""
    database = Servers(CLUSTER).database()
    return database, define_tables(faust.App("simulation", env={}, store=STORE_URL, Table=JournaledTable), database)


class _Jobs:
    """In place of Faust's channel and its agents: each job is priced by a task of its own."""

    def __init__(self, start, stats, clock):
        self._start, self._stats, self._clock = start, stats, clock

    async def put(self, job):
        async def jobs():
            yield job

        self._start(price_batches(jobs(), self._stats, self._clock))


class _Member(GroupMember):
    """Its partitions come from `World.rebalance`, and not from a consumer group."""

    def __init__(self, context, fetcher, on_failure):
        super().__init__(context)
        self.fetcher, self._on_failure, self._has_joined = fetcher, on_failure, True
        self._membership = SimpleNamespace(settled=asyncio.Event(), is_joining=False)
        self._membership.settled.set()
        self._started.set()

    async def crash(self, reason):
        self._on_failure(reason)


class _ClockMonitor(ClockMonitor):
    def __init__(self, context, ask_brokers):
        super().__init__(context)
        self._ask_brokers = ask_brokers

    async def _read_brokers(self):
        with suppress(OSError):
            await self._read("kafka", self._ask_brokers)


class Worker:
    def __init__(self, world, number):
        self.name, self._world, self._loop = f"worker {number}", world, world.loop
        self.is_alive, self.frozen_until_s, self.knows_the_time = True, 0.0, False
        self.clock_error_ms = world.faults.clock_error_of_a_new_worker()
        self._assigned, self._reassigned = set(), asyncio.Event()

        plan, kafka = world.plan, world.kafka
        clock = Clock(lambda: self._loop.true_ms() + self.clock_error_ms, self._loop.elapsed_ms)
        database, tables = _database_and_tables(number)
        database.redis = MemoryRedisClient(world.redis, self.request)
        for table in tables:
            table.store.reset_state()
        new_reader, stats = partial(MemoryReader, kafka, self.request), WorkerStats()
        connections = SimpleNamespace(
            database=database,
            publisher=MemoryPublisher(kafka, self.request, clock.now_ms, plan.journal_record_bytes, plan.send_records),
            reader=new_reader(CLUSTER),
            homes=plan.homes,
            partition_count=plan.partitions,
            redis_is_full=world.redis.is_full,
            journal_retention_ms=None,
            schemas=None,
            avro_copies=None,
        )
        jobs = _Jobs(world.start, stats, clock)
        context = Context(plan.settings, connections, tables, jobs, stats, Watchdog(0), clock, new_reader=new_reader)
        fetcher = MemoryFetcher(kafka, self.request, world.random, plan.fetch_wait_s)
        self.member = _Member(context, fetcher, self._exit)
        self._clock_monitor = _ClockMonitor(context, lambda: self.request("kafka time", world.brokers_ms))
        self._tasks = [world.start(self._run())]

    async def _run(self):
        await self._clock_monitor._read_clocks()
        self.knows_the_time = True
        fetcher = self.member.fetcher
        services = self._clock_monitor._run(), ProgressMonitor(self.member)._run(), fetcher.run(), fetcher.keep_waking()
        self._tasks += map(self._world.start, services)
        while await self._reassigned.wait():
            self._reassigned.clear()
            await self.member.run_only(self._assigned)

    def assign(self, partitions):
        """It hears of them at its next heartbeat. Until then it goes on with those that it has."""
        self._assigned = partitions
        heard_s = (
            max(self._loop.time(), self.frozen_until_s) + self._world.random.random() * self._world.plan.heartbeat_s
        )
        self._loop.call_at(heard_s, self._reassigned.set)

    def _exit(self, error):
        if self.is_alive:
            self._world.fail(f"{self.name} exited", error)

    def kill(self):
        """What it has sent may still arrive."""
        self.is_alive = False
        for task in self._tasks:
            task.cancel()

    @property
    def is_frozen(self):
        return self._loop.time() < self.frozen_until_s

    def request(self, name, effect):
        """Every wait for a server goes through here, and so can meet a fault."""
        request = Request(self, name, effect, self._loop.create_future())
        if self.is_alive:
            self._world.faults.maybe_strike(request)
            if request.delay_s:
                self._loop.call_later(request.delay_s, self._arrive, request)
            else:
                self._arrive(request)
        return request.reply

    def _arrive(self, request):
        if request.is_lost:
            self._answer(request, None)
        elif self.is_frozen and not request.has_left:
            self._loop.call_at(self.frozen_until_s + request.delay_s + 0.001, self._arrive, request)
        elif self.is_alive or request.has_left:
            try:
                result = request.effect()
                if request.is_repeated:
                    result = request.effect()
            except Exception as error:
                request.error, result = error, None
            self._answer(request, result)

    def _answer(self, request, result):
        if self.is_frozen:
            self._loop.call_at(self.frozen_until_s + request.delay_s + 0.001, self._answer, request, result)
        elif self.is_alive and not request.reply.done():
            request.reply.set_exception(request.error) if request.error else request.reply.set_result(result)


class Request:
    """One call to a server, and what a fault does to it."""

    delay_s = 0.0
    has_left = False  # so it arrives even if its worker is dead or frozen by then
    is_lost = is_repeated = False
    error = None  # in place of its result

    def __init__(self, worker, name, effect, reply):
        self.worker, self.name, self.effect, self.reply = worker, name, effect, reply
