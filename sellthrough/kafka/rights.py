"""What Kafka lets this user do, and who is in the workers' group. aiokafka lacks both requests in a usable form."""

from dataclasses import dataclass
from typing import Any

from aiokafka.protocol.admin import DescribeGroupsRequest_v3, DescribeGroupsResponse_v3
from aiokafka.protocol.api import Request, RequestStruct, Response
from aiokafka.protocol.types import Array, Boolean, Int16, Int32, Schema, String

# Each is a bit of "authorized operations", at its code in Kafka's AclOperation.
_OPERATIONS = {"Read": 3, "Write": 4, "Delete": 6, "Describe": 8, "DescribeConfigs": 10}
_TEXT, _NUMBERS = String("utf-8"), Array(Int32)
_TOPIC = ("error_code", Int16), ("topic", _TEXT), ("is_internal", Boolean)
_PARTITION = ("error_code", Int16), ("partition", Int32), ("leader", Int32), ("leader_epoch", Int32)
_REPLICAS = ("replicas", _NUMBERS), ("isr", _NUMBERS), ("offline_replicas", _NUMBERS)

Rights = set[str] | None  # None where the broker does not say


class _MetadataResponse(Response):  # type: ignore[misc]
    API_KEY, API_VERSION = 3, 8
    SCHEMA = Schema(
        ("throttle_time_ms", Int32),
        ("brokers", Array(("node_id", Int32), ("host", _TEXT), ("port", Int32), ("rack", _TEXT))),
        ("cluster_id", _TEXT),
        ("controller_id", Int32),
        ("topics", Array(*_TOPIC, ("partitions", Array(*_PARTITION, *_REPLICAS)), ("authorized_operations", Int32))),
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


class TopicRightsRequest(Request[_MetadataRequest]):  # type: ignore[misc]
    API_KEY = 3

    def __init__(self, topics: list[str]) -> None:
        self._topics = topics

    def build(self, request_struct_class: Any) -> Any:
        return request_struct_class(self._topics, False, False, True)


class _DescribeGroupsRequest(DescribeGroupsRequest_v3):  # type: ignore[misc]
    RESPONSE_TYPE = DescribeGroupsResponse_v3  # aiokafka reads the answer as version 2, which has no rights


class GroupRequest(Request[_DescribeGroupsRequest]):  # type: ignore[misc]
    API_KEY = 15

    def __init__(self, group: str) -> None:
        self._group = group

    def build(self, request_struct_class: Any) -> Any:
        return request_struct_class([self._group], True)


def rights_in(bits: int) -> Rights:
    """Whoever got an answer may describe, so without that bit the field means nothing."""
    rights = {name for name, code in _OPERATIONS.items() if bits >> code & 1}
    return rights if bits > 0 and "Describe" in rights else None


@dataclass(frozen=True)
class Group:
    rights: Rights
    member_hosts: list[str]
