"""What a shop and a worker must agree on: the cluster, the topics' names and each product's partition."""

import re
from dataclasses import dataclass, field
from functools import lru_cache

from sellthrough.errors import InvalidInput, shown
from sellthrough.kafka.producer import default_partition
from sellthrough.kafka.security import Security

DEFAULT_SERVERS = "127.0.0.1:9092"
DEFAULT_PREFIX = "pricing"
INPUTS = ("commands", "arrivals", "purchases")
OUTPUTS = ("offers", "results", "dead-letters")
OWN = ("journal", "forwarded")
LOOKUPS = ("lookups", "lookup-answers")  # they decide nothing, so a sale can run without them


@lru_cache(maxsize=65_536)
def home_partition(product_id: str, partitions: int) -> int:
    return default_partition(product_id.encode(), partitions)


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
