"""A sale that is opened before it starts."""

from tests.sale.sales import pricer, refusal


def test_offers_begin_at_starts_at_and_early_arrivals_are_not_counted_as_buyers():
    sale = pricer(starts_at="1970-01-01T00:01:00Z")
    early = sale.offer("early", now=59.999)
    assert (early.status, early.price, sale.buy("early").status) == ("not_started", None, "unknown_offer")
    assert sale.offer("a", now=60).status == "offered"
    assert (sale.offer("early"), sale.summary()["buyers_seen"]) == (early, 1)


def test_the_start_can_be_brought_forward():
    sale = pricer(starts_at=60)
    sale.update(starts_at=5)
    assert sale.offer("a", now=5).status == "offered"


def test_a_start_that_is_not_before_the_end_is_refused():
    assert "is not before ends_at" in refusal(pricer, starts_at=60, ends_at=60)
