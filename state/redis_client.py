"""redis-py's client, mended where one operation takes several calls and the server changes between them."""

from typing import Any

from redis.asyncio import Redis
from redis.commands.core import AsyncScript
from redis.exceptions import NoScriptError

from sellthrough.state.connecting import Pool


class _Script(AsyncScript):
    async def __call__(self, *args: Any, **kwargs: Any) -> Any:
        try:
            return await super().__call__(*args, **kwargs)
        except NoScriptError:  # it was loaded into the old primary, and run on the new
            return await super().__call__(*args, **kwargs)


class _Cursor(int):
    generation: int  # the pool's, when it was asked for


class RedisClient(Redis):
    connection_pool: Pool

    def register_script(self, script: Any) -> Any:
        return _Script(self, script)

    async def hscan(self, name: Any, cursor: int = 0, *args: Any, **kwargs: Any) -> Any:
        """Each server orders a hash in its own way, so another's cursor would skip rows. The scan starts again."""
        pool = self.connection_pool
        while True:
            generation = cursor.generation if isinstance(cursor, _Cursor) else pool.generation
            reply: Any = super().hscan(name, int(cursor), *args, **kwargs)
            position, rows = await reply
            if not cursor or generation == pool.generation:
                following = _Cursor(position)
                following.generation = generation
                return following, rows
            cursor = 0
