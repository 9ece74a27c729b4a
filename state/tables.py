"""The worker's Faust tables, whose store is Redis behind a write-back cache.

Keys are `(partition, key)`. A write is encoded at once and waits in the cache, until the batch's commit takes every
table's changes to Redis in one call. Faust finds the store through the `faust.stores` entry point.
"""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, TypeVar, cast

import faust
from faust.stores.base import Store
from faust.types import TP, EventT

from sellthrough.sale.ledger import ForgottenSale, Ledger
from sellthrough.state.database import Database
from sellthrough.state.formats import FORMATS, EarlyEvent, Progress, TableFormat

STORE_URL = "sellthrough://"
Key = tuple[int, str]
Value = TypeVar("Value")


class CachedRows:
    """One partition of one table, as bytes."""

    def __init__(self, committed: dict[str, bytes]) -> None:
        self.committed = committed
        self.pending: dict[str, bytes | None] = {}  # None deletes a row
        self.size = sum(map(len, committed.values()))

    def get(self, key: str) -> bytes | None:
        return self.pending[key] if key in self.pending else self.committed.get(key)

    def present_keys(self) -> list[str]:
        return [key for key, row in (self.committed | self.pending).items() if row is not None]

    def mark_committed(self) -> None:
        for key, row in self.pending.items():
            self.size -= len(self.committed.pop(key, b""))
            if row is not None:
                self.committed[key] = row
                self.size += len(row)
        self.pending = {}


class RedisStore(Store[Key, Any]):
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        assert self.options is not None
        self._database: Database = self.options["database"]
        self.format: TableFormat = FORMATS[self.table_name]
        self.partitions: dict[int, CachedRows] = {}

    async def load(self, partition: int) -> CachedRows:
        committed: dict[str, bytes] = {}
        async for rows in self._database.scan(partition, self.format.stored_name):
            committed.update(rows)
        self.partitions[partition] = CachedRows(committed)
        return self.partitions[partition]

    def __getitem__(self, key: Key) -> Any:
        if (row := self.partitions[key[0]].get(key[1])) is None:
            raise KeyError(key)
        return self.format.load(row)

    def __setitem__(self, key: Key, value: Any) -> None:
        self.partitions[key[0]].pending[key[1]] = self.format.dump(value)

    def __delitem__(self, key: Key) -> None:
        self.partitions[key[0]].pending[key[1]] = None

    def __contains__(self, key: Any) -> bool:
        return key[0] in self.partitions and self.partitions[key[0]].get(key[1]) is not None

    @property
    def data(self) -> dict[Key, Any]:  # type: ignore[override]
        """A copy, from which Faust takes a table's keys, items and length."""
        keys = ((partition, key) for partition, rows in self.partitions.items() for key in rows.present_keys())
        return {key: self[key] for key in keys}

    def reset_state(self) -> None:
        self.partitions.clear()

    def apply_changelog_batch(
        self, batch: Iterable[EventT[Any]], to_key: Callable[[Any], Key], to_value: Callable[[Any], Any]
    ) -> None:
        raise NotImplementedError("these tables have no changelog topic: they are rebuilt from the journal")

    async def backup_partition(self, tp: TP | int, flush: bool = True, purge: bool = False, keep: int = 1) -> None:
        raise NotImplementedError("the journal is the backup")

    def restore_backup(self, tp: TP | int, latest: bool = True, backup_id: int = 0) -> None:
        raise NotImplementedError("the journal is the backup")


class JournaledTable(faust.Table[Key, Value]):
    """Faust would send a changelog record for each write. Here the batch's journal entry carries them all."""

    @property
    def store(self) -> RedisStore:
        return cast(RedisStore, self.data)

    def keys_in(self, partition: int) -> list[str]:
        return self.store.partitions[partition].present_keys()

    def committed(self, partition: int, load: Callable[[bytes], Value] | None = None) -> dict[str, Value]:
        """A partition's rows, without the changes of a batch that may yet fail. `load` may read less of each."""
        rows = self.store.partitions[partition].committed
        return dict(zip(rows, map(load or self.store.format.load, rows.values()), strict=True))

    def on_key_set(self, key: Key, value: Value) -> None:
        pass

    def on_key_del(self, key: Key) -> None:
        pass


class PricingTables(NamedTuple):
    sales: JournaledTable[Ledger]
    offers: JournaledTable[bytes]
    early_events: JournaledTable[EarlyEvent]
    progress: JournaledTable[Progress]
    forgotten_sales: JournaledTable[ForgottenSale]

    async def load(self, partition: int) -> dict[str, CachedRows]:
        """Read a partition from Redis. Returns its rows, by each table's stored name."""
        return {table.store.format.stored_name: await table.store.load(partition) for table in self}

    def unload(self, partition: int) -> None:
        for table in self:
            table.store.partitions.pop(partition, None)


def define_tables(app: faust.App, database: Database) -> PricingTables:
    tables: dict[str, Any] = {
        name: app.Table(name, help=table_format.help, options={"database": database})
        for name, table_format in FORMATS.items()
    }
    return PricingTables(**tables)
