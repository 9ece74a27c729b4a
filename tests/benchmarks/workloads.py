"""The events of each backlog. Purchases are made whatever the price, and no offer or cart expires during a run."""

import random
from collections import Counter, defaultdict
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import accumulate, count, islice
from math import ceil

DAY_S = 86_400
LARGE_SALE = {"stock": 10**6, "buyers": 10**7, "max_price": 100, "offer_ttl": DAY_S}


def new_id(rng):
    """As long as a UUID."""
    return f"{rng.getrandbits(128):032x}"


def opening(product, policy, terms):
    return "commands", {"product_id": f"product-{product}", "action": "open", "policy": policy, **terms}


@dataclass(frozen=True)
class Plain:
    """Sales that never sell out. Every tenth event buys an offer made shortly before."""

    products: int
    events: int
    statuses = frozenset({"confirmed"})  # of its purchase events

    def __str__(self):
        return f"{self.events:,} events, {self.products:,} product{'s' * (self.products > 1)}"

    def generate(self, policy):
        rng, recent = random.Random(0), []
        for product in range(self.products):
            yield opening(product, policy, LARGE_SALE)
        for number in range(self.events):
            if number % 10 == 9:
                yield "purchases", recent[0] | {"action": "buy"}
                recent.clear()
            else:
                recent.append({"product_id": f"product-{rng.randrange(self.products)}", "arrival_id": new_id(rng)})
                yield "arrivals", recent[-1]


@dataclass(frozen=True)
class SmallSales:
    """Whole sales of 20 items to 150 arrivals each, all at once. Every tenth event buys, so some sell out."""

    products: int
    stock, buyers = 20, 150
    statuses = frozenset({"confirmed"})

    def __str__(self):
        return f"{self.products:,} small sales"

    def terms(self, product):
        return LARGE_SALE | {"stock": self.stock, "buyers": self.buyers}

    def generate(self, policy):
        rng, recent, sold = random.Random(0), [], Counter()
        for product in range(self.products):
            yield opening(product, policy, self.terms(product))
        visited = [*range(self.products)] * self.buyers
        rng.shuffle(visited)
        for product in visited:
            recent.append({"product_id": f"product-{product}", "arrival_id": new_id(rng)})
            yield "arrivals", recent[-1]
            if len(recent) == 9:
                if buyer := next((arrival for arrival in recent if sold[arrival["product_id"]] < self.stock), None):
                    sold[buyer["product_id"]] += 1
                    yield "purchases", buyer | {"action": "buy"}
                recent.clear()


@dataclass(frozen=True)
class SmallSalesWithAnEnd(SmallSales):
    """Sales of 15 items, each with a usual price and `ends_at`. Stamp the events evenly from `starts_ms` to the end."""

    starts_ms: int
    stock, lasts_ms = 15, DAY_S * 1_000 // 2

    def __str__(self):
        return f"{self.products:,} small sales with an end"

    def terms(self, product):
        ends_at = datetime.fromtimestamp((self.starts_ms + self.lasts_ms) / 1_000, UTC).isoformat()
        usual_price = f"{ceil(random.Random(product).lognormvariate(3.5, 0.8))}.99"
        return {"stock": self.stock, "usual_price": usual_price, "ends_at": ends_at, "offer_ttl": DAY_S}


@dataclass(frozen=True)
class Shop:
    """The first days of a shop's sales: a few hot products, a long tail of quiet ones, buyer ids and carts.

    Each sale has a usual price, and 0.8 to 2 times the stock that its buyers would take. The terms do not depend on
    `events`, so a shorter backlog is the start of a longer one.
    """

    events: int
    quiet_products: int = 2_000
    hot_products, hot_share = 5, 0.7
    buyers_in_all = 5_000_000  # that the sales expect between them
    returning_share = 0.2  # of the arrivals
    cart_share = 0.033  # of the arrivals; with the endings below, 2% of them buy
    cart_endings = ("buy",) * 6 + ("decline",) + (None,) * 3  # None is abandoned
    quantities = (1,) * 16 + (2,) * 3 + (4,)
    statuses = frozenset({"reserved", "confirmed", "declined"})

    def __str__(self):
        return f"{self.events:,} events, a shop of {self.hot_products + self.quiet_products:,} products"

    def _traffic_shares(self):
        hot = [1 / rank for rank in range(1, self.hot_products + 1)]
        quiet = [1 / (rank + 100) for rank in range(self.quiet_products)]
        groups = (self.hot_share, hot, sum(hot)), (1 - self.hot_share, quiet, sum(quiet))
        return [share * weight / total for share, weights, total in groups for weight in weights]

    def generate(self, policy):
        rng, shares, stocks = random.Random(0), self._traffic_shares(), []
        for product, share in enumerate(shares):
            buyers = ceil(share * self.buyers_in_all)
            stocks.append(ceil(0.02 * 1.3 * buyers * rng.uniform(0.8, 2)))  # an order is 1.3 items on average
            usual_price = f"{ceil(rng.lognormvariate(3.5, 0.8))}.99"
            terms = {"stock": stocks[-1], "buyers": buyers, "usual_price": usual_price, "offer_ttl": DAY_S}
            yield opening(product, policy, terms)
        yield from islice(self._visits(rng, shares, stocks), self.events)

    def _visits(self, rng, shares, stocks):
        """A cart opens up to 2,000 arrivals after its own, and ends up to 2,000 after that."""
        products, cumulative = range(len(shares)), list(accumulate(shares))
        undecided, checkout_steps = [], defaultdict(list)
        for number in count():
            yield from checkout_steps.pop(number, ())
            if undecided and rng.random() < self.returning_share:
                product, buyer_id = undecided.pop(-rng.randint(1, min(len(undecided), 10_000)))
            else:
                product, buyer_id = rng.choices(products, cum_weights=cumulative)[0], new_id(rng)
            offer = {"product_id": f"product-{product}", "arrival_id": new_id(rng)}
            yield "arrivals", offer | {"buyer_id": buyer_id}
            if rng.random() < self.cart_share and (quantity := rng.choice(self.quantities)) <= stocks[product]:
                stocks[product] -= quantity
                attempt, due = offer | {"attempt_id": new_id(rng)}, number
                for action in filter(None, ("reserve", rng.choice(self.cart_endings))):
                    due += rng.randint(200, 2_000)
                    items = {} if action == "decline" else {"quantity": quantity}
                    checkout_steps[due].append(("purchases", attempt | {"action": action} | items))
            else:
                undecided.append((product, buyer_id))
