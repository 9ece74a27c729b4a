"""Faust tables whose store is Redis, behind a write-back cache.

Keys are `(partition, key)` and values are bytes. A write waits in the cache until the batch's commit
takes every table's changes to Redis at once. Faust finds the store through the `faust.stores` entry point.
"""

from collections.abc import Callable, Iterable
from typing import Any

import faust
from faust.stores.base import Store
from faust.types import TP, EventT

from sellthrough.state.database import Database

STORE_URL = "sellthrough://"
Key = tuple[int, str]


class Rows:
    """One partition of one table."""

    def __init__(self, committed: dict[str, bytes]) -> None:
        self.committed = committed
        self.pending: dict[str, bytes | None] = {}
        self.size = sum(map(len, committed.values()))

    def settle(self) -> None:
        """The pending changes are committed."""
        for key, value in self.pending.items():
            self.size -= len(self.committed.pop(key, b""))
            if value is not None:
                self.committed[key] = value
                self.size += len(value)
        self.pending = {}


class RedisStore(Store[Key, bytes]):
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        assert self.options is not None
        self._database: Database = self.options["database"]
        self.partitions: dict[int, Rows] = {}

    async def load(self, partition: int) -> Rows:
        committed: dict[str, bytes] = {}
        async for rows in self._database.scan(partition, self.table_name):
            committed.update(rows)
        self.partitions[partition] = Rows(committed)
        return self.partitions[partition]

    def __getitem__(self, key: Key) -> bytes:
        rows = self.partitions[key[0]]
        value = rows.pending[key[1]] if key[1] in rows.pending else rows.committed[key[1]]
        if value is None:
            raise KeyError(key)
        return value

    def __setitem__(self, key: Key, value: bytes) -> None:
        self.partitions[key[0]].pending[key[1]] = value

    def __delitem__(self, key: Key) -> None:
        self.partitions[key[0]].pending[key[1]] = None

    def __contains__(self, key: Any) -> bool:
        try:
            self[key]
        except KeyError:
            return False
        return True

    @property
    def data(self) -> dict[Key, bytes]:  # type: ignore[override]
        """A copy, from which Faust takes a table's keys, items and length."""
        return {
            (partition, key): value
            for partition, rows in self.partitions.items()
            for key, value in (rows.committed | rows.pending).items()
            if value is not None
        }

    def reset_state(self) -> None:
        self.partitions.clear()

    def apply_changelog_batch(
        self, batch: Iterable[EventT[Any]], to_key: Callable[[Any], Key], to_value: Callable[[Any], bytes]
    ) -> None:
        raise NotImplementedError("these tables have no changelog topic: they are rebuilt from the journal")

    async def backup_partition(self, tp: TP | int, flush: bool = True, purge: bool = False, keep: int = 1) -> None:
        raise NotImplementedError("the journal is the backup")

    def restore_backup(self, tp: TP | int, latest: bool = True, backup_id: int = 0) -> None:
        raise NotImplementedError("the journal is the backup")


class JournaledTable(faust.Table[Key, bytes]):
    """Faust would send a changelog record for each write. Here the batch's journal entry carries them all."""

    def on_key_set(self, key: Key, value: bytes) -> None:
        pass

    def on_key_del(self, key: Key) -> None:
        pass
