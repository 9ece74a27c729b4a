"""What a catalog keeps in memory and in its stored rows as time passes."""

from sellthrough.sale.events import Arrival, Command, Purchase
from tests.support.stored import Stored

TERMS = {"stock": 3, "buyers": 20, "max_price": 50, "offer_ttl": 10}


def test_memory_and_stored_rows_follow_the_windows_and_not_the_history():
    stored, sizes = Stored(), []
    terms = TERMS | {"stock": 10**6, "buyers": 10**7, "repeat_window": 5, "cancel_window": 20}
    stored.catalog.command(Command("p", "open", terms=terms), 0)
    for second in range(1_000):
        now = 1_000 * second
        stored.catalog.advance(now)
        for id in range(20 * second, 20 * second + 20):
            stored.catalog.arrive(Arrival("p", str(id), f"b{id}"), now, now)
        stored.catalog.purchase(Purchase("p", str(id)), now)
        stored.save(now)
        sizes.append((len(stored.catalog.offers), len(stored.offers)))
    assert sizes[-1] == sizes[99]
    stored.catalog.command(Command("p", "close"), now)
    stored.catalog.advance(now + 10**6)
    stored.save(now + 10**6)
    assert not (stored.sales or stored.offers or stored.catalog.offers)
