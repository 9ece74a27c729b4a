"""Bounding the requests in flight, and letting them finish before the gateway stops."""

import asyncio

from sellthrough.gateway.problems import Rejection

SHARE_FOR_PURCHASES = 0.2  # so that a crowd that only looks cannot keep out a buyer who has paid
STOPPING = "the gateway is stopping"


class Admission:
    def __init__(self, max_requests: int) -> None:
        self.max_requests = max_requests
        self.in_flight = 0
        self.is_draining = False
        self._most_for_others = max_requests - int(SHARE_FOR_PURCHASES * max_requests)

    def enter(self, has_priority: bool) -> None:
        if self.is_draining:
            raise Rejection("unavailable", f"{STOPPING}; send the request to another")
        if self.in_flight >= (self.max_requests if has_priority else self._most_for_others):
            raise Rejection("too_many_requests", f"{self.in_flight:,} requests are in flight; nothing was done")
        self.in_flight += 1

    def leave(self) -> None:
        self.in_flight -= 1

    async def drain(self) -> None:
        """Every request has a time limit of its own, so this ends."""
        self.is_draining = True
        while self.in_flight:
            await asyncio.sleep(0.02)
