"""One sale as docs/checkout.md, events.md and guarantees.md tell it, with nothing taken from `sellthrough`.

It keeps no counters and no timers: every figure is added up from the offers when it is needed.
Rules that the docs leave open follow the product, and are marked "Undocumented".
"""

from dataclasses import dataclass, field
from typing import NamedTuple


class Answer(NamedTuple):
    status: str
    quantity: int | None = None
    expires_ms: int | None = None
    available: int | None = None


@dataclass(eq=False)
class Quote:
    first_id: str
    buyer: str | None
    expires_ms: int
    price: object = None  # the policy's choice, which the model takes as given
    owner: str | None = None  # the arrival id of its cart or order
    cart: int = 0
    cart_began_ms: int | None = None
    cart_ends_ms: int = -1
    usual_quantity: int = 1
    bought: int = 0
    declined: set = field(default_factory=set)  # attempt ids
    ended_without_id: set = field(default_factory=set)  # statuses
    last: str | None = None  # the latest status that settled it
    reserves: list = field(default_factory=list)  # arrival id, attempt id and status of each
    ordered_under: set = field(default_factory=set)  # arrival and attempt ids
    cart_reloads: set = field(default_factory=set)  # arrival ids that were shown this offer for the sake of its cart

    @property
    def lasts_until_ms(self):
        return max(self.expires_ms, self.cart_ends_ms)


