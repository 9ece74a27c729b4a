"""A shop that writes with Confluent's own serializers."""

import io
import json
import tempfile
from pathlib import Path

import fastavro
import grpc_tools
from confluent_kafka import OFFSET_BEGINNING, Consumer, TopicPartition
from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroDeserializer, AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import MessageField, SerializationContext
from google.protobuf import message_factory
from google.protobuf.descriptor_pb2 import FileDescriptorSet
from google.protobuf.descriptor_pool import DescriptorPool
from grpc_tools import protoc

from tests.support.rig import ROOT, until

SHIPPED = ROOT / "docs/registry-schemas"
MESSAGES = {"commands": "Command", "arrivals": "Arrival", "purchases": "Purchase"}


def message_classes(**texts):
    """Compiles NAME.proto for each keyword, as a shop's build would. Returns a function from full name to class."""
    libraries = Path(grpc_tools.__file__).parents[1]
    with tempfile.TemporaryDirectory() as folder:
        for name, text in texts.items():
            Path(folder, f"{name}.proto").write_text(text)
        paths = [f"-I{path}" for path in (folder, libraries / "grpc_tools/_proto", libraries)]
        flags = ["--include_imports", f"-o{folder}/all", *(f"{name}.proto" for name in texts)]
        assert protoc.main(["protoc", *paths, *flags]) == 0
        pool = DescriptorPool()
        for file in FileDescriptorSet.FromString(Path(folder, "all").read_bytes()).file:
            pool.Add(file)
    return lambda name: message_factory.GetMessageClass(pool.FindMessageTypeByName(name))


def record(*fields, name="Event", **types):
    listed = [{"name": name, "type": kind} for name, kind in (dict.fromkeys(fields, "string") | types).items()]
    return {"type": "record", "name": name, "fields": listed}


def avro_bytes(schema, value):
    fastavro.schemaless_writer(stream := io.BytesIO(), schema, value)
    return stream.getvalue()


class Shop:
    """With the shipped schemas, unless it is given its own."""

    def __init__(self, url, prefix="shop", login=None):
        self.client = SchemaRegistryClient({"url": url} | ({"basic.auth.user.info": login} if login else {}))
        self.settings = {"subject.name.strategy.type": "TOPIC"}
        self._prefix = prefix

    def _context(self, topic):
        return SerializationContext(f"{self._prefix}.{topic}", MessageField.VALUE)

    def avro(self, topic, event, schema=None):
        schema = json.dumps(schema) if isinstance(schema, dict) else schema or (SHIPPED / f"{topic}.avsc").read_text()
        return AvroSerializer(self.client, schema, conf=self.settings)(event, self._context(topic))

    def json(self, topic, event):
        schema = (ROOT / f"docs/schemas/{topic}.json").read_text()
        return JSONSerializer(schema, self.client, conf=self.settings)(event, self._context(f"{topic}-json"))

    def protobuf(self, topic, event):
        if isinstance(event, dict):
            classes = message_classes(**{topic: (SHIPPED / f"{topic}.proto").read_text()})
            event = classes(f"sellthrough.{MESSAGES[topic]}")(**event)
        return ProtobufSerializer(type(event), self.client, self.settings)(event, self._context(f"{topic}-protobuf"))

    def read_avro(self, topic, value):
        return AvroDeserializer(self.client, conf=self.settings)(value, self._context(topic))


def send(rig, topic, product, value, key=None):
    rig.producer.produce(rig.cluster.topic(topic), value, key or product, partition=rig.home(product))


def values_on(rig, topic, product):
    """All that the topic holds for the product now."""
    partition, messages = rig.home(product), []
    count = len(rig.span(topic, partition))
    consumer = Consumer(rig.config | {"group.id": "unused", "enable.auto.commit": False, "fetch.wait.max.ms": 20})
    consumer.assign([TopicPartition(rig.cluster.topic(topic), partition, OFFSET_BEGINNING)])
    until(lambda: messages.extend(consumer.consume(1_000, 0.02)) or len(messages) >= count)
    consumer.close()
    return [message.value() for message in messages if message.key() == product.encode()]
