"""Opening, changing and closing sales, with repeats and refusals."""

from decimal import Decimal

import pytest

from sellthrough import Result
from sellthrough.sale.rules.catalog import Catalog
from tests.sale.sales import TERMS, answer, arrive, command, on_sale, opened, pricer, refusal, restarted, under_revision


def test_an_applied_command_reports_the_sale_and_its_stock():
    assert command(opened(), "update", 0, "c", add_stock=3) == Result(
        "p", None, "applied", "update", currency="USD", sale=1, command_id="c", stock=5, ignored=[], warnings=[]
    )


def test_a_command_for_an_unknown_product_is_refused():
    assert command(Catalog(0), "pause", 0, "c") == Result(
        "p",
        None,
        "refused",
        "pause",
        command_id="c",
        reason="unknown product: open a sale first",
        ignored=[],
        warnings=[],
    )


def test_a_command_is_applied_once_with_an_id_and_every_time_without():
    catalog = opened()
    assert [command(catalog, "update", 0, id, add_stock=1).stock for id in ("c", None, None, "c")] == [3, 4, 5, 3]


def test_the_last_sixteen_command_ids_are_remembered():
    catalog = opened()
    for id in range(17):
        command(catalog, "update", 0, str(id), add_stock=1)
    catalog.advance(20_001)  # past the repeat window
    assert [command(catalog, "update", 20_001, id, add_stock=1).stock for id in "10"] == [4, 20]


def test_a_retried_open_keeps_the_sale_and_other_terms_are_refused():
    catalog = opened(stock=1)
    arrive(catalog, "a")
    answer(catalog, "a")
    assert command(catalog, "open", **TERMS | {"stock": 1}).status == "applied"
    assert "already open, on other terms" in command(catalog, "open", **TERMS).reason
    assert arrive(catalog, "b").status == "sold_out"


def test_a_repeat_of_the_close_of_an_earlier_sale_leaves_the_new_one_open():
    catalog = opened()
    closed = command(catalog, "close", 0, "c")
    command(catalog, "open", **TERMS)
    assert command(catalog, "close", 0, "c") == closed
    catalog.advance(10**6)
    assert (arrive(catalog, "a", 10**6).status, arrive(catalog, "a", 10**6).sale) == ("offered", 2)


def test_cancelling_a_purchase_of_an_earlier_sale_refunds_it_in_its_own_currency_and_adds_stock():
    catalog = opened()
    arrive(catalog, "a")
    answer(catalog, "a")
    command(catalog, "close")
    command(catalog, "open", **TERMS | {"stock": 1, "currency": "JPY", "price": 500})
    price = Decimal("19.99")
    assert answer(catalog, "a", 0, "cancel") == Result(
        "p", "a", "cancelled", "cancel", price, "USD", 1, quantity=1, total=price, restock=True
    )
    for id in "bc":
        arrive(catalog, id)
        assert answer(catalog, id).status == "confirmed"
    assert arrive(catalog, "d").status == "sold_out"


def test_a_sale_number_is_not_used_again_while_an_earlier_sales_offers_are_remembered():
    catalog = opened()
    command(catalog, "close")
    command(catalog, "open", **TERMS | {"repeat_window": 1, "cancel_window": 1})
    command(catalog, "close")
    catalog.advance(100_000)
    assert command(catalog, "open", 100_000, **TERMS).sale == 3


def test_a_paused_sale_resumes_and_a_closed_one_only_closes_again():
    sale = pricer()
    sale.pause()
    sale.resume()
    assert sale.offer("a").status == "offered"
    sale.close()
    sale.close()
    assert refusal(sale.resume) == "cannot resume: the sale is closed"
    assert refusal(sale.update, stock=9) == "cannot update: the sale is closed"


def test_stock_can_fall_to_exactly_what_is_sold_and_held():
    sale = pricer(stock=9, hold=True)
    for id in "abc":
        sale.offer(id, now=0)
    sale.buy("a")
    assert "2 is below the 1 sold and 2 held" in refusal(sale.update, stock=2)
    sale.update(add_stock=-6)
    assert (sale.stock_remaining, sale.offer("d").status) == (2, "all_held")


def test_a_sale_emptied_of_stock_sells_again_when_restocked():
    sale = pricer()
    sale.update(add_stock=-2)
    assert sale.offer("a").status == "sold_out"
    sale.update(stock=1)
    assert sale.offer("b").status == "offered"


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({}, "update names no term to change"),
        ({"stock": 3, "add_stock": 1}, "give stock (the new total) or add_stock, not both"),
        ({"add_stock": -3}, "add_stock must be a whole number from -2 to 999,999,999,998, not -3"),
        ({"stock": 9, "currency": "EUR"}, "currency cannot change during a sale"),
        ({"hold": True}, "hold cannot change during a sale"),
        ({"repeat_window": 1}, "repeat_window cannot change during a sale"),
        ({"cancel_window": 1}, "cancel_window cannot be lowered during a sale, and is 100 seconds"),
        ({"max_price": 5}, "price 19.99 is outside min_price 0.01 and max_price 5.00"),
        ({"prices": [5, 20]}, "prices: 20.00 is outside min_price 0.01 and max_price 19.99"),
    ],
)
def test_a_refused_update_says_why_and_changes_nothing(terms, message):
    sale = pricer()
    before = sale.summary()
    assert refusal(sale.update, **terms).startswith(message)
    assert sale.summary() == before


def test_an_update_may_repeat_a_term_that_cannot_change():
    sale = pricer()
    sale.update(currency="usd", hold=False, repeat_window=20, stock=7)
    assert sale.stock_remaining == 7


def test_narrowed_bounds_may_leave_out_part_of_a_ladder_but_not_all():
    sale = pricer(price=None, prices=[10, 20, 30])
    sale.update(min_price=20, max_price=20)
    assert sale.offer("a").price == 20
    assert refusal(sale.update, min_price=21, max_price=29).startswith("prices: 10.00 is outside")


@pytest.mark.parametrize(("rules", "stock"), [(None, 102), (3, 102), (2, 202)])
def test_a_burst_of_commands_that_is_sent_twice_applies_once_except_in_an_older_recording(rules, stock):
    stored, recorded = on_sale(), under_revision(rules)
    for now_ms in (1_000, 21_000):
        recorded.advance(now_ms)
        catalog = recorded if rules else restarted(stored, now_ms)
        for number in range(100):
            command(catalog, "update", now_ms, f"c{number}", add_stock=1)
    assert catalog.sales["p"].ledger.terms.stock == stock


def test_a_burst_of_commands_is_bounded_and_forgotten_after_the_repeat_window():
    stored = on_sale()
    for number in range(1_200):
        command(stored.catalog, "resume", 0, f"c{number}")
    catalog = restarted(stored, 20_000)
    assert (len(catalog.sales["p"].ledger.commands), catalog.is_due(20_001)) == (1_000, True)
    kept = restarted(stored, 20_001).sales["p"].ledger.commands
    assert [result.command_id for result in kept] == [f"c{number}" for number in range(1_184, 1_200)]
