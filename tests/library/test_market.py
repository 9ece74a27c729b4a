"""Properties that hold for every policy, over random events and with saving and loading at random points."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sellthrough.events import Arrival, Command, Purchase
from sellthrough.market import Market
from sellthrough.policies import POLICIES
from state.saving import Saver, restore

arrival_ids = st.integers(0, 11).map(str)
steps = st.lists(
    st.one_of(
        st.builds(Arrival, st.just("p"), arrival_ids, st.sampled_from([None, None, "x", "y"])),
        st.builds(Purchase, st.just("p"), arrival_ids, st.sampled_from(["buy", "buy", "buy", "decline", "cancel"])),
        st.builds(Command, st.just("p"), st.just("update"), st.none(), st.just({"add_stock": 1})),
        st.integers(1, 8_000),  # time passes
        st.just("reload"),
    ),
    min_size=30,
    max_size=80,
)


class Stored:
    def __init__(self):
        self.market, self.sales, self.tickets, self.seq = Market(0), {}, {}, 0
        self.saver = Saver(0, self.sales, self.tickets, {})

    def reload(self, now_ms):
        self.seq += 1
        self.saver.save(self.market, self.seq, now_ms)
        sales, tickets = ({key: row for (_, key), row in table.items()} for table in (self.sales, self.tickets))
        self.market = Market(self.market.book.horizon_ms)
        list(restore(self.market, sales, tickets))
        self.saver = Saver(0, self.sales, self.tickets, tickets)


@pytest.mark.parametrize("policy", POLICIES)
@settings(max_examples=60)
@given(steps=steps, hold=st.booleans())
def test_the_promises_hold_and_a_reload_changes_nothing(policy, steps, hold):
    plain, stored, now = Market(0), Stored(), 0
    terms = {"stock": 3, "buyers": 20, "max_price": 50, "offer_ttl": 10, "hold": hold, "policy": policy}
    offers, kept, gone = {}, {}, set()
    for step in [Command("p", "open", terms=terms | {"repeat_window": 10_000}), *steps]:
        if step == "reload":
            stored.reload(now)
            continue
        if isinstance(step, int):
            now += step
            plain.advance(now)
            stored.market.advance(now)
            continue
        answer = plain.apply(step, now, now)
        assert stored.market.apply(step, now, now) == answer
        if isinstance(step, Arrival):
            assert offers.setdefault(step.arrival_id, answer) == answer
        elif answer.status == "confirmed" and step.arrival_id not in gone:
            kept[step.arrival_id] = answer.price
            assert answer.price == offers[step.arrival_id].price
        elif answer.status == "cancelled":
            kept.pop(step.arrival_id, None)
            gone.add(step.arrival_id)
        ledger = plain.sales["p"].ledger
        assert not (hold and isinstance(step, Purchase) and answer.status == "sold_out")
        assert len(kept) == ledger.sold <= ledger.terms.stock - ledger.held
        assert sum(kept.values()) * 100 == ledger.revenue
