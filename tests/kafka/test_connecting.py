"""What connecting leans on in aiokafka's network client. Logins are tested in tests/cluster/test_secured.py."""

import asyncio
import inspect
import socket
import subprocess
import sys

import pytest
from aiokafka.client import AIOKafkaClient

from sellthrough.client.cluster import Cluster
from sellthrough.kafka import TopicPartition
from sellthrough.kafka.admin import Admin
from sellthrough.kafka.consumer import Consumer
from sellthrough.kafka.errors import KafkaUnavailable
from sellthrough.kafka.failover import FailoverClient
from sellthrough.kafka.producer import Producer


@pytest.fixture
def frozen():
    """The address of a server that accepts connections and never answers."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        yield f"127.0.0.1:{server.getsockname()[1]}"


@pytest.mark.parametrize("kind", [Admin, Consumer, Producer])
async def test_a_frozen_broker_is_passed_over_and_every_connection_is_closed_at_the_end(rig, frozen, kind):
    async with kind(Cluster(f"{frozen},{rig.cluster.servers}")) as client:
        network = client._network
        assert network._last_failure is None  # so it did not wait for the frozen one to time out
        assert (await client.list_topics())[rig.cluster.topic("journal")] == rig.partitions
        assert await network.ready(network.get_random_node())
        connections = [*network._conns.values(), *network._metadata_connections.values()]
    assert {type(it).__module__ for it in connections} == {"sellthrough.kafka.sasl"}
    assert len(connections) == 2 and not any(it.connected() for it in connections)


async def test_metadata_is_renewed_without_being_asked_for(rig):
    async with Consumer(rig.cluster) as consumer:
        renewed = asyncio.Event()
        consumer._network.cluster.add_listener(lambda _: renewed.set())
        await asyncio.wait_for(renewed.wait(), 60)  # aiokafka's own interval is five minutes


async def test_a_broker_that_the_cluster_no_longer_lists_is_hung_up_on(rig):
    async with Consumer(rig.cluster) as consumer:
        await consumer.ends([TopicPartition(rig.cluster.topic("journal"), 0)])
        network = consumer._network
        (connection,) = network._conns.values()
        network.cluster._brokers.clear()
        network._drop_lost_brokers()
        assert not connection.connected()


@pytest.mark.parametrize("name", ["bootstrap", "close", "get_random_node", "_metadata_update", "_get_conn"])
def test_the_methods_that_are_replaced_take_what_aiokafkas_take(name):
    theirs, ours = (inspect.signature(getattr(it, name)).parameters for it in (AIOKafkaClient, FailoverClient))
    assert list(theirs) == list(ours)


async def test_no_broker_is_an_outage():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(KafkaUnavailable, match="cannot reach Kafka"):
            await Producer(Cluster(f"127.0.0.1:{closed.getsockname()[1]}")).__aenter__()


SHOP = """
import asyncio, sys, aiokafka, aiokafka.admin

def members():
    modules = [module for name, module in sys.modules.items() if name.startswith("aiokafka")]
    classes = [it for module in modules for it in vars(module).values() if isinstance(it, type)]
    return {(id(it), name): value for it in modules + classes for name, value in vars(it).items()}

before = members()
import sellthrough.agent.app, sellthrough.cli.commands.serve
from sellthrough import Client
from sellthrough.kafka.security import Security
Security(sasl="oauthbearer", token_file="token").options

async def shop(servers, prefix):
    async with Client(kafka=servers, prefix=prefix), aiokafka.AIOKafkaProducer(bootstrap_servers=servers) as own:
        await own.send_and_wait(prefix + ".commands", b"")
        assert type(own.client) is aiokafka.AIOKafkaClient
        assert {type(it) for it in own.client._conns.values()} == {aiokafka.conn.AIOKafkaConnection}

asyncio.run(shop(*sys.argv[1:]))
after = members()
del before[id(aiokafka.AIOKafkaProducer), "_PRODUCER_CLIENT_ID_SEQUENCE"]  # its own count of producers
assert not (changed := [key[1] for key, value in before.items() if after[key] is not value]), changed
"""


def test_a_shops_own_aiokafka_is_untouched(rig):
    subprocess.run([sys.executable, "-c", SHOP, rig.cluster.servers, rig.cluster.prefix], check=True)
