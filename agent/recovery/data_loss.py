"""The errors with which a worker stops rather than guess."""

import logging
from dataclasses import dataclass

from sellthrough.errors import SellthroughError

log = logging.getLogger("sellthrough")


class DataLost(SellthroughError):
    """Carrying on would mean guessing, so the worker stops."""


@dataclass(frozen=True)
class LossPolicy:
    """What one partition does on finding that something is missing."""

    partition: int
    is_accepted: bool

    def lost(self, what: str) -> None:
        """Returns only if the loss is accepted. `what` ends with the remedy."""
        if not self.is_accepted:
            raise DataLost(
                f"partition {self.partition}: {what}, or start once with --accept-loss to carry on without it"
            )
        self.note(what)

    def note(self, what: str) -> None:
        log.warning("partition %d: carrying on as --accept-loss asks: %s", self.partition, what)

    def copied(self, topic: str, sign: str) -> DataLost:
        """Nothing is lost here, so there is nothing to accept."""
        return DataLost(
            f"partition {self.partition}: {topic} is a copy whose offsets have shifted ({sign}), so the sales cannot "
            "go on from it as it is. Stop every worker and the copying, and run `sellthrough adopt`"
        )
