"""The settings of a worker, and of the commands that talk to its servers."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from sellthrough.client.cluster import DEFAULT_PREFIX, DEFAULT_SERVERS, Cluster
from sellthrough.client.security import Security
from sellthrough.errors import InvalidInput, shown
from sellthrough.sale import fields
from sellthrough.sale.terms.plain_values import in_seconds
from sellthrough.state import DEFAULT_URL
from sellthrough.streams.registry.address import RegistryAddress, registry_address

if TYPE_CHECKING:
    from sellthrough.state.database import Database

DEFAULT_HTTP = "127.0.0.1:8000"


@dataclass(frozen=True)
class Servers:
    """Where Kafka and Redis are."""

    cluster: Cluster = field(default_factory=Cluster)
    redis: str = field(default=DEFAULT_URL, repr=False)  # may hold a password
    partitions: int | None = None
    redis_ca: Path | None = None

    def database(self, connections: int = 100) -> "Database":
        from sellthrough.state.database import Database  # redis is slow to load, and many commands do without

        return Database(self.redis, self.cluster.prefix, self.redis_ca, connections)


@dataclass(frozen=True)
class WorkerSettings:
    servers: Servers
    http: tuple[str, int]
    patience_s: float = 120
    snapshot_bytes: int = 64 * 2**20
    journal_keep_s: float = 7 * 86_400
    accept_loss: bool = False
    max_series: int = 10_000
    grace_s: float = 45  # a Java producer waits 30 s for a broker that does not answer, and then tries again
    session_timeout_s: float = 8  # how long a dead worker's products wait; brokers refuse less than 6 by default
    replicas: int | None = None
    registry: RegistryAddress | None = None
    unknown_schema_wait_s: float = 60
    avro_copies: bool = False
    rewind_time: bool = False

    def __post_init__(self) -> None:
        if self.avro_copies and not self.registry:
            raise InvalidInput("--avro-copies needs --schema-registry")


def http_address(text: str) -> tuple[str, int]:
    """`host:port`. A bare port stays on loopback."""
    host, _, port = text.rpartition(":")
    if not (port.isascii() and port.isdigit() and int(port) <= 65_535):
        raise InvalidInput(f"http must be host:port, such as {DEFAULT_HTTP}, not {shown(text)}")
    return host.strip("[]") or "127.0.0.1", int(port)


def settings_from_environment(environment: Mapping[str, str]) -> WorkerSettings:
    """For `faust -A`, which has none of the flags of `sellthrough worker`. These are the same variables."""

    def text(name: str) -> str | None:
        return environment.get(f"SELLTHROUGH_{name}") or None

    def path(name: str) -> Path | None:
        return Path(value) if (value := text(name)) else None

    def is_on(name: str) -> bool:
        on, off = ("1", "true", "t", "yes", "y", "on"), ("0", "false", "f", "no", "n", "off")
        return fields.choice(f"SELLTHROUGH_{name}", text(name) or "off", on + off) in on

    def whole(name: str, default: int, least: int, most: int = 2**63) -> int:
        return fields.whole(f"SELLTHROUGH_{name}", text(name) or default, least, most)

    def seconds(name: str, default: float, least: float, most: float = 10**12) -> float:
        return fields.real(f"SELLTHROUGH_{name}", in_seconds(text(name)) or default, least, most)

    security = Security(
        is_on("KAFKA_TLS"),
        path("KAFKA_CA"),
        path("KAFKA_CERT"),
        path("KAFKA_KEY"),
        text("KAFKA_SASL"),
        text("KAFKA_USER"),
        text("KAFKA_PASSWORD"),
        token_url=text("KAFKA_TOKEN_URL"),
        token_scope=text("KAFKA_TOKEN_SCOPE"),
        token_ca=path("KAFKA_TOKEN_CA"),
        token_file=path("KAFKA_TOKEN_FILE"),
        sasl_extensions=text("KAFKA_SASL_EXTENSIONS"),
    )
    servers = Servers(
        Cluster(text("KAFKA") or DEFAULT_SERVERS, text("PREFIX") or DEFAULT_PREFIX, security),
        text("REDIS") or DEFAULT_URL,
        whole("PARTITIONS", 1, 1, 1_024) if text("PARTITIONS") else None,
        path("REDIS_CA"),
    )
    return WorkerSettings(
        servers,
        http_address(text("HTTP") or DEFAULT_HTTP),
        seconds("PATIENCE", WorkerSettings.patience_s, 1),
        whole("SNAPSHOT_BYTES", WorkerSettings.snapshot_bytes, 1),
        seconds("JOURNAL_KEEP", WorkerSettings.journal_keep_s, 0),
        is_on("ACCEPT_LOSS"),
        whole("MAX_SERIES", WorkerSettings.max_series, 100),
        seconds("GRACE", WorkerSettings.grace_s, 0, 86_400),
        seconds("SESSION_TIMEOUT", WorkerSettings.session_timeout_s, 1, 3_600),
        whole("REPLICAS", 1, 1, 100) if text("REPLICAS") else None,
        registry_address(
            text("SCHEMA_REGISTRY"),
            text("SCHEMA_REGISTRY_USER"),
            text("SCHEMA_REGISTRY_PASSWORD"),
            text("SCHEMA_REGISTRY_TOKEN"),
            path("SCHEMA_REGISTRY_CA"),
            text("SKIP_SCHEMAS"),
        ),
        seconds("UNKNOWN_SCHEMA_WAIT", WorkerSettings.unknown_schema_wait_s, 0),
        is_on("AVRO_COPIES"),
        is_on("REWIND_TIME"),
    )
