"""The sale against a plain model of its promises, beside a twin that is saved and loaded at random points."""

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule

from sellthrough.policies import POLICIES
from sellthrough.sale.catalog import Catalog
from sellthrough.sale.events import Arrival, Command, Purchase
from sellthrough.sale.times import to_ms
from tests.support.stored import Stored

TERMS = {"stock": 3, "buyers": 20, "max_price": 50, "offer_ttl": 10}


class Selling(RuleBasedStateMachine):
    @initialize(policy=st.sampled_from(list(POLICIES)), hold=st.booleans())
    def open(self, policy, hold):
        self.catalog, self.twin, self.now, self.hold = Catalog(0), Stored(), 0, hold
        self.offers, self.results, self.paid = {}, {}, {}
        self.apply(Command("p", "open", terms=TERMS | {"policy": policy, "hold": hold, "repeat_window": 10**6}))

    def apply(self, event):
        answer = self.catalog.apply(event, self.now, self.now)
        assert self.twin.catalog.apply(event, self.now, self.now) == answer
        return answer

    @rule(id=st.integers(0, 40).map(str), buyer=st.sampled_from([None, None, "x", "y"]))
    def arrive(self, id, buyer):
        offer = self.apply(Arrival("p", id, buyer))
        assert self.offers.setdefault(id, offer) == offer
        terms = self.catalog.sales["p"].ledger.terms
        assert offer.price is None or 0 < offer.price <= max(TERMS["max_price"], terms.max_price / 100)

    @rule(pick=st.integers(0, 40), action=st.sampled_from(["buy", "buy", "buy", "decline", "cancel"]))
    def answer(self, pick, action):
        id = list(self.offers)[~pick % len(self.offers)] if self.offers else "none"
        result = self.apply(Purchase("p", id, action))
        if id not in self.offers or self.offers[id].status != "offered":
            assert result.status == "unknown_offer"
        elif (id, action) in self.results:
            assert result == self.results[id, action]
        else:
            self.results[id, action] = result
            assert not (self.hold and result.status == "sold_out")
            if result.status == "confirmed":
                assert self.now <= to_ms(self.offers[id].expires_at)
                assert result.price == self.offers[id].price
                self.paid[id] = result.price
            elif result.status == "cancelled":
                assert result.price == self.paid.pop(id)

    @rule(terms=st.sampled_from([{"add_stock": 2}, {"add_stock": -1}, {"buyers": 90}, {"max_price": 30}]))
    def update(self, terms):
        self.apply(Command("p", "update", terms=terms))

    @rule(action=st.sampled_from(["pause", "resume", "resume", "resume"]))
    def command(self, action):
        self.apply(Command("p", action))

    @rule(ms=st.integers(1, 8_000))
    def wait(self, ms):
        self.now += ms
        self.catalog.advance(self.now)
        self.twin.catalog.advance(self.now)

    @rule(load=st.booleans())
    def save(self, load):
        self.twin.save(self.now)
        if load:
            self.twin.load()

    @invariant()
    def the_ledger_agrees_with_the_answers(self):
        ledger = self.catalog.sales["p"].ledger
        assert len(self.paid) == ledger.sold <= ledger.terms.stock - ledger.held
        assert sum(self.paid.values()) * 100 == ledger.revenue
        assert ledger == self.twin.catalog.sales["p"].ledger


TestSelling = Selling.TestCase
TestSelling.settings = settings(max_examples=150, stateful_step_count=80)


def test_memory_and_stored_rows_follow_the_windows_and_not_the_history():
    stored, sizes = Stored(), []
    terms = TERMS | {"stock": 10**6, "buyers": 10**7, "repeat_window": 5, "cancel_window": 20}
    stored.catalog.command(Command("p", "open", terms=terms), 0)
    for second in range(1_000):
        now = 1_000 * second
        stored.catalog.advance(now)
        for id in range(20 * second, 20 * second + 20):
            stored.catalog.arrive(Arrival("p", str(id), f"b{id}"), now, now)
        stored.catalog.purchase(Purchase("p", str(id)), now)
        stored.save(now)
        sizes.append((len(stored.catalog.offers.by_product["p"]), len(stored.offers)))
    assert sizes[-1] == sizes[99]
    stored.catalog.command(Command("p", "close"), now)
    stored.catalog.advance(now + 10**6)
    stored.save(now + 10**6)
    assert not (stored.sales or stored.offers or stored.catalog.offers.by_product)
