from copy import deepcopy

from sellthrough.sale.events import Arrival, Command, Purchase
from sellthrough.sale.remembered.order_status import find_order, latest_orders
from sellthrough.sale.rules.catalog import Catalog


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


def test_the_latest_orders_are_the_same_after_a_restart_and_go_with_their_offers():
    catalog = Catalog()
    terms = {"stock": 99, "policy": "fixed", "price": 5, "cancel_window": 1}
    catalog.command(Command("hat", "open", terms=terms), 0)
    for number in range(50):
        catalog.arrive(Arrival("hat", str(number)), number, number)
        catalog.purchase(Purchase("hat", str(number), ("buy", "reserve", "decline")[number % 3]), number)
    latest = latest_orders(catalog.offers, "hat", 50)
    assert [int(order.arrival_id) for order in latest] == [49, 48, 46, 45, 43, 42, 40, 39, 37, 36]
    assert [order.status for order in latest[:2]] == ["reserved", "confirmed"]

    restarted = Catalog()
    restarted.restore_sale("hat", deepcopy(catalog.sales["hat"].ledger))
    restarted.restore_offers(deepcopy([*catalog.offers.unpacked.values()][::-1]))
    assert latest_orders(restarted.offers, "hat", 50) == latest
    catalog.command(Command("hat", "update", terms={"offer_ttl": 1}), 60)
    catalog.arrive(Arrival("hat", "brief"), 60, 60)
    catalog.purchase(Purchase("hat", "brief"), 60)
    assert latest_orders(catalog.offers, "hat", 60)[0].arrival_id == "brief"
    catalog.advance(10**8)
    assert catalog.offers.latest_orders.arrival_ids("hat") == []


def test_a_new_sale_does_not_list_the_last_ones_orders():
    catalog, opening = Catalog(), Command("hat", "open", terms={"stock": 9, "policy": "fixed", "price": 5})
    for event in (opening, Arrival("hat", "a"), Purchase("hat", "a"), Command("hat", "close"), opening):
        catalog.apply(event, 0, 0)
    assert (catalog.sales["hat"].ledger.sale, latest_orders(catalog.offers, "hat", 0)) == (2, [])
