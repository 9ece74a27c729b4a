"""Random checkouts against a model written from the docs, beside a twin that is saved and loaded at random points."""

import random
from collections import Counter
from typing import get_args

import pytest
from hypothesis import seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)
from msgspec.structs import replace

from sellthrough.sale.events import Arrival, Command, Purchase, PurchaseStatus
from sellthrough.sale.policy import BUILT_IN
from sellthrough.sale.rules.catalog import Catalog
from sellthrough.sale.times import to_ms
from tests.sale.checkout_model import Answer, ModelSale
from tests.support.stored import Stored

TERMS = {"buyers": 20, "max_price": 50, "offer_ttl": 10}
WINDOWS = st.sampled_from(
    [
        {"repeat_window": 2, "cancel_window": 6},
        {"repeat_window": 10**6},
        {"repeat_window": 4, "cancel_window": 2},
        {"repeat_window": 2},
    ]
)
LIMITS = {
    "max_quantity": st.sampled_from([4, 2, 1]),
    "max_per_buyer": st.sampled_from([5, 3, 1, 9]),
    "cart_ttl": st.sampled_from([2, 6, 14]),
    "max_cart_time": st.sampled_from([14, 20]),
}
OPENINGS = st.fixed_dictionaries(
    {"stock": st.sampled_from([12, 2, 4, 7, 30]), "hold": st.booleans(), "policy": st.sampled_from(list(BUILT_IN))},
    optional=LIMITS | {"starts_at": st.just(1)},
)
CHANGES = LIMITS | {
    "stock": st.integers(1, 12),
    "buyers": st.just(90),
    "max_price": st.just(30),
    "add_stock": st.sampled_from([-1, 3]),
    "max_cart_time": st.just(6),
}
SEEDS = st.integers(0, 2**32)
BUYERS = st.sampled_from(["ann", "bob", None])
PURCHASE_DETAILS = st.tuples(
    st.sampled_from(["reserve", "buy", "cancel", "reserve", "buy", "decline"]),
    st.sampled_from([None, None, 1, 2, 3, 5]),
    st.sampled_from([None, "1", "2", "3", "4"]),
    st.booleans(),
)
PICKS = st.sampled_from([0, 0, 0, 1, 1, 2, 3, 7])  # counted back from the latest arrival
WAITS_MS = [1, 1_000, 2_000, 2_001, 4_000, 6_000, 10_000]  # round, to land on expiries
reached = Counter()


