"""Bringing back the times that a clock which was ahead has left in the future.

- What the watermark has forgotten stays forgotten, and what it has let lapse stays lapsed, so no count changes.
- An expiry that a buyer was told stands.
- A sale that was ended before its `ends_at` is paused, since earlier releases did not note whether it had been.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import msgspec

from sellthrough.demand.forecast import TRAFFIC, Forecast
from sellthrough.demand.observations import OBSERVATIONS
from sellthrough.sale.ledger import ForgottenSale, Ledger
from sellthrough.sale.policy import SaleView
from sellthrough.sale.remembered.offers import OfferState
from sellthrough.sale.remembered.store import RememberedOffers
from sellthrough.sale.rules.catalog import Catalog
from sellthrough.sale.terms import DEFAULT_REPEAT_WINDOW_MS


def latest_time_ms(catalog: Catalog) -> int:
    """The latest of the times that should all be past."""
    ledgers = (sale.ledger for sale in catalog.sales.values())
    return max(
        catalog.offers.watermark_ms,
        max((max(it.opened_ms, it.closed_ms or 0, it.clock_ms, it.priced_ms or 0) for it in ledgers), default=0),
        max((sale.reopens_from_ms for sale in catalog.forgotten.values()), default=0),
    )


@dataclass
class Rewind:
    """Changes what it is given. Give it the ledgers before the offers."""

    now_ms: int
    old_watermark_ms: int
    watermark_ms: int
    paused: list[str] = field(default_factory=list)  # products
    _repeat_windows_ms: dict[str, int] = field(default_factory=dict)  # by product

    def ledger(self, product_id: str, ledger: Ledger) -> Ledger:
        now_ms = self.now_ms
        window_ms = self._repeat_windows_ms[product_id] = ledger.terms.repeat_window_ms
        if ledger.can_be_postponed and (ledger.closed_ms or 0) > now_ms:
            ledger.status, ledger.closed_ms = "paused", None
            self.paused.append(product_id)
        self._cap(ledger, "opened_ms", "closed_ms", "close_sent_ms", "commands_from_ms", "clock_ms", "priced_ms")
        ledger.commands_until_ms = [min(until_ms, now_ms + window_ms) for until_ms in ledger.commands_until_ms]
        for earlier in ledger.earlier_sales:
            self._cap(earlier, "closed_ms")
        if (traffic := TRAFFIC.open(ledger.saved)) and traffic.marks and traffic.marks[-1][0] > now_ms:
            traffic.marks = [mark for mark in traffic.marks if mark[0] <= now_ms]
            Forecast(SaleView(ledger), traffic).redo()
        if observations := OBSERVATIONS.open(ledger.saved):
            self._cap(observations, "planned_ms")
            for cohort in observations.cohorts:
                self._cap(cohort, "from_ms", "until_ms")
        return ledger

    def forgotten_sale(self, sale: ForgottenSale) -> ForgottenSale:
        return msgspec.structs.replace(sale, reopens_from_ms=min(sale.reopens_from_ms, self.now_ms))

    def offers(self, states: Iterable[OfferState]) -> Iterator[OfferState]:
        """Those that are still remembered."""
        for state in states:
            if state.forget_ms < self.old_watermark_ms:
                continue
            if state.is_open(self.watermark_ms) and not state.is_open(self.old_watermark_ms):
                state.outcome = "expired"  # like a lapsed cart, it can be bought in time while stock is left
            self._cap(state, "asked_ms")
            if state.order:
                self._cap(state.order, "first_reserved_ms", "counted_as_sale_ms")
            elif state.status != "offered":
                window_ms = self._repeat_windows_ms.get(state.product_id, DEFAULT_REPEAT_WINDOW_MS)
                state.forget_ms = min(state.forget_ms, self.now_ms + window_ms)
            yield state

    def _cap(self, owner: object, *names: str) -> None:
        for name in names:
            if type(at_ms := getattr(owner, name)) is int and at_ms > self.now_ms:
                setattr(owner, name, self.now_ms)


def rewind_catalog(catalog: Catalog, now_ms: int, watermark_ms: int) -> None:
    """For a replay, which packs no offers. A worker rewinds its tables instead, and loads them again."""
    rewind, offers = Rewind(now_ms, catalog.offers.watermark_ms, watermark_ms), catalog.offers.unpacked
    catalog.offers = RememberedOffers(watermark_ms)
    for product_id, sale in list(catalog.sales.items()):
        catalog.restore_sale(product_id, rewind.ledger(product_id, sale.ledger))
    catalog.forgotten = {product_id: rewind.forgotten_sale(sale) for product_id, sale in catalog.forgotten.items()}
    catalog.restore_offers(rewind.offers(offers.values()))
