"""A shop's program, written against release 0.1. Never change it: every later release must run it as it is."""

import asyncio
import json
import sys
from decimal import Decimal

from sellthrough import Client, InvalidInput, NoAnswer, Offer, Pricer, Result, SellthroughError

OFFER_FIELDS = ("product_id", "arrival_id", "status", "price", "currency", "sale", "policy", "probability")
RESULT_FIELDS = ("product_id", "arrival_id", "status", "action", "price", "currency", "sale", "reason")


def show(answer):
    names = {Offer: OFFER_FIELDS, Result: RESULT_FIELDS}[type(answer)]
    print(json.dumps({name: getattr(answer, name) for name in names}, default=str))


def price_in_process():
    pricer = Pricer(product_id=7, stock=3, policy="fixed", price="19.99", max_price=30, currency="eur", offer_ttl=10)
    show(pricer.offer("a", 0.0, buyer_id="session-1"))
    show(pricer.offer("reload", now=1, buyer_id="session-1"))
    for arrival_id in ("a", "a", "reload", "never offered"):
        show(pricer.buy(arrival_id, 2))
    show(pricer.cancel("a"))
    show(pricer.buy("a"))
    pricer.update(price=Decimal("25"), add_stock=2)
    show(pricer.offer("b"))
    show(pricer.decline("b", now=3))
    show(pricer.offer("c"))
    show(pricer.buy("c", now=60))
    for command in (pricer.pause, pricer.resume, pricer.close):
        command()
        show(pricer.offer(command.__name__))
    print(json.dumps({"left": pricer.stock_remaining, "revenue": str(pricer.revenue)}))
    print(json.dumps(pricer.summary() | {"opened_at": None}))


def learn_in_process():
    paper = Pricer(stock=20, buyers=200, max_price=100, policy="capped-ucb-paper", delta=0.2, alpha=0.5, hold=True)
    for number in range(60):
        show(offer := paper.offer(number, now=number))
        show(paper.buy(number) if offer.price and offer.price <= number * 37 % 100 else paper.decline(number))
    # What these two charge may improve from release to release, but not the terms that they take.
    for terms in ({"policy": "capped-ucb"}, {"policy": "adaptive", "prior": paper.summary()["prices"]}):
        pricer = Pricer(stock=5, prices=[10, 20], min_price=5, ends_at=500, seed=3, cancel_window=60, **terms)
        print(json.dumps({"on the ladder": pricer.offer("a", now=0).price in (10, 20)}))


def make_mistakes():
    for terms in ({"stock": 0}, {"currency": "dollars"}, {"price": 5}, {"colour": "red"}):
        try:
            Pricer(**{"stock": 1, "buyers": 1, "max_price": 9} | terms)
        except InvalidInput as error:
            print(json.dumps({"caught": isinstance(error, SellthroughError) and isinstance(error, ValueError)}))
    print(json.dumps({"a time-out": issubclass(NoAnswer, TimeoutError)}))


async def price_through_workers(product):
    async with Client(timeout=30) as client:
        show(await client.quote(product, "a", buyer_id=5))
        show(await client.buy(product, "a", timeout=30))
        show(await client.cancel(product, "a"))
        show(await client.quote(product, 2))
        show(await client.decline(product, 2))


price_in_process()
learn_in_process()
make_mistakes()
asyncio.run(price_through_workers(sys.argv[1]))
