"""Avro copies of the offers and results, on topics of their own."""

import io
from collections.abc import Sequence
from datetime import datetime

import msgspec

from sellthrough.client.cluster import Cluster
from sellthrough.sale.times import to_ms
from sellthrough.streams.registry.api import RegistryApi
from sellthrough.streams.registry.published import avro_schema
from sellthrough.streams.topics import AVRO_COPIES


class AvroCopies:
    """A copy is made from its answer's published bytes alone, so the copies of repeats are identical too."""

    def __init__(self, schema_ids: dict[str, int]) -> None:
        import fastavro  # a worker without a registry need not have it

        self._write = fastavro.schemaless_writer
        self._frames = {name: b"\0" + schema_id.to_bytes(4) for name, schema_id in schema_ids.items()}
        self._schemas = {name: fastavro.parse_schema(avro_schema(name)) for name in schema_ids}

    @classmethod
    async def register(cls, api: RegistryApi, cluster: Cluster) -> "AvroCopies":
        """Under the subjects where Confluent's deserializers look by default."""
        subjects = {name: f"{cluster.topic(copies)}-value" for name, copies in AVRO_COPIES.items()}
        return cls({name: await api.register(subject, avro_schema(name)) for name, subject in subjects.items()})

    def of(self, name: str, answers: Sequence[bytes]) -> list[bytes]:
        """`name` is the topic that the answers are on."""
        frame, schema, copies = self._frames[name], self._schemas[name], []
        for answer in map(msgspec.json.decode, answers):
            if answer.get("expires_at"):
                answer["expires_at"] = to_ms(datetime.fromisoformat(answer["expires_at"]))
            self._write(stream := io.BytesIO(), schema, answer)
            copies.append(frame + stream.getvalue())
        return copies
