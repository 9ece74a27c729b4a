"""One worker's ownership of one partition in Redis. Every write checks that nobody has claimed it since."""

import secrets
from collections.abc import Mapping
from dataclasses import dataclass

from sellthrough.errors import SellthroughError
from sellthrough.state import scripts
from sellthrough.state.database import Database
from sellthrough.state.formats import FIRST_TABLES, STORED_NAMES, VERSION

FILL_BYTES = 4 * 2**20


class Fenced(Exception):
    """Redis no longer holds what this worker left there: another claimed it, or it was lost or rolled back."""


@dataclass(frozen=True)
class Head:
    """The last commit in Redis."""

    seq: int
    token: str  # random, so that two commits with one seq can be told apart
    previous: str  # the token before
    outbox: bytes  # its journal entry, until everything in that is known to be published
    sealed: int | None  # from then on, where the journal ended


def _flatten(changes: Mapping[str, Mapping[str, bytes | None]]) -> list[object]:
    arguments: list[object] = []
    for table in STORED_NAMES:
        if not (rows := changes.get(table)):
            arguments += (0, 0)
            continue
        sets = [item for row in rows.items() if row[1] is not None for item in row]
        deletes = [key for key, value in rows.items() if value is None]
        arguments += (len(sets) // 2, len(deletes), *sets, *deletes)
    return arguments


def _as_recorded(sizes: list[int]) -> bytes:
    """The tables' sizes, as the scripts write them into the head."""
    while len(sizes) > FIRST_TABLES and not sizes[-1]:
        sizes = sizes[:-1]
    return " ".join(map(str, sizes)).encode()


def _whole_head(head: Mapping[bytes, bytes], sizes: bytes) -> Head | None:
    if (version := int(head.get(b"version", VERSION))) > VERSION:
        raise SellthroughError(
            f"the state in Redis has format {version}, and this release reads up to {VERSION}; upgrade sellthrough"
        )
    if b"token" not in head or head[b"sizes"] != sizes:
        return None
    sealed = int(head[b"sealed"]) if head[b"sealed"] else None
    return Head(int(head[b"seq"]), head[b"token"].decode(), head[b"previous"].decode(), head[b"outbox"], sealed)


async def read_head(database: Database, partition: int) -> Head | None:
    """As `Claim.take` gives it, without fencing anyone."""
    sizes = [await database.redis.hlen(database.key(partition, name)) for name in STORED_NAMES]
    return _whole_head(await database.redis.hgetall(database.key(partition, "head")), _as_recorded(sizes))


class Claim:
    def __init__(self, database: Database, partition: int) -> None:
        self.owner = secrets.token_hex(8)
        self._database = database
        self._keys = [database.key(partition, name) for name in ("head", *STORED_NAMES)]
        self._commit = database.redis.register_script(scripts.COMMIT)

    async def take(self, partitions: int) -> Head | None:
        """Fence every earlier owner. Returns the head, or None if the state is missing or has lost a table."""
        redis = self._database.redis
        await redis.eval(scripts.SET_ONCE, 1, self._database.key("partitions"), partitions)
        sizes, flat = await redis.eval(scripts.CLAIM, len(self._keys), *self._keys, self.owner)
        return _whole_head(dict(zip(flat[::2], flat[1::2], strict=True)), sizes)

    async def commit(self, head: Head, changes: Mapping[str, Mapping[str, bytes | None]]) -> None:
        arguments = [self.owner, head.previous, head.token, head.seq, head.outbox, VERSION, *_flatten(changes)]
        self._check(await self._commit(self._keys, arguments))

    async def check(self, token: str) -> None:
        await self._run(scripts.CHECK, token)

    async def seal(self, token: str, journal_end: int) -> None:
        """Note that the last commit is fully published, so that the next owner repeats nothing."""
        await self._run(scripts.SEAL, token, journal_end)

    async def replace(self, head: Head, tables: Mapping[str, Mapping[str, bytes]]) -> None:
        """Overwrite the partition's state, in pieces small enough not to stall Redis."""
        await self._run(scripts.CLEAR)
        for table, rows in tables.items():
            piece, size = {}, 0
            for key, value in rows.items():
                piece[key] = value
                size += len(value) + 200
                if size > FILL_BYTES:
                    await self._run(scripts.FILL, *_flatten({table: piece}))
                    piece, size = {}, 0
            await self._run(scripts.FILL, *_flatten({table: piece}))
        sizes = _as_recorded([len(tables.get(table, ())) for table in STORED_NAMES])
        await self._run(scripts.FINISH, head.token, head.seq, head.outbox, VERSION, sizes)

    async def _run(self, script: str, *arguments: object) -> None:
        self._check(await self._database.redis.eval(script, len(self._keys), *self._keys, self.owner, *arguments))

    @staticmethod
    def _check(accepted: int) -> None:
        if not accepted:
            raise Fenced("Redis holds another owner's or an older state")
