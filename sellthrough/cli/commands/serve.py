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
from sellthrough.agent.settings import WorkerSettings, worker_settings
from sellthrough.cli import options
from sellthrough.cli.options import failures, flags_of, setting
from sellthrough.errors import InvalidInput
from sellthrough.local.servers import LocalServers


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


@flags_of(worker_settings, into="settings")
def worker(
    settings: WorkerSettings, log_json: Annotated[bool, setting("log-json", "Log one JSON object a line.")] = False
) -> None:
    """Price arrivals. Start several to share the partitions."""
    from sellthrough.agent.app import PricingApp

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
