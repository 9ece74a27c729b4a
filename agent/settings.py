"""The settings of a worker, and of the commands that talk to its servers."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from sellthrough.agent.flags import duration, flags_of, from_variables, setting
from sellthrough.client.cluster import DEFAULT_PREFIX, DEFAULT_SERVERS, Cluster
from sellthrough.errors import InvalidInput, shown
from sellthrough.kafka.security import Security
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


def servers(
    kafka: Annotated[str, setting("kafka", "Brokers, as host:port,host:port.")] = DEFAULT_SERVERS,
    redis: Annotated[
        str, setting("redis", "Redis URL; rediss:// for TLS, redis+sentinel:// for Sentinel.")
    ] = DEFAULT_URL,
    prefix: Annotated[str, setting("prefix", "Start of every topic, group and key name.")] = DEFAULT_PREFIX,
    partitions: Annotated[
        int | None, setting("partitions", "Partitions per topic. [default: as they are, or 8]", min=1, max=1_024)
    ] = None,
    kafka_tls: Annotated[bool, setting("kafka-tls", "Use TLS, trusting the system's authorities.")] = False,
    kafka_ca: Annotated[Path | None, setting("kafka-ca", "Use TLS, trusting this PEM file.")] = None,
    kafka_cert: Annotated[Path | None, setting("kafka-cert", "A client certificate, as PEM.")] = None,
    kafka_key: Annotated[Path | None, setting("kafka-key", "Its key, if that is in another file.")] = None,
    kafka_sasl: Annotated[
        str | None, setting("kafka-sasl", "PLAIN, SCRAM-SHA-256, SCRAM-SHA-512 or OAUTHBEARER.")
    ] = None,
    kafka_user: Annotated[str | None, setting("kafka-user", "The SASL user, or the OAuth client's id.")] = None,
    kafka_password: Annotated[
        str | None, setting("kafka-password", "Its password or secret; prefer the variable.")
    ] = None,
    redis_ca: Annotated[Path | None, setting("redis-ca", "A PEM file to trust for rediss://.", exists=True)] = None,
    kafka_token_url: Annotated[str | None, setting("kafka-token-url", "For OAUTHBEARER: the token endpoint.")] = None,
    kafka_token_scope: Annotated[str | None, setting("kafka-token-scope", "The scope to ask it for.")] = None,
    kafka_token_ca: Annotated[Path | None, setting("kafka-token-ca", "A PEM file to trust for it.")] = None,
    kafka_token_file: Annotated[
        Path | None, setting("kafka-token-file", "For OAUTHBEARER: a token that something else renews.")
    ] = None,
    kafka_sasl_extensions: Annotated[
        str | None, setting("kafka-sasl-extensions", "For OAUTHBEARER: name=value,name=value.")
    ] = None,
) -> Servers:
    security = Security(
        kafka_tls,
        kafka_ca,
        kafka_cert,
        kafka_key,
        kafka_sasl,
        kafka_user,
        kafka_password,
        token_url=kafka_token_url,
        token_scope=kafka_token_scope,
        token_ca=kafka_token_ca,
        token_file=kafka_token_file,
        sasl_extensions=kafka_sasl_extensions,
    )
    return Servers(Cluster(kafka, prefix, security), redis, partitions, redis_ca)


def registry(
    schema_registry: Annotated[
        str | None, setting("schema-registry", "Read Avro, Protobuf and JSON Schema with this registry.", metavar="URL")
    ] = None,
    schema_registry_user: Annotated[str | None, setting("schema-registry-user", "Its user, or API key.")] = None,
    schema_registry_password: Annotated[
        str | None, setting("schema-registry-password", "Its password or secret; prefer the variable.")
    ] = None,
    schema_registry_token: Annotated[
        str | None, setting("schema-registry-token", "A bearer token instead; prefer the variable.")
    ] = None,
    schema_registry_ca: Annotated[Path | None, setting("schema-registry-ca", "A PEM file to trust for it.")] = None,
    skip_schemas: Annotated[
        str | None, setting("skip-schemas", "Schema ids whose records are dead letters, such as 7,12.", metavar="IDS")
    ] = None,
) -> RegistryAddress | None:
    login = schema_registry_user, schema_registry_password, schema_registry_token
    return registry_address(schema_registry, *login, schema_registry_ca, skip_schemas)


SnapshotBytes = Annotated[int, setting("snapshot-bytes", "Journal bytes per partition between snapshots.", min=1)]
SessionTimeout = Annotated[
    float,
    setting("session-timeout", "Seconds until a dead worker's partitions go to the others.", **duration(1, 3_600)),
]


@dataclass(frozen=True)
class WorkerSettings:
    """A field that has a `setting` is a flag of `sellthrough worker`, and a variable for that and `faust -A`."""

    servers: Servers
    http: tuple[str, int]
    registry: RegistryAddress | None = None
    patience_s: Annotated[float, setting("patience", "Exit after so long without progress.", **duration(1))] = 120
    snapshot_bytes: SnapshotBytes = 64 * 2**20
    journal_keep_s: Annotated[
        float, setting("journal-keep", "Seconds of journal to keep for recordings.", **duration())
    ] = 7 * 86_400
    accept_loss: Annotated[
        bool, setting("accept-loss", "Carry on although input or state was lost. This can oversell.")
    ] = False
    max_series: Annotated[
        int, setting("max-series", "Metric series about sales; further products are summed.", min=100)
    ] = 10_000
    grace_s: Annotated[
        float, setting("grace", "Seconds that a hold outlasts its expiry, for late purchases.", **duration(0, 86_400))
    ] = 45  # a Java producer waits 30 s for a broker that does not answer, and then tries again
    session_timeout_s: SessionTimeout = 8  # brokers refuse less than 6 by default
    replicas: Annotated[
        int | None, setting("replicas", "For new topics. [default: 3, or as many as the cluster has]", min=1, max=100)
    ] = None
    unknown_schema_wait_s: Annotated[
        float, setting("unknown-schema-wait", "Seconds until an unknown schema id makes a dead letter.", **duration())
    ] = 60
    avro_copies: Annotated[
        bool, setting("avro-copies", "Also write the answers as Avro, to offers-avro and results-avro.")
    ] = False
    rewind_time: Annotated[
        bool, setting("rewind-time", "Bring back stored times that a wrong clock left in the future.")
    ] = False

    def __post_init__(self) -> None:
        if self.avro_copies and not self.registry:
            raise InvalidInput("--avro-copies needs --schema-registry")


def http_address(
    text: Annotated[str, setting("http", "Where to serve metrics and health, as host:port.")] = DEFAULT_HTTP,
) -> tuple[str, int]:
    """`host:port`. A bare port stays on loopback."""
    host, _, port = text.rpartition(":")
    if not (port.isascii() and port.isdigit() and int(port) <= 65_535):
        raise InvalidInput(f"http must be host:port, such as {DEFAULT_HTTP}, not {shown(text)}")
    return host.strip("[]") or "127.0.0.1", int(port)


worker_settings = flags_of(registry)(flags_of(servers)(flags_of(http_address, into="http")(WorkerSettings)))


def settings_from_environment(environment: Mapping[str, str]) -> WorkerSettings:
    """For `faust -A`, which has none of the flags of `sellthrough worker`."""
    return from_variables(worker_settings, environment)
