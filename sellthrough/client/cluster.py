"""What a shop and a worker must agree on: the cluster, the topics' names and each product's partition."""

import re
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from aiokafka.errors import KafkaError
from aiokafka.partitioner import murmur2

from sellthrough.client.brokers import use_failover
from sellthrough.client.refusals import refusal_of
from sellthrough.client.security import Security
from sellthrough.client.tokens import TokenUnavailable
from sellthrough.errors import InvalidInput, SellthroughError, shown

DEFAULT_SERVERS = "127.0.0.1:9092"
DEFAULT_PREFIX = "pricing"
INPUTS = ("commands", "arrivals", "purchases")
OUTPUTS = ("offers", "results", "dead-letters")
OWN = ("journal", "forwarded")
LOOKUPS = ("lookups", "lookup-answers")  # they decide nothing, so a sale can run without them


class KafkaUnavailable(SellthroughError):
    """Kafka did not answer. Trying again later may work."""


@lru_cache(maxsize=65_536)
def home_partition(product_id: str, partitions: int) -> int:
    """The partition that Java's default partitioner gives to this key."""
    return int(murmur2(product_id.encode()) & 0x7FFFFFFF) % partitions


@dataclass(frozen=True)
class Cluster:
    """Which Kafka to use: its brokers, the prefix of the topics' names, and how to log in."""

    servers: str = DEFAULT_SERVERS
    prefix: str = DEFAULT_PREFIX
    security: Security = field(default_factory=Security)

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[A-Za-z0-9._-]{1,200}", self.prefix):
            raise InvalidInput(f"prefix may hold letters, digits, '.', '_' and '-', not {shown(self.prefix)}")
        for server in self.servers.split(","):
            address = re.fullmatch(r"(?:[\w.-]+|\[[\w:.]+\])(?::(\d{1,5}))?", server.strip())
            if not address or int(address[1] or 0) > 65_535:
                raise InvalidInput("kafka must be a comma-separated list of host:port, such as 127.0.0.1:9092")

    def topic(self, name: str) -> str:
        return f"{self.prefix}.{name}"

    @property
    def group(self) -> str:
        """The workers' consumer group."""
        return f"{self.prefix}.workers"

    def raise_if_refused(self, error: BaseException) -> None:
        """Returns if trying again may help."""
        if refusal := refusal_of(error, self.group):
            raise refusal from None

    def options(self) -> dict[str, Any]:
        """Keyword arguments for any aiokafka client."""
        servers = [server.strip() for server in self.servers.split(",")]
        return {
            "bootstrap_servers": servers,
            "client_id": "sellthrough",
            "request_timeout_ms": 15_000,
            **self.security.options,
        }

    async def connect(self, client: Any) -> None:
        """Start an aiokafka client, or close it and say why not."""
        use_failover(client, self.options())
        try:
            await client.start()
        except BaseException as error:
            await (client.stop() if hasattr(client, "stop") else client.close())
            self.raise_if_refused(error)
            if isinstance(error.__cause__, TokenUnavailable):
                raise KafkaUnavailable(str(error.__cause__)) from None
            if isinstance(error, KafkaError | OSError):
                if refusal := await self.security.refusal(self.options()["bootstrap_servers"]):
                    raise SellthroughError(refusal) from None
                raise KafkaUnavailable(
                    f"cannot reach Kafka at {self.servers}; check --kafka and its TLS and SASL settings, "
                    "or start one with `sellthrough up`"
                ) from error
            raise
