import pytest

from sellthrough.outlook.learned import learned_demand
from sellthrough.outlook.price_reason import why_this_price
from sellthrough.sale.ledger import Tally
from sellthrough.sale.terms.reading import opening_terms
from tests.support.stored import ledger_of

SHARES = {40: 0.3, 50: 0.2, 60: 0.1}  # so 40 earns most from a visitor


def sale(price, left, counted=SHARES, /, **terms):
    """Each price has had 2,000 offers, and 1,000 visitors are to come."""
    tallies = {100 * tried: Tally(2_000, round(2_000 * share)) for tried, share in counted.items()}
    sold, seen = sum(tally.taken for tally in tallies.values()), 2_000 * len(tallies)
    terms = opening_terms({"stock": sold + left, "buyers": seen + 1_000, "usual_price": 50} | terms)
    ledger = ledger_of(terms, 1, 0, sold=sold, seen=seen, tallies=tallies, results={"confirmed": sold})
    ledger.last_price = price and 100 * price
    return ledger


@pytest.mark.parametrize(
    ("ledger", "words"),
    [
        (sale(None, 9, {}), "No visitor has had a price yet; the first will be near your usual price of 50.00 USD."),
        (sale(50, 9, {50: 0.001}), "as a trial, starting from your usual price of 50.00 USD: 2 of the 2,000"),
        (sale(None, 9, {}, policy="fixed", price=45), "The price is 45.00 USD because you fixed it."),
        (sale(50, 190), "of visitors order at it, so the 1,000 still expected should take about all of the 190 left."),
        (sale(40, 900), "The price is 40.00 USD because a lower one would sell more but earn about the same or less"),
        (sale(50, 900, min_price=50), "the lowest that your terms allow"),
        (sale(60, 20, max_price=60), "the highest that your terms allow"),
        (sale(40, 100, min_price=45), "no longer allow the last price of 40.00 USD"),
        (sale(40, 100), "as a trial, to learn more: "),
        (sale(40, 100, max_step=0.1), "or because your rules let it move only in steps"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_sentence_fits_the_sale(ledger, words):
    assert words in why_this_price(ledger, learned_demand(ledger))


def test_the_learned_curve_runs_through_the_counts_and_inside_its_band():
    curve = learned_demand(sale(50, 190)).curve
    assert [curve.share_at(100 * price) for price in SHARES] == pytest.approx(list(SHARES.values()), abs=0.03)
    assert (curve.low < curve.middle).all() and (curve.middle < curve.high).all()
