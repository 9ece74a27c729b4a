"""What Kafka lets this user do, and who is in the workers' group. aiokafka lacks both requests in a usable form."""

from dataclasses import dataclass
from typing import Any

from aiokafka import errors
from aiokafka.protocol.admin import DescribeGroupsRequest_v3, DescribeGroupsResponse_v3
from aiokafka.protocol.api import Request, RequestStruct, Response
from aiokafka.protocol.types import Array, Boolean, Int16, Int32, Schema, String

from sellthrough.client.cluster import Cluster
from sellthrough.streams.topics import NAMES

# Each is a bit of "authorized operations", at its code in Kafka's AclOperation.
_OPERATIONS = {"Read": 3, "Write": 4, "Delete": 6, "Describe": 8, "DescribeConfigs": 10}
_TEXT, _NUMBERS = String("utf-8"), Array(Int32)

Rights = set[str] | None  # None where the broker does not say


class _MetadataResponse(Response):  # type: ignore[misc]
    API_KEY, API_VERSION = 3, 8
    SCHEMA = Schema(
        ("throttle_time_ms", Int32),
        ("brokers", Array(("node_id", Int32), ("host", _TEXT), ("port", Int32), ("rack", _TEXT))),
        ("cluster_id", _TEXT),
        ("controller_id", Int32),
        (
            "topics",
            Array(
                ("error_code", Int16),
                ("topic", _TEXT),
                ("is_internal", Boolean),
                (
                    "partitions",
                    Array(
                        *(("error_code", Int16), ("partition", Int32), ("leader", Int32), ("leader_epoch", Int32)),
                        *(("replicas", _NUMBERS), ("isr", _NUMBERS), ("offline_replicas", _NUMBERS)),
                    ),
                ),
                ("authorized_operations", Int32),
            ),
        ),
        ("cluster_authorized_operations", Int32),
    )


class _MetadataRequest(RequestStruct):  # type: ignore[misc]
    API_KEY, API_VERSION, RESPONSE_TYPE = 3, 8, _MetadataResponse
    SCHEMA = Schema(
        ("topics", Array(_TEXT)),
        ("allow_auto_topic_creation", Boolean),
        ("include_cluster_authorized_operations", Boolean),
        ("include_topic_authorized_operations", Boolean),
    )


class _TopicRightsRequest(Request[_MetadataRequest]):  # type: ignore[misc]
    API_KEY = 3

    def __init__(self, topics: list[str]) -> None:
        self._topics = topics

    def build(self, request_struct_class: Any) -> Any:
        return request_struct_class(self._topics, False, False, True)


class _DescribeGroupsRequest(DescribeGroupsRequest_v3):  # type: ignore[misc]
    RESPONSE_TYPE = DescribeGroupsResponse_v3  # aiokafka reads the answer as version 2, which has no rights


class _GroupRequest(Request[_DescribeGroupsRequest]):  # type: ignore[misc]
    API_KEY = 15

    def __init__(self, group: str) -> None:
        self._group = group

    def build(self, request_struct_class: Any) -> Any:
        return request_struct_class([self._group], True)


def _rights(bits: int) -> Rights:
    """Whoever got an answer may describe, so without that bit the field means nothing."""
    rights = {name for name, code in _OPERATIONS.items() if bits >> code & 1}
    return rights if bits > 0 and "Describe" in rights else None


async def topic_rights(admin: Any, cluster: Cluster) -> dict[str, Rights]:
    """By short name. Kafka says nothing of a topic that is yet to be created, or before its version 2.3."""
    names = {cluster.topic(name): name for name in NAMES}
    try:
        response = await admin._send_request(_TopicRightsRequest(list(names)))
    except NotImplementedError:
        return dict.fromkeys(NAMES)
    refused = errors.TopicAuthorizationFailedError.errno
    return {names[topic]: set() if code == refused else _rights(bits) for code, topic, _, _, bits in response.topics}


@dataclass(frozen=True)
class Group:
    rights: Rights
    member_hosts: list[str]


async def describe_group(admin: Any, cluster: Cluster) -> Group:
    try:
        response = await admin._send_request(_GroupRequest(cluster.group), await admin.find_coordinator(cluster.group))
    except errors.GroupAuthorizationFailedError:
        return Group(set(), [])
    except (errors.GroupCoordinatorNotAvailableError, NotImplementedError):  # as on a cluster that has had no group yet
        return Group(None, [])
    *_, members, bits = response.groups[0]
    return Group(_rights(bits), [host.lstrip("/") for _, _, host, *_ in members])
