"""An offer with very many attempts costs bytes in proportion to them, and still knows each repeat."""

from tests.sale.sales import answer, arrive, on_sale, restarted

DAY_MS = 86_400_000


def bytes_written(stored, steps):
    """With each step in a batch of its own."""
    for step in steps:
        step()
        stored.save(0)
    return sum(len(dict.__getitem__(stored.offers, key)) for key in stored.offers)


def order_of(quantity, action="buy", **terms):
    stored = on_sale(stock=quantity, max_quantity=quantity, **terms)
    arrive(stored.catalog, "a")
    assert answer(stored.catalog, "a", action=action, quantity=quantity).quantity == quantity
    return stored


def refund(catalog, number, now_ms=0):
    return answer(catalog, "a", now_ms, "cancel", quantity=1, attempt_id=f"refund {hash((number, 1))}")


def test_an_order_refunded_in_a_thousand_steps_takes_a_few_hundred_bytes_for_each():
    stored = order_of(1_000)
    assert bytes_written(stored, (lambda n=n: refund(stored.catalog, n) for n in range(1_000))) < 500_000
    assert stored.catalog.sales["p"].ledger.revenue == 0


def test_refused_attempts_on_a_cart_stop_taking_bytes():
    stored = order_of(1, "reserve")

    def refusals(numbers):
        return (lambda n=n: answer(stored.catalog, "a", quantity=2, attempt_id=str(n)) for n in numbers)

    assert bytes_written(stored, refusals(range(200))) == bytes_written(stored, refusals(range(200, 2_000)))
    assert answer(stored.catalog, "a").status == "confirmed"


def test_each_of_many_refunds_is_known_again_for_as_long_as_the_order_stands():
    stored = order_of(50, cancel_window=None)
    first = [refund(stored.catalog, number) for number in range(30)]
    catalog = restarted(stored, 100 * DAY_MS)
    assert [refund(catalog, number, 100 * DAY_MS) for number in range(30)] == first
    assert catalog.sales["p"].ledger.sold == 20
    answer(catalog, "a", 100 * DAY_MS, "cancel")
    assert len(restarted(stored, 200 * DAY_MS).offers) == 0
