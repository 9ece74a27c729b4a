"""The settings of a worker, and of the commands that talk to its servers."""

from dataclasses import dataclass, field
from pathlib import Path

from sellthrough.client.cluster import Cluster
from sellthrough.errors import InvalidInput, shown
from sellthrough.state.database import DEFAULT_URL, Database

DEFAULT_HTTP = "127.0.0.1:8000"


@dataclass(frozen=True)
class Servers:
    cluster: Cluster = field(default_factory=Cluster)
    redis: str = field(default=DEFAULT_URL, repr=False)  # may hold a password
    partitions: int | None = None
    redis_ca: Path | None = None

    def database(self) -> Database:
        return Database(self.redis, self.cluster.prefix, self.redis_ca)


@dataclass(frozen=True)
class WorkerSettings:
    servers: Servers
    http: tuple[str, int]
    patience_s: float = 120
    snapshot_bytes: int = 64 * 2**20
    journal_keep_s: float = 7 * 86_400
    accept_loss: bool = False
    max_series: int = 10_000


def http_address(text: str) -> tuple[str, int]:
    """`host:port`. A bare port stays on loopback."""
    host, _, port = text.rpartition(":")
    if not (port.isascii() and port.isdigit() and int(port) <= 65_535):
        raise InvalidInput(f"http must be host:port, such as {DEFAULT_HTTP}, not {shown(text)}")
    return host.strip("[]") or "127.0.0.1", int(port)
