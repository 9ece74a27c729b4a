"""The settings of a gateway, and its fixed limits."""

from dataclasses import dataclass, field

DEFAULT_HTTP = "127.0.0.1:8080"
BODY_BYTES = 128 * 1024  # half a record, since a command can grow as it is written to its topic
BODY_TIMEOUT_S = 10
PAGE_SIZE, LARGEST_PAGE = 100, 1_000


@dataclass(frozen=True)
class GatewaySettings:
    http: tuple[str, int]
    shop_tokens: str = field(default="", repr=False)  # with commas between
    seller_tokens: str = field(default="", repr=False)
    timeout_s: float = 15  # outlasts a worker's failover
    max_requests: int = 2_000
