"""Asking about and changing topics, and asking about brokers, ACLs and the workers' group."""

import asyncio
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

from aiokafka import TopicPartition, errors
from aiokafka.admin import AIOKafkaAdminClient, NewPartitions, NewTopic, RecordsToDelete
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType

from sellthrough.kafka.client import ClusterSettings, KafkaClient, request
from sellthrough.kafka.errors import KafkaUnavailable
from sellthrough.kafka.rights import Group, GroupRequest, Rights, TopicRightsRequest, rights_in

TOO_FEW_BROKERS = errors.InvalidReplicationFactorError.__name__


class Admin(KafkaClient):
    def __init__(self, cluster: ClusterSettings) -> None:
        super().__init__(cluster, AIOKafkaAdminClient)

    def brokers(self) -> dict[int, str]:
        """The addresses of the live ones, in the order of their ids."""
        return {it.nodeId: f"{it.host}:{it.port}" for it in sorted(self._network.cluster.brokers())}

    async def reaches(self, broker: int, timeout_s: float) -> bool:
        with suppress(TimeoutError):
            return bool(await asyncio.wait_for(self._network.ready(broker), timeout_s))
        return False

    @request
    async def partitions_by_topic(self) -> dict[str, list[dict[str, Any]]]:
        """Of all topics, because asking for one by name makes many brokers create it."""
        return {it["topic"]: it["partitions"] for it in await self._client.describe_topics() if it["partitions"]}

    async def topic_configs(self, topics: Iterable[str]) -> dict[str, dict[str, str]]:
        return await self._configs([ConfigResource(ConfigResourceType.TOPIC, topic) for topic in topics])

    async def broker_config(self, broker: int, keys: Iterable[str]) -> dict[str, str]:
        asked = ConfigResource(ConfigResourceType.BROKER, str(broker), dict.fromkeys(keys))
        return (await self._configs([asked])).get(str(broker), {})

    @request
    async def _configs(self, asked: list[Any]) -> dict[str, dict[str, str]]:
        """Each is empty where this user may not read it."""
        resources = (it for response in await self._client.describe_configs(asked) for it in response.resources)
        return {name: {key: value for key, value, *_ in entries} for *_, name, entries in resources}

    @request
    async def create_topics(self, configs: Mapping[str, dict[str, str]], partitions: int, replicas: int) -> list[str]:
        """Returns the names of Kafka's refusals, such as `TOO_FEW_BROKERS`. A topic that exists is none."""
        topics = [NewTopic(topic, partitions, replicas, topic_configs=config) for topic, config in configs.items()]
        response = await self._client.create_topics(topics)
        refusals = {errors.for_code(code) for _, code, *_ in response.topic_errors if code}
        if any(refusal.retriable for refusal in refusals):
            raise KafkaUnavailable("Kafka could not create the topics just now")
        return sorted(refusal.__name__ for refusal in refusals - {errors.TopicAlreadyExistsError})

    @request
    async def add_partitions(self, topic: str, total: int) -> bool:
        """False if someone else was first."""
        try:
            await self._client.create_partitions({topic: NewPartitions(total)})
        except errors.InvalidPartitionsError:
            return False
        return True

    @request
    async def delete_before(self, tp: TopicPartition, offset: int) -> None:
        await self._client.delete_records({tp: RecordsToDelete(offset)})

    @request
    async def topic_rights(self, topics: list[str]) -> dict[str, Rights]:
        """Kafka says nothing of a topic that is yet to be created, or before its version 2.3."""
        try:
            response = await self._client._send_request(TopicRightsRequest(topics))
        except NotImplementedError:
            return dict.fromkeys(topics)
        refused = errors.TopicAuthorizationFailedError.errno
        return {topic: set() if code == refused else rights_in(bits) for code, topic, _, _, bits in response.topics}

    @request
    async def describe_group(self) -> Group:
        try:
            coordinator = await self._client.find_coordinator(self.cluster.group)
            response = await self._client._send_request(GroupRequest(self.cluster.group), coordinator)
        except errors.GroupAuthorizationFailedError:
            return Group(set(), [])
        except (errors.GroupCoordinatorNotAvailableError, NotImplementedError):  # as before a cluster's first group
            return Group(None, [])
        *_, members, bits = response.groups[0]
        return Group(rights_in(bits), [host.lstrip("/") for _, _, host, *_ in members])
