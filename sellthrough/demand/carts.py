"""How many of the open carts will be paid. An abandoned cart says nothing until it expires, which is too late.

So the share that is paid is learned from the carts that have had half their time, and applied to the younger ones.
"""

from sellthrough.demand.observations import CartBatch, Observations
from sellthrough.sale.policy import OfferNews

_PAID_SHARE, _BELIEF_CARTS = 0.7, 12  # what is believed before any cart is paid, and how many carts that is worth
_BATCHES_PER_TTL = 8


def note(observations: Observations, news: OfferNews, cart_ttl_ms: int) -> None:
    carts, counts, asked_ms = observations.carts, observations.at(news.price), news.asked_ms or 0
    until_ms = asked_ms + -asked_ms % max(1, cart_ttl_ms // _BATCHES_PER_TTL)
    if news.kind == "cart_opened":
        carts.young.setdefault(until_ms, CartBatch())
        counts.carts += 1
        carts.opened += 1
        carts.items += news.items
    elif counts.carts:
        counts.carts -= 1
        carts.paid += news.kind == "cart_paid"
    else:  # it was opened under another policy
        return
    if batch := carts.young.get(until_ms):
        batch.opened += news.kind == "cart_opened"
        batch.paid += news.kind == "cart_paid"


def age_carts(observations: Observations, cart_ttl_ms: int, now_ms: int) -> None:
    carts = observations.carts
    carts.young = {until_ms: batch for until_ms, batch in carts.young.items() if now_ms - until_ms < cart_ttl_ms / 2}


def share_of_open_carts_to_be_paid(observations: Observations) -> float:
    carts = observations.carts
    young_opened, young_paid = (
        sum(batch.opened for batch in carts.young.values()),
        sum(batch.paid for batch in carts.young.values()),
    )
    paid_share = (carts.paid - young_paid + _BELIEF_CARTS * _PAID_SHARE) / (carts.opened - young_opened + _BELIEF_CARTS)
    open_now = sum(counts.carts for counts in observations.prices.values())
    return round(min(1, max(0, paid_share * young_opened - young_paid) / open_now if open_now else paid_share), 3)
