"""Packing saves memory, and changes no answer."""

import random
import tracemalloc

import msgspec
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sellthrough.sale.events import Arrival, Command, Purchase
from sellthrough.sale.remembered import hash_index
from sellthrough.sale.remembered.hash_index import HashIndex
from sellthrough.sale.remembered.offers import OfferState, dump_offers
from sellthrough.sale.rules.catalog import Catalog
from sellthrough.state.formats import dump_json
from tests.support.stored import Stored

TERMS = {"stock": 400, "buyers": 4_000, "max_price": 50, "offer_ttl": 10, "repeat_window": 5, "cancel_window": 20}
PRODUCTS = {"hat": {}, "cap": {"hold": True, "max_per_buyer": 3}, "bag": {"policy": "fixed", "offer_ttl": 3}}


def random_event(rng, ids):
    """Products share ids, and an id comes back after it is forgotten."""
    product, draw = rng.choice([*PRODUCTS, "unopened"]), rng.random()
    arrival_id = str((ids + rng.randrange(-40, 10) if rng.random() < 0.8 else rng.randrange(700)) % 700)
    if draw < 0.6:
        return Arrival(product, arrival_id, rng.choice([None, f"b{rng.randrange(60)}"]), rng.random() < 0.95)
    if draw < 0.99:
        action = rng.choice(["buy", "reserve", "decline", "cancel"])
        return Purchase(product, arrival_id, action, rng.choice([None, 1, 2]), rng.choice([None, "x", "y"]))
    return Command(product, "update", terms=rng.choice([{"offer_ttl": rng.choice([1, 30])}, {"add_stock": 20}]))


def assert_packing_changes_nothing(seed):
    rng, stored, never_packed, now_ms = random.Random(seed), Stored(), Catalog(0), 0
    catalogs = stored.catalog, never_packed
    for product, terms in PRODUCTS.items():
        for catalog in catalogs:
            assert catalog.command(Command(product, "open", terms=TERMS | terms), 0).status == "applied"
    for batch in range(120):
        now_ms += rng.choice([1, 200, 2_000])
        for _ in range(rng.choice([1, 10, 200])):
            event = random_event(rng, 10 * batch)
            packed_answer, answer = (catalog.apply(event, now_ms, now_ms) for catalog in catalogs)
            assert packed_answer == answer
        for catalog in catalogs:
            catalog.advance(now_ms - 500)
        stored.save(now_ms)
        for product in PRODUCTS:
            assert dump_json(stored.catalog.sales[product].ledger) == dump_json(never_packed.sales[product].ledger)
    assert not stored.catalog.offers.unpacked


@pytest.mark.parametrize("seed", range(6))
def test_a_catalog_that_packs_answers_as_one_that_does_not(seed):
    assert_packing_changes_nothing(seed)


def test_arrivals_whose_hashes_collide_keep_their_own_offers(monkeypatch):
    for module in ("packed", "store"):
        monkeypatch.setattr(f"sellthrough.sale.remembered.{module}.hash", lambda key: hash(key) % 301, raising=False)
    assert_packing_changes_nothing(seed=0)


def quiet_shop_event(rng, arrivals, terms):
    """Four buyers who answer the latest offers, so that whole blocks become outdated. Sales close and open again."""
    product, draw = rng.choice([*terms]), rng.random()
    if draw < 0.45 or not arrivals:
        arrivals.append((product, str(len(arrivals) % 60)))
        return Arrival(*arrivals[-1], rng.choice([None, *"wxyz"]), rng.random() < 0.95)
    if draw < 0.97:
        action = rng.choice(["buy", "reserve", "decline", "cancel"])
        return Purchase(*rng.choice(arrivals[-4:]), action, rng.choice([None, 1, 2, 3]), rng.choice([None, "x", "y"]))
    return Command(product, "open", terms=terms[product]) if rng.random() < 0.7 else Command(product, "close")


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.slow
def test_small_batches_and_restarts_change_no_answer(restarts):
    terms = {"hat": TERMS | {"max_quantity": 2}, "cap": TERMS | PRODUCTS["cap"] | {"cart_ttl": 3, "offer_ttl": 6}}
    for seed in range(40):
        rng, stored, never_packed, now_ms, arrivals = random.Random(seed), Stored(), Catalog(0), 0, []
        events = [Command(product, "open", terms=terms[product]) for product in terms]
        for _ in range(120):
            for event in events:
                assert stored.catalog.apply(event, now_ms, now_ms) == never_packed.apply(event, now_ms, now_ms), seed
            for catalog in (stored.catalog, never_packed):
                catalog.advance(now_ms - 500)
            stored.save(now_ms)
            if restarts and rng.random() < 0.05:
                stored.load()
            now_ms += rng.choice([1, 300, 1_000, 3_000])
            events = [quiet_shop_event(rng, arrivals, terms) for _ in range(rng.choice([0, 1, 2, 4]))]


