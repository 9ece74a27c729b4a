"""What a refund does to the money and the stock."""

from decimal import Decimal

import pytest

from sellthrough.sale.summary import summary
from tests.sale.sales import TERMS, answer, arrive, command, on_sale, pricer, restarted


def with_four_tickets_sold():
    sale = pricer(stock=5)
    sale.offer("a", now=0)
    assert sale.buy("a", quantity=4).total == Decimal("79.96")
    return sale


@pytest.mark.parametrize(("restock", "remaining"), [(True, 2), (False, 1)])
def test_one_of_four_tickets_is_refunded_once(restock, remaining):
    sale = with_four_tickets_sold()
    refund = sale.cancel("a", quantity=1, restock=restock)
    assert (refund.status, refund.quantity, refund.total, refund.restock) == ("cancelled", 1, Decimal("19.99"), restock)
    assert sale.cancel("a", quantity=1, restock=restock) == refund
    assert (sale.stock_remaining, sale.revenue) == (remaining, Decimal("59.97"))


def test_refunds_take_what_is_left_of_the_order_and_no_more():
    sale = with_four_tickets_sold()
    sale.cancel("a", quantity=1, attempt_id="one")
    too_many = sale.cancel("a", quantity=4, attempt_id="four")
    assert (too_many.status, too_many.available, too_many.total) == ("over_limit", 3, None)
    assert sale.cancel("a", attempt_id="rest").total == Decimal("59.97")
    assert sale.cancel("a", attempt_id="again").status == "over_limit"
    assert (sale.stock_remaining, sale.revenue) == (5, 0)


@pytest.mark.parametrize(("restock", "returned"), [(True, 1), (False, 0)])
def test_an_item_of_an_earlier_sale_joins_the_stock_on_sale_and_is_refunded_by_its_own(restock, returned):
    stored = on_sale()
    arrive(stored.catalog, "a")
    answer(stored.catalog, "a", quantity=2)
    command(stored.catalog, "close")
    command(stored.catalog, "open", **TERMS | {"stock": 3, "price": 5})
    refund = answer(restarted(stored), "a", 0, "cancel", quantity=1, restock=restock)
    assert (refund.sale, refund.total) == (1, Decimal("19.99"))
    figures = summary("p", restarted(stored).sales["p"].ledger)
    assert (figures["stock"], figures["returned"], figures["sold"]) == (3 + returned, returned, 0)
    assert (figures["revenue"], figures["refunded"]) == ("0.00", "0.00")
    assert figures["earlier_sales"] == [
        {"sale": 1, "currency": "USD", "sold": 2 - returned, "revenue": "19.99", "refunded": "19.99"}
    ]