class ModelSale:
    def __init__(self, terms):
        self.terms, self.now, self.paused, self.gone = dict(terms), 0, False, 0
        self.quotes = {}  # by arrival id; a reload shares its offer's
        self.remembered_until = {}  # by arrival id, with or without an offer
        self.repeat_ms = 1_000 * terms["repeat_window"]
        self.refund_ms = max(self.repeat_ms, 1_000 * terms.get("cancel_window", 10**6))  # Undocumented: the longer

    def wait(self, ms):
        self.now += ms
        for id in [id for id, until_ms in self.remembered_until.items() if until_ms < self.now]:
            quote = self.quotes.get(id)
            has_order = quote and quote.bought and id in (quote.first_id, quote.owner)
            if not (has_order and quote.buyer and "max_per_buyer" in self.terms):
                del self.remembered_until[id]
                self.quotes.pop(id, None)

    def remember(self, quote, event, until_ms):
        """Undocumented: of an offer's reloads, only the one that was used is kept longer."""
        for id in (quote.first_id, event.arrival_id):
            self.remembered_until[id] = max(self.remembered_until[id], until_ms)

    def is_open(self, quote):
        return quote.last is None and self.now <= quote.expires_ms

    def in_cart(self, quote):
        return quote.cart if self.now <= quote.cart_ends_ms else 0

    def kept_by(self, quote):
        return self.in_cart(quote) + (self.terms["hold"] and self.is_open(quote))

    @property
    def kept(self):
        return sum(map(self.kept_by, set(self.quotes.values())))

    @property
    def free(self):
        return self.terms["stock"] - self.gone - self.kept

    def update(self, change):
        terms = self.terms | change
        terms["stock"] += terms.pop("add_stock", 0)
        if terms["stock"] < self.gone + self.kept or terms.get("max_cart_time", 10**6) < terms.get("cart_ttl", 0):
            return "refused"  # Undocumented
        self.terms = terms
        return "applied"

    def arrive(self, arrival_id, buyer):
        status, quote = self.offer(arrival_id, buyer), self.quotes.get(arrival_id)
        if quote and quote.first_id != arrival_id:
            self.remembered_until[arrival_id] = self.remembered_until[quote.first_id]
        else:
            self.remembered_until[arrival_id] = (quote.expires_ms if quote else self.now) + self.repeat_ms
        return status

    def offer(self, arrival_id, buyer):
        if self.now < 1_000 * self.terms.get("starts_at", 0):
            return "not_started"
        if self.paused:
            return "paused"
        if self.gone == self.terms["stock"]:
            return "sold_out"
        own = {id: quote for id, quote in reversed(self.quotes.items()) if buyer and quote.buyer == buyer}
        still_open = next((quote for quote in own.values() if self.is_open(quote)), None)
        carts = [quote for quote in own.values() if self.in_cart(quote)]
        if carts and not (self.free and self.allowance(buyer)) and not (still_open and self.terms["hold"]):
            # Undocumented: of several carts, the one that lasts longest
            quote = max(carts, key=lambda quote: (quote.lasts_until_ms, quote.first_id))
            quote.cart_reloads.add(arrival_id)
            self.quotes[arrival_id] = quote
            return "offered"
        if still_open:
            self.quotes[arrival_id] = still_open
            return "offered"
        if self.terms["hold"] and not self.free:
            return "all_held"
        self.quotes[arrival_id] = Quote(arrival_id, buyer, self.now + 1_000 * self.terms["offer_ttl"])
        return "offered"

    def answer(self, event):
        """For a new attempt. Repeats are the caller's to recognise."""
        quote = self.quotes.get(event.arrival_id)
        if quote is None:
            return Answer("unknown_offer")
        answer = self.decide(quote, event)
        if answer.status in ("reserved", "confirmed"):
            until_ms = quote.lasts_until_ms + (self.refund_ms if quote.bought else self.repeat_ms)
            self.remember(quote, event, max(until_ms, self.remembered_until[quote.first_id]))
        if answer.status == "cancelled":  # Undocumented: so that a repeat of it is recognised
            self.remember(quote, event, self.now + self.repeat_ms)
        if event.action == "reserve":
            quote.reserves.append((event.arrival_id, event.attempt_id, answer.status))
        if answer.status == "confirmed":
            quote.ordered_under.add((event.arrival_id, event.attempt_id))
        if event.action != "reserve" and answer.status == "declined":
            quote.declined.add(event.attempt_id)
        if event.action != "reserve" and event.attempt_id is None:
            quote.ended_without_id.add(answer.status)
        return answer

    def has_cart(self, quote, event):
        has_renewed = any((id, status) == (event.arrival_id, "reserved") for id, _, status in quote.reserves)
        whole = {"reserve": event.quantity in (None, quote.cart), "buy": (event.quantity or 1) == quote.cart}
        is_as_it_stands = event.action in whole and (has_renewed or whole[event.action])
        return event.arrival_id == quote.owner or (event.arrival_id in quote.cart_reloads and is_as_it_stands)

    def buys_own_cart(self, event):
        quote = self.quotes[event.arrival_id]
        ids = [attempt_id for _, attempt_id, status in quote.reserves if status == "reserved"]
        if event.attempt_id not in (ids[-1:] if event.attempt_id else ids):
            return False
        return event.action == "buy" and (event.quantity or 1) <= self.in_cart(quote) and self.has_cart(quote, event)

    def is_of_older_attempt(self, quote, event):
        ids = [(arrival_id, attempt_id) for arrival_id, attempt_id, _ in quote.reserves]
        newest = max((place for place, (*_, status) in enumerate(quote.reserves) if status == "reserved"), default=0)
        if quote.last not in ("reserved", "expired") or (event.arrival_id, event.attempt_id) not in ids[:newest]:
            return False
        return event.attempt_id is not None or event.arrival_id != ids[newest][0]

    def decide(self, quote, event):
        is_owner, wants_items = event.arrival_id == quote.owner, event.action in ("reserve", "buy")
        if quote.bought:
            return self.refund(quote, event) if event.action == "cancel" and is_owner else Answer("already_bought")
        if self.in_cart(quote) and not self.has_cart(quote, event):
            most = self.allowance(quote.buyer)
            if wants_items and (event.quantity or 1) > most:  # Undocumented: the limit is named first
                return Answer("over_limit", available=most)
            return Answer("already_reserved")
        if not wants_items and self.is_of_older_attempt(quote, event):
            return Answer("declined")
        if event.action == "reserve" and (event.arrival_id, event.attempt_id) in quote.ordered_under:
            return Answer("already_bought")
        if quote.last == "declined" and event.attempt_id in quote.declined | {None}:
            return Answer("declined")
        if event.attempt_id is None and (status := self.standing_answer(quote, event)):
            return Answer(status)
        if wants_items:
            return self.take(quote, event)
        if event.action == "cancel" and quote.last == "cancelled":
            return self.refund(quote, event)
        quote.cart, quote.usual_quantity = 0, 1
        return self.settle(quote, event, Answer("declined"))  # Undocumented: however late

    def standing_answer(self, quote, event):
        """Undocumented: a shop that sends no attempt ids settles an offer once, under all of its arrival ids."""
        if quote.last == "cancelled" and (event.arrival_id != quote.owner or event.action == "decline"):
            return "already_bought"
        last = "expired" if quote.last == "reserved" and not self.in_cart(quote) else quote.last
        return last if last in {"sold_out", "expired"} & quote.ended_without_id and event.action != "reserve" else None

    def settle(self, quote, event, answer):
        quote.owner, quote.last = event.arrival_id, answer.status
        return answer

    def refund(self, quote, event):
        if quote.bought and self.now > quote.lasts_until_ms + self.refund_ms:
            return Answer("expired")
        quantity = event.quantity or quote.bought
        if not 0 < quantity <= quote.bought:
            return Answer("over_limit", available=quote.bought)
        quote.bought -= quantity
        self.gone -= quantity if event.restock else 0
        return self.settle(quote, event, Answer("cancelled", quantity))

    def allowance(self, buyer, in_place_of=None):
        """Undocumented: what the limits allow, whatever the stock."""
        others = {quote for quote in self.quotes.values() if buyer and quote.buyer == buyer} - {in_place_of}
        left = self.terms.get("max_per_buyer", 10**6) - sum(quote.bought + self.in_cart(quote) for quote in others)
        return max(0, min(self.terms.get("max_quantity", 10), left))

    def take(self, quote, event):
        if self.now > quote.lasts_until_ms:
            return self.settle(quote, event, Answer("expired"))
        quantity, in_cart = event.quantity or quote.usual_quantity, self.in_cart(quote)
        cart_ttl = self.terms.get("cart_ttl", self.terms["offer_ttl"])
        began_ms = self.now if quote.cart_began_ms is None else quote.cart_began_ms
        latest_ms = began_ms + 1_000 * self.terms.get("max_cart_time", 3 * cart_ttl)
        if event.action == "reserve" and self.now > latest_ms and not in_cart:
            return Answer("expired")
        most = self.allowance(quote.buyer, in_place_of=quote)
        if quantity > max(most, in_cart):
            return Answer("over_limit", available=most)
        in_stock = self.free + self.kept_by(quote)
        if quantity > in_stock:
            refusal = Answer("sold_out", available=in_stock)
            return refusal if self.kept_by(quote) else self.settle(quote, event, refusal)
        if event.action == "buy":
            quote.cart, quote.bought = 0, quantity
            self.gone += quantity
            return self.settle(quote, event, Answer("confirmed", quantity))
        quote.cart = quote.usual_quantity = quantity  # Undocumented: it stays the default until a decline
        quote.cart_began_ms = began_ms
        quote.cart_ends_ms = max(quote.cart_ends_ms if in_cart else 0, min(self.now + 1_000 * cart_ttl, latest_ms))
        answer = Answer("reserved", quantity, quote.cart_ends_ms)
        return answer if in_cart else self.settle(quote, event, answer)
