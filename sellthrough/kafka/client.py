"""What consumers, producers and admin clients share: starting, stopping, and failing with this package's errors."""

import asyncio
from collections.abc import Callable, Coroutine
from functools import wraps
from typing import Any, Protocol, Self, TypeVar, cast

from aiokafka.errors import KafkaError

from sellthrough.errors import SellthroughError
from sellthrough.kafka.errors import KafkaUnavailable, failure_of, raise_if_refused
from sellthrough.kafka.failover import use_failover
from sellthrough.kafka.security import Security
from sellthrough.kafka.tokens import TokenUnavailable

Method = TypeVar("Method", bound=Callable[..., Coroutine[Any, Any, Any]])


class ClusterSettings(Protocol):
    @property
    def servers(self) -> str: ...
    @property
    def security(self) -> Security: ...
    @property
    def group(self) -> str: ...


def request(method: Method) -> Method:
    """For a client's method that asks Kafka. It raises a `RequestFailed` in place of aiokafka's errors."""

    @wraps(method)
    async def asking(client: "KafkaClient", *args: Any, **keywords: Any) -> Any:
        try:
            return await method(client, *args, **keywords)
        except KafkaError as error:
            raise failure_of(error, client.cluster.group) from error

    return cast(Method, asking)


class KafkaClient:
    """Connected inside `async with`. If it cannot connect, it is closed and says why."""

    stop_within_s = 2  # aiokafka would wait for Kafka for as long as it is away

    def __init__(self, cluster: ClusterSettings, make: Callable[..., Any], **settings: Any) -> None:
        self.cluster, self._make, self._settings = cluster, make, settings

    async def __aenter__(self) -> Self:
        cluster, servers = self.cluster, [server.strip() for server in self.cluster.servers.split(",")]
        options = {"client_id": "sellthrough", "request_timeout_ms": 15_000, **cluster.security.options}
        self._client = self._make(bootstrap_servers=servers, **options | self._settings)
        self._network = use_failover(self._client, options)
        try:
            await self._client.start()
        except BaseException as error:
            await self.disconnect()
            if not isinstance(error, KafkaError | OSError):
                raise
            raise_if_refused(failure_of(error, cluster.group))
            if isinstance(error.__cause__, TokenUnavailable):
                raise KafkaUnavailable(str(error.__cause__)) from None
            if refusal := await cluster.security.refusal(servers):
                raise SellthroughError(refusal) from None
            raise KafkaUnavailable(
                f"cannot reach Kafka at {cluster.servers}; check --kafka and its TLS and SASL settings, "
                "or start one with `sellthrough up`"
            ) from error
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.disconnect()

    async def disconnect(self) -> None:
        await asyncio.wait([asyncio.create_task(self._stop())], timeout=self.stop_within_s)

    async def _stop(self) -> None:
        try:
            await (self._client.stop() if hasattr(self._client, "stop") else self._client.close())
        except asyncio.CancelledError:  # after a failed fetch, a consumer lets its own escape, with connections open
            await self._network.close()

    @request
    async def list_topics(self) -> dict[str, int]:
        """The partition counts of all topics, asked for afresh."""
        metadata = await self._network.fetch_all_metadata()
        return {topic: count for topic in metadata.topics() if (count := len(metadata.partitions_for_topic(topic)))}
