from sellthrough.sale.catalog import Catalog
from sellthrough.sale.events import Arrival, Command, Purchase
from sellthrough.sale.order_status import find_order


def test_an_offers_status_follows_its_checkout_and_tells_a_reload_apart():
    catalog = Catalog()
    catalog.command(Command("hat", "open", terms={"stock": 9, "policy": "fixed", "price": 5, "offer_ttl": 10}), 0)
    for arrival_id in ("a", "reload"):
        catalog.arrive(Arrival("hat", arrival_id, "ann"), 0, 0)

    def after(action=None, now_ms=1_000, **details):
        if action:
            catalog.purchase(Purchase("hat", "a", action, **details), now_ms)
        own, reload = (find_order(catalog.offers, "hat", arrival_id, now_ms) for arrival_id in ("a", "reload"))
        assert own.price == reload.price == 5
        return own.status, own.quantity, own.total, reload.status

    assert after(now_ms=10_000) == ("offered", 0, None, "offered")
    assert after(now_ms=10_001) == ("expired", 0, None, "expired")
    assert after("reserve", quantity=2) == ("reserved", 2, 10, "already_reserved")
    assert after(now_ms=11_001) == ("expired", 0, None, "expired")
    assert after("decline") == ("declined", 0, None, "declined")
    assert after("buy", quantity=3, attempt_id="2") == ("confirmed", 3, 15, "already_bought")
    assert after("cancel", quantity=1) == ("confirmed", 2, 10, "already_bought")
    assert after("cancel", attempt_id="rest") == ("cancelled", 0, None, "cancelled")
    catalog.command(Command("hat", "pause"), 2_000)
    catalog.arrive(Arrival("hat", "b"), 2_000, 2_000)
    assert (find_order(catalog.offers, "hat", "b", 2_000).status, find_order(catalog.offers, "hat", "c", 0)) == (
        "paused",
        None,
    )
