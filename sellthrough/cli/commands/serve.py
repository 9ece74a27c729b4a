"""up and worker: the commands that run until they are stopped."""

import logging
import signal
import sys
import time
from collections.abc import Coroutine, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from sellthrough.agent.process_setup import start_logging
from sellthrough.agent.settings import DEFAULT_HTTP, Servers, WorkerSettings, http_address
from sellthrough.cli import options
from sellthrough.cli.options import failures, flags_of, setting
from sellthrough.errors import InvalidInput
from sellthrough.local.servers import LocalServers
from sellthrough.streams.registry.address import RegistryAddress

SnapshotBytes = Annotated[int, setting("snapshot-bytes", "Journal bytes per partition between snapshots.", min=1)]
SessionTimeout = Annotated[
    float,
    setting(
        "session-timeout", "Seconds until a dead worker's partitions go to the others.", **options.duration(1, 3_600)
    ),
]


@contextmanager
def stopping_on_signals(status: int) -> Iterator[None]:
    """Turn the first signal into an orderly exit, and ignore others while the children are being stopped."""
    signals = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)

    def leave(*_: object) -> None:
        for signum in signals:
            signal.signal(signum, signal.SIG_IGN)
        raise SystemExit(status)

    before = [signal.signal(signum, leave) for signum in signals]
    try:
        yield
    finally:
        for signum, handler in zip(signals, before, strict=True):
            signal.signal(signum, handler)


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def up(
    folder: Annotated[Path, setting("dir", "Where the servers keep their data.")] = Path(".sellthrough"),
    kafka_port: Annotated[int, setting("kafka-port", "Kafka's port.", min=1, max=65_535)] = 9092,
    redis_port: Annotated[int, setting("redis-port", "Redis's port.", min=1, max=65_535)] = 6379,
) -> None:
    """Run Kafka and Redis on this machine until interrupted."""
    with stopping_on_signals(0), LocalServers(folder, kafka_port, redis_port, say) as local:
        print(f"ready: SELLTHROUGH_KAFKA={local.kafka_address} SELLTHROUGH_REDIS={local.redis_url}", flush=True)
        while True:
            local.kafka.check()
            local.redis.check()
            time.sleep(0.5)


@flags_of(options.registry)
@flags_of(options.servers)
def worker(
    servers: Servers,
    registry: RegistryAddress | None,
    http: Annotated[str, setting("http", "Where to serve metrics and health, as host:port.")] = DEFAULT_HTTP,
    patience: Annotated[
        float, setting("patience", "Exit after this many seconds without progress.", **options.duration(1))
    ] = WorkerSettings.patience_s,
    snapshot_bytes: SnapshotBytes = WorkerSettings.snapshot_bytes,
    journal_keep: Annotated[
        float, setting("journal-keep", "Seconds of journal to keep for recordings.", **options.duration())
    ] = WorkerSettings.journal_keep_s,
    accept_loss: Annotated[
        bool, setting("accept-loss", "Carry on although input or state was lost. This can oversell.")
    ] = False,
    max_series: Annotated[
        int, setting("max-series", "Metric series about sales; further products are summed.", min=100)
    ] = WorkerSettings.max_series,
    grace: Annotated[
        float,
        setting(
            "grace",
            "Seconds that a hold outlasts its expiry, for purchases on their way.",
            **options.duration(0, 86_400),
        ),
    ] = WorkerSettings.grace_s,
    session_timeout: SessionTimeout = WorkerSettings.session_timeout_s,
    replicas: Annotated[
        int | None, setting("replicas", "For new topics. [default: 3, or as many as the cluster has]", min=1, max=100)
    ] = None,
    unknown_schema_wait: Annotated[
        float,
        setting(
            "unknown-schema-wait",
            "Seconds until a schema id that the registry lacks makes a dead letter.",
            **options.duration(),
        ),
    ] = WorkerSettings.unknown_schema_wait_s,
    avro_copies: Annotated[
        bool, setting("avro-copies", "Also write the answers as Avro, to offers-avro and results-avro.")
    ] = False,
    rewind_time: Annotated[
        bool, setting("rewind-time", "Bring back stored times that a wrong clock left in the future.")
    ] = False,
    log_json: Annotated[bool, setting("log-json", "Log one JSON object a line.")] = False,
) -> None:
    """Price arrivals. Start several to share the partitions."""
    from sellthrough.agent.app import PricingApp

    settings = WorkerSettings(
        servers,
        http_address(http),
        patience,
        snapshot_bytes,
        journal_keep,
        accept_loss,
        max_series,
        grace,
        session_timeout,
        replicas,
        registry,
        unknown_schema_wait,
        avro_copies,
        rewind_time,
    )

    async def work() -> None:
        await PricingApp(settings).run_until_signal()

    run_with_log(work(), log_json)


def run_with_log(server: Coroutine[Any, Any, None], log_json: bool) -> None:
    """Run a worker or a gateway. With `log_json`, the failure that ends it is a line of JSON too."""
    start_logging(log_json)
    try:
        options.run(server)
    except failures() as error:
        if not log_json:
            raise
        logging.getLogger("sellthrough").critical("%s", error)
        raise typer.Exit(2 if isinstance(error, InvalidInput) else 1) from None
