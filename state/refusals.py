"""Why a Redis cannot be used, each in a line that names the remedy."""

from contextlib import suppress
from typing import Any

from redis.exceptions import AuthenticationError, ResponseError
from redis.utils import str_if_bytes

from sellthrough.errors import SellthroughError, printable

OLDEST_VERSION = 7  # the first to run a script with a shebang line


class RedisUnavailable(SellthroughError):
    """Redis did not answer. Trying again later may work."""


def lasting_cause(error: BaseException, server: str, password_setting: str) -> SellthroughError | None:
    """The refusal for a failure to connect that waiting will not mend. It never quotes the server's reply."""
    if isinstance(error, AuthenticationError):
        return SellthroughError(f"{server} refused the password, or needs one; check {password_setting}")
    if "CERTIFICATE_VERIFY_FAILED" in str(error):
        return SellthroughError(f"the certificate of {server} is not trusted; check --redis-ca")
    return None


async def server_info(connection: Any) -> dict[str, str]:
    """Empty where INFO is forbidden, as on some hosted servers."""
    try:
        await connection.send_command("INFO", "server")
        lines = str_if_bytes(await connection.read_response()).splitlines()
    except ResponseError:
        return {}
    return dict(line.split(":", 1) for line in lines if ":" in line)


async def refuse_unfit(connection: Any, address: str) -> None:
    """A server that will not say what it is gets the benefit of the doubt."""
    mode, version = await _mode_and_version(connection)
    if mode == "cluster":
        raise SellthroughError(
            f"Redis at {address} is a Redis Cluster, which is not supported; "
            "give --redis a Redis with cluster mode off, alone or under Sentinel"
        )
    if mode == "sentinel":
        raise SellthroughError(f"{address} is a Sentinel, not a Redis; use --redis redis+sentinel://{address}/SERVICE")
    major = version.partition(".")[0]
    if major.isdecimal() and int(major) < OLDEST_VERSION:
        raise SellthroughError(
            f"Redis at {address} is version {printable(version)}; upgrade it to {OLDEST_VERSION} or later"
        )


async def _mode_and_version(connection: Any) -> tuple[str, str]:
    """No access rule can forbid HELLO, but Redis 5 and some proxies lack it."""
    with suppress(ResponseError):
        await connection.send_command("HELLO", connection.protocol)
        reply = await connection.read_response()
        pairs = reply.items() if isinstance(reply, dict) else zip(reply[::2], reply[1::2], strict=False)
        hello = {str_if_bytes(name): str_if_bytes(value) for name, value in pairs}
        return hello.get("mode", ""), hello.get("version", "")
    info = await server_info(connection)
    return info.get("redis_mode") or info.get("server_mode", ""), info.get("redis_version", "")
