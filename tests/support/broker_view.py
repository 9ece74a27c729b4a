"""What one chosen broker believes. Kafka's clients pick the broker themselves, and cannot describe the quorum."""

import io
import socket
import struct
from collections import namedtuple

METADATA, DESCRIBE_QUORUM = 3, 55
Partition = namedtuple("Partition", "leader replicas in_sync")
Quorum = namedtuple("Quorum", "leader committed ends")


class Reply(io.BytesIO):
    def take(self, layout):
        return struct.unpack(f">{layout}", self.read(struct.calcsize(f">{layout}")))

    def text(self):
        return self.read(max(0, *self.take("h"))).decode()

    def items(self):
        return range(*self.take("i"))

    def numbers(self):
        return set(self.take(f"{len(self.items())}i"))


def _ask(port, key, version, body):
    request = struct.pack(">hhih", key, version, 0, -1) + body
    with socket.create_connection(("127.0.0.1", port), timeout=3) as connection, connection.makefile("rb") as replies:
        connection.sendall(struct.pack(">i", len(request)) + request)
        if len(size := replies.read(4)) < 4:
            raise ConnectionError("the broker hung up")
        return Reply(replies.read(int.from_bytes(size))[4:])


def metadata(port):
    """The ids of the brokers in service, and every partition by topic and number."""
    reply, brokers, partitions = _ask(port, METADATA, 4, struct.pack(">i?", -1, False)), set(), {}
    reply.take("i")  # throttle time
    for _ in reply.items():
        (id,), _host, _port, _rack = reply.take("i"), reply.text(), reply.take("i"), reply.text()
        brokers.add(id)
    _cluster, _controller = reply.text(), reply.take("i")
    for _ in reply.items():
        _error, topic, _internal = reply.take("h"), reply.text(), reply.take("?")
        for _ in reply.items():
            _error, number, leader = reply.take("hii")
            partitions[topic, number] = Partition(leader, reply.numbers(), reply.numbers())
    return brokers, partitions


def quorum(port):
    """The active controller, its high-water mark and where each voter's log ends; None during an election.

    In this request a length is one more than it counts, and a zero byte ends each structure.
    """
    topic = b"__cluster_metadata"
    reply = _ask(port, DESCRIBE_QUORUM, 0, bytes([0, 2, len(topic) + 1]) + topic + bytes([2, 0, 0, 0, 0, 0, 0, 0]))
    if reply.take("xhB") != (0, 2):
        return None
    _number, error, leader, _epoch, committed, voters = reply.take(f"{len(topic) + 2}xihiiqB")
    return None if error else Quorum(leader, committed, dict(reply.take("iqx") for _ in range(voters - 1)))
