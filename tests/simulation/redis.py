"""Redis in memory, under the real `Database` and `Claim`. `test_redis_contract.py` holds its scripts to the Lua."""

from collections import defaultdict
from functools import partial
from itertools import chain, islice

from redis.exceptions import OutOfMemoryError

from sellthrough.state import scripts
from sellthrough.state.formats import FIRST_TABLES

ROWS_PER_SCAN = 8


def _bytes(value):
    return value if isinstance(value, bytes) else str(value).encode()


def _flat(fields):
    return list(chain.from_iterable(fields.items()))


def _is_at(head, owner, token):
    return (head.get(b"owner"), head.get(b"token")) == (owner, token)


def _was_cleared_by(head, owner):
    return head.get(b"owner") == head.get(b"cleared_by") == owner


class MemoryRedis:
    """The server. A string is kept as a hash with one field."""

    def __init__(self, now_ms):
        self.hashes = defaultdict(dict)
        self.now_ms, self.is_full = now_ms, False
        names = "CLAIM COMMIT CHECK SEAL CLEAR FILL FINISH SET_ONCE SHARE_PROGRESS REFUSED_WHEN_FULL"
        self.script_names = {getattr(scripts, name): name.lower() for name in names.split()}

    def copy(self):
        return defaultdict(dict, {key: dict(fields) for key, fields in self.hashes.items() if fields})

    def run(self, script, keys, arguments):
        if self.is_full and script.startswith("#!lua\n"):
            raise OutOfMemoryError("command not allowed when used memory > 'maxmemory'")
        run = getattr(self, f"_{self.script_names[script]}")
        return run([self.hashes[key] for key in keys], *map(_bytes, arguments))

    def scan(self, key, cursor):
        rows, stop = self.hashes[key], cursor + ROWS_PER_SCAN
        return stop if stop < len(rows) else 0, dict(islice(rows.items(), cursor, stop))

    @staticmethod
    def _sizes(keys):
        sizes = [len(table) for table in keys[1:]]
        while len(sizes) > FIRST_TABLES and not sizes[-1]:
            sizes.pop()
        return " ".join(map(str, sizes)).encode()

    @staticmethod
    def _write(keys, changes):
        changes = iter(changes)
        for table in keys[1:]:
            sets, deletes = int(next(changes)), int(next(changes))
            table.update((next(changes), next(changes)) for _ in range(sets))
            for key in islice(changes, deletes):
                table.pop(key, None)

    def _set_head(self, keys, *values):
        names = b"previous", b"token", b"seq", b"outbox", b"version", b"sealed", b"sizes"
        keys[0].update(zip(names, (*values, b"", self._sizes(keys)), strict=True))
        return 1

    def _claim(self, keys, owner):
        keys[0][b"owner"] = owner
        return [self._sizes(keys), _flat(keys[0])]

    def _commit(self, keys, owner, previous, token, seq, outbox, version, *changes):
        if _is_at(keys[0], owner, token):
            return 1
        if not self.may_commit(keys, owner, previous):
            return 0
        self._write(keys, changes)
        return self._set_head(keys, previous, token, seq, outbox, version)

    def may_commit(self, keys, owner, previous):
        return self._check(keys, owner, previous)

    def _check(self, keys, owner, token):
        return int(_is_at(keys[0], owner, token) and keys[0].get(b"sizes") == self._sizes(keys))

    def _seal(self, keys, owner, token, journal_end):
        if not _is_at(keys[0], owner, token):
            return 0
        keys[0].update({b"outbox": b"", b"sealed": journal_end})
        return 1

    def _clear(self, keys, owner):
        if keys[0].get(b"owner") != owner:
            return 0
        for fields in keys:
            fields.clear()
        keys[0].update({b"owner": owner, b"cleared_by": owner})
        return 1

    def _fill(self, keys, owner, *changes):
        if not _was_cleared_by(keys[0], owner):
            return 0
        self._write(keys, changes)
        return 1

    def _finish(self, keys, owner, token, seq, outbox, version, sizes):
        if not _was_cleared_by(keys[0], owner) or self._sizes(keys) != sizes:
            return 0
        return self._set_head(keys, b"", token, seq, outbox, version)

    def _set_once(self, keys, value):
        keys[0].setdefault(b"", value)

    def _share_progress(self, keys, _name, _report, _own_ms, *times):
        """Without the workers' reports, which only name what a worker is stuck on."""
        keys[1].update(zip(times[::2], times[1::2], strict=True))
        return [self.now_ms(), [], _flat(keys[1])]

    def _refused_when_full(self, _keys):
        return 1


async def at_once(_name, effect):
    """A `request` that meets no delay and no fault."""
    return effect()


class MemoryRedisClient:
    """What the workers use of redis-py. `request(name, effect)` carries each call to the server."""

    def __init__(self, server, request):
        self._server, self._request = server, request

    def eval(self, script, key_count, *arguments):
        return self._run(script, arguments[:key_count], arguments[key_count:])

    def register_script(self, script):
        return partial(self._run, script)

    def _run(self, script, keys, arguments):
        name = f"redis {self._server.script_names[script]}"
        return self._request(name, partial(self._server.run, script, keys, arguments))

    def hscan(self, key, cursor, count):
        return self._request("redis scan", partial(self._server.scan, key, cursor))

    def get(self, key):
        return self._request("redis get", lambda: self._server.hashes[key].get(b""))

    def time(self):
        return self._request("redis time", lambda: divmod(self._server.now_ms() * 1_000, 1_000_000))

    def pipeline(self, transaction):
        return _Pipeline(self._server, self._request)


class _Pipeline:
    def __init__(self, server, request):
        self._server, self._request, self._asked = server, request, []

    def hmget(self, key, *fields):
        self._asked.append((key, fields))

    def execute(self):
        return self._request("redis owners", self._answer)

    def _answer(self):
        return [[self._server.hashes[key].get(field.encode()) for field in fields] for key, fields in self._asked]
