"""The pool of connections to Redis, which all lead to one server and follow the primary when it changes."""

import weakref
from typing import Any

from redis import exceptions
from redis.asyncio.connection import (
    AbstractConnection,
    BlockingConnectionPool,
    Connection,
    SSLConnection,
    UnixDomainSocketConnection,
)
from redis.asyncio.retry import Retry
from redis.backoff import ConstantBackoff

from sellthrough.errors import InvalidInput, SellthroughError
from sellthrough.state.redis_address import RedisAddress
from sellthrough.state.refusals import RedisUnavailable, lasting_cause, refuse_unfit, server_info
from sellthrough.state.sentinels import Sentinels

POOL_WAIT_S = 10


class NotPrimary(exceptions.ConnectionError):
    """A replica was asked to write. As a ConnectionError, it makes redis-py connect again and retry."""


def _comes_from_replica(error: exceptions.ResponseError) -> bool:
    """Some releases refuse a script with a plain ERR."""
    said = str(error).lower().replace("read only", "readonly")
    return isinstance(error, exceptions.ReadOnlyError | exceptions.MasterDownError) or "readonly replica" in said


class _Following(AbstractConnection):
    """A connection that goes where its pool says, and leaves a replica."""

    pool: "Pool"
    host: str
    port: int
    generation = -1  # the pool's, when this connected

    async def connect_check_health(self, *args: Any, **kwargs: Any) -> None:
        """redis-py makes every connection through this."""
        if self.is_connected:
            return
        pool = self.pool
        if pool.sentinels:
            self.host, self.port = await pool.sentinels.primary()
        was_cut_off, self.generation = self.generation == pool.generation, pool.generation
        await super().connect_check_health(*args, **kwargs)
        if pool.sentinels and (self.host, self.port) != await pool.sentinels.primary():
            await self.disconnect(nowait=True)
            raise NotPrimary(f"the primary of {pool.address.shown} changed while connecting")
        run_id = (await server_info(self)).get("run_id")
        if run_id != pool.run_id or (run_id is None and was_cut_off):  # without INFO, it may be another server
            pool.run_id = run_id
            self.generation = pool.generation = pool.generation + 1

    async def read_response(self, *args: Any, **kwargs: Any) -> Any:
        try:
            return await super().read_response(*args, **kwargs)
        except exceptions.ResponseError as error:
            if not _comes_from_replica(error):
                raise
            self.pool.generation += 1
            await self.disconnect(nowait=True)
            raise NotPrimary(
                f"Redis at {self.pool.address.shown} is a read-only replica; unless a failover is under way, "
                "give --redis the primary's address, or the Sentinels' as redis+sentinel://"
            ) from error

    def abort(self) -> None:
        """Fail the call in hand. `disconnect` would wait for a frozen server to take what is unsent."""
        if self._writer:
            self._writer.transport.abort()


class _TcpConnection(_Following, Connection):
    pass


class _TlsConnection(_Following, SSLConnection):
    pass


class _UnixConnection(_Following, UnixDomainSocketConnection):
    pass


class Pool(BlockingConnectionPool):
    """Callers wait for a free connection.

    A replica's refusal, or a new connection that meets another server, starts a new generation. Older connections are
    made again before their next use, or they would go on reading from a server that is no longer written to.
    """

    def __init__(self, address: RedisAddress, connections: int) -> None:
        options: dict[str, Any] = {
            "max_connections": connections,
            "timeout": POOL_WAIT_S,
            "protocol": 2,
            "socket_timeout": 10,
            "socket_connect_timeout": 3,
            "retry": Retry(ConstantBackoff(0.1), 1),
            **address.options,
        }
        kinds = {None: _TcpConnection, SSLConnection: _TlsConnection, UnixDomainSocketConnection: _UnixConnection}
        self.address, self.generation = address, 0
        self.run_id: str | None = None
        self.sentinels = Sentinels(address, self._abort_all) if address.sentinels else None
        self._made: weakref.WeakSet[_Following] = weakref.WeakSet()
        try:
            super().__init__(connection_class=kinds[options.pop("connection_class", None)], **options)
            self.make_connection()
        except (TypeError, ValueError, exceptions.RedisError):
            raise InvalidInput("redis has an option after its ? that redis-py does not take") from None

    def make_connection(self) -> Any:
        connection = self.connection_class(**self.connection_kwargs)
        assert isinstance(connection, _Following)
        connection.pool = self
        self._made.add(connection)
        return connection

    async def get_connection(self, *args: Any, **kwargs: Any) -> Any:
        try:
            return await super().get_connection(*args, **kwargs)  # type: ignore[no-untyped-call]
        except exceptions.ConnectionError as error:
            if not isinstance(error.__cause__, TimeoutError) or "No connection available" not in str(error):
                raise
            raise exceptions.ConnectionError(
                f"all {self.max_connections} connections to Redis at {self.address.shown} "
                f"stayed busy for {self.timeout:g} s"
            ) from None

    async def ensure_connection(self, connection: Any) -> None:
        if connection.generation != self.generation:
            await connection.disconnect(nowait=True)
        await super().ensure_connection(connection)

    def _abort_all(self) -> None:
        self.generation += 1
        for connection in self._made:
            connection.abort()

    async def check_server(self) -> None:
        """Raises RedisUnavailable if trying again may help, and otherwise a SellthroughError."""
        address, connection = self.address.shown, self.make_connection()
        database, connection.db = connection.db, 0  # a cluster or a Sentinel would fail at SELECT, before it is known
        try:
            await connection.connect()
            await refuse_unfit(connection, address)
            await connection.send_command(*(("SELECT", database) if database else ("PING",)))
            await connection.read_response()
        except (exceptions.RedisError, OSError) as error:
            if "DB index is out of range" in str(error):
                raise SellthroughError(f"Redis at {address} has no database {database}; check --redis") from None
            if refusal := lasting_cause(error, f"Redis at {address}", "--redis"):
                raise refusal from None
            if isinstance(error, NotPrimary):
                raise RedisUnavailable(str(error)) from error
            raise RedisUnavailable(
                f"cannot reach {connection.host}:{connection.port}, the primary named by the Sentinels at {address}"
                if self.sentinels
                else f"cannot reach Redis at {address}; check --redis, or start one with `sellthrough up`"
            ) from error
        finally:
            await connection.disconnect(nowait=True)

    async def disconnect(self, inuse_connections: bool = True) -> None:
        """Closing the client ends here. The pool can be used again."""
        try:
            await super().disconnect(inuse_connections)
        finally:
            if self.sentinels and inuse_connections:
                await self.sentinels.close()