def test_a_buyer_keeps_their_price_after_every_offer_in_its_first_block_has_changed():
    stored = Stored()
    catalog = stored.catalog

    def batch(now_ms, *events):
        answers = [catalog.apply(event, now_ms, now_ms) for event in events]
        catalog.advance(now_ms)
        stored.save(now_ms)
        return answers[-1]

    terms = {"stock": 100, "buyers": 1_000, "usual_price": 120}
    batch(0, Command("hat", "open", terms=terms), Arrival("hat", "ann-1", "ann"))
    first = batch(200_000, Purchase("hat", "ann-1", "reserve"), Arrival("hat", "bob-1", "bob"))
    batch(201_000, Purchase("hat", "ann-1", "buy"))
    assert batch(202_000, Purchase("hat", "bob-1", "reserve", 11)).status == "over_limit"
    batch(301_000, Command("hat", "update", terms={"min_price": 150}))  # Ann's offer has expired, and Bob's has not
    again = batch(350_000, Arrival("hat", "bob-2", "bob"))
    assert (again.price, again.expires_at) == (120, first.expires_at)


def test_a_buyers_older_offer_does_not_come_back_when_the_newer_is_forgotten():
    stored = Stored()
    catalog = stored.catalog
    catalog.command(Command("hat", "open", terms=TERMS | {"offer_ttl": 100}), 0)
    catalog.arrive(Arrival("hat", "older", "ann"), 0, 0)
    catalog.purchase(Purchase("hat", "older", "decline"), 0)
    stored.save(0)
    catalog.command(Command("hat", "update", terms={"offer_ttl": 1}), 0)
    catalog.arrive(Arrival("hat", "newer", "ann"), 0, 0)
    stored.save(0)
    catalog.advance(50_000)
    assert catalog.offers.latest_of_buyer("hat", "ann") is None


def test_a_row_of_any_size_is_restored():
    """Earlier releases wrote a whole batch as one row."""
    stored = Stored()
    refusals = [OfferState("hat", str(number), "unknown_product", 9_000) for number in range(5_000)]
    stored.offers[0, "1:9000"] = dump_offers(refusals)
    stored.load()
    assert [stored.catalog.offers.find("hat", str(number)) for number in range(5_000)] == refusals
    assert not stored.catalog.offers.unpacked


def test_a_remembered_arrival_takes_under_120_bytes_and_none_once_forgotten():
    stored, rng, arrivals = Stored(), random.Random(0), 20_000
    stored.catalog.command(Command("hat", "open", terms=TERMS | {"policy": "fixed"}), 0)
    tracemalloc.start()
    try:
        for now_ms in range(arrivals // 500):
            for _ in range(500):
                stored.catalog.arrive(Arrival("hat", f"{rng.getrandbits(128):032x}"), now_ms, now_ms)
            stored.save(now_ms)
        remembering = tracemalloc.get_traced_memory()[0]
        stored.catalog.advance(60_000)
        stored.save(60_000)
        afterwards = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
    assert remembering < 120 * arrivals
    assert afterwards < remembering / 5


def test_reading_a_packed_offer_writes_nothing():
    stored = Stored()
    stored.catalog.command(Command("hat", "open", terms=TERMS), 0)
    events = Arrival("hat", "a"), Purchase("hat", "a")
    answers = [msgspec.json.encode(stored.catalog.apply(event, 0, 0)) for event in events]
    stored.save(0)
    rows = dict(stored.offers)
    assert [msgspec.json.encode(stored.catalog.apply(event, 1, 1)) for event in events] == answers
    stored.save(1)
    assert stored.offers == rows


hashes = st.integers(-3, 3).map(lambda n: n * 2**20) | st.integers(-(2**63), 2**63 - 1)


@settings(derandomize=True)
@given(st.lists(st.tuples(st.lists(hashes, max_size=12), st.sampled_from(["", "remove", "shrink"])), max_size=12))
def test_the_index_lists_what_was_filed_under_a_hash_newest_first(steps):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(hash_index, "_FEWEST_SLOTS", 2)
        index, filed, count = HashIndex(), {}, 0
        for added, afterwards in steps:
            index.add(added, range(count, count + len(added)))
            filed |= enumerate(added, count)
            count += len(added)
            if afterwards == "remove" and filed:
                number = list(filed)[len(filed) // 2]
                index.remove(filed.pop(number), number)
            elif afterwards == "shrink":
                index.keep_only(lambda numbers: numbers % 3 > 0)
                filed = {number: key_hash for number, key_hash in filed.items() if number % 3}
            for key_hash in {*added, *filed.values()}:
                alike = [number for number, other in filed.items() if (other - key_hash) % 2**32 == 0]
                assert index.numbers(key_hash) == alike[::-1]
