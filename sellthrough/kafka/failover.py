"""Finding and reaching the brokers while one of them is frozen, which accepts connections and never answers.

aiokafka asks one broker at a time for metadata and opens one connection at a time, so a frozen broker holds up every
request for as long as it is frozen. This leans on aiokafka's internals, and changes only the clients given to it.
"""

import asyncio
import random
from collections.abc import Collection
from typing import Any

from aiokafka.client import AIOKafkaClient, ConnectionGroup
from aiokafka.errors import KafkaConnectionError, KafkaError
from aiokafka.protocol.metadata import MetadataRequest

from sellthrough.kafka.sasl import open_connection

ASK_THE_NEXT_AFTER_S = 0.5
METADATA_AGE_MS = 2_000  # also how long a request can go on waiting for a broker that the cluster has given up

Address = tuple[str, int]


def use_failover(kafka_client: Any, connection_options: dict[str, Any]) -> Any:
    """Returns the network client of a consumer, producer or admin client that has not started. None takes one."""
    network = kafka_client.client if hasattr(kafka_client, "client") else kafka_client._client
    network.__class__ = FailoverClient
    network.prepare(connection_options)
    return network


class FailoverClient(AIOKafkaClient):  # type: ignore[misc]
    """Takes metadata from whichever broker answers first, and gives up on a broker when the cluster does."""

    def prepare(self, connection_options: dict[str, Any]) -> None:
        self._connection_options = connection_options | {
            "max_idle_ms": self._connections_max_idle_ms,
            "request_timeout_ms": self._request_timeout_ms,
        }
        self._metadata_max_age_ms = METADATA_AGE_MS
        self._metadata_connections: dict[Address, Any] = {}  # of their own, so that no fetch or send is ahead
        self._slow: set[Address] = set()
        self._last_to_answer: Address | None = None
        self._last_failure: Exception | None = None
        self._connecting: dict[tuple[int, int], asyncio.Task[Any]] = {}  # by broker and connection group

    async def bootstrap(self) -> None:
        if not await self._metadata_update(self.cluster, ()):
            raise KafkaConnectionError(f"Unable to bootstrap from {self.hosts}") from self._last_failure
        self._sync_task: Any = self._sync_task or asyncio.create_task(self._md_synchronizer())

    async def close(self) -> None:
        try:
            await super().close()
        finally:
            for attempt in self._connecting.values():
                attempt.cancel()
            for connection in self._metadata_connections.values():
                connection.close()

    def get_random_node(self) -> Any:
        """For a request that any broker can serve."""
        for broker in self.cluster.brokers():
            if (broker.host, broker.port) == self._last_to_answer:
                return broker.nodeId
        return super().get_random_node()

    async def _metadata_update(self, cluster_metadata: Any, topics: Collection[str] | None) -> bool:
        """None asks for all topics. Asking for one by name never creates it."""
        request = MetadataRequest(None if topics is None else list(topics), allow_auto_topic_creation=False)
        metadata = await self._first_answer(request)
        if metadata is None:
            await asyncio.sleep(self._retry_backoff)
            return False
        cluster_metadata.update_metadata(metadata)
        if cluster_metadata is self.cluster:
            self._drop_lost_brokers()
        return True

    def _addresses(self) -> list[Address]:
        """The known brokers, and then the configured ones, in case all have moved. Those that were slow come last."""
        known = [(broker.host, broker.port) for broker in self.cluster.brokers()]
        random.shuffle(known)
        configured = [(host, port) for host, port, _ in self.hosts]
        return sorted(dict.fromkeys(known + configured), key=self._slow.__contains__)

    async def _first_answer(self, request: Any) -> Any:
        not_asked, asked = self._addresses(), set[asyncio.Task[Any]]()
        try:
            while not_asked or asked:
                if not_asked:
                    asked.add(asyncio.create_task(self._ask(not_asked.pop(0), request)))
                wait_s = ASK_THE_NEXT_AFTER_S if not_asked else None
                done, asked = await asyncio.wait(asked, timeout=wait_s, return_when=asyncio.FIRST_COMPLETED)
                for task in done:
                    if task.result():
                        return task.result()
            return None
        finally:
            for task in asked:
                task.cancel()

    async def _ask(self, address: Address, request: Any) -> Any:
        """One broker's metadata, or None. The connection is kept only if it answered."""
        self._slow.add(address)
        connection = self._metadata_connections.pop(address, None)
        try:
            if connection is None or not connection.connected():
                connection = await open_connection(*address, **self._connection_options)
            metadata = await connection.send(request)
            if not metadata.brokers:
                return None
            self._slow.discard(address)
            self._last_to_answer = address
            if self._metadata_connections.setdefault(address, connection) is connection:
                connection = None
            return metadata
        except (OSError, KafkaError) as error:
            self._last_failure = error
            return None
        finally:
            if connection:
                connection.close()

    def _drop_lost_brokers(self) -> None:
        """Requests to a broker that is no longer listed then fail at once, and are sent to the new leader."""
        alive = {broker.nodeId for broker in self.cluster.brokers()}
        for (node_id, _), attempt in self._connecting.items():
            if node_id not in alive:
                attempt.cancel()
        for (node_id, _), connection in self._conns.items():
            if node_id not in alive:
                connection.close()

    async def _get_conn(self, node_id: int, *, group: int = ConnectionGroup.DEFAULT, no_hint: bool = False) -> Any:
        key = node_id, group
        if not self._is_connected(key):
            if key not in self._connecting or self._connecting[key].done():
                self._connecting[key] = asyncio.create_task(self._connect(key))
            await asyncio.wait([self._connecting[key]])
        return self._conns[key] if self._is_connected(key) else None

    def _is_connected(self, key: tuple[int, int]) -> bool:
        return key in self._conns and bool(self._conns[key].connected())

    async def _connect(self, key: tuple[int, int]) -> None:
        try:
            if broker := self.cluster.broker_metadata(key[0]):
                self._conns[key] = await open_connection(
                    broker.host, broker.port, on_close=self._on_connection_closed, **self._connection_options
                )
                return
        except (OSError, KafkaError):
            pass
        self.force_metadata_update()
