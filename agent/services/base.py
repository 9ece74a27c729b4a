"""What the worker's services have in common: which errors pass, which end the worker, and how."""

from mode import Service
from redis.exceptions import RedisError

from sellthrough.errors import SellthroughError
from sellthrough.kafka.errors import KafkaUnavailable, RequestFailed
from sellthrough.state.refusals import RedisUnavailable
from sellthrough.streams.registry.api import RegistryUnavailable

# TimeoutError is an OSError.
OUTAGES = (KafkaUnavailable, RedisError, RedisUnavailable, RegistryUnavailable, OSError)


def describe(error: BaseException) -> str:
    name = error.name if isinstance(error, RequestFailed) else type(error).__name__
    return str(error) if name in str(error) else f"{name}: {error}" if str(error) else name


def has_known_cause(error: BaseException) -> bool:
    """Whether its message tells the operator enough, without a traceback."""
    return isinstance(error, (SellthroughError, *OUTAGES))


class WorkerService(Service):
    """A part of the worker. The app starts and stops it, and ends if one of its tasks fails."""

    mundane_level = "debug"  # of "Starting..." and "Stopping..."

    async def crash(self, reason: BaseException) -> None:
        """Hand the failure up to the app, which reports it once."""
        assert self.beacon.parent is not None
        await self.beacon.parent.data.crash(reason)
