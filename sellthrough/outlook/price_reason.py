"""One plain sentence on why a sale's latest price is what it is.

Policies keep no reasons. So the sentence weighs that price against the others on the demand that the sale has seen,
and says so where that demand does not bear it out.
"""

import numpy as np

from sellthrough.outlook.estimate import FEWEST_TAKEN
from sellthrough.outlook.learned import Curve, Learned
from sellthrough.sale.ledger import Ledger
from sellthrough.sale.money import amount_text
from sellthrough.sale.terms.price_rules import allows, fixed_price, nearest_allowed

_ABOUT_AS_GOOD = 0.95  # of what the best price is expected to earn
_ABOUT_ALL = 0.85  # of the stock that is left


def why_this_price(ledger: Ledger, learned: Learned) -> str:
    terms, price = ledger.terms, ledger.last_price
    if ledger.policy_error:
        return f"No price is being chosen, because {ledger.policy_error}."
    if terms.is_fixed:
        return f"The price is {_money(ledger, fixed_price(terms))} because you fixed it."
    start = f"your usual price of {_money(ledger, terms.usual_price)}" if terms.usual_price else None
    if price is None:
        return f"No visitor has had a price yet; the first will be {f'near {start}' if start else 'a trial'}."
    if not allows(terms, price):
        return (
            f"Your terms no longer allow the last price of {_money(ledger, price)}, so the next visitor gets a new one."
        )
    opening = f"The price is {_money(ledger, price)}"
    if learned.curve is None or learned.visitors_to_come is None:
        taken = learned.answers.served
        so_far = (
            f"{taken or 'none'} of the {ledger.seen:,} visitors so far {'has' if taken < 2 else 'have'} ordered"
            if taken < FEWEST_TAKEN
            else "most visitors have not had time to answer"
        )
        so_far = so_far if ledger.seen > 1 else "the sale has only just begun"
        return f"{opening} as a trial{f', starting from {start}' if start else ''}: {so_far}, so little is known yet."
    return opening + _weighed(ledger, price, learned, learned.curve, max(1, learned.visitors_to_come))


def _money(ledger: Ledger, minor: int) -> str:
    return amount_text(minor, ledger.terms.currency)


def _weighed(ledger: Ledger, price: int, learned: Learned, curve: Curve, visitors: float) -> str:
    terms, answers = ledger.terms, learned.answers
    left = ledger.remaining
    for_visitors_to_come = max(1, left - answers.items_in_carts_to_be_paid)

    def items_wanted(at: int) -> float:
        return visitors * curve.share_at(at) * answers.items_per_taker(ledger.sold)

    def earnings(at: int) -> float:
        return (at - (terms.unsold_value or 0)) * min(for_visitors_to_come, items_wanted(at))

    allowed = {
        nearest_allowed(terms, round(other), None) for other in np.linspace(curve.prices[0], curve.prices[-1]).tolist()
    }
    known = {other for other in allowed if curve.prices[0] <= other <= curve.prices[-1]} | {price}
    best = max(sorted(known), key=earnings)
    share = f"about {float(f'{100 * curve.share_at(price):.2g}'):g}% of visitors order at it"
    crowd = f"the {round(visitors):,} still expected"
    if earnings(price) < _ABOUT_AS_GOOD * earnings(best):
        has_rules = terms.max_step or terms.price_interval_ms
        cause = "to learn more, or because your rules let it move only in steps" if has_rules else "to learn more"
        return f" as a trial, {cause}: {share}, and so far {_money(ledger, best)} looks likely to earn more."
    if items_wanted(price) < _ABOUT_ALL * for_visitors_to_come:
        sold = f"{share}, so {crowd} would take about {round(items_wanted(price)):,} of the {left:,} left"
        if price == nearest_allowed(terms, terms.floor, None):
            return f", the lowest that your terms allow: {sold}."
        return f" because a lower one would sell more but earn about the same or less: {sold}."
    if price == nearest_allowed(terms, terms.max_price, None):
        return f", the highest that your terms allow: {share}, enough for {crowd} to take the {left:,} left."
    return f" because {share}, so {crowd} should take about all of the {left:,} left."
