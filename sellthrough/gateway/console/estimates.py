"""Keeps what was last worked out for each sale, and works it out again only so often."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Hashable
from dataclasses import dataclass
from typing import Generic, TypeVar

from sellthrough.errors import shown
from sellthrough.sale.ledger import Ledger

log = logging.getLogger("sellthrough")
T = TypeVar("T")
SALES_KEPT = 200
UNCHANGED_KEPT_S = 60  # a chart's time runs on


@dataclass
class _Kept(Generic[T]):
    ledger: Ledger
    started: float
    work: asyncio.Task[None] | None = None
    value: T | None = None


class Estimates(Generic[T]):
    def __init__(self) -> None:
        self._kept: dict[Hashable, _Kept[T]] = {}  # the least recently asked for first

    async def get(
        self, key: Hashable, ledger: Ledger, work_out: Callable[[], Awaitable[T]], kept_s: float, wait_s: float
    ) -> T | None:
        """Where a new one takes over `wait_s`, it is the one before, or None, and the work goes on."""
        kept, now = self._kept.pop(key, None), time.monotonic()
        if kept is None or kept.ledger.opened_ms != ledger.opened_ms:
            kept = _Kept(ledger, now)
        self._kept[key] = kept
        if len(self._kept) > SALES_KEPT and (dropped := self._kept.pop(next(iter(self._kept))).work):
            dropped.cancel()
        is_due = now - kept.started > (UNCHANGED_KEPT_S if kept.ledger == ledger and kept.value else kept_s)
        seller_changed_it = (kept.ledger.terms, kept.ledger.status) != (ledger.terms, ledger.status)
        if kept.work is None or (kept.work.done() and (is_due or seller_changed_it)):
            kept.ledger, kept.started = ledger, now
            kept.work = asyncio.create_task(self._renew(key, kept, work_out))
        if not kept.work.done():
            await asyncio.wait([kept.work], timeout=wait_s)
        return kept.value

    @staticmethod
    async def _renew(key: Hashable, kept: _Kept[T], work_out: Callable[[], Awaitable[T]]) -> None:
        try:
            kept.value = await work_out()
        except Exception:  # the page's other figures, and its buttons, are still of use
            kept.value = None
            log.exception("the console could not work out the estimates of %s", shown(key))
