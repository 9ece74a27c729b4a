"""Follows each known buyer across their arrivals: their reloads, their open offer's price, and what they hold."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise, product
from typing import NamedTuple

from sellthrough.monitoring.audit.orders import Decision, Offer, Order

Buyer = tuple[str, int | None, str]  # product, sale and buyer id


class Visitor(NamedTuple):
    """What one copy of an arrival says of who came."""

    buyer_id: str | None
    learn: bool


class Buyers:
    def __init__(self) -> None:
        self._visitors: defaultdict[tuple[str, str], set[Visitor]] = defaultdict(set)  # by product and arrival
        self._offers: defaultdict[Buyer, list[Offer]] = defaultdict(list)
        self._holding: defaultdict[Buyer, set[Offer]] = defaultdict(set)  # the offers that may have items
        self._answered: defaultdict[tuple[Buyer, str | None, int], set[Offer]] = defaultdict(set)  # by price and expiry

    def note_arrival(self, product_id: str, arrival_id: str, visitor: Visitor) -> None:
        self._visitors[product_id, arrival_id].add(visitor)

    def note_offer(self, offer: Offer) -> None:
        """Where copies of its arrival differ, there is no telling whose it is."""
        visitors = self._visitors.get((offer.product_id, offer.arrival_id), set())
        offer.possible_buyers = tuple({(offer.product_id, offer.sale, it.buyer_id) for it in visitors if it.buyer_id})
        offer.is_buyer_sure = len(visitors) == 1 and bool(offer.possible_buyers)
        offer.is_preview = not all(visitor.learn for visitor in visitors)
        for buyer in offer.possible_buyers if offer.price else ():
            self._offers[buyer].append(offer)

    def note_decision(self, offer: Offer, decision: Decision) -> None:
        for buyer in offer.possible_buyers:
            for expires_ms in {offer.expires_ms, decision.expires_ms} - {0}:
                self._answered[buyer, offer.price, expires_ms].add(offer)
            if offer.is_buyer_sure:
                self._holding[buyer].add(offer)

    def orders_of_reloads(self, offer: Offer) -> list[Order]:
        """Of other arrivals that may show this offer. A reload has the expiry of the offer, or of one of its carts."""
        linked, to_follow = {offer}, [offer]
        while to_follow:
            known = to_follow.pop()
            for buyer, expires_ms in product(known.possible_buyers, known.expiries()):
                others = self._answered.get((buyer, offer.price, expires_ms), set()) - linked
                linked |= others
                to_follow += others
        return [it.order for it in linked - {offer} if it.order]

    def items_held(self, offer: Offer, decision: Decision) -> int:
        """The fewest that this offer's buyer can have in carts and orders, once the decision is applied."""
        if not offer.is_buyer_sure:
            return decision.quantity
        holding = self._holding[offer.possible_buyers[0]]
        items = {it: it.order.items_at(decision.at_ms) for it in holding - {offer} if it.order}
        holding -= {it for it in items if not items[it]}
        return decision.quantity + sum(items.values())

    def second_prices(self) -> Iterator[str]:
        """Offers at another price than their buyer's open one. Ask once all results are in."""
        for (product_id, _, _), offers in self._offers.items():
            for first, second in pairwise(it for it in offers if not (it.is_preview and it.is_buyer_sure)):
                is_sure = first.is_buyer_sure and second.is_buyer_sure
                if not is_sure or first.price == second.price or second.at_ms > first.expires_ms:
                    continue
                # The first may have been answered by then, or the second be the offer of a cart.
                orders = [it.order for it in (first, second) if it.order]
                orders += self.orders_of_reloads(first) + self.orders_of_reloads(second)
                if all(order.began_ms > second.at_ms or order is second.order for order in orders):
                    yield (
                        f"{product_id!r}: {first.price} for {first.arrival_id!r}, "
                        f"then {second.price} for {second.arrival_id!r}"
                    )
