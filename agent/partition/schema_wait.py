"""Keeps a partition's next batch waiting until the schemas that its records name have been fetched.

A waiting batch is not committed, so the partition's offsets stand still, and with them the watermark of every
partition: no hold or cart lapses while a purchase may be waiting here.
"""

import asyncio
from collections.abc import Callable

from sellthrough.client.cluster import INPUTS
from sellthrough.sale.times import wall_ms
from sellthrough.streams.inbox import Batch, Inbox
from sellthrough.streams.registry.api import RegistryUnavailable
from sellthrough.streams.registry.schemas import Schemas, schemas_named_by

FIRST_PAUSE_S = 0.25
LONGEST_PAUSE_S = 2
UNKNOWN_IDS_KEPT = 10_000


class SchemaWait:
    def __init__(
        self,
        schemas: Schemas | None,
        unknown_wait_s: float,
        on_fetched: Callable[[], None],
        now_ms: Callable[[], int] = wall_ms,
    ) -> None:
        self.trouble: str | None = None  # why the batch waits, once a request has failed
        self._schemas, self._on_fetched, self._now_ms = schemas, on_fetched, now_ms
        self._unknown_wait_s = unknown_wait_s
        self._lacked_s: dict[int, float] = {}  # by schema id: for how long the registry has said that it lacks it
        self._has_given_up = False  # on some id, since the registry was last away
        self._fetching: asyncio.Task[Batch] | None = None

    @property
    def is_waiting(self) -> bool:
        return self._fetching is not None

    def next_batch(self, inbox: Inbox) -> Batch | None:
        """None while it waits. The partition is free meanwhile to seal, recover or hand over."""
        if self._schemas is None:
            return inbox.take_batch(self._now_ms())
        if self._fetching is None:
            batch = inbox.take_batch(self._now_ms())
            named: dict[int, int] = {}
            for name in INPUTS:
                for schema_id, at_ms in schemas_named_by(batch.records.get(name, ())).items():
                    named[schema_id] = max(at_ms, named.get(schema_id, at_ms))
            batch.schemas = self._schemas.at_hand(named)
            if len(batch.schemas) == len(named):
                return batch
            self._fetching = asyncio.create_task(self._complete(self._schemas, batch, named))
            self._fetching.add_done_callback(lambda _: self._on_fetched())
        if not self._fetching.done():
            return None
        fetched, self._fetching, self.trouble = self._fetching, None, None
        return fetched.result()

    def drop_batch(self) -> None:
        """Whoever runs the partition next reads it from Kafka again."""
        if self._fetching:
            self._fetching.cancel()
        self._fetching = self.trouble = None

    async def _complete(self, schemas: Schemas, batch: Batch, sent_ms: dict[int, int]) -> Batch:
        pause_s, lacked_for_s = FIRST_PAUSE_S, 0.0
        while True:
            try:
                batch.schemas |= await schemas.fetch(sent_ms.keys() - batch.schemas.keys())
            except RegistryUnavailable as error:
                # One that has just come back may still be loading its schemas, so an outage counts for next to nothing.
                self._has_given_up, lacked_for_s = False, FIRST_PAUSE_S
                self.trouble = f"{error}. Events wait meanwhile, and no hold or cart can lapse"
            else:
                for schema_id in sent_ms.keys() - batch.schemas.keys():
                    if self._has_waited_enough(schema_id, sent_ms[schema_id], lacked_for_s):
                        batch.schemas[schema_id] = schemas.for_unknown(schema_id)
                if not (unknown := sent_ms.keys() - batch.schemas.keys()):
                    return batch
                lacked_for_s = pause_s
                self.trouble = (
                    f"{schemas.api.name} has no schema {min(unknown)}, or lacks one that it refers to; check that the "
                    "producers use this registry. Events wait for --unknown-schema-wait, and then that schema's "
                    "records become dead letters"
                )
            await asyncio.sleep(pause_s)
            pause_s = min(LONGEST_PAUSE_S, 2 * pause_s)

    def _has_waited_enough(self, schema_id: int, sent_ms: int, more_s: float) -> bool:
        """A registry's replica can be behind. But stray bytes can name any id, and must not stop a sale for good.

        After one whole wait, the record's own age counts too, so that the waits for many such ids do not add up.
        """
        lacked_s = self._lacked_s[schema_id] = self._lacked_s.get(schema_id, 0) + more_s
        if len(self._lacked_s) > UNKNOWN_IDS_KEPT:
            del self._lacked_s[next(iter(self._lacked_s))]
        if lacked_s >= self._unknown_wait_s:
            self._has_given_up = True
            return True
        return self._has_given_up and self._now_ms() - sent_ms >= 1_000 * self._unknown_wait_s