class Checkouts(RuleBasedStateMachine):
    @initialize(terms=OPENINGS, windows=WINDOWS, visit_seed=SEEDS)
    def open(self, terms, windows, visit_seed):
        terms = terms | windows
        self.catalog, self.twin, self.model = Catalog(0), Stored(), ModelSale(TERMS | terms)
        self.arrivals, self.offered, self.first_answers, self.promised = [], [], {}, {}
        self.charged, self.refunded, self.items_out = Counter(), Counter(), 0
        assert self.apply(Command("p", "open", terms=TERMS | terms)).status == "applied"
        self.arrive(None)
        self.wait(1_000)
        self.visit("ann", visit_seed)

    def apply(self, event):
        now = self.model.now
        answer = self.catalog.apply(event, now, now)
        assert self.twin.catalog.apply(event, now, now) == answer
        return answer

    @rule(buyer=BUYERS)
    def arrive(self, buyer):
        event = Arrival("p", str(len(self.arrivals)), buyer)
        self.arrivals.append((event, self.new_offer(event)))

    def new_offer(self, event):
        offer = self.apply(event)
        assert offer.status == self.model.arrive(event.arrival_id, event.buyer_id)
        reached["offer", offer.status] += 1
        if quote := self.model.quotes.get(event.arrival_id):
            self.offered.append(event.arrival_id)
            reached["reload"] += quote.price is not None
            assert quote.price or 0 < offer.price <= self.model.terms["max_price"]
            quote.price = quote.price or offer.price
            cart_ends_ms = quote.cart_ends_ms if event.arrival_id in quote.cart_reloads else 0
            assert (offer.price, to_ms(offer.expires_at)) == (quote.price, max(quote.expires_ms, cart_ends_ms))
            reached["reload with a cart"] += bool(cart_ends_ms)
        return offer

    @rule(pick=PICKS)
    def arrive_again(self, pick):
        event, offer = self.arrivals[place := ~pick % len(self.arrivals)]
        if event.arrival_id in self.model.remembered_until:
            assert self.apply(event) == offer
        else:
            self.arrivals[place] = event, self.new_offer(event)
            reached["forgotten arrival comes again"] += 1

    @rule(pick=PICKS, steps=st.lists(PURCHASE_DETAILS, min_size=1, max_size=4))
    def answer_an_offer(self, pick, steps):
        for details in steps:
            self.purchase(Purchase("p", self.offered[~pick % len(self.offered)], *details))

    @precondition(lambda self: "max_per_buyer" in self.model.terms and "cancel_window" in self.model.terms)
    @rule()
    def buy_and_cancel_too_late(self):
        self.arrive("cy")
        self.answer_an_offer(0, [("buy", 1, "late")])
        self.cancel_as_a_window_ends(0, late_ms=1, after_refunds=True)

    @rule(pick=PICKS)
    def pay_with_a_second_card(self, pick):
        self.answer_an_offer(pick, [("reserve", 1, "card 1"), ("reserve", 1, "card 2"), ("decline", None, "card 1")])

    @rule(details=PURCHASE_DETAILS)
    def reserve_all_and_reload(self, details):
        self.arrive("di")
        self.answer_an_offer(0, [("reserve", max(1, min(self.model.free, self.model.allowance("di"))), "all")])
        self.arrive("di")
        self.answer_an_offer(0, [details])

    @rule(pick=PICKS, late_ms=st.sampled_from([0, 1]), after_refunds=st.booleans())
    def cancel_as_a_window_ends(self, pick, late_ms, after_refunds):
        arrival_id, model = self.offered[~pick % len(self.offered)], self.model
        if quote := model.quotes.get(arrival_id):
            ends_ms = quote.lasts_until_ms + model.refund_ms if after_refunds else model.remembered_until[arrival_id]
            if 0 < ends_ms + late_ms - model.now < 60_000:
                self.wait(ends_ms + late_ms - model.now)
        self.purchase(Purchase("p", arrival_id, "cancel", 1, f"at {model.now}"))

    @rule(pick=PICKS, attempt_id=st.sampled_from([None, "1"]))
    def settle_for_fewer(self, pick, attempt_id):
        self.answer_an_offer(pick, [("buy", 11, attempt_id), ("reserve", 1, attempt_id), ("buy", 1, attempt_id)])

    @rule(buyer=BUYERS, visit_seed=SEEDS)
    def visit(self, buyer, visit_seed):
        """A long stay with one offer in two tabs. Hypothesis's own draws are too alike to get deep into a checkout."""
        rng, first = random.Random(f"{visit_seed} {len(self.first_answers)} {self.model.terms}"), len(self.arrivals)
        self.arrive(buyer)
        self.arrive(buyer)
        attempt_ids = rng.choice([[None], [None, "1", "2"], [None, *"123456789"], [*"123456789"]])
        for _ in range(rng.randint(4, 16)):
            action = rng.choice(["reserve", "reserve", "reserve", "buy", "buy", "cancel", "cancel", "decline"])
            attempt_id = rng.choice(attempt_ids)
            details = action, rng.choice([None, None, 1, 1, 2, 2, 3, 5, 11]), attempt_id, rng.random() < 0.8
            self.purchase(Purchase("p", str(first + (rng.random() < 0.25)), *details))
            if rng.random() < 0.4:
                self.wait(rng.choice(WAITS_MS[:5]))
            if rng.random() < 0.1:
                name = rng.choice(["max_quantity", "max_per_buyer", "cart_ttl", "max_cart_time", "add_stock"])
                self.update({name: rng.choice([1, 2, 4, 8])})
            if rng.random() < 0.1:
                self.save(load=True)
            self.no_more_is_sold_than_the_stock_and_no_more_refunded_than_charged()
            self.the_ledger_agrees_with_the_answers_and_the_twin()

    def purchase(self, event):
        result, key = self.apply(event), (event.arrival_id, event.action, event.attempt_id)
        quote = self.model.quotes.get(event.arrival_id)
        earlier = self.first_answers.get((quote, key), {})  # by what was asked; two for a cart bought after a refusal
        reached["forgotten offer"] += quote is None and event.arrival_id in self.offered
        reached["forgotten order"] += quote is None and event.arrival_id in self.charged
        is_bought = any(answer.status == "confirmed" for answer in earlier.values())
        if earlier and (is_bought or not self.model.buys_own_cart(event)):
            first = earlier.get((event.quantity, event.restock))
            assert result == first if first else replace(result, ignored=None) == [*earlier.values()][-1]
            reached["repeat" if first else "repeat that differs"] += 1
            return
        reached["cart bought after a refusal"] += bool(earlier)
        is_older = quote and self.model.is_of_older_attempt(quote, event)
        expected = self.model.answer(event)
        expires_ms = result.expires_at and to_ms(result.expires_at)
        assert Answer(result.status, result.quantity, expires_ms, result.available) == expected
        assert (result.arrival_id, result.action, result.attempt_id) == key
        price = quote.price if expected.quantity else None
        assert (result.price, result.total) == (price, price and price * expected.quantity)
        reached["result", result.status] += 1
        reached["refund too late"] += bool(quote and quote.bought and result.status == "expired")
        if result.status != "unknown_offer":
            self.first_answers[quote, key] = earlier | {(event.quantity, event.restock): result}
        if is_older and result.status == "declined":
            reached["older attempt declined"] += 1
        else:
            self.check_the_cart_is_honoured(event, result)
        if result.status == "confirmed":
            reached["second order"] += event.arrival_id in self.charged
            self.charged[event.arrival_id] += result.total
            self.items_out += result.quantity
        elif result.status == "cancelled":
            assert result.restock == event.restock
            self.refunded[event.arrival_id] += result.total
            self.items_out -= result.quantity * result.restock
            reached["partial refund"] += self.refunded[event.arrival_id] < self.charged[event.arrival_id]
            reached["not restocked"] += not result.restock

    def check_the_cart_is_honoured(self, event, result):
        """From the answers alone, so that a mistake shared with the model cannot hide a broken promise."""
        cart = self.promised.get(event.arrival_id)
        if cart and self.model.now <= to_ms(cart.expires_at):
            reached["renewal"] += result.status == "reserved" and result.expires_at > cart.expires_at
            if event.action == "buy" and (event.quantity or 0) <= cart.quantity:
                assert result.status == "confirmed"
                reached["cart bought"] += 1
        if result.status in ("reserved", "confirmed", "declined"):
            for arrival_id, quote in self.model.quotes.items():  # a reload may have bought, changed or freed the cart
                if quote is self.model.quotes[event.arrival_id]:
                    self.promised[arrival_id] = None
            self.promised[event.arrival_id] = result if result.status == "reserved" else None

    @rule(change=st.one_of(*(st.fixed_dictionaries({name: values}) for name, values in CHANGES.items())))
    def update(self, change):
        status = self.apply(Command("p", "update", terms=change)).status
        assert status == self.model.update(change)
        reached["update", status] += 1

    @rule(buyer=BUYERS, pick=PICKS, details=PURCHASE_DETAILS)
    def go_on_through_a_pause(self, buyer, pick, details):
        self.model.paused = self.apply(Command("p", "pause")).status == "applied"
        self.answer_an_offer(pick, [details])
        self.arrive(buyer)
        self.model.paused = self.apply(Command("p", "resume")).status != "applied"

    @rule(ms=st.sampled_from(WAITS_MS))
    def wait(self, ms):
        self.model.wait(ms)
        self.catalog.advance(self.model.now)
        self.twin.catalog.advance(self.model.now)

    @rule(load=st.sampled_from([True, True, False]))
    def save(self, load):
        self.twin.save(self.model.now)
        if load:
            self.twin.load()

    @invariant()
    def no_more_is_sold_than_the_stock_and_no_more_refunded_than_charged(self):
        assert self.items_out <= self.model.terms["stock"]
        assert all(amount <= self.charged[id] for id, amount in self.refunded.items())

    @invariant()
    def the_ledger_agrees_with_the_answers_and_the_twin(self):
        ledger = self.catalog.sales["p"].ledger
        assert (ledger.sold, ledger.held) == (self.items_out, self.model.kept)
        assert (ledger.charged, ledger.refunded) == (100 * self.charged.total(), 100 * self.refunded.total())
        assert ledger == self.twin.catalog.sales["p"].ledger


def test_a_few_random_checkouts_get_the_answers_of_the_model():
    run_state_machine_as_test(seed(2)(Checkouts), settings=settings(max_examples=40, stateful_step_count=30))


@pytest.mark.slow
def test_random_checkouts_get_the_answers_of_the_model_and_reach_every_status():
    reached.clear()
    run_state_machine_as_test(seed(1)(Checkouts), settings=settings(max_examples=300, stateful_step_count=30))
    situations = [
        *(("result", status) for status in get_args(PurchaseStatus)),
        *(("offer", status) for status in ("offered", "sold_out", "all_held", "not_started", "paused")),
        *(("update", status) for status in ("applied", "refused")),
        *("reload", "repeat", "renewal", "cart bought", "second order", "partial refund", "not restocked"),
        *("reload with a cart", "repeat that differs", "cart bought after a refusal", "older attempt declined"),
        *("forgotten offer", "forgotten order", "forgotten arrival comes again", "refund too late"),
    ]
    assert {situation: reached[situation] for situation in situations if reached[situation] < 10} == {}
