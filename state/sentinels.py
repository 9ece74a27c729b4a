"""Asking the Sentinels, again and again, where the primary is.

redis-py asks only when it connects, and one Sentinel after another. It would wait out a frozen primary or Sentinel,
and go on writing to a primary that has been replaced but not yet told.
"""

import asyncio
import logging
from collections.abc import Callable
from dataclasses import dataclass

from redis.asyncio.connection import Connection
from redis.exceptions import NoPermissionError, RedisError, ResponseError

from sellthrough.errors import SellthroughError, shown
from sellthrough.state.redis_address import HostPort, RedisAddress
from sellthrough.state.refusals import RedisUnavailable, lasting_cause

log = logging.getLogger("sellthrough")

INTERVAL_S = 0.5
TIMEOUT_S = 2
SECOND_OPINION_S = 0.25  # how long the first answer waits for the others, in case it is out of date


@dataclass(frozen=True)
class _Answer:
    primary: HostPort
    epoch: int  # rises with every failover


class Sentinels:
    """Watches from the first call of `primary` until `close`. While no Sentinel answers, the last primary stands."""

    def __init__(self, address: RedisAddress, on_change: Callable[[], None]) -> None:
        self._address, self._on_change = address, on_change
        self._primary: HostPort | None = None
        self._latest: dict[HostPort, _Answer | Exception] = {}
        self._heard_enough = asyncio.Event()
        self._watching: list[asyncio.Task[None]] = []

    async def primary(self) -> HostPort:
        if not self._watching:
            self._primary, self._latest, self._heard_enough = None, {}, asyncio.Event()
            self._watching = [asyncio.create_task(self._watch(sentinel)) for sentinel in self._address.sentinels]
        await self._heard_enough.wait()
        if self._primary is None:
            raise self._why_unknown()
        return self._primary

    async def close(self) -> None:
        watching, self._watching = self._watching, []
        self._heard_enough.set()
        while watching := [task for task in watching if task.cancel()]:  # Python 3.11's wait_for can lose a cancel
            await asyncio.wait(watching, timeout=0.1)

    async def _watch(self, sentinel: HostPort) -> None:
        options = dict(self._address.sentinel_options)
        connection = options.pop("connection_class", Connection)(
            host=sentinel[0], port=sentinel[1], protocol=2, socket_timeout=TIMEOUT_S, **options
        )
        try:
            while True:
                try:
                    async with asyncio.timeout(TIMEOUT_S):
                        self._latest[sentinel] = await self._ask(connection)
                except (
                    RedisError,
                    OSError,
                    LookupError,
                    TypeError,
                    ValueError,
                ) as error:  # or a reply of another shape
                    self._latest[sentinel] = error
                    await connection.disconnect(nowait=True)
                self._choose()
                await asyncio.sleep(INTERVAL_S)
        finally:
            await connection.disconnect(nowait=True)

    async def _ask(self, connection: Connection) -> _Answer:
        """The address in the first reply stays the old one until a failover's last step, and so is asked for apart."""
        await connection.send_command("SENTINEL", "MASTER", self._address.service)
        flat = await connection.read_response()
        epoch = int(dict(zip(flat[::2], flat[1::2], strict=True))[b"config-epoch"])
        await connection.send_command("SENTINEL", "GET-MASTER-ADDR-BY-NAME", self._address.service)
        host, port = await connection.read_response()
        return _Answer((host.decode(), int(port)), epoch)

    def _choose(self) -> None:
        answers = [answer for answer in self._latest.values() if isinstance(answer, _Answer)]
        if len(self._latest) == len(self._address.sentinels):
            self._heard_enough.set()
        elif answers and self._primary is None:
            asyncio.get_running_loop().call_later(SECOND_OPINION_S, self._heard_enough.set)
        if answers:
            old = self._primary
            self._primary = max(answers, key=lambda answer: (answer.epoch, answer.primary == old)).primary
            if old not in (None, self._primary):
                log.warning("the Sentinels name a new Redis primary, %s:%d", *self._primary)
                self._on_change()

    def _why_unknown(self) -> SellthroughError:
        for (host, port), error in self._latest.items():
            if isinstance(error, Exception) and (refusal := self._refusal(f"{host}:{port}", error)):
                return refusal
        return RedisUnavailable(f"cannot reach any Sentinel at {self._address.shown}; check --redis")

    def _refusal(self, address: str, error: Exception) -> SellthroughError | None:
        server, said = f"the Sentinel at {address}", str(error).lower()
        if isinstance(error, NoPermissionError):
            return SellthroughError(
                f"{server} must allow its user sentinel|master and sentinel|get-master-addr-by-name"
            )
        if isinstance(error, ResponseError) and "no such master" in said:
            return SellthroughError(
                f"{server} knows no service {shown(self._address.service)}; "
                "check --redis against the names that SENTINEL MASTERS lists"
            )
        if isinstance(error, ResponseError) and "unknown command" in said:
            return SellthroughError(f"{address} is not a Sentinel; give --redis the Sentinels' ports, or use redis://")
        return lasting_cause(error, server, "sentinel_password in --redis")
