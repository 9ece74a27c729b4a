"""The writers' schemas, each fetched once and kept as a function that reads its records."""

import asyncio
import subprocess
from collections.abc import Callable, Iterable, Mapping
from typing import NoReturn

from sellthrough.errors import InvalidInput, shown
from sellthrough.kafka import Record
from sellthrough.sale.events.decoding import PayloadReader, json_object, schema_id_of
from sellthrough.streams.registry.address import RegistryAddress
from sellthrough.streams.registry.api import NotRegistered, Reference, RegistryApi, RegistryUnavailable, Schema
from sellthrough.streams.registry.values import UnusableSchema

SCHEMAS_KEPT = 1_000
MOST_REFERENCES = 200
REQUESTS_AT_ONCE = 8
HIGHEST_ID = 2**31 - 1


def refusing(reason: str) -> Callable[[bytes], NoReturn]:
    def refuse(_: bytes) -> NoReturn:
        raise InvalidInput(reason)

    return refuse


def schemas_named_by(records: Iterable[Record]) -> dict[int, int]:
    """Their ids, each with the timestamp of the last record that names it."""
    return {
        schema_id: record.timestamp
        for record in records
        if (value := record.value) and not value[0] and (schema_id := schema_id_of(value)) is not None
    }


class Schemas:
    """A registry never changes what an id stands for, so nothing here goes stale."""

    def __init__(self, address: RegistryAddress) -> None:
        self.api = RegistryApi(address)
        self._skipped = address.skipped
        self._readers: dict[int, PayloadReader] = {}  # the least recently used first
        self._fetching: dict[int, asyncio.Task[PayloadReader | None]] = {}
        self._requests = asyncio.Semaphore(REQUESTS_AT_ONCE)

    def at_hand(self, ids: Iterable[int]) -> dict[int, PayloadReader]:
        known = {schema_id: self._readers.pop(schema_id) for schema_id in ids if schema_id in self._readers}
        self._readers |= known
        return known

    async def fetch(self, ids: Iterable[int]) -> dict[int, PayloadReader]:
        """Without those that the registry does not have. Raises `RegistryUnavailable`."""
        wanted = list(ids)
        known = self.at_hand(wanted)
        missing = [schema_id for schema_id in wanted if schema_id not in known]
        for start in range(0, len(missing), REQUESTS_AT_ONCE):
            some = missing[start : start + REQUESTS_AT_ONCE]
            readers = await asyncio.gather(*map(self._shared_fetch, some))
            known |= {schema_id: reader for schema_id, reader in zip(some, readers, strict=True) if reader}
        return known

    async def readers_for(self, records: Iterable[Record]) -> dict[int, PayloadReader]:
        """For a command that reads the inputs once, and does not wait for a schema to be registered."""
        ids = schemas_named_by(records)
        known = await self.fetch(ids)
        return {schema_id: known.get(schema_id) or self.for_unknown(schema_id) for schema_id in ids}

    def for_unknown(self, schema_id: int) -> PayloadReader:
        return refusing(f"{self.api.name} has no schema {schema_id}, or lacks one that it refers to")

    def _shared_fetch(self, schema_id: int) -> asyncio.Future[PayloadReader | None]:
        """All partitions meet a new schema at about the same time, and one request serves them."""

        def forget(task: asyncio.Task[PayloadReader | None]) -> None:
            del self._fetching[schema_id]
            if not task.cancelled():
                task.exception()  # seen, in case nobody waits for it any more

        if schema_id not in self._fetching:
            self._fetching[schema_id] = asyncio.create_task(self._fetch(schema_id))
            self._fetching[schema_id].add_done_callback(forget)
        return asyncio.shield(self._fetching[schema_id])

    async def _fetch(self, schema_id: int) -> PayloadReader | None:
        if schema_id > HIGHEST_ID:  # a registry takes it for a bad path, which would be waited out for ever
            return refusing(f"the record starts like a schema-registry frame, but {schema_id} is no schema's id")
        if schema_id in self._skipped:
            return refusing(f"the record's schema, {schema_id}, is one of --skip-schemas")
        reader: PayloadReader
        try:
            async with self._requests:
                schema = await self.api.schema(schema_id)
                referenced = {} if schema.kind == "JSON" else await self._referenced_by(schema, set())
                reader = await asyncio.to_thread(_reader_for, schema, referenced)
        except NotRegistered:
            return None
        except RegistryUnavailable as error:
            raise RegistryUnavailable(
                f"{error}. If it fails for schema {schema_id} alone, --skip-schemas {schema_id} makes dead letters of "
                "that one's records"
            ) from None
        except UnusableSchema as error:
            reader = refusing(f"the record's schema, {schema_id}, cannot be used: {error}")
        except (OSError, subprocess.SubprocessError) as error:
            raise RegistryUnavailable(
                f"protoc could not run on schema {schema_id} ({type(error).__name__}); "
                "give the worker a temporary folder that it can write to, and check that grpcio-tools is installed"
            ) from None
        self._readers[schema_id] = reader
        if len(self._readers) > SCHEMAS_KEPT:
            del self._readers[next(iter(self._readers))]
        return reader

    async def _referenced_by(self, schema: Schema, seen: set[Reference]) -> dict[str, str]:
        """Their texts by name, each after those that it builds on."""
        texts: dict[str, str] = {}
        for reference in schema.references or ():
            if reference not in seen:
                seen.add(reference)
                if len(seen) > MOST_REFERENCES:
                    raise UnusableSchema(f"it refers to more than {MOST_REFERENCES} others")
                other = await self.api.referenced(reference)
                texts |= await self._referenced_by(other, seen) | {reference.name: other.text}
        return texts


def _reader_for(schema: Schema, referenced: Mapping[str, str]) -> PayloadReader:
    """The libraries are loaded only here, since a worker without a registry need not have them."""
    if schema.kind == "JSON":
        return json_object
    if schema.kind == "PROTOBUF":
        from sellthrough.streams.registry.protobuf import ProtobufReader

        return ProtobufReader(schema.text, referenced)
    if schema.kind in (None, "AVRO"):
        from sellthrough.streams.registry.avro import AvroReader

        return AvroReader(schema.text, list(referenced.values()))
    raise UnusableSchema(f"its type is {shown(schema.kind)}, and not AVRO, PROTOBUF or JSON")
